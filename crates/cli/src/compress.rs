//! Writes a pack of recipes compressed, as a game ships it.
//!
//! The encoder is the reference one, in C, and only the command links it. An engine links a decoder
//! in Rust.

use std::fs::File;
use std::io::{self, Read, Seek, Write};
use std::path::{Path, PathBuf};

use pipewarm_ash::PayloadKind;
use pipewarm_core::internal::pack::compressed::{Builder, MAX_BLOCK_LEN};
use pipewarm_core::internal::pack::{HEADER_LEN, Header};
use pipewarm_store::internal::pack::PackWriter;
use tempfile::{NamedTempFile, TempDir};

use crate::failure::Failure;
use crate::files;

/// A file is written once and downloaded by every player, so size counts for more than time.
const LEVEL: i32 = 19;
/// The index is mostly hashes, so large blocks would slow each lookup and save nothing.
const INDEX_BLOCK_LEN: u64 = 16 << 10;

/// A compressed pack that is being written. Dropping it leaves nothing behind.
pub struct CompressedWriter {
    /// Takes the entries, uncompressed. It is first, so that it closes before its folder is removed.
    pub pack: PackWriter,
    /// This is beside the destination, since the system's temporary folder may be memory.
    scratch: TempDir,
    destination: PathBuf,
}

impl CompressedWriter {
    /// `destination` is from [`files::destination`].
    pub fn create(destination: &Path) -> Result<Self, Failure> {
        let scratch = TempDir::with_prefix_in("pipewarm-", destination.with_file_name(""))
            .map_err(files::cannot("write", destination))?;
        Ok(Self {
            pack: PackWriter::standalone(&scratch.path().join("pack"), PayloadKind::Recipes)?,
            scratch,
            destination: destination.to_owned(),
        })
    }

    /// Compresses the pack, and renames the result into place.
    pub fn finish(self) -> Result<(), Failure> {
        self.pack.finish()?;
        let write = || {
            let mut pack = File::open(self.scratch.path().join("pack"))?;
            let mut output = NamedTempFile::new_in(&self.scratch)?;
            compress(&mut pack, output.as_file_mut())?;
            let permissions = pack.metadata()?.permissions();
            output.as_file().set_permissions(permissions)?;
            output.as_file().sync_all()?;
            output.persist(&self.destination)?;
            Ok(())
        };
        write().map_err(files::cannot("write", &self.destination))
    }
}

fn compress(pack: &mut File, output: &mut File) -> io::Result<()> {
    let (mut block, len) = (vec![0; HEADER_LEN], pack.metadata()?.len());
    pack.read_exact(&mut block).and_then(|()| pack.rewind())?;
    let header = Header::decode(&block, len).map_err(io::Error::other)?;
    let index_at = header.page(0).start;

    let (mut encoder, mut table) = (zstd::bulk::Compressor::new(LEVEL)?, Builder::default());
    output.write_all(&[0; HEADER_LEN])?;
    for (part, block_len) in [
        (0..index_at, MAX_BLOCK_LEN as u64),
        (index_at..len, INDEX_BLOCK_LEN),
    ] {
        for at in part.clone().step_by(block_len as usize) {
            block.resize(block_len.min(part.end - at) as usize, 0);
            pack.read_exact(&mut block)?;
            let frame = encoder.compress(&block)?;
            output.write_all(&frame)?;
            table.add(block.len(), &frame);
        }
    }
    let (header, table) = table.finish().map_err(io::Error::other)?;
    output.write_all(&table)?;
    output.rewind()?;
    output.write_all(&header)
}
