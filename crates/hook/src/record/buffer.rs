//! Where a recipe's bytes wait between an object's creation and the first pipeline that names it.
//!
//! A program may keep hundreds of megabytes of shader modules alive, and use few of them. So only
//! the first few megabytes wait in memory, and the rest in a file.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use pipewarm_recipe::Id;
use pipewarm_replay::internal::LazyDb;
use pipewarm_store::internal::sync::{Mutex, Rank};

const MAX_MEMORY_BYTES: usize = 4 << 20;
/// A recipe this small takes less memory than the rest of its object, and always stays there.
const SMALL_BYTES: usize = 1 << 10;
const MAX_FILE_BYTES: u64 = 2 << 30;

pub(crate) struct RecipeBuffer {
    db: LazyDb,
    in_memory: AtomicUsize,
    spill: Mutex<Spill>,
}

#[derive(Default)]
struct Spill {
    /// Created on first use.
    file: Option<File>,
    len: u64,
    /// The recipes in the file that are still wanted. It starts again when there are none.
    wanted: usize,
}

/// One recipe's bytes. Dropping it frees their room.
pub(super) struct Buffered(Arc<RecipeBuffer>, Bytes);

enum Bytes {
    InMemory(Vec<u8>),
    Spilled { offset: u64, len: usize },
}

impl RecipeBuffer {
    pub(crate) fn new(db: LazyDb) -> Arc<Self> {
        Arc::new(Self {
            db,
            in_memory: AtomicUsize::new(0),
            spill: Mutex::new(Rank::RecipeSpill, Spill::default()),
        })
    }

    /// Gives `None` if the packs have the recipe already, or if there is no room for it anywhere.
    pub(super) fn keep(self: &Arc<Self>, id: Id, bytes: &[u8]) -> Option<Buffered> {
        if bytes.len() <= SMALL_BYTES
            || self.in_memory.load(Relaxed) + bytes.len() <= MAX_MEMORY_BYTES
        {
            self.in_memory.fetch_add(bytes.len(), Relaxed);
            return Some(Buffered(Arc::clone(self), Bytes::InMemory(bytes.to_vec())));
        }
        let packs = self.db.own().filter(|packs| !packs.contains(&id.0))?;
        let mut spill = self.spill.lock();
        let (offset, len) = (if spill.wanted == 0 { 0 } else { spill.len }, bytes.len());
        if spill.file.is_none() {
            spill.file = packs.scratch_file();
        }
        let file = spill.file.as_mut().filter(|_| offset < MAX_FILE_BYTES)?;
        file.seek(SeekFrom::Start(offset))
            .and_then(|_| file.write_all(bytes))
            .ok()?;
        (spill.len, spill.wanted) = (offset + len as u64, spill.wanted + 1);
        Some(Buffered(Arc::clone(self), Bytes::Spilled { offset, len }))
    }
}

impl Buffered {
    /// Lends `read` the bytes, unless the file fails.
    pub(super) fn with<T>(&self, read: impl FnOnce(&[u8]) -> T) -> Option<T> {
        match self.1 {
            Bytes::InMemory(ref bytes) => Some(read(bytes)),
            Bytes::Spilled { offset, len } => {
                let (mut bytes, mut spill) = (vec![0; len], self.0.spill.lock());
                let file = spill.file.as_mut()?;
                file.seek(SeekFrom::Start(offset))
                    .and_then(|_| file.read_exact(&mut bytes))
                    .ok()?;
                drop(spill);
                Some(read(&bytes))
            }
        }
    }
}

impl Drop for Buffered {
    fn drop(&mut self) {
        match &self.1 {
            Bytes::InMemory(bytes) => _ = self.0.in_memory.fetch_sub(bytes.len(), Relaxed),
            Bytes::Spilled { .. } => self.0.spill.lock().wanted -= 1,
        }
    }
}
