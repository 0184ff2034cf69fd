//! Ray tracing on a second device, and deferred. Each later start only probes, so the driver vouches
//! for the hit. The third has nothing but what it has replayed.

use ash::khr;
use ash::vk::{self, PipelineCreateFlags as Flags};

use crate::game::{Game, NO_CACHE, PROBE, in_folder};
use crate::replay::remove_shards;

/// A ray-generation shader named `main` that does nothing, in SPIR-V 1.4.
fn ray_generation() -> Vec<u32> {
    let text = |text: &[u8]| -> Vec<u32> {
        let padded = [text, &[0; 4]].concat();
        padded
            .chunks_exact(4)
            .map(|word| u32::from_le_bytes(word.try_into().unwrap()))
            .collect()
    };
    let op = |code: u32, words: &[u32]| [&[(words.len() as u32 + 1) << 16 | code], words].concat();
    [
        vec![0x0723_0203, 0x0001_0400, 0, 5, 0],
        op(17, &[4479]),                                 // Capability RayTracingKHR
        op(10, &text(b"SPV_KHR_ray_tracing")),           // Extension
        op(14, &[0, 1]),                                 // MemoryModel Logical GLSL450
        op(15, &[&[5313, 1], &*text(b"main")].concat()), // EntryPoint RayGenerationKHR
        op(19, &[2]),                                    // TypeVoid
        op(33, &[3, 2]),                                 // TypeFunction
        op(54, &[2, 1, 0, 3]),                           // Function
        op(248, &[4]),                                   // Label
        op(253, &[]),                                    // Return
        op(56, &[]),                                     // FunctionEnd
    ]
    .concat()
}

/// # Safety
///
/// The caller destroys it before `game`.
unsafe fn ray_tracing_device(game: &Game) -> ash::Device {
    let names = [
        khr::ray_tracing_pipeline::NAME,
        khr::acceleration_structure::NAME,
        khr::deferred_host_operations::NAME,
    ];
    let names = names.map(|name| name.as_ptr());
    let mut feature =
        vk::PhysicalDeviceRayTracingPipelineFeaturesKHR::default().ray_tracing_pipeline(true);
    let device = game.gpu.with_create_info(|info| {
        feature.p_next = info.p_next.cast_mut();
        let mut info = info.enabled_extension_names(&names);
        info.p_next = (&raw const feature).cast();
        // SAFETY: this GPU has the extensions and the feature.
        unsafe {
            game.gpu
                .instance()
                .create_device(game.gpu.physical_device(), &info, None)
        }
    });
    device.unwrap()
}

#[test]
fn a_ray_tracing_pipeline_comes_from_a_shard_and_a_deferred_one_passes_through() {
    in_folder(|dir| {
        for (start, (flags, from_shards)) in [(Flags::empty(), 0), (PROBE, 1), (PROBE, 1)]
            .into_iter()
            .enumerate()
        {
            if start == 2 {
                remove_shards(dir);
            }
            let game = Game::start(dir);
            // SAFETY: the create infos are valid, and all is destroyed in order.
            unsafe {
                let device = ray_tracing_device(&game);
                // The first device has no ray tracing.
                assert_eq!(game.hook.replay().wait().skipped, u64::from(start > 0));
                let rays = khr::ray_tracing_pipeline::Device::new(game.gpu.instance(), &device);
                let deferring =
                    khr::deferred_host_operations::Device::new(game.gpu.instance(), &device);
                let code = ray_generation();
                let module = vk::ShaderModuleCreateInfo::default().code(&code);
                let module = device.create_shader_module(&module, None).unwrap();
                let layout = device
                    .create_pipeline_layout(&Default::default(), None)
                    .unwrap();
                let stage = vk::PipelineShaderStageCreateInfo::default()
                    .module(module)
                    .name(c"main");
                let stages = [stage.stage(vk::ShaderStageFlags::RAYGEN_KHR)];
                let groups = [vk::RayTracingShaderGroupCreateInfoKHR::default()
                    .closest_hit_shader(vk::SHADER_UNUSED_KHR)
                    .any_hit_shader(vk::SHADER_UNUSED_KHR)
                    .intersection_shader(vk::SHADER_UNUSED_KHR)];
                let info = vk::RayTracingPipelineCreateInfoKHR::default()
                    .stages(&stages)
                    .groups(&groups);
                let info = info.layout(layout).max_pipeline_ray_recursion_depth(1);

                let now = vk::DeferredOperationKHR::null();
                let made =
                    rays.create_ray_tracing_pipelines(now, NO_CACHE, &[info.flags(flags)], None);
                device.destroy_pipeline(made.unwrap()[0], None);
                assert_eq!(game.counts(), [1, from_shards, 0]);

                let later = deferring.create_deferred_operation(None).unwrap();
                let infos = [info];
                let made = rays.create_ray_tracing_pipelines(later, NO_CACHE, &infos, None);
                let (pipelines, result) = made.unwrap_err();
                assert_eq!(result, vk::Result::OPERATION_DEFERRED_KHR);
                deferring.deferred_operation_join(later).unwrap();
                deferring.get_deferred_operation_result(later).unwrap();
                assert!(pipelines[0] != vk::Pipeline::null());
                assert_eq!(game.counts(), [1, from_shards, 0]);

                device.destroy_pipeline(pipelines[0], None);
                deferring.destroy_deferred_operation(later, None);
                device.destroy_pipeline_layout(layout, None);
                device.destroy_shader_module(module, None);
                device.destroy_device(None);
            }
            game.finish();
        }
    });
}
