//! The `pipewarm` program, run as a user runs it.
//!
//! The drivers that these tests use exist for Linux alone.
#![cfg(target_os = "linux")]

mod archives;
mod bench;
mod calls;
mod files;
mod folder;
mod formats;
mod import;
mod libraries;
mod programs;
mod report;
mod run;
mod shards;
mod start;
mod support;
mod warm;
mod warm_faults;
