//! The formats that are known.

use core::fmt;

/// Whose layout a cache file has.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Format {
    /// pipewarm's own [`container`](crate::container).
    Pipewarm,
    /// A Vulkan blob with either header, and nothing around it.
    Raw,
    /// What `wgpu::PipelineCache::get_data` returns.
    Wgpu,
    /// Godot 4's `pipelines.*.cache`.
    Godot,
    /// What Qt 6's `QRhi::pipelineCacheData` returns, and Qt Quick stores as it is.
    Qt,
}

impl Format {
    /// The word for this format in JSON, which never changes.
    pub fn name(self) -> &'static str {
        match self {
            Self::Pipewarm => "pipewarm",
            Self::Raw => "raw",
            Self::Wgpu => "wgpu",
            Self::Godot => "godot",
            Self::Qt => "qt",
        }
    }
}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Pipewarm => "pipewarm file",
            Self::Raw => "raw Vulkan blob",
            Self::Wgpu => "wgpu pipeline cache",
            Self::Godot => "Godot 4 pipeline cache",
            Self::Qt => "Qt 6 pipeline cache",
        })
    }
}
