//! Replacing a container atomically and durably.
//!
//! It is written with `write`, never through a map, where a full disk would raise `SIGBUS`.

use std::fs::File;
use std::io::{Seek, SeekFrom, Write};
use std::path::Path;
use std::thread;

use pipewarm_core::container::{HEADER_LEN, Label};

use crate::fs::container::hash;
use crate::fs::container::read::RawHeader;
use crate::fs::folder::Folder;
use crate::fs::lock::SaveLock;
use crate::fs::names::{Role, Stem};
use crate::fs::temp::Temp;
use crate::sys::thread::Builder;
use crate::{Error, fs, sys};

/// Writeback is started after each chunk of this size.
const CHUNK: usize = 4 << 20;

/// Replaces the container of `stem`.
pub(crate) fn publish(
    _lock: &SaveLock,
    folder: &Folder,
    stem: &Stem,
    payload: &[u8],
) -> Result<RawHeader, Error> {
    let temp = folder.join(&stem.numbered(Role::Temp, fs::unique_id()));
    let path = folder.join(&stem.file(Role::Data));
    replace(&temp, &path, &stem.label, payload)
}

/// Writes `temp`, then renames it to `path`. On any failure `path` holds a whole file: the old
/// one, or the new one if only the last step, syncing the folder, failed.
pub(crate) fn replace(
    temp: &Path,
    path: &Path,
    label: &Label,
    payload: &[u8],
) -> Result<RawHeader, Error> {
    let (mut file, temp) = Temp::create(temp)?;
    let header = fill(&mut file, temp.path(), label, payload)?;
    temp.publish(file, path).map(|()| header)
}

/// The header goes in last, so that the payload is hashed while it is being written.
fn fill(file: &mut File, path: &Path, label: &Label, payload: &[u8]) -> Result<RawHeader, Error> {
    let hash = || <[u8; 32]>::from(blake3::hash(payload));
    let payload_hash = thread::scope(|scope| {
        let hasher = match payload.len() >= hash::BYTES_PER_THREAD {
            true => Builder::new("pipewarm-hash").spawn_scoped(scope, hash).ok(),
            false => None,
        };
        fs::run("seek in", path, || {
            file.seek(SeekFrom::Start(HEADER_LEN as u64))
        })?;
        for chunk in payload.chunks(CHUNK) {
            fs::run("write", path, || file.write_all(chunk))?;
            if chunk.len() == CHUNK {
                sys::advice::start_writeback(file);
            }
        }
        let hashed = hasher.and_then(|hasher| hasher.join().ok());
        Ok::<_, Error>(hashed.unwrap_or_else(hash))
    })?;
    let header = label.header(payload.len() as u64, &payload_hash);
    fs::run("write", path, || {
        file.rewind().and_then(|()| file.write_all(&header))
    })?;
    Ok(RawHeader(header.into()))
}
