//! Finding the Vulkan blob in a cache file, whoever wrote it.
//!
//! | [`Format`] | Checksum | Records, beyond Vulkan's header |
//! | --- | --- | --- |
//! | pipewarm | BLAKE3 | driver version, pointer width, CPU architecture |
//! | Godot 4 | MurmurHash3, over the blob alone | driver version, pointer width |
//! | wgpu, Qt 6 | none | driver version, pointer width |
//! | raw | none | nothing |
//!
//! Godot and Qt write their headers in the host's byte order, and only little-endian ones are read.
//!
//! ```
//! use pipewarm_core::foreign::{Format, Source};
//! use pipewarm_core::identity::DeviceIdentity;
//!
//! let device = DeviceIdentity::new(0x1002, 0x73bf, 1, [7; 16]);
//! let file = device.header().encode();
//! let source = Source::read(&file)?;
//! assert_eq!((source.format(), source.is_verified()), (Format::Raw, false));
//! assert!(source.check_device(&device).is_ok());
//! # Ok::<(), pipewarm_core::foreign::SourceError>(())
//! ```

mod error;
mod format;
mod godot;
mod murmur3;
mod origin;
mod pipewarm;
mod qt;
mod raw;
mod recognise;
mod source;
pub(crate) mod wgpu;

pub use error::{Damage, DeviceMismatch, SourceError};
pub use format::Format;
pub use origin::Origin;
pub use source::Source;
