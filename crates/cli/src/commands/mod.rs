//! One file for each command: its arguments, and a `run` that returns what to print.

mod all_apps;
pub mod bench;
pub mod clear;
pub mod coverage;
pub mod export;
pub mod export_shards;
pub mod import;
pub mod inspect;
pub mod list;
pub mod merge_lists;
pub mod merge_recipes;
pub mod prune;
pub mod run;
pub mod schedule;
pub mod start;
pub mod verify;
pub mod warm;
