//! What the three kinds of pipeline create info have in common.

use std::ffi::c_void;
use std::{ptr, slice};

use ash::vk;
use pipewarm_ash::{Subsets, chain};
use pipewarm_core::subsets;

use crate::next::Next;

/// Which command created a pipeline.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// `vkCreateGraphicsPipelines`
    Graphics,
    /// `vkCreateComputePipelines`
    Compute,
    /// `vkCreateRayTracingPipelinesKHR`
    RayTracing,
}

/// A Vulkan array, whose pointer may be anything when it is empty.
///
/// # Safety
///
/// Unless `count` is 0, `first` points to that many values, which live for `'a`.
pub(crate) unsafe fn array<'a, T>(first: *const T, count: usize) -> &'a [T] {
    if count == 0 || first.is_null() {
        return &[];
    }
    // SAFETY: the caller's promise.
    unsafe { slice::from_raw_parts(first, count) }
}

/// The arguments of a creation call, but for its create infos.
#[derive(Clone, Copy)]
pub(crate) struct Call {
    pub(crate) cache: vk::PipelineCache,
    pub(crate) allocator: *const vk::AllocationCallbacks<'static>,
    /// Only ray tracing has one.
    pub(crate) deferred: vk::DeferredOperationKHR,
}

impl Default for Call {
    fn default() -> Self {
        Self {
            cache: vk::PipelineCache::null(),
            allocator: ptr::null(),
            deferred: vk::DeferredOperationKHR::null(),
        }
    }
}

/// Each unsafe method needs `self` to be a valid create info.
pub(crate) trait CreateInfo: Copy {
    const KIND: Kind;

    fn chain(&self) -> *const c_void;
    /// The `flags` member, which a chained structure may replace.
    fn plain_flags(&self) -> vk::PipelineCreateFlags;
    fn base_index(&self) -> i32;
    /// A copy that derives from `base`, or from nothing if that is null.
    fn derived_from(self, base: vk::Pipeline) -> Self;
    /// The stages that Vulkan reads.
    unsafe fn stages(&self) -> &[vk::PipelineShaderStageCreateInfo<'_>];

    /// # Safety
    ///
    /// As for the Vulkan call, with room at `pipelines` for one handle for each create info.
    unsafe fn create(
        next: &Next,
        call: Call,
        infos: &[Self],
        pipelines: *mut vk::Pipeline,
    ) -> vk::Result;

    unsafe fn libraries(&self) -> &[vk::Pipeline] {
        // SAFETY: the caller's promise.
        unsafe { listed(chain::find(self.chain())) }
    }

    unsafe fn chained_flags(&self) -> Option<vk::PipelineCreateFlags2KHR> {
        // SAFETY: the caller's promise.
        unsafe { chain::find::<vk::PipelineCreateFlags2CreateInfoKHR<'_>>(self.chain()) }
            .map(|chained| chained.flags)
    }

    /// Whether any of `wanted` is among the flags in force.
    unsafe fn has(&self, wanted: vk::PipelineCreateFlags2KHR) -> bool {
        // The low bits mean the same in both.
        let plain = vk::PipelineCreateFlags2KHR::from_raw(self.plain_flags().as_raw().into());
        // SAFETY: the caller's promise.
        let flags = unsafe { self.chained_flags() }.unwrap_or(plain);
        flags.intersects(wanted)
    }
}

/// # Safety
///
/// `info` is valid.
unsafe fn listed<'a>(info: Option<&vk::PipelineLibraryCreateInfoKHR<'a>>) -> &'a [vk::Pipeline] {
    // SAFETY: the caller's promise.
    info.map_or(&[], |info| unsafe {
        array(info.p_libraries, info.library_count as usize)
    })
}

macro_rules! common_members {
    ($kind:ident) => {
        const KIND: Kind = Kind::$kind;

        fn chain(&self) -> *const c_void {
            self.p_next
        }

        fn plain_flags(&self) -> vk::PipelineCreateFlags {
            self.flags
        }

        fn base_index(&self) -> i32 {
            self.base_pipeline_index
        }

        fn derived_from(mut self, base: vk::Pipeline) -> Self {
            (self.base_pipeline_handle, self.base_pipeline_index) = (base, -1);
            if base == vk::Pipeline::null() {
                self.flags &= !vk::PipelineCreateFlags::DERIVATIVE;
            }
            self
        }
    };
}

macro_rules! created_by {
    ($command:ident) => {
        unsafe fn create(
            next: &Next,
            call: Call,
            infos: &[Self],
            pipelines: *mut vk::Pipeline,
        ) -> vk::Result {
            let (device, create) = (next.device.handle(), next.device.fp_v1_0().$command);
            let (count, infos) = (infos.len() as u32, infos.as_ptr());
            // SAFETY: the caller's promise.
            unsafe { create(device, call.cache, count, infos, call.allocator, pipelines) }
        }
    };
}

impl CreateInfo for vk::GraphicsPipelineCreateInfo<'_> {
    common_members!(Graphics);
    created_by!(create_graphics_pipelines);

    unsafe fn stages(&self) -> &[vk::PipelineShaderStageCreateInfo<'_>] {
        // SAFETY: the caller's promise. The stages are read only if a subset here has shaders.
        unsafe {
            let own = subsets::own(
                chain::find::<vk::GraphicsPipelineLibraryCreateInfoEXT<'_>>(self.p_next)
                    .map(|library| Subsets::from_bits_truncate(library.flags.as_raw())),
                self.flags.as_raw(),
                self.chained_flags().map(|flags| flags.as_raw()),
                self.libraries().len() as u32,
            );
            let with_shaders = Subsets::PRE_RASTERIZATION | Subsets::FRAGMENT_SHADER;
            match own {
                Ok(own) if own.intersects(with_shaders) => {
                    array(self.p_stages, self.stage_count as usize)
                }
                _ => &[],
            }
        }
    }
}

impl CreateInfo for vk::ComputePipelineCreateInfo<'_> {
    common_members!(Compute);
    created_by!(create_compute_pipelines);

    unsafe fn stages(&self) -> &[vk::PipelineShaderStageCreateInfo<'_>] {
        slice::from_ref(&self.stage)
    }
}

impl CreateInfo for vk::RayTracingPipelineCreateInfoKHR<'_> {
    common_members!(RayTracing);

    unsafe fn stages(&self) -> &[vk::PipelineShaderStageCreateInfo<'_>] {
        // SAFETY: the caller's promise.
        unsafe { array(self.p_stages, self.stage_count as usize) }
    }

    unsafe fn libraries(&self) -> &[vk::Pipeline] {
        // SAFETY: the caller's promise.
        unsafe { listed(self.p_library_info.as_ref()) }
    }

    unsafe fn create(
        next: &Next,
        call: Call,
        infos: &[Self],
        pipelines: *mut vk::Pipeline,
    ) -> vk::Result {
        let Some(create) = next.create_ray_tracing_pipelines else {
            return vk::Result::ERROR_EXTENSION_NOT_PRESENT;
        };
        // SAFETY: the caller's promise.
        unsafe {
            create(
                next.device.handle(),
                call.deferred,
                call.cache,
                infos.len() as u32,
                infos.as_ptr(),
                call.allocator,
                pipelines,
            )
        }
    }
}
