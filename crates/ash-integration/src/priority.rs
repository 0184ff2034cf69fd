//! Lowering the calling thread's priority. A refusal is ignored: the work is right at any priority.
//!
//! No system's idle class is used, because the thread takes the driver's locks, and one that
//! starves while it holds them stalls the frame.

/// Lowers the calling thread's priority.
#[cfg(any(target_os = "linux", target_os = "android"))]
pub fn lower() {
    /// Linux and Android share this number. Unlike a thread that is merely nice, a batch thread
    /// does not preempt the one that wakes it.
    const SCHED_BATCH: libc::c_int = 3;
    // SAFETY: all zeros is a valid `sched_param`. On Linux both calls affect this thread alone.
    unsafe {
        libc::sched_setscheduler(0, SCHED_BATCH, &std::mem::zeroed());
        libc::nice(10);
    }
}

/// Lowers the calling thread's priority.
#[cfg(target_vendor = "apple")]
pub fn lower() {
    // SAFETY: the call takes two plain values, and affects this thread alone.
    unsafe { libc::pthread_set_qos_class_self_np(libc::qos_class_t::QOS_CLASS_UTILITY, 0) };
}

/// Lowers the calling thread's priority.
#[cfg(windows)]
pub fn lower() {
    use std::ffi::c_void;

    const THREAD_PRIORITY_LOWEST: i32 = -2;
    #[link(name = "kernel32")]
    unsafe extern "system" {
        fn GetCurrentThread() -> *mut c_void;
        fn SetThreadPriority(thread: *mut c_void, priority: i32) -> i32;
    }
    // SAFETY: the current thread's pseudo handle is always valid, and needs no closing.
    unsafe { SetThreadPriority(GetCurrentThread(), THREAD_PRIORITY_LOWEST) };
}

/// Does nothing, since on other systems `nice` would slow the whole process.
#[cfg(not(any(
    target_os = "linux",
    target_os = "android",
    target_vendor = "apple",
    windows
)))]
pub fn lower() {}
