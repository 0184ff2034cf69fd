//! What may be asked of a `VkPipelineCache`, checked before the driver is called.
//!
//! The remaining rules hold by construction. Initial data is a verified payload, whole
//! (00768, 00769). A data-graph cache is a type with no merge or read-back (11832 to 11834).

bitflags::bitflags! {
    /// `VkPipelineCacheCreateFlags`
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct CacheFlags: u32 {
        /// `VK_PIPELINE_CACHE_CREATE_EXTERNALLY_SYNCHRONIZED_BIT`: the driver takes no lock, and
        /// one thread at a time may use the cache.
        const EXTERNALLY_SYNCHRONIZED = 0x1;
        /// `VK_PIPELINE_CACHE_CREATE_INTERNALLY_SYNCHRONIZED_MERGE_BIT_KHR`: the cache may be
        /// merged into while other threads compile with it.
        const INTERNALLY_SYNCHRONIZED_MERGE = 0x8;
    }
}

bitflags::bitflags! {
    /// The features, enabled on a device, that pipewarm can use.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct Features: u32 {
        /// `pipelineCreationCacheControl`
        const CACHE_CONTROL = 0x1;
        /// `maintenance8`
        const MAINTENANCE_8 = 0x2;
        /// `VK_EXT_pipeline_creation_feedback`, or Vulkan 1.3.
        const CREATION_FEEDBACK = 0x4;
        /// `graphicsPipelineLibrary`
        const GRAPHICS_PIPELINE_LIBRARY = 0x8;
        /// `dataGraphModel`
        const DATA_GRAPH_MODEL = 0x10;
    }
}

/// A request that Vulkan forbids.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum RuleError {
    /// The flags hold bits that are not creation flags.
    #[error(
        "the cache creation flags hold unknown bits {bits:#x} \
         (VUID-VkPipelineCacheCreateInfo-flags-parameter)"
    )]
    UnknownFlags {
        /// The unknown bits alone.
        bits: u32,
    },
    /// Both flags are set.
    #[error(
        "EXTERNALLY_SYNCHRONIZED and INTERNALLY_SYNCHRONIZED_MERGE exclude each other \
         (VUID-VkPipelineCacheCreateInfo-flags-10201)"
    )]
    ConflictingFlags,
    /// [`CacheFlags::EXTERNALLY_SYNCHRONIZED`] without its feature.
    #[error(
        "EXTERNALLY_SYNCHRONIZED needs the pipelineCreationCacheControl feature, which is not \
         enabled (VUID-VkPipelineCacheCreateInfo-pipelineCreationCacheControl-02892)"
    )]
    NeedsCacheControl,
    /// [`CacheFlags::INTERNALLY_SYNCHRONIZED_MERGE`] without its feature.
    #[error(
        "INTERNALLY_SYNCHRONIZED_MERGE needs the maintenance8 feature, which is not enabled \
         (VUID-VkPipelineCacheCreateInfo-maintenance8-10200)"
    )]
    NeedsMaintenance8,
    /// A data-graph cache without its feature.
    #[error(
        "a data-graph cache needs the dataGraphModel feature, which is not enabled \
         (VUID-VkPipelineCacheHeaderVersionDataGraphQCOM-None-11835)"
    )]
    NeedsDataGraphModel,
    /// The destination of a merge is among its sources.
    #[error(
        "source {index} of the merge is its destination (VUID-vkMergePipelineCaches-dstCache-00770)"
    )]
    MergeIntoItself {
        /// Its index among the sources.
        index: usize,
    },
    /// A merge into a cache that other threads may be using.
    #[error(
        "merging into a cache that is in use needs INTERNALLY_SYNCHRONIZED_MERGE \
         (VUID-vkMergePipelineCaches-dstCache-10202)"
    )]
    MergeNeedsExclusiveAccess,
}

/// Checks creation flags against each other and against the enabled features.
///
/// # Errors
///
/// The first rule broken.
pub fn check_flags(flags: CacheFlags, enabled: Features) -> Result<(), RuleError> {
    let bits = flags.bits() & !CacheFlags::all().bits();
    let external = flags.contains(CacheFlags::EXTERNALLY_SYNCHRONIZED);
    let merge = flags.contains(CacheFlags::INTERNALLY_SYNCHRONIZED_MERGE);
    if bits != 0 {
        Err(RuleError::UnknownFlags { bits })
    } else if external && merge {
        Err(RuleError::ConflictingFlags)
    } else if external && !enabled.contains(Features::CACHE_CONTROL) {
        Err(RuleError::NeedsCacheControl)
    } else if merge && !enabled.contains(Features::MAINTENANCE_8) {
        Err(RuleError::NeedsMaintenance8)
    } else {
        Ok(())
    }
}

/// Checks a merge into `destination`, which was created with `flags`. `exclusive` says that no
/// other thread can be using the destination.
///
/// # Errors
///
/// The first rule broken.
pub fn check_merge<Handle: PartialEq>(
    destination: &Handle,
    flags: CacheFlags,
    exclusive: bool,
    sources: &[Handle],
) -> Result<(), RuleError> {
    if let Some(index) = sources.iter().position(|source| source == destination) {
        Err(RuleError::MergeIntoItself { index })
    } else if !exclusive && !flags.contains(CacheFlags::INTERNALLY_SYNCHRONIZED_MERGE) {
        Err(RuleError::MergeNeedsExclusiveAccess)
    } else {
        Ok(())
    }
}
