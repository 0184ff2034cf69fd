//! A program that has the sample pipelines' shaders as shader objects, with each graphics pair linked.

use std::io::Cursor;
use std::slice;

use anyhow::Result;
use ash::vk::{self, ShaderStageFlags as Stages};
use pipewarm_workload::internal::set_layouts;
use pipewarm_workload::{PipelineInfo, Workload};

use super::Meter;

const CODE: [&[u8]; 3] = [
    include_bytes!("../../../crates/workload/shaders/mesh.vert.spv"),
    include_bytes!("../../../crates/workload/shaders/material.frag.spv"),
    include_bytes!("../../../crates/workload/shaders/denoise.comp.spv"),
];

pub fn run(meter: &mut Meter, count: u32) -> Result<()> {
    let [vertex, fragment, compute] = CODE.map(|code| ash::util::read_spv(&mut Cursor::new(code)));
    let (vertex, fragment, compute) = (vertex?, fragment?, compute?);
    let application = vk::ApplicationInfo::default().api_version(vk::API_VERSION_1_3);
    let queues = [vk::DeviceQueueCreateInfo::default().queue_priorities(&[1.0])];
    let extensions = [ash::ext::shader_object::NAME.as_ptr()];
    let mut feature = vk::PhysicalDeviceShaderObjectFeaturesEXT::default().shader_object(true);
    // SAFETY: the create infos are valid, and no shader is ever used. The instance goes when the process exits.
    unsafe {
        let entry = ash::Entry::load()?;
        let info = vk::InstanceCreateInfo::default().application_info(&application);
        let instance = entry.create_instance(&info, None)?;
        let info = vk::DeviceCreateInfo::default()
            .queue_create_infos(&queues)
            .enabled_extension_names(&extensions)
            .push_next(&mut feature);
        let gpu = instance.enumerate_physical_devices()?[0];
        let device = meter.time(&["device_ms"], || instance.create_device(gpu, &info, None))?;
        let ext = ash::ext::shader_object::Device::new(&instance, &device);
        let workload = Workload::new(&device)?;
        let sets = set_layouts(&workload);
        let create = |stages: &[vk::PipelineShaderStageCreateInfo<'_>]| {
            let link = vk::ShaderCreateFlagsEXT::LINK_STAGE;
            let infos = stages.iter().map(|stage| {
                let (code, flags, next_stage, set) = match stage.stage {
                    Stages::VERTEX => (&vertex, link, Stages::FRAGMENT, &sets[0]),
                    Stages::FRAGMENT => (&fragment, link, Stages::empty(), &sets[0]),
                    _ => (&compute, Default::default(), Stages::empty(), &sets[1]),
                };
                vk::ShaderCreateInfoEXT {
                    flags,
                    stage: stage.stage,
                    next_stage,
                    code_type: vk::ShaderCodeTypeEXT::SPIRV,
                    code_size: size_of_val(&code[..]),
                    p_code: code.as_ptr().cast(),
                    p_name: stage.p_name,
                    set_layout_count: 1,
                    p_set_layouts: set,
                    p_specialization_info: stage.p_specialization_info,
                    ..Default::default()
                }
            });
            let created = ext.create_shaders(&infos.collect::<Vec<_>>(), None);
            created.map_err(|(_, result)| result)
        };
        let sample = |number| {
            workload.describe(number, |info| match info {
                PipelineInfo::Compute(info) => create(slice::from_ref(&info.stage)),
                PipelineInfo::Graphics { info, .. } => create(slice::from_raw_parts(
                    info.p_stages,
                    info.stage_count as usize,
                )),
            })
        };
        let created: Result<Vec<_>, _> =
            meter.time(&["create_ms"], || (0..count).map(sample).collect());
        for shader in created?.concat() {
            ext.destroy_shader(shader, None);
        }
        drop(workload);
        device.destroy_device(None);
    }
    Ok(())
}
