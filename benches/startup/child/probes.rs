//! What a clock around a call cannot see: memory, and one driver call inside another.

use std::alloc::{GlobalAlloc, Layout, System};
use std::ffi::c_void;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::time::Instant;

use ash::vk;
use pipewarm_workload::Gpu;

/// Counts Rust's heap. The driver calls `malloc` itself, so its memory is left out.
struct CountingAllocator;

#[global_allocator]
static ALLOCATOR: CountingAllocator = CountingAllocator;
static IN_USE: AtomicUsize = AtomicUsize::new(0);
static PEAK: AtomicUsize = AtomicUsize::new(0);

fn grow(bytes: usize) {
    PEAK.fetch_max(IN_USE.fetch_add(bytes, Relaxed) + bytes, Relaxed);
}

// SAFETY: every call is passed on to the system's allocator unchanged.
unsafe impl GlobalAlloc for CountingAllocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        grow(layout.size());
        // SAFETY: the caller promises that `layout` is not zero-sized.
        unsafe { System.alloc(layout) }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        grow(layout.size());
        // SAFETY: the caller promises that `layout` is not zero-sized.
        unsafe { System.alloc_zeroed(layout) }
    }

    unsafe fn realloc(&self, memory: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        IN_USE.fetch_sub(layout.size(), Relaxed);
        grow(size);
        // SAFETY: the caller promises that `size` is valid, and that `memory` came from this
        // allocator, and so from `System`, with `layout`.
        unsafe { System.realloc(memory, layout, size) }
    }

    unsafe fn dealloc(&self, memory: *mut u8, layout: Layout) {
        IN_USE.fetch_sub(layout.size(), Relaxed);
        // SAFETY: `memory` came from this allocator, and so from `System`, with `layout`.
        unsafe { System.dealloc(memory, layout) }
    }
}

/// Starts watching the heap. The returned closure gives its peak growth since, in MB.
pub fn watch_heap() -> impl Fn() -> f64 {
    let before = IN_USE.load(Relaxed);
    PEAK.store(before, Relaxed);
    move || (PEAK.load(Relaxed) - before) as f64 / 1e6
}

/// The process's peak resident memory in MB, the driver's and mapped files included.
pub fn peak_resident() -> f64 {
    read_proc_self("status", "VmHWM:") * 1024.0 / 1e6
}

/// All that the process has written so far, in MB.
pub fn written_mb() -> f64 {
    read_proc_self("io", "wchar:") / 1e6
}

/// How often this thread has gone to sleep, as it does to wait for a lock.
pub fn sleeps() -> f64 {
    // SAFETY: zeros are a valid `rusage`, which the call only fills in.
    unsafe {
        let mut usage: libc::rusage = std::mem::zeroed();
        libc::getrusage(libc::RUSAGE_THREAD, &mut usage);
        usage.ru_nvcsw as f64
    }
}

fn read_proc_self(file: &str, name: &str) -> f64 {
    let text = std::fs::read_to_string(format!("/proc/self/{file}")).unwrap();
    let line = text
        .lines()
        .find_map(|line| line.strip_prefix(name))
        .unwrap();
    line.trim_end_matches("kB").trim().parse().unwrap()
}

static DESTROY: OnceLock<vk::PFN_vkDestroyPipelineCache> = OnceLock::new();
static DESTROY_NS: AtomicU64 = AtomicU64::new(0);

/// The time spent in the last `vkDestroyPipelineCache`, which at shutdown is the live cache's.
pub fn last_destroy_ms() -> f64 {
    DESTROY_NS.load(Relaxed) as f64 / 1e6
}

pub fn time_destruction(gpu: &Gpu) -> ash::Device {
    unsafe extern "system" fn destroy(
        device: vk::Device,
        cache: vk::PipelineCache,
        allocator: *const vk::AllocationCallbacks<'_>,
    ) {
        let started = Instant::now();
        // SAFETY: the arguments are the caller's, unchanged, which Vulkan requires to be valid.
        unsafe { DESTROY.wait()(device, cache, allocator) };
        DESTROY_NS.store(started.elapsed().as_nanos() as u64, Relaxed);
    }
    DESTROY.get_or_init(|| gpu.device().fp_v1_0().destroy_pipeline_cache);
    let wrappers = [(c"vkDestroyPipelineCache", destroy as *const c_void)];
    // SAFETY: the wrapper has the signature of the function that it replaces.
    unsafe { xtask::interpose::device(gpu.instance(), gpu.device(), &wrappers) }
}
