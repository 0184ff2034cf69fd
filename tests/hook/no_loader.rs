//! The hook directly on a driver, where every handle has the same dispatch key.

use std::ffi::{CStr, CString, c_char};
use std::mem::transmute;
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;
use std::sync::{LazyLock, OnceLock};
use std::{env, fs};

use ash::{khr, vk};
use pipewarm_hook::Options;
use xtask::drivers::Driver;
use xtask::harness;

static DRIVER: LazyLock<vk::PFN_vkGetInstanceProcAddr> = LazyLock::new(|| {
    let path = PathBuf::from(env::var_os("VK_ICD_FILENAMES").unwrap());
    let manifest: serde_json::Value = serde_json::from_slice(&fs::read(&path).unwrap()).unwrap();
    let library = path.with_file_name(manifest["ICD"]["library_path"].as_str().unwrap());
    let library = CString::new(library.into_os_string().into_vec()).unwrap();
    // SAFETY: both names are C strings, and a driver's function of that name has that type.
    unsafe {
        let library = libc::dlopen(library.as_ptr(), libc::RTLD_NOW);
        let function = libc::dlsym(library, c"vk_icdGetInstanceProcAddr".as_ptr());
        assert!(!library.is_null() && !function.is_null());
        transmute::<*mut libc::c_void, vk::PFN_vkGetInstanceProcAddr>(function)
    }
});
static DEVICE_COMMANDS: OnceLock<vk::PFN_vkGetDeviceProcAddr> = OnceLock::new();
static FIRST_DEVICE: OnceLock<vk::Device> = OnceLock::new();

/// There is no window, so this stands in for presenting. Its result says which device's command it is.
extern "system" fn present<const RESULT: i32>(
    _: vk::Queue,
    _: *const vk::PresentInfoKHR<'_>,
) -> vk::Result {
    vk::Result::from_raw(RESULT)
}

unsafe extern "system" fn get_device_proc_addr(
    device: vk::Device,
    name: *const c_char,
) -> vk::PFN_vkVoidFunction {
    // SAFETY: the arguments are the caller's, and each command keeps its type.
    unsafe {
        if CStr::from_ptr(name) != c"vkQueuePresentKHR" {
            return DEVICE_COMMANDS.get()?(device, name);
        }
        let is_first = *FIRST_DEVICE.get_or_init(|| device) == device;
        let command = if is_first { present::<1> } else { present::<2> };
        transmute::<vk::PFN_vkQueuePresentKHR, vk::PFN_vkVoidFunction>(command)
    }
}

unsafe extern "system" fn get_instance_proc_addr(
    instance: vk::Instance,
    name: *const c_char,
) -> vk::PFN_vkVoidFunction {
    // SAFETY: the arguments are the caller's, and each command keeps its type.
    unsafe {
        let real = DRIVER(instance, name)?;
        if CStr::from_ptr(name) != c"vkGetDeviceProcAddr" {
            return Some(real);
        }
        let typed = transmute::<unsafe extern "system" fn(), vk::PFN_vkGetDeviceProcAddr>(real);
        DEVICE_COMMANDS.get_or_init(|| typed);
        transmute::<vk::PFN_vkGetDeviceProcAddr, vk::PFN_vkVoidFunction>(get_device_proc_addr)
    }
}

/// Creates two hooks and their instances, and only then a device on each.
fn play_with_two_instances() {
    let dir = tempfile::tempdir().unwrap();
    // SAFETY: the entry behaves as the driver's, each call is valid, and each object outlives its children.
    unsafe {
        let hooked = ["first", "second"].map(|app| {
            let entry = ash::Entry::from_static_fn(ash::StaticFn {
                get_instance_proc_addr,
            });
            let options = Options::for_app("Studio", app).dir(dir.path());
            let (entry, hook) = pipewarm_hook::hook(entry, &options).unwrap();
            let instance = entry.create_instance(&Default::default(), None).unwrap();
            (instance, hook)
        });
        let devices = hooked.each_ref().map(|(instance, hook)| {
            assert!(hook.report().is_none(), "it was given another's device");
            let gpu = instance.enumerate_physical_devices().unwrap()[0];
            let queues = [vk::DeviceQueueCreateInfo::default().queue_priorities(&[1.0])];
            let info = vk::DeviceCreateInfo::default().queue_create_infos(&queues);
            let device = instance.create_device(gpu, &info, None).unwrap();
            assert!(hook.report().is_some(), "another was given its device");
            device
        });
        for (result, ((instance, _), device)) in (1..).zip(hooked.iter().zip(&devices)) {
            let swapchain = khr::swapchain::Device::new(instance, device);
            let (present, queue) = (
                swapchain.fp().queue_present_khr,
                device.get_device_queue(0, 0),
            );
            assert_eq!(present(queue, &Default::default()).as_raw(), result);
        }
        for ((instance, _), device) in hooked.iter().zip(&devices) {
            device.destroy_device(None);
            instance.destroy_instance(None);
        }
    }
}

#[test]
fn with_no_loader_each_device_keeps_its_instance_and_each_queue_its_device() {
    if harness::role().is_some() {
        return play_with_two_instances();
    }
    let (mut child, trace) = (
        harness::child("game"),
        tempfile::NamedTempFile::new().unwrap(),
    );
    Driver::Radv25Shim.apply(&mut child).unwrap();
    // Presenting is intercepted only for a report.
    child
        .env("PIPEWARM_TRACE", trace.path())
        .env("PIPEWARM_TRACE_DETAIL", "1");
    xtask::shell::output(&mut child).unwrap();
    let trace = fs::read_to_string(trace.path()).unwrap();
    assert_eq!(trace.matches("frame").count(), 2, "{trace}");
}
