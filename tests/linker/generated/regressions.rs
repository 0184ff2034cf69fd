//! Create infos that drivers are known to trip over.

use std::ffi::c_void;
use std::sync::Mutex;
use std::{mem, ptr, slice};

use ash::ext::shader_module_identifier;
use ash::vk::{self, PipelineCreateFlags as Flags};
use pipewarm_ash::{LinkState, Subsets};
use xtask::drivers::{Driver, VENDORS};

use super::compare::{Comparison, trials};
use super::config::{Config, config};
use crate::fixture::PARTS;
use crate::spy::{self, Kind};

type Info<'a> = vk::GraphicsPipelineCreateInfo<'a>;

/// The vendors, and the release of RADV on which most of these were first seen.
fn everywhere(test: impl Fn(&Comparison<'_>)) {
    trials(&[VENDORS, &[Driver::Radv25Shim]].concat(), test);
}

#[test]
fn a_library_with_more_stages_than_the_create_info_overruns_nothing() {
    everywhere(|comparison| {
        let config = config!(OWN_LIBRARY | TESSELLATION | GEOMETRY);
        comparison.pair(config | Config::FEEDBACK, config);
    });
}

#[test]
fn a_part_takes_no_dynamic_state_or_view_mask_from_the_pipeline_that_made_it() {
    everywhere(|comparison| {
        let (shared, _) =
            comparison.pair(config!(SET_VIEWPORT | SET_SCISSOR | SET_CULL), config!());
        assert_eq!(shared, 3);
        // The output part's key is the same too, and the linker tells them apart.
        let (shared, _) = comparison.pair(config!(DEPTH), config!(DEPTH | MULTIVIEW));
        assert_eq!(shared, 1);
    });
}

#[test]
fn unknown_dynamic_state_and_static_discard_give_whole_pipelines_that_draw() {
    trials(&[Driver::Turnip], |comparison| {
        for config in [config!(SET_CLAMP_RANGE), config!(DISCARD)] {
            assert_eq!(comparison.pair(config!(), config).0, 0);
        }
    });
}

#[test]
fn a_mesh_shader_is_linked_with_no_vertex_input_part() {
    trials(&[Driver::Radv26], |comparison| {
        assert_eq!(comparison.pair(config!(), config!(MESH)).0, 2);
    });
}

#[test]
fn the_other_parts_are_compiled_ahead_with_no_rasterization_state() {
    everywhere(|comparison| {
        let (linker, config) = (
            comparison.linker(),
            config!(DEPTH | SET_CULL | SET_DEPTH_TEST),
        );
        spy::take_calls();
        comparison.scene.describe(config, |mut info| {
            info.p_rasterization_state = ptr::null();
            let others = Subsets::all() - Subsets::PRE_RASTERIZATION;
            // SAFETY: the create info has the state of those parts.
            unsafe { linker.prepare(&info, config.keys(), others) }.unwrap();
        });
        assert_eq!(spy::take_calls(), [PARTS[0], PARTS[2], PARTS[3]]);
        let linked = comparison.link(&linker, config);
        linker.wait_idle();
        assert_eq!(spy::take_calls(), [PARTS[1], Kind::Fast, Kind::Optimized]);
        comparison.draw(config, linked.handle(), "linked");
    });
}

/// Makes `info` through the helper, a worker and a new linker, which must make it whole.
fn every_way(comparison: &Comparison<'_>, info: Info<'_>) {
    let (linker, config) = (comparison.linker(), config!());
    // SAFETY: the callers' create infos are valid.
    let (helper, worker, linked) = unsafe {
        (
            comparison.cache.create_graphics_pipelines(&[info], None),
            comparison
                .cache
                .worker()
                .create_graphics_pipelines(&[info], None),
            linker.link(&info, config.keys()).unwrap(),
        )
    };
    assert_eq!(linked.state(), LinkState::Whole);
    let made = [helper, worker].map(|made| comparison.scene.objects.keep(made.unwrap()[0]));
    for pipeline in [made[0], made[1], linked.handle()] {
        comparison.draw(config, pipeline, "whole");
    }
}

#[test]
fn stages_given_by_identifier_find_the_whole_pipeline_in_the_cache() {
    everywhere(|comparison| {
        let (instance, device) = (
            comparison.scene.objects.gpu.instance(),
            &comparison.device.raw,
        );
        // SAFETY: the create info is valid, and so are its stages and their modules.
        comparison.scene.describe(config!(), |info| unsafe {
            let made = comparison.cache.create_graphics_pipelines(&[info], None);
            comparison.scene.objects.keep(made.unwrap()[0]);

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
                comparison,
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
        |comparison| {
            let (instance, device) = (
                comparison.scene.objects.gpu.instance(),
                comparison.device.raw.handle(),
            );
            spy::spy().after = Some(|_, cache, _| CACHES.lock().unwrap().push(cache));
            // SAFETY: the structures and functions are as the extension declares them.
            comparison.scene.describe(config!(), |info| unsafe {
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
                every_way(comparison, capturing);

                let captured = comparison
                    .cache
                    .create_graphics_pipelines(&[capturing], None);
                let captured = comparison.scene.objects.keep(captured.unwrap()[0]);
                let (mut handles, null) = ([0; 8], ptr::null());
                let mut made = Binaries(1_000_483_009, null, 8, handles.as_mut_ptr());
                let from = BinariesOf(1_000_483_001, null, null, captured, null);
                create(device, &from, 0, &mut made).result().unwrap();
                let supplied = Binaries(1_000_483_002, info.p_next, made.2, made.3);
                let p_next = ptr::from_ref(&supplied).cast();
                every_way(comparison, Info { p_next, ..info });
                for binary in &handles[..made.2 as usize] {
                    destroy(device, *binary, 0);
                }
            });
            assert_eq!(*CACHES.lock().unwrap(), [vk::PipelineCache::null(); 7]);
        },
    );
}
