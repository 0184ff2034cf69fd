//! Tests that need the table, or a recipe's values. Those that need a driver are the hook's and the command's.

mod damage;
pub(crate) mod generate;
mod ignored;
mod needs;
mod round_trip;
mod scene;
