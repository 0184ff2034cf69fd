//! Converts between feature names and Vulkan's feature structures.

use std::collections::BTreeSet;
use std::ffi::c_void;
use std::slice;

use ash::vk;
use pipewarm_ash::internal::chain;

use super::requirement::evaluate;
use crate::owned::Arena;
use crate::schema::HEADER_SIZE;
use crate::table::support::{CORE_FEATURES, FEATURES};

/// The `sType` of `VkPhysicalDeviceVulkan11Features` and of its successors is below this.
const FIRST_EXTENSION_TYPE: i32 = 1_000_000_000;

/// A `VkPhysicalDeviceFeatures2` that owns a chain of every feature structure that a device has.
pub struct FeatureChain {
    _arena: Arena,
    head: vk::PhysicalDeviceFeatures2<'static>,
}

impl FeatureChain {
    /// `has` says whether the device has a version or an extension, and `is_on` whether to enable a feature.
    pub(super) fn new(has: impl Fn(&str) -> bool, is_on: impl Fn(&str) -> bool) -> Self {
        let (mut arena, mut head) = (Arena::default(), vk::PhysicalDeviceFeatures2::default());
        let write = |names: &str, first: *mut u32| {
            for (index, name) in names.split(' ').enumerate() {
                // SAFETY: both calls below pass a structure that has one `VkBool32` for each of `names`.
                unsafe { first.add(index).write(is_on(name).into()) };
            }
        };
        write(CORE_FEATURES, (&raw mut head.features).cast());
        let mut promoted = BTreeSet::new();
        for (s_type, _, names) in FEATURES
            .iter()
            .filter(|(_, requires, _)| evaluate(requires, &has))
        {
            if *s_type < FIRST_EXTENSION_TYPE {
                promoted.extend(names.split(' '));
            } else if names.split(' ').all(|name| promoted.contains(name)) {
                // Vulkan forbids chaining an extension's structure beside the core one that it was promoted to.
                continue;
            }
            let at = arena.alloc(HEADER_SIZE + 4 * names.split(' ').count());
            let (s_type, p_next) = (vk::StructureType::from_raw(*s_type), head.p_next.cast());
            // SAFETY: the arena's allocation is aligned for any structure, and is larger than a header.
            unsafe {
                at.cast::<vk::BaseOutStructure>()
                    .write(vk::BaseOutStructure {
                        s_type,
                        p_next,
                        ..Default::default()
                    })
            };
            write(names, at.wrapping_add(HEADER_SIZE).cast());
            head.p_next = at.cast();
        }
        Self {
            _arena: arena,
            head,
        }
    }

    /// The head of the chain. The structures behind its `pNext` live as long as `self`.
    pub fn head(&mut self) -> &mut vk::PhysicalDeviceFeatures2<'static> {
        &mut self.head
    }
}

/// The names of the features that are enabled in `core` or in the chain `next`.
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
        // SAFETY: each call below passes the members of a valid structure, which has one `VkBool32` for each name.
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
    // SAFETY: the caller promises that `next` is null or a valid chain.
    for (s_type, at) in unsafe { chain::walk(next) } {
        if s_type == vk::StructureType::PHYSICAL_DEVICE_FEATURES_2 {
            read(CORE_FEATURES, at.wrapping_add(HEADER_SIZE));
        } else if let Ok(row) = FEATURES.binary_search_by_key(&s_type.as_raw(), |row| row.0) {
            read(FEATURES[row].2, at.wrapping_add(HEADER_SIZE));
        }
    }
    on
}

/// The requirement of each feature structure that has `feature` as a member.
pub(super) fn providers(feature: &str) -> impl Iterator<Item = &'static str> {
    let rows = FEATURES
        .iter()
        .map(|(_, requires, names)| (*requires, *names))
        .chain([("", CORE_FEATURES)]);
    rows.filter(move |(_, names)| names.split(' ').any(|name| name == feature))
        .map(|(requires, _)| requires)
}
