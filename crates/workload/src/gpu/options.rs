//! What to ask of the instance and the device.

/// What a [`Gpu`](crate::Gpu) is created with.
///
/// The default is Vulkan 1.3, or the newest version below it, with `pipelineCreationCacheControl`, creation
/// feedback and `dynamicRendering` where the device has them.
#[derive(Clone, Debug)]
#[must_use]
pub struct GpuOptions {
    pub(super) validation: bool,
    pub(super) plain: bool,
    pub(super) libraries: bool,
    pub(super) maintenance8: bool,
    pub(super) cache_control: bool,
}

impl Default for GpuOptions {
    fn default() -> Self {
        Self {
            validation: false,
            plain: false,
            libraries: false,
            maintenance8: false,
            cache_control: true,
        }
    }
}

impl GpuOptions {
    /// Runs the validation layer, with its thread-safety and object-lifetime checks. Off by default.
    ///
    /// [`Gpu::finish`](crate::Gpu::finish) returns what it reported.
    pub fn validation(mut self, on: bool) -> Self {
        self.validation = on;
        self
    }

    /// Uses Vulkan 1.0 with no feature and no extension but the validation layer's. Off by default.
    ///
    /// This overrides every option but [`validation`](Self::validation).
    pub fn plain(mut self, on: bool) -> Self {
        self.plain = on;
        self
    }

    /// Enables `VK_EXT_graphics_pipeline_library` where the device has it. Off by default.
    pub fn libraries(mut self, on: bool) -> Self {
        self.libraries = on;
        self
    }

    /// Enables `VK_KHR_maintenance8` where the device has it. Off by default, as older validation layers reject it.
    pub fn maintenance8(mut self, on: bool) -> Self {
        self.maintenance8 = on;
        self
    }

    /// Enables `pipelineCreationCacheControl` where the device has it. On by default.
    pub fn cache_control(mut self, on: bool) -> Self {
        self.cache_control = on;
        self
    }
}
