//! Vulkan create infos as bytes that are the same on every system, and what each needs of a device.
//!
//! A recipe is a create info with the hashes of other recipes in place of handles. This crate calls
//! no driver. It serves pipewarm's hook and command, which pin its exact version: the bytes are
//! stable, and this interface is not.
//!
//! | Start at | For |
//! | --- | --- |
//! | [`encode()`] | A create info to bytes |
//! | [`Recipe`] | Bytes to a create info |
//! | [`Plan`] | A pipeline with all that it names, checked, in the order of creation |
//! | [`Need`], [`Support`] | Whether a device can make it |
//! | [`Program`] | The names and features that a device was created with |
//! | `fossilize`, with the feature of that name | Fossilize's archives as recipes |
//!
//! Both directions walk `table/`, which `cargo xtask recipe-table` writes from `vk.xml`. The rules
//! that `vk.xml` lacks are in `encode/ignored.rs`, `coherence.rs` and `needs/`.

#![doc(hidden)]
#![cfg_attr(not(test), deny(clippy::unwrap_used, clippy::expect_used))]

mod coherence;
mod create_info;
mod decode;
mod device;
mod encode;
mod error;
#[cfg(feature = "fossilize")]
pub mod fossilize;
mod graphics;
mod id;
mod memory;
mod native;
mod needs;
mod node;
mod plan;
mod recipe;
mod schema;
mod spirv;
mod table;
#[cfg(test)]
mod tests;
mod wire;

pub use create_info::{CreateInfo, Find, Known};
pub use device::{Features, Limit, Need, Program, Queries, Support};
pub use encode::{Encoded, encode, module_code};
pub use error::{Damage, Unrecordable};
pub use id::{Id, Kind};
pub use native::Native;
pub use plan::Plan;
pub use recipe::Recipe;
