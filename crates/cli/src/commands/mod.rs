//! One file for each command: its arguments, and a `run` that returns what to print.

mod all_apps;
pub mod bench;
pub mod clear;
pub mod export;
pub mod import;
pub mod inspect;
pub mod list;
pub mod merge_lists;
pub mod merge_recipes;
pub mod prune;
pub mod run;
pub mod start;
pub mod verify;
pub mod warm;
