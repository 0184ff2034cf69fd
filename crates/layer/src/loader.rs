//! The structures of the loader's `vk_layer.h`, which ash does not have.

use std::ffi::{c_char, c_void};

use ash::vk;
use pipewarm_ash::internal::chain;

/// `PFN_GetPhysicalDeviceProcAddr`
type GetPhysicalDeviceProcAddr =
    unsafe extern "system" fn(vk::Instance, *const c_char) -> vk::PFN_vkVoidFunction;

/// `VkNegotiateLayerInterface`
#[repr(C)]
pub(crate) struct Negotiation {
    pub(crate) s_type: i32,
    p_next: *mut c_void,
    pub(crate) version: u32,
    pub(crate) get_instance_proc_addr: Option<vk::PFN_vkGetInstanceProcAddr>,
    pub(crate) get_device_proc_addr: Option<vk::PFN_vkGetDeviceProcAddr>,
    pub(crate) get_physical_device_proc_addr: Option<GetPhysicalDeviceProcAddr>,
}

/// `LAYER_NEGOTIATE_INTERFACE_STRUCT`
pub(crate) const NEGOTIATION: i32 = 1;

/// `VkLayerInstanceLink` and `VkLayerDeviceLink`, which differ in their last member.
#[repr(C)]
pub(crate) struct Link<Last> {
    p_next: *mut Self,
    pub(crate) get_instance_proc_addr: vk::PFN_vkGetInstanceProcAddr,
    pub(crate) last: Last,
}

/// The Khronos loader's has a last member, which we do not need and Android's lacks.
pub(crate) type InstanceLink = Link<()>;
pub(crate) type DeviceLink = Link<vk::PFN_vkGetDeviceProcAddr>;

/// `VkLayerInstanceCreateInfo` and `VkLayerDeviceCreateInfo`, as far as the union's link.
#[repr(C)]
struct ChainInfo<Last> {
    s_type: vk::StructureType,
    p_next: *const c_void,
    function: i32,
    link: *mut Link<Last>,
}

/// `VK_LAYER_LINK_INFO`
const LINK_INFO: i32 = 0;

/// `VK_LOADER_DATA_CALLBACK`, for which the union holds one of the loader's own functions.
const DATA_CALLBACK: i32 = 1;

/// An address in the loader's code. The next layer's functions are the loader's only if no layer follows.
///
/// # Safety
///
/// `head` is the chain that the loader passed to `vkCreateDevice`.
pub(crate) unsafe fn address(head: *const c_void) -> Option<usize> {
    // SAFETY: the caller promises the loader's chain, whose structures of this type are `ChainInfo`s.
    unsafe {
        chain::walk(head)
            .filter(|(found, _)| *found == vk::StructureType::LOADER_DEVICE_CREATE_INFO)
            .map(|(_, at)| &*at.cast::<ChainInfo<()>>())
            .find(|info| info.function == DATA_CALLBACK)
            .map(|info| info.link.addr())
    }
}

/// Takes this layer's link from a create info's chain, which leaves the next layer its own.
///
/// # Safety
///
/// `head` is what the loader passed, and its structures of type `kind` have links that end in `Last`.
pub(crate) unsafe fn take_link<Last>(
    head: *const c_void,
    kind: vk::StructureType,
) -> Option<Link<Last>> {
    // SAFETY: the caller promises the loader's chain, whose structures are for layers to write to.
    unsafe {
        let info = chain::walk(head)
            .filter(|(found, _)| *found == kind)
            .map(|(_, at)| at.cast::<ChainInfo<Last>>().cast_mut())
            .find(|info| (**info).function == LINK_INFO)?;
        let link = std::ptr::read((*info).link.as_ref()?);
        (*info).link = link.p_next;
        Some(link)
    }
}
