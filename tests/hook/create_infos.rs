//! Valid create infos that are hard to record: ignored pointers, inline code, descriptor heaps and newer SPIR-V.

use std::ffi::{CStr, CString, c_void};
use std::io::Cursor;
use std::mem::transmute;
use std::path::Path;
use std::process::Stdio;
use std::ptr;

use ash::vk::{self, PipelineCreateFlags2KHR as Flags2};
use pipewarm_ash::internal::CAPTURE_DATA;
use pipewarm_hook::Hook;
use pipewarm_recipe::AppInfo;
use pipewarm_workload::{GpuOptions, PipelineInfo, Target, Workload};
use xtask::drivers::Driver;
use xtask::harness;

use crate::game::{Game, NO_CACHE, PROBE, child, hooked, options, played, succeeds};
use crate::recorded_parts::NOTHING;
use crate::replay::remove_shards;

/// Vulkan's default flags, for a call that may compile.
const COMPILE: vk::PipelineCreateFlags = vk::PipelineCreateFlags::empty();

/// An address that faults when it is read.
fn poison<T>() -> *const T {
    ptr::without_provenance(0x40)
}

/// A structure that ash lacks.
#[repr(C)]
struct Tagged<T> {
    s_type: i32,
    p_next: *const c_void,
    members: T,
}

fn tagged<T>(s_type: i32, members: T) -> Tagged<T> {
    Tagged {
        s_type,
        p_next: ptr::null(),
        members,
    }
}

/// One launch of a program whose device has extensions and features of the test's choice.
struct Launch<'a> {
    hook: &'a Hook,
    instance: &'a ash::Instance,
    device: &'a ash::Device,
    workload: &'a Workload,
}

