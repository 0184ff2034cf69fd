//! The live instances and devices. A Vulkan command has only a handle to find its state by.

use std::sync::Arc;

use ash::vk;
use pipewarm_ash::internal::dispatch_key;
use pipewarm_store::internal::sync::{Mutex, MutexGuard, Rank};

use crate::device::Device;
use crate::instance::Instance;

pub(crate) static REGISTRY: Mutex<Registry> = Mutex::new(
    Rank::Registry,
    Registry {
        instances: Vec::new(),
        devices: Vec::new(),
    },
);

/// Each list is oldest first. The registry is locked only to read or change these lists, never over a call.
pub(crate) struct Registry {
    pub(crate) instances: Vec<Arc<Instance>>,
    pub(crate) devices: Vec<Arc<Device>>,
}

pub(crate) fn lock() -> MutexGuard<'static, Registry> {
    REGISTRY.lock()
}

fn newest<T>(list: &[Arc<T>], wanted: impl Fn(&T) -> bool) -> Option<Arc<T>> {
    list.iter().rev().find(|each| wanted(each)).cloned()
}

pub(crate) fn instance(handle: vk::Instance) -> Option<Arc<Instance>> {
    newest(&lock().instances, |each| each.next.handle() == handle)
}

/// # Safety
///
/// `gpu` is alive.
pub(crate) unsafe fn instance_of(gpu: vk::PhysicalDevice) -> Option<Arc<Instance>> {
    // SAFETY: the caller promises that `gpu` is alive.
    let key = unsafe { dispatch_key(gpu) };
    let instances = &lock().instances;
    newest(instances, |each| each.gpus.contains(&gpu))
        .or_else(|| newest(instances, |each| each.dispatch_key == key))
}

/// # Safety
///
/// `handle` is alive.
pub(crate) unsafe fn device(handle: vk::Device) -> Option<Arc<Device>> {
    let known = newest(&lock().devices, |each| each.next.device.handle() == handle);
    known.or_else(|| {
        // This device was created past the hook, and is used through it. The loader's commands serve any device.
        let instance = lock().instances.last().cloned()?;
        let lookup = instance.next.fp_v1_0().get_device_proc_addr;
        // SAFETY: the caller promises that `handle` is alive.
        Some(Arc::new(unsafe { Device::idle(instance, handle, lookup) }))
    })
}

/// # Safety
///
/// `queue` is alive.
pub(crate) unsafe fn device_of(queue: vk::Queue) -> Option<Arc<Device>> {
    // SAFETY: the caller promises that `queue` is alive.
    let key = unsafe { dispatch_key(queue) };
    let devices = &lock().devices;
    newest(devices, |each| each.queues.contains(&queue))
        .or_else(|| newest(devices, |each| each.dispatch_key == key))
}

pub(crate) fn devices() -> Vec<Arc<Device>> {
    lock().devices.clone()
}
