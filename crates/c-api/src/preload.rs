//! Opening in the background.

use ash::vk;
use pipewarm_ash::{Opening, Preload};

use crate::arguments::{Output, borrow, take};
use crate::cache::PipewarmCache;
use crate::options::{self, PipewarmOptions};
use crate::result::{Failure, PipewarmResult, call};
use crate::vulkan::{Gpu, PipewarmVulkan};

/// A cache file being mapped and verified on another thread, before the device exists.
pub struct PipewarmPreload {
    inner: Preload,
    gpu: vk::PhysicalDevice,
}

/// A cache that the driver is reading on another thread. Wait for it before its device is
/// destroyed.
pub struct PipewarmOpening {
    inner: Opening,
}

/// The first stage of a background open: starts on the file as soon as the physical device has
/// been chosen, and returns at once.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_preload_start(
    vulkan: *const PipewarmVulkan,
    options: *const PipewarmOptions,
    preload: *mut *mut PipewarmPreload,
) -> PipewarmResult {
    // SAFETY: the header asks for valid pointers, and Vulkan objects that outlive the result.
    call(|| unsafe {
        let output = Output::new(preload, "preload")?;
        let (gpu, options) = (Gpu::read(vulkan)?, options::read(options, "options")?);
        output.set(PipewarmPreload {
            inner: Preload::start(&gpu.instance, gpu.handle(), &options)?,
            gpu: gpu.handle(),
        });
        Ok(())
    })
}

/// The second stage, with `vulkan` now complete: has the driver read the file once it is verified,
/// and returns at once. It ends `preload`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_preload_open(
    preload: *mut PipewarmPreload,
    vulkan: *const PipewarmVulkan,
    opening: *mut *mut PipewarmOpening,
) -> PipewarmResult {
    // SAFETY: the header asks for valid pointers, and the GPU is checked to be the preload's.
    call(|| unsafe {
        let (preload, output) = (take(preload, "preload"), Output::new(opening, "opening"));
        let (preload, output, gpu) = (preload?, output?, Gpu::read(vulkan)?);
        if gpu.handle() != preload.gpu {
            return Err(Failure::invalid(format!(
                "`vulkan->physical_device` is {:?}, but the preload was started for {:?}",
                gpu.handle(),
                preload.gpu
            )));
        }
        let (device, enabled) = gpu.device()?;
        let inner = preload.inner.open(&device, &enabled)?;
        output.set(PipewarmOpening { inner });
        Ok(())
    })
}

/// Ends a preload that will not be opened, as when the device could not be made. It waits for the
/// thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_preload_destroy(preload: *mut PipewarmPreload) -> PipewarmResult {
    // SAFETY: the header asks for a live `preload` that no other call is using.
    call(|| unsafe { take(preload, "preload") }.map(drop))
}

/// OK if pipewarm_opening_wait would return at once, and NOT_READY if not.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_opening_status(
    opening: *const PipewarmOpening,
) -> PipewarmResult {
    call(|| {
        // SAFETY: the header asks that `opening` is null or valid.
        let opening = unsafe { borrow(opening, "opening") }?;
        Ok(match opening.inner.is_ready() {
            true => PipewarmResult::Ok,
            false => PipewarmResult::NotReady,
        })
    })
}

/// Blocks until the cache is open. It ends `opening`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pipewarm_opening_wait(
    opening: *mut PipewarmOpening,
    cache: *mut *mut PipewarmCache,
) -> PipewarmResult {
    call(|| {
        // SAFETY: the header asks for live objects, and no other use of the ones that a call ends.
        let (opening, output) = unsafe { (take(opening, "opening"), Output::new(cache, "cache")) };
        let (opening, output) = (opening?, output?);
        output.set(PipewarmCache::new(opening.inner.wait()));
        Ok(())
    })
}
