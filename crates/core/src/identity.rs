//! Which device and driver a cache belongs to.

use core::fmt;

pub use crate::display::vendor_name;
use crate::header::HeaderOne;
use crate::reader::{Reader, pack};

/// Everything that must be equal for a driver to be given stored bytes.
///
/// Vulkan's own header holds only the vendor, the device and the UUID. Drivers have kept one UUID
/// across updates, pointer widths and CPU architectures, so those count too.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct DeviceIdentity {
    /// `VkPhysicalDeviceProperties::vendorID`
    pub vendor_id: u32,
    /// `VkPhysicalDeviceProperties::deviceID`
    pub device_id: u32,
    /// `VkPhysicalDeviceProperties::driverVersion`, whose encoding is the vendor's own.
    pub driver_version: u32,
    /// `VkPhysicalDeviceProperties::pipelineCacheUUID`
    pub uuid: [u8; 16],
    /// The process's pointer width in bits.
    pub pointer_width: u16,
    /// The process's CPU architecture, as an ELF `e_machine` number on every system; 0 if unlisted.
    pub architecture: u16,
}

/// ELF `e_machine` numbers, which are stable and already assigned for architectures to come.
const ARCHITECTURES: [(u16, &str, bool); 8] = [
    (3, "x86", cfg!(target_arch = "x86")),
    (21, "powerpc64", cfg!(target_arch = "powerpc64")),
    (22, "s390x", cfg!(target_arch = "s390x")),
    (40, "arm", cfg!(target_arch = "arm")),
    (
        62,
        "x86_64",
        cfg!(any(target_arch = "x86_64", target_arch = "arm64ec")),
    ),
    (183, "aarch64", cfg!(target_arch = "aarch64")),
    (
        243,
        "riscv",
        cfg!(any(target_arch = "riscv32", target_arch = "riscv64")),
    ),
    (258, "loongarch", cfg!(target_arch = "loongarch64")),
];

impl DeviceIdentity {
    /// The identity of a device as this process sees it.
    pub fn new(vendor_id: u32, device_id: u32, driver_version: u32, uuid: [u8; 16]) -> Self {
        let native = ARCHITECTURES.iter().find(|(_, _, native)| *native);
        Self {
            vendor_id,
            device_id,
            driver_version,
            uuid,
            pointer_width: usize::BITS as u16,
            architecture: native.map_or(0, |(number, ..)| *number),
        }
    }

    /// The identity as pipewarm's files store it.
    pub(crate) fn encode(&self) -> [u8; 32] {
        pack(&[
            &self.vendor_id.to_le_bytes(),
            &self.device_id.to_le_bytes(),
            &self.driver_version.to_le_bytes(),
            &self.pointer_width.to_le_bytes(),
            &self.architecture.to_le_bytes(),
            &self.uuid,
        ])
    }

    pub(crate) fn read(bytes: &mut Reader<'_>) -> Option<Self> {
        Some(Self {
            vendor_id: bytes.u32_le()?,
            device_id: bytes.u32_le()?,
            driver_version: bytes.u32_le()?,
            pointer_width: bytes.u16_le()?,
            architecture: bytes.u16_le()?,
            uuid: bytes.array()?,
        })
    }

    /// The header that this device's driver puts before its cache data.
    pub fn header(&self) -> HeaderOne {
        HeaderOne {
            vendor_id: self.vendor_id,
            device_id: self.device_id,
            uuid: self.uuid,
        }
    }
}

impl fmt::Display for DeviceIdentity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (header, driver, bits) = (self.header(), self.driver_version, self.pointer_width);
        write!(f, "{header}, driver {driver:#x}, {bits}-bit ")?;
        match ARCHITECTURES
            .iter()
            .find(|(number, ..)| *number == self.architecture)
        {
            Some((_, name, _)) => f.write_str(name),
            None => write!(f, "architecture {}", self.architecture),
        }
    }
}
