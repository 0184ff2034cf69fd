//! Features, between their names and the structures that Vulkan keeps them in.

use std::collections::BTreeSet;
use std::ffi::c_void;
use std::slice;

use ash::vk;

use super::need::holds;
use crate::memory;
use crate::native::Arena;
use crate::schema::HEADER;
use crate::table::support::{CORE_FEATURES, FEATURES};

/// `VkPhysicalDeviceVulkan11Features` and its successors have types below this.
const FIRST_EXTENSION_TYPE: i32 = 1_000_000_000;

/// A `VkPhysicalDeviceFeatures2`, with a chain of every structure that a device has.
pub struct Features {
    _arena: Arena,
    head: vk::PhysicalDeviceFeatures2<'static>,
}

impl Features {
    /// `has` judges a version or an extension, and `is_on` a feature.
    pub(super) fn new(has: impl Fn(&str) -> bool, is_on: impl Fn(&str) -> bool) -> Self {
        let (mut arena, mut head) = (Arena::default(), vk::PhysicalDeviceFeatures2::default());
        let write = |names: &str, first: *mut u32| {
            for (index, name) in names.split(' ').enumerate() {
                // SAFETY: each caller below has room for one word for each name.
                unsafe { first.add(index).write(is_on(name).into()) };
            }
        };
        write(CORE_FEATURES, (&raw mut head.features).cast());
        let mut gathered = BTreeSet::new();
        for (s_type, _, names) in FEATURES.iter().filter(|(_, needs, _)| holds(needs, &has)) {
            if *s_type < FIRST_EXTENSION_TYPE {
                gathered.extend(names.split(' '));
            } else if names.split(' ').all(|name| gathered.contains(name)) {
                // Vulkan forbids a structure beside the version's one that took in its members.
                continue;
            }
            let at = arena.block(HEADER + 4 * names.split(' ').count());
            let (s_type, p_next) = (vk::StructureType::from_raw(*s_type), head.p_next.cast());
            // SAFETY: the block is aligned, and has room for a header.
            unsafe {
                at.cast::<vk::BaseOutStructure>()
                    .write(vk::BaseOutStructure {
                        s_type,
                        p_next,
                        ..Default::default()
                    })
            };
            write(names, at.wrapping_add(HEADER).cast());
            head.p_next = at.cast();
        }
        Self {
            _arena: arena,
            head,
        }
    }

    /// The head of the chain. Its `pNext` is null, or lasts as long as this does.
    pub fn head(&mut self) -> &mut vk::PhysicalDeviceFeatures2<'static> {
        &mut self.head
    }
}

/// The features that are on in `core`, and in the structures of a chain.
///
/// # Safety
///
/// `next` is null or a valid chain.
pub(super) unsafe fn names(
    core: Option<&vk::PhysicalDeviceFeatures>,
    next: *const c_void,
) -> BTreeSet<String> {
    let mut on = BTreeSet::new();
    let mut read = |names: &str, first: *const u8| {
        // SAFETY: each caller below gives the members of the structure that has these names.
        let values =
            unsafe { slice::from_raw_parts(first.cast::<u32>(), names.split(' ').count()) };
        on.extend(
            names
                .split(' ')
                .zip(values)
                .filter(|(_, value)| **value != 0)
                .map(|(name, _)| name.to_owned()),
        );
    };
    if let Some(core) = core {
        read(CORE_FEATURES, std::ptr::from_ref(core).cast());
    }
    // SAFETY: the caller's promise.
    for (s_type, at) in unsafe { memory::chain(next) } {
        if s_type == vk::StructureType::PHYSICAL_DEVICE_FEATURES_2 {
            read(CORE_FEATURES, at.wrapping_add(HEADER));
        } else if let Ok(row) = FEATURES.binary_search_by_key(&s_type.as_raw(), |row| row.0) {
            read(FEATURES[row].2, at.wrapping_add(HEADER));
        }
    }
    on
}

/// What each structure that holds this feature needs.
pub(super) fn homes(feature: &str) -> impl Iterator<Item = &'static str> {
    let rows = FEATURES
        .iter()
        .map(|(_, needs, names)| (*needs, *names))
        .chain([("", CORE_FEATURES)]);
    rows.filter(move |(_, names)| names.split(' ').any(|name| name == feature))
        .map(|(needs, _)| needs)
}
