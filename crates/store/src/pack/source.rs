//! Where a pack's bytes come from: the file itself, or its compressed blocks.

use std::collections::VecDeque;
use std::fs::File;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use pipewarm_core::internal::pack::HEADER_LEN;
use pipewarm_core::internal::pack::compressed::{Block, BlockTable, Header, is_compressed};

use crate::fs;
use crate::fs::container::read::ReadError;
use crate::sync::{Mutex, Rank};

/// The limit on the decompressed blocks that one file keeps. Most pipelines share a few layouts and
/// shaders, so their blocks stay while the others come and go.
const MAX_CACHED_BYTES: usize = 2 << 20;

pub(super) struct Source {
    file: File,
    /// The size of the pack, which is not the file's if that is compressed.
    pub(super) len: u64,
    blocks: Option<BlockTable>,
    cache: Mutex<BlockCache>,
}

impl Source {
    /// Also gives the bytes of the pack's header. `None` if there is no file.
    pub(super) fn open(path: &Path) -> Result<Option<(Self, Vec<u8>)>, ReadError> {
        let Some((file, len)) = fs::open(path)? else {
            return Ok(None);
        };
        let mut source = Self {
            file,
            len,
            blocks: None,
            cache: Mutex::new(Rank::PackBlocks, BlockCache::default()),
        };
        let header_of = |source: &Self| source.read(path, 0..source.len.min(HEADER_LEN as u64));
        let mut start = header_of(&source)?;
        if is_compressed(&start) {
            let header = Header::decode(&start, len)?;
            let blocks = BlockTable::decode(&header, &source.read(path, header.table())?)?;
            (source.len, source.blocks) = (blocks.unpacked_len(), Some(blocks));
            start = header_of(&source)?;
        }
        Ok(Some((source, start)))
    }

    /// Reads a range of the pack. `path` is for errors.
    pub(super) fn read(&self, path: &Path, range: Range<u64>) -> Result<Vec<u8>, ReadError> {
        let Some(blocks) = &self.blocks else {
            return Ok(fs::read_at(&self.file, path, range)?);
        };
        let mut bytes = Vec::new();
        for (block, part) in blocks.covering(range)? {
            bytes.extend(&self.unpacked(path, block)?[part]);
        }
        Ok(bytes)
    }

    fn unpacked(&self, path: &Path, block: &Block) -> Result<Arc<Vec<u8>>, ReadError> {
        if let Some(bytes) = self.cache.lock().get(block) {
            return Ok(bytes);
        }
        let frame = fs::read_at(&self.file, path, block.frame.clone())?;
        let bytes = Arc::new(block.unpack(&frame)?);
        self.cache.lock().add(block, Arc::clone(&bytes));
        Ok(bytes)
    }
}

/// Decompressed blocks, the most recently used first.
#[derive(Default)]
struct BlockCache {
    blocks: VecDeque<(Block, Arc<Vec<u8>>)>,
    bytes: usize,
}

impl BlockCache {
    fn get(&mut self, block: &Block) -> Option<Arc<Vec<u8>>> {
        let at = self.blocks.iter().position(|(it, _)| it == block)?;
        let (block, bytes) = self.blocks.remove(at)?;
        self.blocks.push_front((block, Arc::clone(&bytes)));
        Some(bytes)
    }

    fn add(&mut self, block: &Block, bytes: Arc<Vec<u8>>) {
        self.bytes += bytes.len();
        self.blocks.push_front((block.clone(), bytes));
        while self.bytes > MAX_CACHED_BYTES
            && let Some((_, oldest)) = self.blocks.pop_back()
        {
            self.bytes -= oldest.len();
        }
    }
}
