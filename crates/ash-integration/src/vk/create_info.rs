//! What graphics, compute and ray-tracing create infos have in common.

use std::ffi::c_void;
use std::{ptr, slice};

use ash::vk::{self, PipelineCreateFlags2KHR as Flags2};
use pipewarm_core::subsets::{self, Subsets};

use super::chain::{self, ChainCopy, array};

type ChainedFlags<'a> = vk::PipelineCreateFlags2CreateInfoKHR<'a>;

/// `VK_PIPELINE_CREATE_2_CAPTURE_DATA_BIT_KHR`, which ash 0.38 predates.
pub const CAPTURE_DATA: Flags2 = Flags2::from_raw(0x8000_0000);

/// The start of `VkPipelineBinaryInfoKHR`, which ash 0.38 predates.
#[repr(C)]
#[allow(missing_docs, reason = "the members are Vulkan's")]
pub struct BinaryInfo {
    pub s_type: vk::StructureType,
    pub p_next: *const c_void,
    pub binary_count: u32,
}

// SAFETY: a structure with this tag starts with these members.
unsafe impl vk::TaggedStructure for BinaryInfo {
    const STRUCTURE_TYPE: vk::StructureType = vk::StructureType::from_raw(1_000_483_002);
}

/// Which command creates a pipeline.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PipelineKind {
    /// `vkCreateGraphicsPipelines`
    Graphics,
    /// `vkCreateComputePipelines`
    Compute,
    /// `vkCreateRayTracingPipelinesKHR`
    RayTracing,
    /// `vkCreateShadersEXT`, for one shader or for those that it links
    ShaderObjects,
}

/// The arguments of a `vkCreate*Pipelines` call that are the same for all of its pipelines.
#[derive(Clone, Copy, Default)]
pub struct CreateArgs<'a> {
    /// `pipelineCache`
    pub cache: vk::PipelineCache,
    /// `pAllocator`
    pub allocator: Option<&'a vk::AllocationCallbacks<'a>>,
    /// `deferredOperation`, which only ray tracing has.
    pub deferred: vk::DeferredOperationKHR,
}

/// A pipeline's create info.
#[expect(
    clippy::missing_safety_doc,
    reason = "each unsafe method needs `self` to be valid"
)]
pub trait CreateInfo: Copy {
    /// The command that takes this create info.
    const KIND: PipelineKind;

    /// `pNext`
    fn p_next(&self) -> *const c_void;
    /// Replaces `pNext`.
    fn set_p_next(&mut self, next: *const c_void);
    /// The `flags` member, which [`CreateInfo::chained_flags`] override.
    fn plain_flags(&self) -> vk::PipelineCreateFlags;
    /// Adds to the `flags` member.
    fn add_plain_flags(&mut self, flags: vk::PipelineCreateFlags);
    /// `basePipelineIndex`
    fn base_index(&self) -> i32;
    /// A copy that derives from `base`, or from nothing if `base` is null.
    fn derived_from(self, base: vk::Pipeline) -> Self;
    /// `stageCount`, even where Vulkan ignores it.
    fn stage_count(&self) -> u32;
    /// The stages that Vulkan reads. `self` must be valid.
    unsafe fn stages(&self) -> &[vk::PipelineShaderStageCreateInfo<'_>];

    /// Calls the driver. `ash::Device` has no ray-tracing command, so that is passed beside it.
    ///
    /// # Safety
    ///
    /// The arguments are valid for the Vulkan call, and `pipelines` has room for `infos.len()` handles.
    unsafe fn create(
        device: &ash::Device,
        ray_tracing: Option<vk::PFN_vkCreateRayTracingPipelinesKHR>,
        args: CreateArgs<'_>,
        infos: &[Self],
        pipelines: *mut vk::Pipeline,
    ) -> vk::Result;

    /// The pipeline libraries to link. `self` must be valid.
    unsafe fn libraries(&self) -> &[vk::Pipeline] {
        // SAFETY: a valid create info has a valid chain, and a valid list of libraries in it.
        unsafe { library_handles(chain::find(self.p_next())) }
    }

    /// The flags of a chained `VkPipelineCreateFlags2CreateInfo`. `self` must be valid.
    unsafe fn chained_flags(&self) -> Option<Flags2> {
        // SAFETY: a valid create info has a valid chain.
        unsafe { chain::find::<ChainedFlags<'_>>(self.p_next()) }.map(|chained| chained.flags)
    }

    /// Whether any of `flags` is in force. `self` must be valid.
    unsafe fn has_flags(&self, flags: Flags2) -> bool {
        // The low 32 bits mean the same in both types of flags.
        let plain = Flags2::from_raw(self.plain_flags().as_raw().into());
        // SAFETY: the caller promises that `self` is valid.
        let chained = unsafe { self.chained_flags() };
        chained.unwrap_or(plain).intersects(flags)
    }

    /// Whether this is a fast link, or a library with no shaders. Drivers cache neither. `self` must be valid.
    unsafe fn has_nothing_to_cache(&self) -> bool {
        // SAFETY: the caller promises that `self` is valid.
        unsafe {
            let is_optimised_link =
                self.has_flags(Flags2::LINK_TIME_OPTIMIZATION_EXT) && !self.libraries().is_empty();
            Self::KIND == PipelineKind::Graphics && self.stages().is_empty() && !is_optimised_link
        }
    }

    /// Whether the pipeline supplies or captures pipeline binaries, and so needs a null cache
    /// (VUID-vkCreateGraphicsPipelines-pNext-09616 and 09617). `self` must be valid.
    unsafe fn forbids_cache(&self) -> bool {
        // SAFETY: a valid create info has a valid chain.
        unsafe {
            self.has_flags(CAPTURE_DATA)
                || chain::find::<BinaryInfo>(self.p_next()).is_some_and(|it| it.binary_count > 0)
        }
    }
}

/// # Safety
///
/// `info` is valid.
unsafe fn library_handles<'a>(
    info: Option<&vk::PipelineLibraryCreateInfoKHR<'a>>,
) -> &'a [vk::Pipeline] {
    // SAFETY: a valid structure points to `library_count` handles.
    info.map_or(&[], |it| unsafe { array(it.p_libraries, it.library_count) })
}

