//! A renderer that keeps the cache in a struct, and destroys its device in that struct's `Drop`.

use ash::vk;
use pipewarm_ash::{Options, PipelineCache};
use pipewarm_workload::Workload;

struct Renderer {
    _entry: ash::Entry,
    instance: ash::Instance,
    device: ash::Device,
    cache: PipelineCache,
}

impl Renderer {
    fn new() -> anyhow::Result<Self> {
        // SAFETY: the create infos are valid, and `drop` closes the cache before the device goes.
        unsafe {
            let _entry = ash::Entry::load()?;
            let app = vk::ApplicationInfo::default().api_version(vk::API_VERSION_1_3);
            let info = vk::InstanceCreateInfo::default().application_info(&app);
            let instance = _entry.create_instance(&info, None)?;
            let gpu = instance.enumerate_physical_devices()?[0];
            let queues = [vk::DeviceQueueCreateInfo::default().queue_priorities(&[1.0])];
            let has_queues = !instance
                .get_physical_device_queue_family_properties(gpu)
                .is_empty();
            let info = vk::DeviceCreateInfo::default()
                .queue_create_infos(&queues[..usize::from(has_queues)]);
            let device = instance.create_device(gpu, &info, None)?;
            let options = Options::for_app("pipewarm", "owned");
            let cache = PipelineCache::open(&instance, gpu, &device, &options)?;
            Ok(Self {
                _entry,
                instance,
                device,
                cache,
            })
        }
    }
}

impl Drop for Renderer {
    fn drop(&mut self) {
        // Fields are dropped after this function, when the device has gone. So close the cache here.
        if let Err(error) = self.cache.close_in_place() {
            eprintln!("{error}");
        }
        // SAFETY: the cache is closed, and no other object of the device or the instance is left.
        unsafe {
            self.device.destroy_device(None);
            self.instance.destroy_instance(None);
        }
    }
}

pub(crate) fn main() -> anyhow::Result<()> {
    let renderer = Renderer::new()?;
    println!("{}", renderer.cache.report());
    // SAFETY: `workload` is dropped before `renderer`, and the pipeline is never used.
    unsafe {
        let workload = Workload::new(&renderer.device)?;
        let pipeline = workload.create(3, renderer.cache.handle())?;
        renderer.device.destroy_pipeline(pipeline, None);
    }
    Ok(())
}
