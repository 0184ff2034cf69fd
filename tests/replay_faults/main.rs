//! Replay and recording do a game no harm, whatever goes wrong beneath them.
//!
//! Each test launches a real game several times, through the hook and through the layer, with faults
//! injected between pipewarm and the driver.
#![cfg(target_os = "linux")]

mod crashes;
mod hangs;
mod kills;
mod leaving;
mod own_cache;
mod shortages;
mod support;
mod trials;
mod validity;
