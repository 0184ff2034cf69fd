//! What pipewarm's own crates share. They pin this one's exact version: it is not a stable API.

use crate::identity::DeviceIdentity;

pub mod guard {
    pub use crate::guard::*;
}
pub mod pack {
    pub use crate::pack::*;
}
pub mod wgpu {
    pub use crate::foreign::wgpu::*;
}

/// Whether two identities differ, if at all, only by a change of driver.
pub fn same_hardware(a: &DeviceIdentity, b: &DeviceIdentity) -> bool {
    (a.vendor_id, a.device_id) == (b.vendor_id, b.device_id)
        && (a.pointer_width, a.architecture) == (b.pointer_width, b.architecture)
}
