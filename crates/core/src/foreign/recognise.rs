//! Telling a file's format from its first bytes.

use super::{Format, Source, SourceError, godot, pipewarm, qt, raw, wgpu};
use crate::container;

impl<'a> Source<'a> {
    /// Recognises a file, and checks its lengths, its checksum where it has one, and that its
    /// wrapper agrees with the Vulkan header inside.
    ///
    /// # Errors
    ///
    /// If the file is of no known format, is damaged, or holds no Vulkan data.
    pub fn read(file: &'a [u8]) -> Result<Self, SourceError> {
        if file.is_empty() {
            Err(SourceError::Empty)
        } else if starts_like(file, &container::MAGIC) {
            pipewarm::read(file)
        } else if crate::pack::is_pack(file) {
            Err(SourceError::Pack)
        } else if starts_like(file, &wgpu::MAGIC) {
            wgpu::read(file).map_err(|damage| damage.of(Format::Wgpu))
        } else if file.starts_with(&godot::MAGIC) {
            godot::read(file).map_err(|damage| damage.of(Format::Godot))
        } else if let Some(back_end) = qt::back_end(file) {
            match back_end {
                qt::VULKAN => qt::read(file).map_err(|damage| damage.of(Format::Qt)),
                back_end => Err(SourceError::QtBackEnd { back_end }),
            }
        } else if raw::recognises(file) {
            raw::read(file).map_err(|damage| damage.of(Format::Raw))
        } else {
            Err(SourceError::UnknownFormat)
        }
    }
}

/// A file cut off inside its magic is still recognised, given enough of it to rule out chance.
fn starts_like(file: &[u8], magic: &[u8; 8]) -> bool {
    file.len() >= 4 && file.iter().zip(magic).all(|(found, magic)| found == magic)
}
