//! As much of a device's identity as a file records.

use core::fmt;

use super::DeviceMismatch;
use super::source::Host;
use crate::header::HeaderOne;
use crate::identity::DeviceIdentity;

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

    pub(super) fn check(self, device: &DeviceIdentity) -> Result<(), DeviceMismatch> {
        let same = match self.0 {
            Recorded::Header(header) => header == device.header(),
            Recorded::HeaderAndHost(header, host) => {
                header == device.header() && host == Host::of(device)
            }
            Recorded::Whole(identity) => identity == *device,
        };
        same.then_some(()).ok_or(DeviceMismatch::OtherDevice {
            file: self,
            device: *device,
        })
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
