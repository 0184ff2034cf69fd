//! The `pipewarm` program, run as a user runs it.
//!
//! The drivers that these tests use exist for Linux alone.
#![cfg(target_os = "linux")]

mod archives;
mod bench;
mod browser;
mod causes;
mod containers;
mod curating;
mod files;
mod formats;
mod hooked_game;
mod import;
mod launchers;
mod libraries;
mod list_prune_clear;
mod page;
mod programs;
mod report;
mod run;
mod schedule;
mod shader_objects;
mod shards;
mod shipped_shards;
mod shipping_page;
mod small_files;
mod start;
mod support;
mod usage;
mod warm;
mod warm_all;
mod warm_device;
mod warm_faults;
mod warm_features;
mod warm_harmless;
mod warm_schedule;
mod widths;
