//! As much of a device's identity as a file records.

use core::fmt;

use crate::header::HeaderOne;
use crate::identity::DeviceIdentity;

/// The driver version and pointer width, which every wrapper records and Vulkan's header does not.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Host {
    pub(super) driver_version: u32,
    pub(super) pointer_width: u16,
}

impl Host {
    pub(super) fn of(device: &DeviceIdentity) -> Self {
        Self {
            driver_version: device.driver_version,
            pointer_width: device.pointer_width,
        }
    }
}

/// As much of a device's identity as a file records, for showing in an error.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Origin(Recorded);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Recorded {
    Header(HeaderOne),
    HeaderAndHost(HeaderOne, Host),
    Whole(DeviceIdentity),
}

impl Origin {
    pub(super) fn new(header: HeaderOne, host: Option<Host>) -> Self {
        Self(match host {
            Some(host) => Recorded::HeaderAndHost(header, host),
            None => Recorded::Header(header),
        })
    }

    pub(super) fn whole(identity: DeviceIdentity) -> Self {
        Self(Recorded::Whole(identity))
    }

    pub(super) fn matches(self, device: &DeviceIdentity) -> bool {
        match self.0 {
            Recorded::Header(header) => header == device.header(),
            Recorded::HeaderAndHost(header, host) => {
                header == device.header() && host == Host::of(device)
            }
            Recorded::Whole(identity) => identity == *device,
        }
    }
}

impl fmt::Display for Origin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            Recorded::Header(header) => header.fmt(f),
            Recorded::HeaderAndHost(header, host) => {
                let (driver, bits) = (host.driver_version, host.pointer_width);
                write!(f, "{header}, driver {driver:#x}, {bits}-bit")
            }
            Recorded::Whole(identity) => identity.fmt(f),
        }
    }
}
