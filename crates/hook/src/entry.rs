//! The way in from inside a program: a `vkGetInstanceProcAddr` that wraps the program's own.

use std::ffi::{CStr, c_char};
use std::ptr;
use std::sync::{Arc, OnceLock};

use ash::vk;
use pipewarm_ash::Error;

use crate::context::Context;
use crate::handle::Hook;
use crate::intercept::{self, erased, lifetime};
use crate::settings::Settings;

/// One call of [`hook`]. It is kept for good, since nothing says when its functions are last used.
struct Slot {
    /// Also keeps the loader loaded.
    entry: ash::Entry,
    context: Arc<Context>,
}

macro_rules! slots {
    ($($index:literal)*) => { [$(get_instance_proc_addr::<$index>),*] };
}

/// `vkCreateInstance` has no argument to tell hooks apart by, so each has functions of its own.
static ENTRY_POINTS: [vk::PFN_vkGetInstanceProcAddr; 64] = slots!(
    0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16 17 18 19 20 21 22 23 24 25 26 27 28 29 30 31 32 33 34
    35 36 37 38 39 40 41 42 43 44 45 46 47 48 49 50 51 52 53 54 55 56 57 58 59 60 61 62 63
);
static SLOTS: [OnceLock<Slot>; 64] = [const { OnceLock::new() }; 64];

/// Gives an entry to use in place of `entry`, and a handle for the report, counts and flushing.
///
/// `settings` is a reference to [`Options`](crate::Options), or [`Settings`]. Every device created
/// through the new entry keeps its pipelines in shards. See the [crate's page](crate) for an example.
///
/// # Errors
///
/// Only for the caller's own mistake: [`Error::InvalidName`], or [`Error::InvalidOptions`], which is
/// also the answer to a 65th hook in one process.
///
/// # Safety
///
/// `entry`'s functions are a Vulkan implementation's, and stay loaded for as long as it does.
pub unsafe fn hook(
    entry: ash::Entry,
    settings: impl Into<Settings>,
) -> Result<(ash::Entry, Hook), Error> {
    let settings = settings.into();
    pipewarm_store::internal::validate(&settings.options)?;
    let context = Arc::new(Context::new(settings));
    let mut slot = Slot {
        entry: unhooked(entry),
        context: Arc::clone(&context),
    };
    for (place, get_instance_proc_addr) in SLOTS.iter().zip(ENTRY_POINTS) {
        if let Err(refused) = place.set(slot) {
            slot = refused;
            continue;
        }
        let functions = ash::StaticFn {
            get_instance_proc_addr,
        };
        // SAFETY: it behaves as the function that it wraps, which the slot keeps loaded.
        let entry = unsafe { ash::Entry::from_static_fn(functions) };
        return Ok((entry, Hook { context }));
    }
    Err(Error::InvalidOptions("a process can hook only 64 times"))
}

/// The entry beneath, if `entry` is already hooked: the newer hook then takes the older's place.
fn unhooked(entry: ash::Entry) -> ash::Entry {
    let given = entry.static_fn().get_instance_proc_addr;
    let index = ENTRY_POINTS
        .iter()
        .position(|ours| ptr::fn_addr_eq(*ours, given));
    let earlier = index.and_then(|index| SLOTS[index].get());
    earlier.map_or(entry, |slot| slot.entry.clone())
}

/// # Safety
///
/// As for `vkGetInstanceProcAddr`.
unsafe extern "system" fn get_instance_proc_addr<const SLOT: usize>(
    instance: vk::Instance,
    name: *const c_char,
) -> vk::PFN_vkVoidFunction {
    // SAFETY: Vulkan requires a C string, and a null or live instance.
    unsafe {
        let next = SLOTS[SLOT]
            .get()?
            .entry
            .get_instance_proc_addr(instance, name)?;
        match CStr::from_ptr(name).to_bytes() {
            b"vkGetInstanceProcAddr" => erased(ENTRY_POINTS[SLOT] as *const ()),
            b"vkCreateInstance" => erased(create_instance::<SLOT> as *const ()),
            name => intercept::of_instance(instance, name).or(Some(next)),
        }
    }
}

/// # Safety
///
/// As for `vkCreateInstance`.
unsafe extern "system" fn create_instance<const SLOT: usize>(
    info: *const vk::InstanceCreateInfo<'_>,
    allocator: *const vk::AllocationCallbacks<'_>,
    instance: *mut vk::Instance,
) -> vk::Result {
    let Some(Slot { entry, context }) = SLOTS[SLOT].get() else {
        return vk::Result::ERROR_INITIALIZATION_FAILED;
    };
    let next = entry.static_fn().get_instance_proc_addr;
    // SAFETY: Vulkan requires these arguments to be valid, and `next` is the wrapped entry's.
    unsafe { lifetime::create_instance(context, next, info, allocator, instance) }
}
