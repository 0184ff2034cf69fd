//! Vulkan create infos as bytes that are the same on every system, and what each requires of a device.
//!
//! A recipe is a create info with the hashes of other recipes in place of handles. This crate calls no
//! driver. Only pipewarm's own crates use it, and they pin its exact version: the bytes are stable, and this
//! interface is not.
//!
//! | Start at | To |
//! | --- | --- |
//! | [`encode()`] | Turn a create info into bytes |
//! | [`Recipe`] | Turn bytes into a create info |
//! | [`ResolvedPipeline`] | Load and validate a pipeline with its dependencies, in creation order |
//! | [`Requirement`], [`FeatureFilter`] | Decide whether a device can create it |
//! | [`AppInfo`] | Keep the names and features that a device was created with |
//! | [`debug_info`] | Tell a debug build's shader from another shader |
//! | `fossilize`, with the feature of that name | Read Fossilize's archives as recipes |
//!
//! Both directions walk `table/`, which `cargo xtask recipe-table` generates from `vk.xml`. The rules that
//! `vk.xml` lacks are in `encode/ignored.rs`, `validate.rs` and `requirements/`.

#![doc(hidden)]
#![cfg_attr(not(test), deny(clippy::unwrap_used, clippy::expect_used))]

mod create_info;
pub mod debug_info;
mod decode;
mod device;
mod encode;
mod error;
#[cfg(feature = "fossilize")]
pub mod fossilize;
mod graphics;
mod id;
mod node;
mod owned;
mod recipe;
mod requirements;
mod resolve;
mod schema;
mod shader_objects;
mod spirv;
mod table;
#[cfg(test)]
mod tests;
mod validate;
mod wire;

pub use create_info::{CreateInfo, HandleLookup, ObjectInfo};
pub use device::{AppInfo, FeatureChain, FeatureFilter, Limit, PhysicalDeviceQueries, Requirement};
pub use encode::{Encoded, encode, encode_identified, module_code};
pub use error::{DecodeError, EncodeError};
pub use id::{Id, Kind};
pub use owned::OwnedCreateInfo;
pub use recipe::Recipe;
pub use resolve::ResolvedPipeline;
pub use shader_objects::ShaderGroup;
