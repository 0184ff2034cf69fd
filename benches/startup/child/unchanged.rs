//! A program that knows nothing of pipewarm. The layer, if any, comes from its environment.

use std::io::{self, Cursor};
use std::{fs, slice, thread};

use anyhow::Result;
use ash::vk;
use pipewarm_workload::Workload;

use super::{Meter, probes};
use crate::job::{Contender, Job, Pipelines};

const START: &[&str] = &["start_ms", "total_ms"];

/// Creates `count` pipelines spread evenly over `of`. Several threads mean that it fills a fixture.
pub fn run(
    job: &Job,
    meter: &mut Meter,
    contender: Contender,
    pipelines: Pipelines,
    threads: u32,
) -> Result<()> {
    let Pipelines { tiny, count, of } = pipelines;
    let application = vk::ApplicationInfo::default().application_name(c"pipewarm");
    let application = application.api_version(vk::API_VERSION_1_3);
    let queues = [vk::DeviceQueueCreateInfo::default().queue_priorities(&[1.0])];
    // SAFETY: the create infos are valid, the blob is this driver's, and no pipeline is ever used.
    // Objects that are not destroyed here go when the process exits.
    unsafe {
        let entry = ash::Entry::load()?;
        let info = vk::InstanceCreateInfo::default().application_info(&application);
        let instance = meter.time(&["instance_ms"], || entry.create_instance(&info, None))?;
        let gpu = instance.enumerate_physical_devices()?[0];
        let info = vk::DeviceCreateInfo::default().queue_create_infos(&queues);
        let device = meter.time(START, || instance.create_device(gpu, &info, None))?;
        if count == 0 {
            return Ok(());
        }

        let cache = meter.time(START, || match contender {
            Contender::Naive => {
                let data = fs::read(job.blob()).unwrap_or_default();
                device.create_pipeline_cache(
                    &vk::PipelineCacheCreateInfo::default().initial_data(&data),
                    None,
                )
            }
            _ => Ok(vk::PipelineCache::null()),
        })?;
        let kind = meter.time(START, || Kind::new(&device, tiny))?;
        let shard_path = |index| job.dir.join(format!("shard-{index}.bin"));
        let shards = match (contender, threads) {
            (Contender::Floor, 1) => (0..count).map(|it| fs::read(shard_path(it))).collect(),
            _ => io::Result::Ok(Vec::new()),
        }?;
        let create = |index: u32| {
            let number = index * (of / count);
            if contender != Contender::Floor {
                return kind.create(&device, number, cache).unwrap();
            }
            // The floor has a cache for each pipeline, as the layer does.
            let mut info = vk::PipelineCacheCreateInfo::default();
            if let Some(shard) = shards.get(index as usize) {
                info = info.initial_data(shard);
            }
            let cache = device.create_pipeline_cache(&info, None).unwrap();
            let pipeline = kind.create(&device, number, cache).unwrap();
            if shards.is_empty() {
                let shard = device.get_pipeline_cache_data(cache).unwrap();
                fs::write(shard_path(index), shard).unwrap();
            }
            pipeline
        };
        let destroy = |pipeline| device.destroy_pipeline(pipeline, None);
        if threads == 1 {
            let created: Vec<_> = meter.time(&[START, &["create_ms"]].concat(), || {
                (0..count).map(create).collect()
            });
            meter.add("resident_mb", probes::peak_resident());
            created.into_iter().for_each(destroy);
        } else {
            let share = |first| {
                (first..count)
                    .step_by(threads as usize)
                    .map(create)
                    .for_each(destroy)
            };
            thread::scope(|scope| {
                (0..threads).for_each(|first| drop(scope.spawn(move || share(first))))
            });
            if contender == Contender::Naive {
                let blob = device.get_pipeline_cache_data(cache)?;
                meter.add("size_mb", blob.len() as f64 / 1e6);
                fs::write(job.blob(), blob)?;
            }
        }
        drop(kind);
        device.destroy_pipeline_cache(cache, None);
        meter.time(&["total_ms"], || device.destroy_device(None));
    }
    Ok(())
}

enum Kind {
    Samples(Box<Workload>),
    /// One small compute shader, with one specialization constant.
    Tiny(vk::ShaderModule, vk::PipelineLayout),
}

impl Kind {
    /// # Safety
    ///
    /// The result is dropped before `device` is destroyed.
    unsafe fn new(device: &ash::Device, tiny: bool) -> Result<Self> {
        // SAFETY: the caller drops the result before `device`, and the create infos are valid.
        unsafe {
            if !tiny {
                return Ok(Self::Samples(Box::new(Workload::new(device)?)));
            }
            let code = ash::util::read_spv(&mut Cursor::new(include_bytes!(
                "../../../examples/c/scale.comp.spv"
            )))?;
            let module = device
                .create_shader_module(&vk::ShaderModuleCreateInfo::default().code(&code), None)?;
            let bindings = [vk::DescriptorSetLayoutBinding::default()
                .descriptor_type(vk::DescriptorType::STORAGE_BUFFER)
                .descriptor_count(1)
                .stage_flags(vk::ShaderStageFlags::COMPUTE)];
            let set = vk::DescriptorSetLayoutCreateInfo::default().bindings(&bindings);
            let sets = [device.create_descriptor_set_layout(&set, None)?];
            let layout = vk::PipelineLayoutCreateInfo::default().set_layouts(&sets);
            Ok(Self::Tiny(
                module,
                device.create_pipeline_layout(&layout, None)?,
            ))
        }
    }

    /// # Safety
    ///
    /// `cache` is null or `device`'s, as `self` is.
    unsafe fn create(
        &self,
        device: &ash::Device,
        number: u32,
        cache: vk::PipelineCache,
    ) -> Result<vk::Pipeline, vk::Result> {
        let (module, layout) = match self {
            // SAFETY: the caller promises that `cache` is null or the workload's device's.
            Self::Samples(workload) => return unsafe { workload.create(number, cache) },
            Self::Tiny(module, layout) => (*module, *layout),
        };
        let (entry, value) = (
            vk::SpecializationMapEntry::default().size(4),
            number.to_ne_bytes(),
        );
        let constants = vk::SpecializationInfo::default()
            .map_entries(slice::from_ref(&entry))
            .data(&value);
        let stage =
            vk::PipelineShaderStageCreateInfo::default().stage(vk::ShaderStageFlags::COMPUTE);
        let stage = stage
            .module(module)
            .name(c"main")
            .specialization_info(&constants);
        let info = vk::ComputePipelineCreateInfo::default()
            .stage(stage)
            .layout(layout);
        // SAFETY: the caller promises that `cache`, the module and the layout are `device`'s.
        let created = unsafe { device.create_compute_pipelines(cache, &[info], None) };
        created.map(|all| all[0]).map_err(|(_, result)| result)
    }
}
