//! Create infos that drivers are known to trip over.

use std::ffi::c_void;
use std::sync::Mutex;
use std::{mem, ptr, slice};

use ash::ext::shader_module_identifier;
use ash::vk::{self, PipelineCreateFlags as Flags};
use pipewarm_ash::{LinkState, Subsets};
use xtask::drivers::{Driver, VENDORS};

use super::design::{Design, design};
use super::trial::{Trial, trials};
use crate::rig::PARTS;
use crate::spy::{self, Kind};

type Info<'a> = vk::GraphicsPipelineCreateInfo<'a>;

/// The vendors, and the release of RADV on which most of these were first seen.
fn everywhere(test: impl Fn(&Trial<'_>)) {
    trials(&[VENDORS, &[Driver::Radv25Shim]].concat(), test);
}

#[test]
fn a_library_with_more_stages_than_the_create_info_overruns_nothing() {
    everywhere(|trial| {
        let design = design!(OWN_LIBRARY | TESSELLATION | GEOMETRY);
        trial.pair(design | Design::FEEDBACK, design);
    });
}

#[test]
fn a_part_takes_no_dynamic_state_or_view_mask_from_the_pipeline_that_made_it() {
    everywhere(|trial| {
        let (shared, _) = trial.pair(design!(SET_VIEWPORT | SET_SCISSOR | SET_CULL), design!());
        assert_eq!(shared, 3);
        // The output part's key is the same too, and the linker tells them apart.
        let (shared, _) = trial.pair(design!(DEPTH), design!(DEPTH | MULTIVIEW));
        assert_eq!(shared, 1);
    });
}

#[test]
fn unknown_dynamic_state_and_static_discard_give_whole_pipelines_that_draw() {
    trials(&[Driver::Turnip], |trial| {
        for design in [design!(SET_CLAMP_RANGE), design!(DISCARD)] {
            assert_eq!(trial.pair(design!(), design).0, 0);
        }
    });
}

#[test]
fn a_mesh_shader_is_linked_with_no_vertex_input_part() {
    trials(&[Driver::Radv26], |trial| {
        assert_eq!(trial.pair(design!(), design!(MESH)).0, 2);
    });
}

#[test]
fn the_other_parts_are_compiled_ahead_with_no_rasterization_state() {
    everywhere(|trial| {
        let (linker, design) = (trial.linker(), design!(DEPTH | SET_CULL | SET_DEPTH_TEST));
        spy::take_calls();
        trial.scene.describe(design, |mut info| {
            info.p_rasterization_state = ptr::null();
            let others = Subsets::all() - Subsets::PRE_RASTERIZATION;
            // SAFETY: it has the state of those parts.
            unsafe { linker.prepare(&info, design.keys(), others) }.unwrap();
        });
        assert_eq!(spy::take_calls(), [PARTS[0], PARTS[2], PARTS[3]]);
        let linked = trial.link(&linker, design);
        linker.wait_idle();
        assert_eq!(spy::take_calls(), [PARTS[1], Kind::Fast, Kind::Optimized]);
        trial.draw(design, linked.handle(), "linked");
    });
}

/// Makes `info` through the helper, a worker and a new linker, which must make it whole.
fn every_way(trial: &Trial<'_>, info: Info<'_>) {
    let (linker, design) = (trial.linker(), design!());
    // SAFETY: the callers' create infos are valid.
    let (helper, worker, linked) = unsafe {
        (
            trial.cache.create_graphics_pipelines(&[info], None),
            trial
                .cache
                .worker()
                .create_graphics_pipelines(&[info], None),
            linker.link(&info, design.keys()).unwrap(),
        )
    };
    assert_eq!(linked.state(), LinkState::Whole);
    let made = [helper, worker].map(|made| trial.scene.objects.keep(made.unwrap()[0]));
    for pipeline in [made[0], made[1], linked.handle()] {
        trial.draw(design, pipeline, "whole");
    }
}

#[test]
fn stages_given_by_identifier_find_the_whole_pipeline_in_the_cache() {
    everywhere(|trial| {
        let (instance, device) = (trial.scene.objects.gpu.instance(), &trial.device.raw);
        // SAFETY: the create info is valid, and so are its stages and their modules.
        trial.scene.describe(design!(), |info| unsafe {
            let made = trial.cache.create_graphics_pipelines(&[info], None);
            trial.scene.objects.keep(made.unwrap()[0]);

            let stages: [_; 2] = slice::from_raw_parts(info.p_stages, 2).try_into().unwrap();
            let extension = shader_module_identifier::Device::new(instance, device);
            let identifiers = stages.map(|stage: vk::PipelineShaderStageCreateInfo<'_>| {
                let (mut identifier, get) = (Default::default(), extension.fp());
                (get.get_shader_module_identifier_ext)(
                    device.handle(),
                    stage.module,
                    &mut identifier,
                );
                identifier
            });
            let chained = identifiers
                .each_ref()
                .map(|it: &vk::ShaderModuleIdentifierEXT<'_>| {
                    vk::PipelineShaderStageModuleIdentifierCreateInfoEXT::default()
                        .identifier(it.identifier_as_slice())
                });
            let stages = [0, 1].map(|index| vk::PipelineShaderStageCreateInfo {
                p_next: ptr::from_ref(&chained[index]).cast(),
                module: vk::ShaderModule::null(),
                ..stages[index]
            });
            every_way(
                trial,
                info.stages(&stages)
                    .flags(Flags::FAIL_ON_PIPELINE_COMPILE_REQUIRED),
            );
        });
    });
}

