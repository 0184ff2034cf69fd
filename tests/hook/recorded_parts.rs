//! Objects that the sample pipelines do not use, from recording to replay.

use std::path::Path;
use std::slice;

use ash::vk;
use pipewarm_workload::{GpuOptions, Target, Workload};

use crate::game::{Game, NO_CACHE, PROBE, hooked, in_folder, options};
use crate::replay::remove_shards;

/// A compute shader named `main` that does nothing.
#[rustfmt::skip]
pub const NOTHING: &[u32] = &[
    0x0723_0203, 0x1_0000, 0, 5, 0, 0x2_0011, 1, 0x3_000e, 0, 1, 0x5_000f, 5, 1, 0x6e69_616d, 0, 0x6_0010, 1, 17, 1, 1, 1,
    0x2_0013, 2, 0x3_0021, 3, 2, 0x5_0036, 2, 1, 0, 3, 0x2_00f8, 4, 0x1_00fd, 0x1_0038,
];

/// Runs `create` on a second device, and again with `PROBE` once replay is all that it has.
fn is_replayed(dir: &Path, create: impl Fn(&ash::Device, vk::PipelineCreateFlags) -> bool) -> bool {
    [vk::PipelineCreateFlags::empty(), PROBE].map(|flags| {
        remove_shards(dir);
        let (entry, hook) = hooked(&options(dir));
        // The first device must not do the second's work.
        hook.replay().pause();
        let game = Game::through(entry, hook, &GpuOptions::default().validation(true));
        game.hook.replay().cancel();
        game.hook.replay().resume();
        let mut conversions = vk::PhysicalDeviceSamplerYcbcrConversionFeatures::default()
            .sampler_ycbcr_conversion(true);
        // SAFETY: this GPU has the feature, and `create` destroys what it makes.
        let created = game.gpu.with_create_info(|info| unsafe {
            let mut info = *info;
            conversions.p_next = info.p_next.cast_mut();
            info.p_next = (&raw const conversions).cast();
            let device = game
                .gpu
                .instance()
                .create_device(game.gpu.physical_device(), &info, None)
                .unwrap();
            game.hook.replay().wait();
            let created = create(&device, flags);
            device.destroy_device(None);
            created
        });
        game.finish();
        created
    }) == [true, true]
}

fn with_an_immutable_sampler(device: &ash::Device, flags: vk::PipelineCreateFlags) -> bool {
    // SAFETY: the create infos are valid, and all is destroyed in order.
    unsafe {
        let conversion = vk::SamplerYcbcrConversionCreateInfo::default()
            .format(vk::Format::G8_B8R8_2PLANE_420_UNORM);
        let conversion = device
            .create_sampler_ycbcr_conversion(&conversion, None)
            .unwrap();
        let mut converts = vk::SamplerYcbcrConversionInfo::default().conversion(conversion);
        let clamp = vk::SamplerAddressMode::CLAMP_TO_EDGE;
        let sampler = vk::SamplerCreateInfo::default()
            .address_mode_u(clamp)
            .address_mode_v(clamp)
            .address_mode_w(clamp);
        let sampler = device
            .create_sampler(&sampler.push_next(&mut converts), None)
            .unwrap();
        let bindings = [vk::DescriptorSetLayoutBinding::default()
            .descriptor_type(vk::DescriptorType::COMBINED_IMAGE_SAMPLER)
            .stage_flags(vk::ShaderStageFlags::COMPUTE)
            .immutable_samplers(slice::from_ref(&sampler))];
        let set = vk::DescriptorSetLayoutCreateInfo::default().bindings(&bindings);
        let sets = [device.create_descriptor_set_layout(&set, None).unwrap()];
        let layout = device
            .create_pipeline_layout(
                &vk::PipelineLayoutCreateInfo::default().set_layouts(&sets),
                None,
            )
            .unwrap();
        // A pipeline layout may outlive its sets' layouts.
        device.destroy_descriptor_set_layout(sets[0], None);
        let module = device
            .create_shader_module(&vk::ShaderModuleCreateInfo::default().code(NOTHING), None)
            .unwrap();
        let stage =
            vk::PipelineShaderStageCreateInfo::default().stage(vk::ShaderStageFlags::COMPUTE);
        let info =
            vk::ComputePipelineCreateInfo::default().stage(stage.module(module).name(c"main"));
        let created =
            device.create_compute_pipelines(NO_CACHE, &[info.layout(layout).flags(flags)], None);
        created
            .iter()
            .for_each(|all| device.destroy_pipeline(all[0], None));
        device.destroy_shader_module(module, None);
        device.destroy_pipeline_layout(layout, None);
        device.destroy_sampler(sampler, None);
        device.destroy_sampler_ycbcr_conversion(conversion, None);
        created.is_ok()
    }
}

/// One pipeline with the second version of a render pass, and one with none.
fn with_other_targets(device: &ash::Device, flags: vk::PipelineCreateFlags) -> bool {
    let general = vk::ImageLayout::GENERAL;
    let attachments = [vk::Format::B8G8R8A8_SRGB, vk::Format::D32_SFLOAT].map(|format| {
        let attachment = vk::AttachmentDescription2::default()
            .format(format)
            .samples(vk::SampleCountFlags::TYPE_1);
        attachment.initial_layout(general).final_layout(general)
    });
    let references = [0, 1].map(|index| {
        vk::AttachmentReference2::default()
            .attachment(index)
            .layout(general)
    });
    let subpasses = [vk::SubpassDescription2::default()
        .color_attachments(&references[..1])
        .depth_stencil_attachment(&references[1])];
    let pass = vk::RenderPassCreateInfo2::default()
        .attachments(&attachments)
        .subpasses(&subpasses);
    // SAFETY: the create infos are valid, and all is destroyed in order.
    unsafe {
        let (workload, pass) = (
            Workload::new(device).unwrap(),
            device.create_render_pass2(&pass, None).unwrap(),
        );
        let create = |info: vk::GraphicsPipelineCreateInfo<'_>| {
            let created = device.create_graphics_pipelines(NO_CACHE, &[info.flags(flags)], None);
            created
                .map(|all| device.destroy_pipeline(all[0], None))
                .is_ok()
        };
        let both = workload.combination(0, 0, Target::RenderPass, |info, _| {
            create(info.render_pass(pass))
        }) && workload
            .combination(0, 1, Target::DynamicRendering, |info, _| create(*info));
        device.destroy_render_pass(pass, None);
        both
    }
}

#[test]
fn samplers_conversions_and_every_kind_of_target_are_replayed() {
    let both = |device: &ash::Device, flags| {
        with_an_immutable_sampler(device, flags) && with_other_targets(device, flags)
    };
    in_folder(|dir| assert!(is_replayed(dir, both)));
}