macro_rules! common_members {
    ($kind:ident, $stage_count:expr $(, $command:ident)?) => {
        const KIND: PipelineKind = PipelineKind::$kind;

        fn p_next(&self) -> *const c_void {
            self.p_next
        }

        fn set_p_next(&mut self, next: *const c_void) {
            self.p_next = next;
        }

        fn plain_flags(&self) -> vk::PipelineCreateFlags {
            self.flags
        }

        fn add_plain_flags(&mut self, flags: vk::PipelineCreateFlags) {
            self.flags |= flags;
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

        fn stage_count(&self) -> u32 {
            $stage_count(self)
        }

        $(unsafe fn create(
            device: &ash::Device,
            _: Option<vk::PFN_vkCreateRayTracingPipelinesKHR>,
            args: CreateArgs<'_>,
            infos: &[Self],
            pipelines: *mut vk::Pipeline,
        ) -> vk::Result {
            let (create, count) = (device.fp_v1_0().$command, infos.len() as u32);
            let allocator = args.allocator.map_or(ptr::null(), ptr::from_ref);
            // SAFETY: the caller promises valid arguments, and room for `count` handles.
            unsafe { create(device.handle(), args.cache, count, infos.as_ptr(), allocator, pipelines) }
        })?
    };
}

impl CreateInfo for vk::GraphicsPipelineCreateInfo<'_> {
    common_members!(
        Graphics,
        |it: &Self| it.stage_count,
        create_graphics_pipelines
    );

    unsafe fn stages(&self) -> &[vk::PipelineShaderStageCreateInfo<'_>] {
        // SAFETY: `self` is valid, and `p_stages` is followed only if one of its subsets has shaders.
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
                Ok(own) if own.intersects(with_shaders) => array(self.p_stages, self.stage_count),
                _ => &[],
            }
        }
    }
}

impl CreateInfo for vk::ComputePipelineCreateInfo<'_> {
    common_members!(Compute, |_| 1, create_compute_pipelines);

    unsafe fn stages(&self) -> &[vk::PipelineShaderStageCreateInfo<'_>] {
        slice::from_ref(&self.stage)
    }
}

impl CreateInfo for vk::RayTracingPipelineCreateInfoKHR<'_> {
    common_members!(RayTracing, |it: &Self| it.stage_count);

    unsafe fn stages(&self) -> &[vk::PipelineShaderStageCreateInfo<'_>] {
        // SAFETY: a valid create info points to `stage_count` stages.
        unsafe { array(self.p_stages, self.stage_count) }
    }

    unsafe fn libraries(&self) -> &[vk::Pipeline] {
        // SAFETY: in a valid create info, `p_library_info` is null or valid.
        unsafe { library_handles(self.p_library_info.as_ref()) }
    }

    unsafe fn create(
        device: &ash::Device,
        ray_tracing: Option<vk::PFN_vkCreateRayTracingPipelinesKHR>,
        args: CreateArgs<'_>,
        infos: &[Self],
        pipelines: *mut vk::Pipeline,
    ) -> vk::Result {
        let Some(create) = ray_tracing else {
            return vk::Result::ERROR_EXTENSION_NOT_PRESENT;
        };
        let (device, count, infos) = (device.handle(), infos.len() as u32, infos.as_ptr());
        let (cache, deferred) = (args.cache, args.deferred);
        let allocator = args.allocator.map_or(ptr::null(), ptr::from_ref);
        // SAFETY: the caller promises valid arguments, and room for `count` handles.
        unsafe { create(device, deferred, cache, count, infos, allocator, pipelines) }
    }
}

/// Copies of create infos with `FAIL_ON_PIPELINE_COMPILE_REQUIRED`, which succeed only on a hit.
pub(crate) struct Probes<I> {
    pub(super) infos: Vec<I>,
    _chains: Vec<ChainCopy>,
}

impl<I: CreateInfo> Probes<I> {
    /// `None` if the batch cannot be split into hits and misses, or its flags cannot be edited.
    ///
    /// # Safety
    ///
    /// `infos` are valid, and their chains outlive the result.
    pub(crate) unsafe fn new(infos: &[I]) -> Option<Self> {
        let (mut infos, mut chains) = (infos.to_vec(), Vec::new());
        let tied_to_batch = Flags2::DERIVATIVE | Flags2::EARLY_RETURN_ON_FAILURE;
        for info in &mut infos {
            // SAFETY: the caller promises that `info` is valid.
            if unsafe { info.has_flags(tied_to_batch) || info.forbids_cache() } {
                return None;
            }
            // SAFETY: the caller promises that `info` is valid.
            if unsafe { info.chained_flags() }.is_some() {
                // SAFETY: the caller promises that the chain outlives its copy.
                let mut chain = unsafe { ChainCopy::new(info.p_next(), |_| true) }?;
                chain.get_mut::<ChainedFlags<'_>>()?.flags |=
                    Flags2::FAIL_ON_PIPELINE_COMPILE_REQUIRED;
                info.set_p_next(chain.link());
                chains.push(chain);
            } else {
                info.add_plain_flags(vk::PipelineCreateFlags::FAIL_ON_PIPELINE_COMPILE_REQUIRED);
            }
        }
        Some(Self {
            infos,
            _chains: chains,
        })
    }
}
