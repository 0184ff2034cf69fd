//! The GPU and driver that a file was written for, as text and as JSON.

use std::fmt;

use pipewarm_core::header::HeaderOne;
use pipewarm_core::identity::{DeviceIdentity, vendor_name};
use serde_json::{Value, json};

#[derive(Clone, Copy)]
pub enum Identity {
    /// pipewarm's own files record the whole identity.
    Full(DeviceIdentity),
    /// A raw blob or another engine's file records Vulkan's header, and perhaps a little more.
    Partial {
        header: HeaderOne,
        driver_version: Option<u32>,
        pointer_width: Option<u16>,
    },
}

impl Identity {
    pub fn json(self) -> Value {
        let (header, driver_version, pointer_width, architecture) = match self {
            Self::Full(id) => (
                id.header(),
                Some(id.driver_version),
                Some(id.pointer_width),
                Some(id.architecture),
            ),
            Self::Partial {
                header,
                driver_version,
                pointer_width,
            } => (header, driver_version, pointer_width, None),
        };
        json!({
            "vendor": vendor_name(header.vendor_id),
            "vendor_id": header.vendor_id,
            "device_id": header.device_id,
            "uuid": format!("{:032x}", u128::from_be_bytes(header.uuid)),
            "driver_version": driver_version,
            "pointer_width": pointer_width,
            "architecture": architecture,
        })
    }
}

impl fmt::Display for Identity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Full(identity) => identity.fmt(f),
            Self::Partial {
                header,
                driver_version: Some(driver),
                pointer_width: Some(bits),
            } => write!(f, "{header}, driver {driver:#x}, {bits}-bit"),
            Self::Partial { header, .. } => header.fmt(f),
        }
    }
}
