//! What graphics and compute create infos have in common.

use std::ffi::c_void;
use std::ptr;

use ash::vk::{self, PipelineCreateFlags2KHR as Flags2};

use crate::chain::{self, ChainCopy};

type ChainedFlags<'a> = vk::PipelineCreateFlags2CreateInfoKHR<'a>;

/// `VK_PIPELINE_CREATE_2_CAPTURE_DATA_BIT_KHR`, which ash 0.38 predates.
const CAPTURE_DATA: Flags2 = Flags2::from_raw(0x8000_0000);

/// The start of `VkPipelineBinaryInfoKHR`, which ash 0.38 predates.
#[repr(C)]
struct BinaryInfo {
    s_type: vk::StructureType,
    p_next: *const c_void,
    binary_count: u32,
}

// SAFETY: a structure with this tag starts with these fields.
unsafe impl vk::TaggedStructure for BinaryInfo {
    const STRUCTURE_TYPE: vk::StructureType = vk::StructureType::from_raw(1_000_483_002);
}

/// What ash's creation calls return.
pub(crate) type Created = Result<Vec<vk::Pipeline>, (Vec<vk::Pipeline>, vk::Result)>;

pub(crate) trait CreateInfo: Copy {
    fn stage_count(&self) -> u32;
    fn next(&self) -> *const c_void;
    fn set_next(&mut self, next: *const c_void);
    fn plain_flags(&self) -> vk::PipelineCreateFlags;
    fn add_plain_flags(&mut self, flags: vk::PipelineCreateFlags);

    /// # Safety
    ///
    /// As for the Vulkan call.
    unsafe fn create(
        device: &ash::Device,
        cache: vk::PipelineCache,
        infos: &[Self],
        allocator: Option<&vk::AllocationCallbacks<'_>>,
    ) -> Created;

    /// The flags in force: chained ones replace the plain ones.
    ///
    /// # Safety
    ///
    /// The chain is valid.
    unsafe fn flags_in_force(&self) -> Flags2 {
        // The low 32 bits mean the same in both.
        let plain = Flags2::from_raw(self.plain_flags().as_raw().into());
        // SAFETY: the caller's promise.
        unsafe { chain::find::<ChainedFlags<'_>>(self.next()) }.map_or(plain, |it| it.flags)
    }

    /// Whether it supplies or captures pipeline binaries, and so needs a null cache
    /// (VUID-vkCreateGraphicsPipelines-pNext-09616 and 09617).
    ///
    /// # Safety
    ///
    /// The chain is valid.
    unsafe fn forbids_cache(&self) -> bool {
        // SAFETY: the caller's promise.
        let (flags, binaries) = unsafe {
            (
                self.flags_in_force(),
                chain::find::<BinaryInfo>(self.next()),
            )
        };
        flags.contains(CAPTURE_DATA) || binaries.is_some_and(|it| it.binary_count > 0)
    }
}

macro_rules! create_info {
    ($structure:ident, $call:ident, $stage_count:expr) => {
        impl CreateInfo for vk::$structure<'_> {
            fn stage_count(&self) -> u32 {
                $stage_count(self)
            }

            fn next(&self) -> *const c_void {
                self.p_next
            }

            fn set_next(&mut self, next: *const c_void) {
                self.p_next = next;
            }

            fn plain_flags(&self) -> vk::PipelineCreateFlags {
                self.flags
            }

            fn add_plain_flags(&mut self, flags: vk::PipelineCreateFlags) {
                self.flags |= flags;
            }

            unsafe fn create(
                device: &ash::Device,
                cache: vk::PipelineCache,
                infos: &[Self],
                allocator: Option<&vk::AllocationCallbacks<'_>>,
            ) -> Created {
                // ash's own wrapper leaves garbage where a failing driver writes no handle.
                let mut pipelines = vec![vk::Pipeline::null(); infos.len()];
                // SAFETY: the caller's promise, and there is room for each pipeline.
                let result = unsafe {
                    (device.fp_v1_0().$call)(
                        device.handle(),
                        cache,
                        infos.len() as u32,
                        infos.as_ptr(),
                        allocator.map_or(ptr::null(), ptr::from_ref),
                        pipelines.as_mut_ptr(),
                    )
                };
                match result {
                    vk::Result::SUCCESS => Ok(pipelines),
                    _ => Err((pipelines, result)),
                }
            }
        }
    };
}

create_info!(
    GraphicsPipelineCreateInfo,
    create_graphics_pipelines,
    |info: &Self| info.stage_count
);
create_info!(ComputePipelineCreateInfo, create_compute_pipelines, |_| 1);

/// Copies of create infos that succeed only where the cache has the pipeline.
pub(crate) struct Probes<I> {
    infos: Vec<I>,
    _chains: Vec<ChainCopy>,
}

impl<I: CreateInfo> Probes<I> {
    /// `None` if the batch cannot be split into hits and misses, or its flags cannot be edited.
    ///
    /// # Safety
    ///
    /// The infos' chains are valid, and outlive the result.
    pub(crate) unsafe fn new(infos: &[I]) -> Option<Self> {
        let (mut infos, mut chains) = (infos.to_vec(), Vec::new());
        for info in &mut infos {
            // Each of these ties a pipeline to the others in its batch.
            let tied = Flags2::DERIVATIVE | Flags2::EARLY_RETURN_ON_FAILURE;
            // SAFETY: the caller's promise.
            if unsafe { info.flags_in_force().intersects(tied) || info.forbids_cache() } {
                return None;
            }
            // SAFETY: the same.
            if unsafe { chain::find::<ChainedFlags<'_>>(info.next()) }.is_some() {
                // SAFETY: the same.
                let mut chain = unsafe { ChainCopy::new(info.next(), |_| true) }?;
                chain.get_mut::<ChainedFlags<'_>>()?.flags |=
                    Flags2::FAIL_ON_PIPELINE_COMPILE_REQUIRED;
                info.set_next(chain.link());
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

    pub(crate) fn infos(&self) -> &[I] {
        &self.infos
    }
}
