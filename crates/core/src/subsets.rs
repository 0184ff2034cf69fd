//! Which parts of a graphics pipeline a create info makes (`VK_EXT_graphics_pipeline_library`).
//!
//! ```
//! use pipewarm_core::subsets::{self, PreRasterization, Subsets};
//!
//! // A link: no structure, no flags and two libraries.
//! let libraries = [Subsets::VERTEX_INPUT, Subsets::PRE_RASTERIZATION];
//! let own = subsets::own(None, 0, None, 2)?;
//! let state = subsets::with_libraries(own, &libraries)?;
//! assert!(subsets::is_complete(state, PreRasterization::DISCARD));
//! assert!(!subsets::is_complete(state, PreRasterization::empty()));
//! # Ok::<(), subsets::SubsetError>(())
//! ```

use core::fmt;

/// `VK_PIPELINE_CREATE_LIBRARY_BIT_KHR` and `VK_PIPELINE_CREATE_2_LIBRARY_BIT_KHR`
const LIBRARY_BIT: u64 = 0x800;

bitflags::bitflags! {
    /// `VkGraphicsPipelineLibraryFlagsEXT`
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
    pub struct Subsets: u32 {
        /// `VK_GRAPHICS_PIPELINE_LIBRARY_VERTEX_INPUT_INTERFACE_BIT_EXT`
        const VERTEX_INPUT = 0x1;
        /// `VK_GRAPHICS_PIPELINE_LIBRARY_PRE_RASTERIZATION_SHADERS_BIT_EXT`
        const PRE_RASTERIZATION = 0x2;
        /// `VK_GRAPHICS_PIPELINE_LIBRARY_FRAGMENT_SHADER_BIT_EXT`
        const FRAGMENT_SHADER = 0x4;
        /// `VK_GRAPHICS_PIPELINE_LIBRARY_FRAGMENT_OUTPUT_INTERFACE_BIT_EXT`
        const FRAGMENT_OUTPUT = 0x8;
    }
}

impl fmt::Display for Subsets {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.is_empty() {
            return f.write_str("no subset");
        }
        bitflags::parser::to_writer(self, f)
    }
}

bitflags::bitflags! {
    /// What, in the pre-rasterization state, decides which other subsets a pipeline needs.
    ///
    /// Empty is the usual pipeline: it has a vertex shader, and rasterizes.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
    pub struct PreRasterization: u32 {
        /// A mesh shader stands in place of the vertex shader.
        const MESH_SHADING = 0x1;
        /// `rasterizerDiscardEnable` is `VK_TRUE`.
        const DISCARD = 0x2;
        /// `VK_DYNAMIC_STATE_RASTERIZER_DISCARD_ENABLE` is set, which overrides `DISCARD`.
        const DYNAMIC_DISCARD = 0x4;
    }
}

/// A combination of subsets that Vulkan forbids.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SubsetError {
    /// The structure is chained, and names no subset.
    #[error(
        "the graphics pipeline library flags are 0, and must name a subset \
         (VUID-VkGraphicsPipelineLibraryCreateInfoEXT-flags-requiredbitmask)"
    )]
    EmptyFlags,
    /// The flags hold bits that are not subsets.
    #[error(
        "the graphics pipeline library flags {flags:#x} hold unknown bits {bits:#x} \
         (VUID-VkGraphicsPipelineLibraryCreateInfoEXT-flags-parameter)"
    )]
    UnknownFlags {
        /// The flags given.
        flags: u32,
        /// The unknown bits alone.
        bits: u32,
    },
    /// A library holds a subset that the create info or an earlier library does.
    #[error(
        "library {index} gives {subsets} a second time \
         (VUID-VkGraphicsPipelineCreateInfo-pLibraries-06611)"
    )]
    Repeated {
        /// Its index among the libraries.
        index: usize,
        /// The subsets given twice.
        subsets: Subsets,
    },
    /// A pipeline that is to be drawn with lacks a subset.
    #[error("the pipeline has {found}, and lacks {missing} ({vuid})")]
    Incomplete {
        /// What it has.
        found: Subsets,
        /// What it also needs.
        missing: Subsets,
        /// The first rule broken.
        vuid: &'static str,
    },
}

