//! What this driver has done with each recipe, for one set of names and features.
//!
//! Marks are notes in the shards' own packs, so they are saved after their shard, and go when it does.

use std::sync::Arc;

use blake3::{Hash, keyed_hash};
use pipewarm_recipe::Id;
use pipewarm_store::pack::Key;

use super::library::Link;
use crate::compiler::Compiler;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Mark {
    Compiled = 1,
    /// It crashed or hung a process of `pipewarm warm`.
    Fatal = 2,
}

#[derive(Clone)]
pub(super) struct Marks {
    pub(super) compiler: Arc<Compiler>,
    pub(super) program: Id,
}

impl Marks {
    /// Any program's link to the pipeline gives the same key.
    fn key(&self, link: Link) -> Key {
        keyed_hash(&self.program.0, &link.pipeline().0).into()
    }

    fn note(&self, key: &Key) -> Option<Vec<u8>> {
        self.compiler.shards.if_open(|cache| cache.note(key))?
    }

    fn put_note(&self, key: &Key, shard: Option<&Hash>, data: &[u8]) {
        let shard = shard.map(|shard| &shard.as_bytes()[..]);
        self.compiler
            .shards
            .if_open(|cache| cache.put_note(key, shard, data));
    }

    pub(super) fn of(&self, link: Link) -> Option<Mark> {
        let note = self.note(&self.key(link))?;
        [Mark::Compiled, Mark::Fatal]
            .into_iter()
            .find(|mark| note == [*mark as u8])
    }

    pub(super) fn compiled(&self, link: Link, shard: &Hash) {
        self.put_note(&self.key(link), Some(shard), &[Mark::Compiled as u8]);
    }

    pub(super) fn fatal(&self, link: Link) {
        self.put_note(&self.key(link), None, &[Mark::Fatal as u8]);
    }

    /// Whether nothing is left to replay of the library with this digest.
    pub(super) fn is_settled(&self, digest: &Key) -> bool {
        self.note(&self.program.0)
            .is_some_and(|note| note == digest)
    }

    pub(super) fn settle(&self, digest: &Key) {
        if !self.is_settled(digest) {
            self.put_note(&self.program.0, None, digest);
        }
    }
}
