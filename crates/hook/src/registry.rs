//! The live instances and devices. A Vulkan command has only a handle to find its state by.

use std::sync::{Arc, Mutex, MutexGuard};

use ash::vk;

use crate::device::Device;
use crate::instance::Instance;
use crate::next::dispatch_key;
use crate::shield;

static REGISTRY: Mutex<Registry> = Mutex::new(Registry {
    instances: Vec::new(),
    devices: Vec::new(),
});

/// Oldest first. It is locked only to read or change these lists, never over a call.
pub(crate) struct Registry {
    pub(crate) instances: Vec<Arc<Instance>>,
    pub(crate) devices: Vec<Arc<Device>>,
}

pub(crate) fn lock() -> MutexGuard<'static, Registry> {
    shield::lock(&REGISTRY)
}

/// For an exit handler, whose own thread may have been interrupted with the lock held.
#[cfg(unix)]
pub(crate) fn lock_unless_stuck() -> Option<MutexGuard<'static, Registry>> {
    use std::sync::TryLockError;

    (0..1000).find_map(|_| match REGISTRY.try_lock() {
        Ok(registry) => Some(registry),
        Err(TryLockError::Poisoned(poisoned)) => Some(poisoned.into_inner()),
        Err(TryLockError::WouldBlock) => {
            std::thread::sleep(std::time::Duration::from_millis(1));
            None
        }
    })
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
    // SAFETY: the caller's promise.
    let key = unsafe { dispatch_key(gpu) };
    newest(&lock().instances, |each| each.dispatch_key == key)
}

/// # Safety
///
/// `handle` is alive.
pub(crate) unsafe fn device(handle: vk::Device) -> Option<Arc<Device>> {
    let known = newest(&lock().devices, |each| each.next.device.handle() == handle);
    known.or_else(|| {
        // Created past the hook, and used through it. The loader's commands serve any device.
        let instance = lock().instances.last().cloned()?;
        let lookup = instance.next.fp_v1_0().get_device_proc_addr;
        // SAFETY: the caller's promise.
        Some(Arc::new(unsafe { Device::idle(instance, handle, lookup) }))
    })
}

/// # Safety
///
/// `queue` is alive.
pub(crate) unsafe fn device_of(queue: vk::Queue) -> Option<Arc<Device>> {
    // SAFETY: the caller's promise.
    let key = unsafe { dispatch_key(queue) };
    newest(&lock().devices, |each| each.dispatch_key == key)
}

pub(crate) fn devices() -> Vec<Arc<Device>> {
    lock().devices.clone()
}
