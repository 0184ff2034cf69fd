//! Vendors and UUIDs, as people read them.

use core::fmt;

/// The name behind a PCI or Khronos vendor ID.
///
/// ```
/// assert_eq!(pipewarm_core::identity::vendor_name(0x10de), Some("NVIDIA"));
/// ```
pub fn vendor_name(vendor_id: u32) -> Option<&'static str> {
    Some(match vendor_id {
        0x1002 => "AMD",
        0x1010 => "Imagination",
        0x106b => "Apple",
        0x10de => "NVIDIA",
        0x13b5 => "Arm",
        0x1414 => "Microsoft",
        0x144d => "Samsung",
        0x14e4 => "Broadcom",
        0x19e5 => "Huawei",
        0x1ae0 => "Google",
        0x5143 => "Qualcomm",
        0x8086 => "Intel",
        0x10001 => "Vivante",
        0x10002 => "VeriSilicon",
        0x10005 => "Mesa",
        _ => return None,
    })
}

/// Shows a vendor ID with its name, where that is known.
pub(crate) struct Vendor(pub(crate) u32);

impl fmt::Display for Vendor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match vendor_name(self.0) {
            Some(name) => write!(f, "{name} ({:#06x})", self.0),
            None => write!(f, "vendor {:#06x}", self.0),
        }
    }
}

/// Shows a UUID as plain hexadecimal, as file names do.
pub(crate) struct Uuid<'a>(pub(crate) &'a [u8; 16]);

impl fmt::Display for Uuid<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:032x}", u128::from_be_bytes(*self.0))
    }
}
