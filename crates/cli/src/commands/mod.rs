//! One file for each command: its arguments, and a `run` that returns what to print.

pub mod start;