/// Runs `play` once replay has finished, with no shard from an earlier launch. `names` are the extensions
/// and features to enable.
fn launch(dir: &Path, names: &[&str], gpu: &GpuOptions, play: impl FnOnce(&Launch<'_>)) {
    remove_shards(dir);
    let (entry, hook) = hooked(&options(dir));
    // A game always has a device of its own, which must not do the work of the test's device.
    hook.replay().pause();
    let game = Game::through(entry, hook, gpu);
    game.hook.replay().cancel();
    game.hook.replay().resume();

    let names = names
        .iter()
        .chain(&["pipelineCreationCacheControl", "dynamicRendering"]);
    let (extensions, features) = names
        .map(|name| name.to_string())
        .partition(|name| name.starts_with("VK_"));
    let app = AppInfo {
        extensions,
        features,
        ..AppInfo::default()
    };
    let extensions: Vec<_> = app
        .extensions
        .iter()
        .map(|name| CString::new(name.as_str()).unwrap())
        .collect();
    let extensions: Vec<_> = extensions.iter().map(|name| name.as_ptr()).collect();
    let mut features = app.feature_chain(vk::API_VERSION_1_3);
    let queues = [vk::DeviceQueueCreateInfo::default().queue_priorities(&[1.0])];
    let info = vk::DeviceCreateInfo::default()
        .queue_create_infos(&queues)
        .enabled_extension_names(&extensions)
        .push_next(features.head());
    let (hook, instance) = (&game.hook, game.gpu.instance());
    // SAFETY: the create info is valid, and the workload is dropped before its device.
    unsafe {
        let device = instance
            .create_device(game.gpu.physical_device(), &info, None)
            .unwrap();
        let progress = hook.replay().wait();
        assert_eq!((progress.skipped, progress.failed), (0, 0));
        play(&Launch {
            hook,
            instance,
            device: &device,
            workload: &Workload::new(&device).unwrap(),
        });
        device.destroy_device(None);
    }
    game.finish();
}

fn validated() -> GpuOptions {
    GpuOptions::default().validation(true)
}

/// Asserts that what `create` compiles in one launch is replayed in the next, where it may not compile.
fn assert_replayed(
    names: &[&str],
    gpu: &GpuOptions,
    create: impl Fn(&Launch<'_>, vk::PipelineCreateFlags) -> bool,
) {
    let dir = tempfile::tempdir().unwrap();
    launch(dir.path(), names, gpu, |launch| {
        assert!(!create(launch, PROBE), "it needs no compiling");
        assert!(create(launch, COMPILE));
        assert_eq!(launch.hook.counts().unrecorded, 0);
    });
    launch(dir.path(), names, gpu, |launch| {
        assert!(create(launch, PROBE), "replay missed it")
    });
}

impl Launch<'_> {
    /// Whether the driver created the pipeline.
    fn graphics(&self, info: vk::GraphicsPipelineCreateInfo<'_>) -> bool {
        // SAFETY: each test's create info is valid wherever Vulkan reads it, and the pipeline is never used.
        unsafe {
            let created = self
                .device
                .create_graphics_pipelines(NO_CACHE, &[info], None);
            created
                .map(|all| self.device.destroy_pipeline(all[0], None))
                .is_ok()
        }
    }

    /// Whether the driver created the pipeline.
    fn compute(&self, info: vk::ComputePipelineCreateInfo<'_>) -> bool {
        // SAFETY: each test's create info is valid wherever Vulkan reads it, and the pipeline is never used.
        unsafe {
            let created = self
                .device
                .create_compute_pipelines(NO_CACHE, &[info], None);
            created
                .map(|all| self.device.destroy_pipeline(all[0], None))
                .is_ok()
        }
    }

    fn sample_graphics<R>(&self, f: impl FnOnce(vk::GraphicsPipelineCreateInfo<'_>) -> R) -> R {
        self.workload
            .combination(0, 0, Target::DynamicRendering, |info, _| f(*info))
    }

    fn sample_compute<R>(&self, f: impl FnOnce(vk::ComputePipelineCreateInfo<'_>) -> R) -> R {
        self.workload.describe(3, |info| match info {
            PipelineInfo::Compute(info) => f(*info),
            PipelineInfo::Graphics { .. } => panic!("3 is a compute pipeline"),
        })
    }

    /// The sample compute pipeline, with `code` in place of its shader.
    fn compute_with_code(&self, code: &[u32], flags: vk::PipelineCreateFlags) -> bool {
        let module = vk::ShaderModuleCreateInfo::default().code(code);
        // SAFETY: `code` is valid SPIR-V, and the module is destroyed after its only use.
        unsafe {
            let module = self.device.create_shader_module(&module, None).unwrap();
            let created = self.sample_compute(|info| {
                self.compute(info.stage(info.stage.module(module)).flags(flags))
            });
            self.device.destroy_shader_module(module, None);
            created
        }
    }
}

// The validation layer would read the poisoned pointers itself, so these tests run without it.

#[test]
fn dynamic_color_write_enables_are_not_read() {
    let names = ["VK_EXT_color_write_enable", "colorWriteEnable"];
    harness::on_driver(Driver::Radv26, || {
        assert_replayed(&names, &GpuOptions::default(), |launch, flags| {
            let mut writes = vk::PipelineColorWriteCreateInfoEXT {
                attachment_count: 1,
                p_color_write_enables: poison(),
                ..Default::default()
            };
            let attachments = [vk::PipelineColorBlendAttachmentState::default()
                .color_write_mask(vk::ColorComponentFlags::RGBA)];
            let blend = vk::PipelineColorBlendStateCreateInfo::default()
                .attachments(&attachments)
                .push_next(&mut writes);
            let states = [
                vk::DynamicState::VIEWPORT,
                vk::DynamicState::SCISSOR,
                vk::DynamicState::COLOR_WRITE_ENABLE_EXT,
            ];
            let dynamic = vk::PipelineDynamicStateCreateInfo::default().dynamic_states(&states);
            launch.sample_graphics(|info| {
                launch.graphics(
                    info.color_blend_state(&blend)
                        .dynamic_state(&dynamic)
                        .flags(flags),
                )
            })
        });
    });
}

#[test]
fn blend_state_is_not_read_when_every_color_format_is_undefined() {
    harness::on_drivers(&[Driver::Radv25, Driver::Radv26], |_| {
        assert_replayed(&[], &GpuOptions::default(), |launch, flags| {
            let rendering = vk::PipelineRenderingCreateInfo::default()
                .color_attachment_formats(&[vk::Format::UNDEFINED; 2])
                .depth_attachment_format(vk::Format::D32_SFLOAT);
            launch.sample_graphics(|mut info| {
                (info.p_next, info.p_color_blend_state) = ((&raw const rendering).cast(), poison());
                launch.graphics(info.flags(flags))
            })
        });
    });
}

#[test]
fn code_beside_pipeline_binaries_is_not_read_and_a_capture_is_replayed_without_its_flag() {
    type CreateBinaries = unsafe extern "system" fn(
        vk::Device,
        *const c_void,
        *const c_void,
        *mut c_void,
    ) -> vk::Result;
    type DestroyBinary = unsafe extern "system" fn(vk::Device, u64, *const c_void);
    let names = [
        "VK_KHR_maintenance5",
        "maintenance5",
        "VK_KHR_pipeline_binary",
        "pipelineBinaries",
    ];
    harness::on_driver(Driver::Radv26, || {
        let dir = tempfile::tempdir().unwrap();
        launch(dir.path(), &names, &GpuOptions::default(), |launch| {
            let (device, handle) = (launch.device, launch.device.handle());
            // SAFETY: each command has this signature, each structure has Vulkan's layout, and the create
            // infos are valid wherever Vulkan reads them.
            launch.sample_compute(|info| unsafe {
                let command =
                    |name: &CStr| launch.instance.get_device_proc_addr(handle, name.as_ptr());
                let create = transmute::<vk::PFN_vkVoidFunction, CreateBinaries>(command(
                    c"vkCreatePipelineBinariesKHR",
                ));
                let destroy = transmute::<vk::PFN_vkVoidFunction, DestroyBinary>(command(
                    c"vkDestroyPipelineBinaryKHR",
                ));
                let mut capture =
                    vk::PipelineCreateFlags2CreateInfoKHR::default().flags(CAPTURE_DATA);
                let captured = device
                    .create_compute_pipelines(NO_CACHE, &[info.push_next(&mut capture)], None)
                    .unwrap()[0];

                #[repr(C)]
                struct Source(usize, vk::Pipeline, usize);
                #[repr(C)]
                struct Binaries(u32, *mut u64);
                let mut binary = 0;
                let source = tagged(1_000_483_001, Source(0, captured, 0));
                let mut handles = tagged(1_000_483_009, Binaries(1, &raw mut binary));
                create(
                    handle,
                    (&raw const source).cast(),
                    ptr::null(),
                    (&raw mut handles).cast(),
                )
                .result()
                .unwrap();

                let binaries = tagged(1_000_483_002, handles.members);
                let mut code = vk::ShaderModuleCreateInfo {
                    code_size: 64,
                    p_code: poison(),
                    ..Default::default()
                };
                let mut info = info.stage(
                    info.stage
                        .module(vk::ShaderModule::null())
                        .push_next(&mut code),
                );
                info.p_next = (&raw const binaries).cast();
                assert!(launch.compute(info));
                destroy(handle, binary, ptr::null());
                device.destroy_pipeline(captured, None);
            });
            assert_eq!(
                launch.hook.counts().unrecorded_structure,
                Some(1_000_483_002)
            );
        });
        launch(dir.path(), &names, &validated(), |launch| {
            assert!(launch.sample_compute(|info| launch.compute(info.flags(PROBE))));
        });
    });
}

const MAINTENANCE_5: &[&str] = &["VK_KHR_maintenance5", "maintenance5"];

/// Creates a sample graphics and a sample compute pipeline, with each stage's code in its chain.
fn with_inline_code(launch: &Launch<'_>, flags: vk::PipelineCreateFlags) -> [bool; 2] {
    let code = [
        &include_bytes!("../../crates/workload/shaders/mesh.vert.spv")[..],
        include_bytes!("../../crates/workload/shaders/material.frag.spv"),
        include_bytes!("../../crates/workload/shaders/denoise.comp.spv"),
    ]
    .map(|bytes| ash::util::read_spv(&mut Cursor::new(bytes)).unwrap());
    let modules = code
        .each_ref()
        .map(|code| vk::ShaderModuleCreateInfo::default().code(code));
    let graphics = launch.sample_graphics(|info| {
        // SAFETY: a sample graphics pipeline has a vertex and a fragment stage.
        let mut stages = unsafe {
            *info
                .p_stages
                .cast::<[vk::PipelineShaderStageCreateInfo<'_>; 2]>()
        };
        for (stage, module) in stages.iter_mut().zip(&modules) {
            (stage.module, stage.p_next) = (vk::ShaderModule::null(), ptr::from_ref(module).cast());
        }
        launch.graphics(info.stages(&stages).flags(flags))
    });
    let compute = launch.sample_compute(|mut info| {
        (info.stage.module, info.stage.p_next) =
            (vk::ShaderModule::null(), (&raw const modules[2]).cast());
        launch.compute(info.flags(flags))
    });
    [graphics, compute]
}

fn with_modules(launch: &Launch<'_>, flags: vk::PipelineCreateFlags) -> [bool; 2] {
    [
        launch.sample_graphics(|info| launch.graphics(info.flags(flags))),
        launch.sample_compute(|info| launch.compute(info.flags(flags))),
    ]
}

/// Runs the current test as each of these roles in turn, on its driver, with one cache folder.
fn play_in_turn(roles: impl IntoIterator<Item = (&'static str, Driver)>) {
    let dir = tempfile::tempdir().unwrap();
    for (role, driver) in roles {
        let mut command = child(role, dir.path());
        driver.apply(&mut command).unwrap();
        succeeds(
            command
                .env("RADV_EXPERIMENTAL", "heap")
                .stdout(Stdio::null()),
        );
    }
}

#[test]
fn inline_code_is_replayed_as_modules_where_it_cannot_be_inline() {
    let Some((role, dir)) = played() else {
        return play_in_turn([("record", Driver::Radv25), ("modules", Driver::Radv22)]);
    };
    match role.as_str() {
        // The validation layer beside this driver is older than maintenance5.
        "record" => launch(&dir, MAINTENANCE_5, &GpuOptions::default(), |it| {
            assert_eq!(with_inline_code(it, COMPILE), [true; 2])
        }),
        _ => launch(&dir, &[], &validated(), |it| {
            assert_eq!(with_modules(it, PROBE), [true; 2])
        }),
    }
}

/// Release 83e35c0 gave inline code the recipe that the same code in a module still gets.
#[test]
fn a_released_recipe_of_inline_code_hits_once_the_game_has_run_again() {
    harness::on_driver(Driver::Radv26, || {
        let dir = tempfile::tempdir().unwrap();
        let run = |play: &dyn Fn(&Launch<'_>)| {
            launch(dir.path(), MAINTENANCE_5, &GpuOptions::default(), play)
        };
        run(&|it| assert_eq!(with_modules(it, COMPILE), [true; 2]));
        run(&|it| {
            assert_eq!(with_inline_code(it, PROBE), [false; 2]);
            assert_eq!(with_inline_code(it, COMPILE), [true; 2]);
        });
        run(&|it| {
            assert_eq!(
                [with_inline_code(it, PROBE), with_modules(it, PROBE)],
                [[true; 2]; 2]
            )
        });
    });
}

/// `VkDescriptorSetAndBindingMappingEXT`, with a constant offset in the heap as its source.
#[repr(C)]
struct Mapping<'a> {
    set_first_count: [u32; 3],
    resource_mask: u32,
    source: [u32; 2],
    offset_and_stride: [u32; 2],
    embedded_sampler: Option<&'a vk::SamplerCreateInfo<'a>>,
    sampler_offset_and_stride: [u32; 2],
    /// Vulkan ignores the rest of the union.
    rest: [*const u8; 4],
}

#[test]
fn pipelines_with_descriptor_heaps_and_no_layout_are_replayed() {
    const DESCRIPTOR_HEAP: u64 = 1 << 36;
    if played().is_none() {
        return play_in_turn([("both", Driver::Radv26)]);
    }
    let names = [
        "VK_KHR_maintenance5",
        "VK_EXT_descriptor_heap",
        "descriptorHeap",
        "bufferDeviceAddress",
    ];
    // The validation layer is older than descriptor heaps.
    assert_replayed(&names, &GpuOptions::default(), |launch, flags| {
        let sampler = vk::SamplerCreateInfo::default();
        let mappings: Vec<_> = (0..9)
            .map(|binding| {
                tagged(
                    1_000_135_005,
                    Mapping {
                        set_first_count: [0, binding, 1],
                        resource_mask: 0x7fff_ffff,
                        source: [0; 2],
                        offset_and_stride: [256 * binding, 0],
                        embedded_sampler: Some(&sampler).filter(|_| binding == 4),
                        sampler_offset_and_stride: [256 * binding, 0],
                        rest: [poison(); 4],
                    },
                )
            })
            .collect();
        #[repr(C)]
        struct Mappings<T>(u32, *const T);
        let mappings = tagged(1_000_135_006, Mappings(9, mappings.as_ptr()));
        let flags = Flags2::from_raw(DESCRIPTOR_HEAP | u64::from(flags.as_raw()));
        let mut chained = [vk::PipelineCreateFlags2CreateInfoKHR::default().flags(flags); 2];
        let [for_graphics, for_compute] = &mut chained;
        let graphics = launch.sample_graphics(|info| {
            // SAFETY: a sample graphics pipeline has a vertex and a fragment stage.
            let mut stages = unsafe {
                *info
                    .p_stages
                    .cast::<[vk::PipelineShaderStageCreateInfo<'_>; 2]>()
            };
            for stage in &mut stages {
                stage.p_next = (&raw const mappings).cast();
            }
            launch.graphics(
                info.stages(&stages)
                    .layout(vk::PipelineLayout::null())
                    .push_next(for_graphics),
            )
        });
        let compute = launch.sample_compute(|mut info| {
            info.stage.p_next = (&raw const mappings).cast();
            launch.compute(
                info.layout(vk::PipelineLayout::null())
                    .push_next(for_compute),
            )
        });
        assert_eq!(graphics, compute);
        compute
    });
}

#[test]
fn a_spirv_capability_that_is_newer_than_debians_registry_is_replayed() {
    const UNTYPED_POINTERS: u32 = 4473;
    let name = ash::util::read_spv(&mut Cursor::new(
        b"\x03\x02\x23\x07SPV_KHR_untyped_pointers\0\0\0\0",
    ))
    .unwrap();
    // `OpCapability` and `OpExtension` go after the header and the first capability.
    let code = [
        &NOTHING[..7],
        &[0x2_0011, UNTYPED_POINTERS, 0x8_000a],
        &name[1..],
        &NOTHING[7..],
    ]
    .concat();
    let names = ["VK_KHR_shader_untyped_pointers", "shaderUntypedPointers"];
    harness::on_driver(Driver::Radv26, || {
        assert_replayed(&names, &GpuOptions::default(), |launch, flags| {
            launch.compute_with_code(&code, flags)
        });
    });
}

#[test]
fn robust_access_2_for_one_pipeline_is_replayed_without_its_extension() {
    let names = ["VK_EXT_pipeline_robustness", "pipelineRobustness"];
    harness::on_driver(Driver::Radv26, || {
        assert_replayed(&names, &validated(), |launch, flags| {
            let mut robustness = vk::PipelineRobustnessCreateInfoEXT::default()
                .uniform_buffers(vk::PipelineRobustnessBufferBehaviorEXT::ROBUST_BUFFER_ACCESS_2)
                .images(vk::PipelineRobustnessImageBehaviorEXT::ROBUST_IMAGE_ACCESS_2);
            launch
                .sample_compute(|info| launch.compute(info.flags(flags).push_next(&mut robustness)))
        });
    });
}

#[test]
fn a_stray_aspect_mask_in_a_color_attachment_is_replayed() {
    let general = vk::ImageLayout::GENERAL;
    let attachments = [vk::AttachmentDescription2::default()
        .format(vk::Format::R8G8B8A8_UNORM)
        .samples(vk::SampleCountFlags::TYPE_1)
        .initial_layout(general)
        .final_layout(general)];
    let references = [vk::AttachmentReference2::default()
        .layout(general)
        .aspect_mask(vk::ImageAspectFlags::from_raw(0xdead_0000))];
    let subpasses = [vk::SubpassDescription2::default().color_attachments(&references)];
    let pass = vk::RenderPassCreateInfo2::default()
        .attachments(&attachments)
        .subpasses(&subpasses);
    harness::on_driver(Driver::Radv26, || {
        // SAFETY: the create info is valid, and the render pass is destroyed after its only use.
        assert_replayed(&[], &validated(), |launch, flags| unsafe {
            let pass = launch.device.create_render_pass2(&pass, None).unwrap();
            let created = launch
                .workload
                .combination(0, 0, Target::RenderPass, |info, _| {
                    launch.graphics(info.render_pass(pass).flags(flags))
                });
            launch.device.destroy_render_pass(pass, None);
            created
        });
    });
}

/// Every test on a driver has this check, so this one shows that it can fail.
#[cfg(debug_assertions)]
#[test]
fn recording_a_pipeline_that_replay_would_skip_aborts_a_test() {
    if let Some((_, dir)) = played() {
        // This is invalid without `depthClamp`, but the driver creates it.
        let clamp = vk::PipelineRasterizationStateCreateInfo::default()
            .line_width(1.0)
            .depth_clamp_enable(true);
        return launch(&dir, &[], &GpuOptions::default(), |launch| {
            assert!(
                launch.sample_graphics(|info| launch.graphics(info.rasterization_state(&clamp)))
            );
        });
    }
    crate::game::in_folder(|dir| {
        let output = child("invalid", dir).output().unwrap();
        let stderr = String::from_utf8_lossy(&output.stderr);
        assert!(
            output.status.code().is_none() && stderr.contains("which needs depthClamp"),
            "{output:?}"
        );
    });
}
