//! A wgpu device on the real driver, with a few calls wrapped: to see the driver's creation
//! feedback, which wgpu hides, and to make the driver misbehave.

use std::ffi::{CStr, c_void};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, OnceLock};

use ash::vk;
use wgpu::hal::api::Vulkan;

/// Pipelines that the driver found in the cache that it was given.
pub static HITS: AtomicUsize = AtomicUsize::new(0);
/// Calls that copied a cache's data out.
pub static READS: AtomicUsize = AtomicUsize::new(0);
static FAULT: Mutex<Option<Fault>> = Mutex::new(None);
static REAL: OnceLock<ash::DeviceFnV1_0> = OnceLock::new();

/// What `vkCreatePipelineCache` does wrong.
#[derive(Clone, Copy, Debug)]
pub enum Fault {
    RefusesData,
    RefusesEverything,
    DropsData,
    DiesOnData,
}

pub fn inject(fault: Option<Fault>) {
    *FAULT.lock().unwrap() = fault;
}

pub fn device(adapter: &wgpu::Adapter) -> wgpu::Device {
    let descriptor = wgpu::DeviceDescriptor {
        required_features: wgpu::Features::PIPELINE_CACHE,
        ..Default::default()
    };
    let features = descriptor.required_features;
    // SAFETY: the device is made with the extensions and features that wgpu asks for, and is then
    // wgpu's alone. Each wrapper has the signature of the function that it replaces.
    unsafe {
        let hal = adapter.as_hal::<Vulkan>().unwrap();
        let instance = hal.shared_instance().raw_instance();
        let extensions = hal.required_device_extensions(features);
        let names: Vec<_> = extensions.iter().map(|name| name.as_ptr()).collect();
        let queues = [vk::DeviceQueueCreateInfo::default().queue_priorities(&[1.0])];
        let mut enabled = hal.physical_device_features(&extensions, features);
        let info = vk::DeviceCreateInfo::default()
            .queue_create_infos(&queues)
            .enabled_extension_names(&names);
        let info = enabled.add_to_device_create(info);
        let real = instance
            .create_device(hal.raw_physical_device(), &info, None)
            .unwrap();
        REAL.get_or_init(|| real.fp_v1_0().clone());
        let load = |name: &CStr| match name.to_bytes() {
            b"vkCreatePipelineCache" => create_cache as *const c_void,
            b"vkGetPipelineCacheData" => get_data as *const c_void,
            b"vkCreateComputePipelines" => create_pipelines as *const c_void,
            _ => instance
                .get_device_proc_addr(real.handle(), name.as_ptr())
                .map_or(std::ptr::null(), |call| call as *const c_void),
        };
        let spied = ash::Device::load_with(load, real.handle());
        let (limits, hints) = (&descriptor.required_limits, &descriptor.memory_hints);
        let open = hal.device_from_raw(spied, None, &extensions, features, limits, hints, 0, 0);
        let (device, _) = adapter
            .create_device_from_hal(open.unwrap(), &descriptor)
            .unwrap();
        device
    }
}

unsafe extern "system" fn create_cache(
    device: vk::Device,
    info: *const vk::PipelineCacheCreateInfo<'_>,
    allocator: *const vk::AllocationCallbacks<'_>,
    cache: *mut vk::PipelineCache,
) -> vk::Result {
    // SAFETY: Vulkan's callers pass a valid create info.
    let mut info = unsafe { *info };
    match (*FAULT.lock().unwrap(), info.initial_data_size) {
        (Some(Fault::RefusesEverything), _) | (Some(Fault::RefusesData), 1..) => {
            return vk::Result::ERROR_INITIALIZATION_FAILED;
        }
        (Some(Fault::DiesOnData), 1..) => std::process::abort(),
        (Some(Fault::DropsData), _) => info = vk::PipelineCacheCreateInfo::default(),
        _ => {}
    }
    // SAFETY: wgpu and pipewarm pass valid arguments, and an empty create info is valid too.
    unsafe { (REAL.wait().create_pipeline_cache)(device, &info, allocator, cache) }
}

unsafe extern "system" fn get_data(
    device: vk::Device,
    cache: vk::PipelineCache,
    size: *mut usize,
    data: *mut c_void,
) -> vk::Result {
    READS.fetch_add(usize::from(!data.is_null()), Relaxed);
    // SAFETY: wgpu and pipewarm pass arguments that are valid for this call.
    unsafe { (REAL.wait().get_pipeline_cache_data)(device, cache, size, data) }
}

unsafe extern "system" fn create_pipelines(
    device: vk::Device,
    cache: vk::PipelineCache,
    count: u32,
    info: *const vk::ComputePipelineCreateInfo<'_>,
    allocator: *const vk::AllocationCallbacks<'_>,
    pipeline: *mut vk::Pipeline,
) -> vk::Result {
    assert_eq!(count, 1, "wgpu creates one pipeline at a time");
    let mut feedback = vk::PipelineCreationFeedback::default();
    let mut request =
        vk::PipelineCreationFeedbackCreateInfo::default().pipeline_creation_feedback(&mut feedback);
    // SAFETY: wgpu passes valid arguments, and Vulkan 1.3 allows the added request for feedback.
    let result = unsafe {
        let info = (*info).push_next(&mut request);
        (REAL.wait().create_compute_pipelines)(device, cache, 1, &info, allocator, pipeline)
    };
    let hit = vk::PipelineCreationFeedbackFlags::APPLICATION_PIPELINE_CACHE_HIT;
    HITS.fetch_add(usize::from(feedback.flags.contains(hit)), Relaxed);
    result
}
