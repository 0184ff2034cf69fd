//! `ShardedCache` on the real drivers. `cargo xtask soak` runs `trials` at full size.

mod broken_drivers;
mod crash_guard;
mod engine;
mod starts;
#[path = "../support/mod.rs"]
mod support;
mod threads;
mod trials;
