//! The bytes and rules behind pipewarm, as pure functions: no I/O, no Vulkan loader, no `unsafe`.
//!
//! An engine links `pipewarm-ash` or `pipewarm-wgpu`, which re-export what it needs from here.
//! This crate is for tools that read cache files.
//!
//! | Module | Job |
//! | --- | --- |
//! | [`header`] | The two headers that Vulkan puts before cache data |
//! | [`rules`] | What may be asked of a `VkPipelineCache`: creation flags and merges |
//! | [`identity`] | Which device and driver a cache belongs to |
//! | [`container`] | pipewarm's checksummed file |
//! | [`keys`] | The warm-up list |
//! | [`data_graph`] | Wrapping and accepting offline-compiled models |
//! | [`foreign`] | Finding the Vulkan blob in any cache file: ours, raw, wgpu's, Godot's or Qt's |
//! | [`subsets`] | Which parts of a graphics pipeline a create info makes |

#![no_std]
#![forbid(unsafe_code)]
#![cfg_attr(not(test), deny(clippy::unwrap_used, clippy::expect_used))]

extern crate alloc;

pub mod container;
pub mod data_graph;
mod display;
pub mod foreign;
mod guard;
pub mod header;
pub mod identity;
#[doc(hidden)]
pub mod internal;
pub mod keys;
mod pack;
mod reader;
pub mod rules;
pub mod subsets;