/// `VkPipelineBinaryInfoKHR` and `VkPipelineBinaryHandlesInfoKHR`, which ash 0.38 predates.
#[repr(C)]
struct Binaries(i32, *const c_void, u32, *mut u64);

/// `VkPipelineBinaryCreateInfoKHR`.
#[repr(C)]
struct BinariesOf(
    i32,
    *const c_void,
    *const c_void,
    vk::Pipeline,
    *const c_void,
);

#[test]
fn capturing_or_supplying_pipeline_binaries_gets_no_cache() {
    type Create =
        unsafe extern "system" fn(vk::Device, &BinariesOf, usize, &mut Binaries) -> vk::Result;
    type Destroy = unsafe extern "system" fn(vk::Device, u64, usize);
    static CACHES: Mutex<Vec<vk::PipelineCache>> = Mutex::new(Vec::new());
    // Turnip lacks the extension.
    trials(
        &[Driver::Radv26, Driver::Nvk, Driver::Honeykrisp],
        |trial| {
            let (instance, device) = (
                trial.scene.objects.gpu.instance(),
                trial.device.raw.handle(),
            );
            spy::spy().after = Some(|_, cache, _| CACHES.lock().unwrap().push(cache));
            // SAFETY: the structures and functions are as the extension declares them.
            trial.scene.describe(design!(), |info| unsafe {
                let find = |name: &std::ffi::CStr| {
                    instance
                        .get_device_proc_addr(device, name.as_ptr())
                        .unwrap()
                };
                let create: Create = mem::transmute(find(c"vkCreatePipelineBinariesKHR"));
                let destroy: Destroy = mem::transmute(find(c"vkDestroyPipelineBinaryKHR"));

                let mut capture = vk::PipelineCreateFlags2CreateInfoKHR::default()
                    .flags(vk::PipelineCreateFlags2KHR::from_raw(0x8000_0000));
                let capturing = info.push_next(&mut capture);
                every_way(trial, capturing);

                let captured = trial.cache.create_graphics_pipelines(&[capturing], None);
                let captured = trial.scene.objects.keep(captured.unwrap()[0]);
                let (mut handles, null) = ([0; 8], ptr::null());
                let mut made = Binaries(1_000_483_009, null, 8, handles.as_mut_ptr());
                let from = BinariesOf(1_000_483_001, null, null, captured, null);
                create(device, &from, 0, &mut made).result().unwrap();
                let supplied = Binaries(1_000_483_002, info.p_next, made.2, made.3);
                let p_next = ptr::from_ref(&supplied).cast();
                every_way(trial, Info { p_next, ..info });
                for binary in &handles[..made.2 as usize] {
                    destroy(device, *binary, 0);
                }
            });
            assert_eq!(*CACHES.lock().unwrap(), [vk::PipelineCache::null(); 7]);
        },
    );
}
