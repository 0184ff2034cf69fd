//! The creation helpers of [`PipelineCache`], and its linker.

use ash::vk;

use super::cache::PipelineCache;
use crate::linker::Linker;
use crate::vk::create;
use crate::vk::stats::Stats;

impl PipelineCache {
    /// `vkCreateGraphicsPipelines` with this cache, counted in [`PipelineCache::stats`]. The create
    /// infos and their `pNext` chains are left as they are, and feedback that they ask for is given.
    ///
    /// A batch that captures or supplies pipeline binaries gets no cache, as Vulkan requires. One
    /// that fails with the cache is tried without it, and if that works the stored cache is given up.
    ///
    /// # Errors
    ///
    /// What the driver returned, with the pipelines that it did create.
    ///
    /// # Safety
    ///
    /// As for `vkCreateGraphicsPipelines`. The helpers synchronize among themselves, also for an
    /// externally synchronized cache.
    pub unsafe fn create_graphics_pipelines(
        &self,
        infos: &[vk::GraphicsPipelineCreateInfo<'_>],
        allocator: Option<&vk::AllocationCallbacks<'_>>,
    ) -> Result<Vec<vk::Pipeline>, (Vec<vk::Pipeline>, vk::Result)> {
        // SAFETY: the caller promises that `infos` and `allocator` are valid.
        unsafe { create::counted(&*self.main, &[], infos, allocator) }
    }

    /// `vkCreateComputePipelines`, as [`PipelineCache::create_graphics_pipelines`].
    ///
    /// # Errors
    ///
    /// What the driver returned, with the pipelines that it did create.
    ///
    /// # Safety
    ///
    /// As for `vkCreateComputePipelines`.
    pub unsafe fn create_compute_pipelines(
        &self,
        infos: &[vk::ComputePipelineCreateInfo<'_>],
        allocator: Option<&vk::AllocationCallbacks<'_>>,
    ) -> Result<Vec<vk::Pipeline>, (Vec<vk::Pipeline>, vk::Result)> {
        // SAFETY: the caller promises that `infos` and `allocator` are valid.
        unsafe { create::counted(&*self.main, &[], infos, allocator) }
    }

    /// What the helpers have created so far. Hits and misses need
    /// [`Features::CREATION_FEEDBACK`](crate::Features::CREATION_FEEDBACK).
    pub fn stats(&self) -> Stats {
        let driver = &self.main.driver;
        driver.counters.stats(driver.features)
    }

    /// A linker that compiles through this cache, with its allocation callbacks. If it outlives the
    /// cache, it goes on without one.
    ///
    /// # Safety
    ///
    /// - `instance` and `gpu` are those that the cache was opened with. If
    ///   [`Features::GRAPHICS_PIPELINE_LIBRARY`](crate::Features::GRAPHICS_PIPELINE_LIBRARY) is
    ///   enabled, the instance is of Vulkan 1.1 or later.
    /// - The linker is dropped after the GPU has finished with its pipelines, and before the device
    ///   is destroyed or the allocation callbacks become invalid.
    /// - The linker's thread uses the cache at any time. So where a raw call needs
    ///   [`PipelineCache::handle`] to itself, as all do on an externally synchronized cache, it is
    ///   made only between [`Linker::wait_idle`] and the next call to the linker.
    pub unsafe fn linker(&self, instance: &ash::Instance, gpu: vk::PhysicalDevice) -> Linker {
        // SAFETY: the caller promises the cache's own GPU, and a device that outlives the linker.
        unsafe { Linker::new(self.main.clone(), instance, gpu) }
    }
}
