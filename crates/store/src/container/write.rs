//! Replacing a container atomically and durably.
//!
//! It is written with `write`, never through a map, where a full disk would raise `SIGBUS`.

use std::fs::File;
use std::io::{Seek, SeekFrom, Write};
use std::path::Path;
use std::thread;

use pipewarm_core::container::{HEADER_LEN, Label};

use crate::container::hash;
use crate::container::read::Stamp;
use crate::disk::folder::Folder;
use crate::disk::lock::SaveLock;
use crate::disk::names::{Role, Stem};
use crate::disk::sys;
use crate::disk::temp::Temp;
use crate::{Error, disk};

/// The disk is told to start after each this many bytes.
const CHUNK: usize = 4 << 20;

/// Replaces the container of `stem`.
pub(crate) fn publish(
    _lock: &SaveLock,
    folder: &Folder,
    stem: &Stem,
    payload: &[u8],
) -> Result<Stamp, Error> {
    let temp = folder.join(&stem.numbered(Role::Temp, disk::unique_id()));
    replace(
        &temp,
        &folder.join(&stem.file(Role::Data)),
        &stem.label,
        payload,
    )
}

/// Writes `temp`, then renames it to `path`. On any failure `path` holds a whole file: the old
/// one, or the new one if only the last step, syncing the folder, failed.
pub(crate) fn replace(
    temp: &Path,
    path: &Path,
    label: &Label,
    payload: &[u8],
) -> Result<Stamp, Error> {
    let (mut file, temp) = Temp::create(temp)?;
    let stamp = fill(&mut file, temp.path(), label, payload)?;
    temp.publish(file, path).map(|()| stamp)
}

/// The header goes in last, so that the payload is hashed while it is being written.
fn fill(file: &mut File, path: &Path, label: &Label, payload: &[u8]) -> Result<Stamp, Error> {
    let hash = || <[u8; 32]>::from(blake3::hash(payload));
    let payload_hash = thread::scope(|scope| {
        let spawn = || {
            thread::Builder::new()
                .name("pipewarm-hash".into())
                .spawn_scoped(scope, hash)
        };
        let hasher = (payload.len() >= hash::BYTES_PER_THREAD)
            .then(spawn)
            .and_then(Result::ok);
        disk::run("seek in", path, || {
            file.seek(SeekFrom::Start(HEADER_LEN as u64))
        })?;
        for chunk in payload.chunks(CHUNK) {
            disk::run("write", path, || file.write_all(chunk))?;
            if chunk.len() == CHUNK {
                sys::advice::start_writeback(file);
            }
        }
        Ok::<_, Error>(
            hasher
                .and_then(|hasher| hasher.join().ok())
                .unwrap_or_else(hash),
        )
    })?;
    let header = label.header(payload.len() as u64, &payload_hash);
    disk::run("write", path, || {
        file.rewind().and_then(|()| file.write_all(&header))
    })?;
    Ok(Stamp(header.into()))
}
