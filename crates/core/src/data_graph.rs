//! Machine-learning models built by an offline compiler (`VK_QCOM_data_graph_model`).

use alloc::vec::Vec;
use core::ops::RangeInclusive;

use crate::header::{CacheType, DataGraphHeader, ToolchainVersion};

/// Puts `header` before a compiler's output, which makes it valid initial data for a cache.
pub fn wrap(header: &DataGraphHeader, compiler_output: &[u8]) -> Vec<u8> {
    [&header.encode(), compiler_output].concat()
}

/// The models that an application's processing engine takes.
///
/// Vulkan defines no compatibility test for them, so the application states its own.
///
/// ```
/// use pipewarm_core::data_graph::AcceptedModels;
/// use pipewarm_core::header::{CacheType, ToolchainVersion};
///
/// let toolchain = ToolchainVersion::from_numbers([2, 38, 0]);
/// let accepted = AcceptedModels::new(CacheType::GenericBinary, 1..=2, toolchain)
///     .or_toolchain(ToolchainVersion::from_numbers([2, 39, 0]));
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct AcceptedModels {
    cache_type: CacheType,
    cache_versions: RangeInclusive<u32>,
    toolchains: Vec<ToolchainVersion>,
}

impl AcceptedModels {
    /// Accepts one cache type, a range of cache versions, and one toolchain.
    pub fn new(
        cache_type: CacheType,
        cache_versions: RangeInclusive<u32>,
        toolchain: ToolchainVersion,
    ) -> Self {
        Self {
            cache_type,
            cache_versions,
            toolchains: alloc::vec![toolchain],
        }
    }

    /// Accepts one more toolchain.
    #[must_use]
    pub fn or_toolchain(mut self, toolchain: ToolchainVersion) -> Self {
        self.toolchains.push(toolchain);
        self
    }

    /// Checks a model's header.
    ///
    /// # Errors
    ///
    /// The first field that is not accepted, with both values.
    pub fn check(&self, header: &DataGraphHeader) -> Result<(), ModelMismatch> {
        if header.cache_type != self.cache_type {
            Err(ModelMismatch::CacheType {
                accepted: self.cache_type,
                found: header.cache_type,
            })
        } else if !self.cache_versions.contains(&header.cache_version) {
            let accepted = self.cache_versions.clone();
            Err(ModelMismatch::CacheVersion {
                accepted,
                found: header.cache_version,
            })
        } else if !self.toolchains.contains(&header.toolchain_version) {
            let accepted = self.toolchains.clone();
            Err(ModelMismatch::Toolchain {
                accepted,
                found: header.toolchain_version,
            })
        } else {
            Ok(())
        }
    }
}

/// A model that the application does not accept.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ModelMismatch {
    /// Another `cacheType`.
    #[error("the model's cache type is {found:?}, and the application accepts {accepted:?}")]
    CacheType {
        /// What the application takes.
        accepted: CacheType,
        /// What the model has.
        found: CacheType,
    },
    /// Another `cacheVersion`.
    #[error("the model's cache version is {found}, and the application accepts {accepted:?}")]
    CacheVersion {
        /// What the application takes.
        accepted: RangeInclusive<u32>,
        /// What the model has.
        found: u32,
    },
    /// Another `toolchainVersion`.
    #[error(
        "the model's toolchain version is {found}, and the application accepts {}",
        any_of(accepted)
    )]
    Toolchain {
        /// What the application takes.
        accepted: Vec<ToolchainVersion>,
        /// What the model has.
        found: ToolchainVersion,
    },
}

fn any_of(toolchains: &[ToolchainVersion]) -> alloc::string::String {
    let names: Vec<_> = toolchains
        .iter()
        .map(alloc::string::ToString::to_string)
        .collect();
    names.join(" or ")
}
