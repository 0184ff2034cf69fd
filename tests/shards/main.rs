//! `ShardedCache` on the real drivers. `cargo xtask soak` runs `trials` at full size.

mod broken_drivers;
mod deaths;
mod rig;
mod starts;
#[path = "../support/mod.rs"]
mod support;
mod trials;
