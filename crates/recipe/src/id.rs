//! The identity of a recipe: its hash and its kind of object.

use std::fmt;

/// The BLAKE3 hash of a recipe's bytes. Recipes hold it where Vulkan has a handle.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Id(pub [u8; 32]);

impl Id {
    /// Hashes a recipe's bytes.
    pub fn of(bytes: &[u8]) -> Self {
        Self(blake3::hash(bytes).into())
    }
}

/// Writes the first 16 hexadecimal digits.
impl fmt::Display for Id {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0[..8]
            .iter()
            .try_for_each(|byte| write!(f, "{byte:02x}"))
    }
}

impl fmt::Debug for Id {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// The type of object that a recipe creates.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Kind {
    /// `VkSamplerYcbcrConversion`
    Conversion,
    /// `VkSampler`
    Sampler,
    /// `VkDescriptorSetLayout`
    SetLayout,
    /// `VkPipelineLayout`
    PipelineLayout,
    /// `VkRenderPass`
    RenderPass,
    /// `VkShaderModule`
    Module,
    /// `VkPipeline`, or the `VkShaderEXT`s of one [`ShaderGroup`](crate::ShaderGroup)
    Pipeline,
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Conversion => "Y'CbCr conversion",
            Self::Sampler => "sampler",
            Self::SetLayout => "set layout",
            Self::PipelineLayout => "pipeline layout",
            Self::RenderPass => "render pass",
            Self::Module => "shader module",
            Self::Pipeline => "pipeline",
        })
    }
}