/// Whether a create info makes a library. `flags` is its own field, and `flags2` that of a chained
/// `VkPipelineCreateFlags2CreateInfo`, which replaces it.
pub fn is_library(flags: u32, flags2: Option<u64>) -> bool {
    flags2.unwrap_or(flags.into()) & LIBRARY_BIT != 0
}

/// The subsets that a create info makes by itself.
///
/// `structure` is the `flags` of a chained `VkGraphicsPipelineLibraryCreateInfoEXT`, with any
/// unknown bits retained. `flags` and `flags2` are as for [`is_library`]. `library_count` is that
/// of a chained `VkPipelineLibraryCreateInfoKHR`, or 0.
///
/// # Errors
///
/// [`SubsetError::EmptyFlags`] or [`SubsetError::UnknownFlags`].
pub fn own(
    structure: Option<Subsets>,
    flags: u32,
    flags2: Option<u64>,
    library_count: u32,
) -> Result<Subsets, SubsetError> {
    match structure {
        Some(subsets) if subsets.is_empty() => Err(SubsetError::EmptyFlags),
        Some(subsets) => known(subsets),
        None if is_library(flags, flags2) || library_count > 0 => Ok(Subsets::empty()),
        None => Ok(Subsets::all()),
    }
}

/// A pipeline's whole state: its [`own`] subsets, and the whole state of each library that it links.
///
/// # Errors
///
/// [`SubsetError::Repeated`] or [`SubsetError::UnknownFlags`].
pub fn with_libraries(own: Subsets, libraries: &[Subsets]) -> Result<Subsets, SubsetError> {
    let mut state = known(own)?;
    for (index, library) in libraries.iter().enumerate() {
        let subsets = state & known(*library)?;
        if !subsets.is_empty() {
            return Err(SubsetError::Repeated { index, subsets });
        }
        state |= *library;
    }
    Ok(state)
}

/// The subsets that make a pipeline complete.
pub fn required(pre_rasterization: PreRasterization) -> Subsets {
    let mesh = pre_rasterization.contains(PreRasterization::MESH_SHADING);
    let may_rasterize = pre_rasterization.contains(PreRasterization::DYNAMIC_DISCARD)
        || !pre_rasterization.contains(PreRasterization::DISCARD);
    let fragment = Subsets::FRAGMENT_SHADER | Subsets::FRAGMENT_OUTPUT;
    let mut required = Subsets::PRE_RASTERIZATION;
    required.set(Subsets::VERTEX_INPUT, !mesh);
    required.set(fragment, may_rasterize);
    required
}

/// Whether `state` holds every subset that is [`required`]. More is allowed.
pub fn is_complete(state: Subsets, pre_rasterization: PreRasterization) -> bool {
    state.contains(required(pre_rasterization))
}

/// Checks that a pipeline which is not a library [is complete](is_complete).
///
/// # Errors
///
/// [`SubsetError::Incomplete`].
pub fn check_complete(
    state: Subsets,
    pre_rasterization: PreRasterization,
) -> Result<(), SubsetError> {
    let missing = required(pre_rasterization) - state;
    let vuid = if missing.is_empty() {
        return Ok(());
    } else if missing.contains(Subsets::PRE_RASTERIZATION) {
        "VUID-VkGraphicsPipelineCreateInfo-flags-08901"
    } else if missing.contains(Subsets::VERTEX_INPUT) {
        "VUID-VkGraphicsPipelineCreateInfo-flags-08899"
    } else {
        "VUID-VkGraphicsPipelineCreateInfo-flags-08909"
    };
    Err(SubsetError::Incomplete {
        found: state,
        missing,
        vuid,
    })
}

fn known(subsets: Subsets) -> Result<Subsets, SubsetError> {
    let flags = subsets.bits();
    match flags & !Subsets::all().bits() {
        0 => Ok(subsets),
        bits => Err(SubsetError::UnknownFlags { flags, bits }),
    }
}
