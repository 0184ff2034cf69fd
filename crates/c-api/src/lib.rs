//! `libpipewarm`: `pipewarm-ash` for C and C++.
//!
//! The reference is `include/pipewarm.h`, generated from the comments here. The rules at its top
//! are the safety contract of every exported function, and the `SAFETY` comments cite them.
//!
//! C holds pointers that many threads use at once, so only shared references are made from them,
//! and an object that needs `&mut` keeps it behind a lock.

#![cfg_attr(not(test), deny(clippy::unwrap_used, clippy::expect_used))]

// What every call goes through.
mod arguments;
mod result;
mod sized;

// Structures.
mod options;
mod report;
mod vulkan;

// Objects.
mod cache;
mod compaction;
mod create;
mod data_graph;
mod flusher;
mod hook;
mod labels;
mod linked;
mod linker;
mod logging;
mod merge;
mod preload;
mod replay;
mod shards;
mod warm_up;
mod warm_up_list;
mod worker;
