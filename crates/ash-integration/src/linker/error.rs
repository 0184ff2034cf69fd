//! Why the linker made no pipeline.

use ash::vk;
use pipewarm_core::subsets::SubsetError;

/// Why a [`Linker`](crate::Linker) made no pipeline or part.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum LinkError {
    /// The create info asks for a library.
    #[error(
        "the create info has VK_PIPELINE_CREATE_LIBRARY_BIT_KHR, which only the linker may set"
    )]
    IsLibrary,
    /// The subsets named are invalid, or do not make a complete pipeline.
    #[error(transparent)]
    Subsets(#[from] SubsetError),
    /// What the driver returned.
    #[error("vkCreateGraphicsPipelines returned {0:?}")]
    Driver(vk::Result),
}

impl From<vk::Result> for LinkError {
    fn from(result: vk::Result) -> Self {
        Self::Driver(result)
    }
}
