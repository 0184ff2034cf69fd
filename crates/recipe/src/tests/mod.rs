//! The tests that need the table or a recipe's values. Those that need a driver are in the hook and the command.

mod corruption;
mod fixture;
pub(crate) mod generate;
mod ignored;
mod poison;
mod released;
mod requirements;
mod round_trip;
mod shader_objects;
