//! What this driver has done with each recipe.
//!
//! Each status is a note in the shards' own packs, so it is saved after its shard and goes with it.
//! A driver may compile differently for another `AppInfo`, so statuses are kept in a namespace, which
//! starts as the `AppInfo`'s hash. Changing the namespace inherits or voids every status at once.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use blake3::{Hash, keyed_hash};
use pipewarm_ash::internal::DeviceShards;
use pipewarm_recipe::{AppInfo, Id};
use pipewarm_store::internal::pack::{Entries, Key};
use pipewarm_store::internal::shards::saved_note;
use pipewarm_store::internal::sync::{Mutex, Rank};

use super::{PipelineRef, RecipeDb, keys};

/// A driver whose keys differ in every process would otherwise be given everything at every launch.
const MAX_RESETS: u8 = 3;
/// The key of the note that lists the namespaces which replay filled last, and their number.
const RECENT_KEY: Key = [0; 32];
const MAX_RECENT: usize = 4;

/// The numbers are stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    Compiled = 1,
    /// It crashed or hung a process of `pipewarm warm`.
    Fatal = 2,
    Unsupported = 3,
    Failed = 4,
    /// The crash guard kept it out of replay.
    Blocked = 5,
    /// The program creates it with a seeded cache of its own, so replay would gain nothing.
    InOwnCache = 6,
}

#[derive(Clone, Copy)]
struct Namespace {
    key: Key,
    resets: u8,
}

pub struct ReplayStatus {
    pub(crate) shards: Arc<DeviceShards>,
    app_info: Id,
    namespace: Mutex<Namespace>,
    /// Replay has dealt with every recipe that the database had when it was scanned.
    pub(crate) has_replayed_all: AtomicBool,
    /// A recipe has been added since then that is not compiled.
    pub has_uncompiled: AtomicBool,
}

fn namespace_key(app_info: Id) -> Key {
    keyed_hash(&app_info.0, b"namespace").into()
}

fn stored_namespace(shards: &DeviceShards, app_info: Id) -> Namespace {
    decode_namespace(shards.note(&namespace_key(app_info), false), app_info)
}

fn decode_namespace(note: Option<Vec<u8>>, app_info: Id) -> Namespace {
    match note.unwrap_or_default().split_first_chunk() {
        Some((key, [resets])) => Namespace {
            key: *key,
            resets: *resets,
        },
        _ => Namespace {
            key: app_info.0,
            resets: 0,
        },
    }
}

fn status_key(namespace: &Key, pipeline: Id) -> Key {
    keyed_hash(namespace, &keys::truncated(pipeline).0).into()
}

/// Takes out of `pipelines` those that a driver has compiled for `app_info`, or has shown that it
/// cannot. `shards` are that driver's packs, so this needs no device.
pub fn retain_untried(pipelines: &mut Vec<PipelineRef>, shards: &Entries, app_info: &AppInfo) {
    let app_info = Id::of(&app_info.encode());
    let namespace = decode_namespace(saved_note(shards, &namespace_key(app_info)), app_info).key;
    pipelines.retain(|pipeline| {
        let note = saved_note(shards, &status_key(&namespace, pipeline.pipeline()));
        note.is_none_or(|note| note == [Status::Blocked as u8])
    });
}

impl ReplayStatus {
    pub fn new(shards: Arc<DeviceShards>, app_info: &AppInfo) -> Arc<Self> {
        let app_info = Id::of(&app_info.encode());
        Arc::new(Self {
            namespace: Mutex::new(Rank::HookTable, stored_namespace(&shards, app_info)),
            shards,
            app_info,
            has_replayed_all: AtomicBool::new(false),
            has_uncompiled: AtomicBool::new(false),
        })
    }

    pub(crate) fn namespace(&self) -> Key {
        self.namespace.lock().key
    }

    pub fn get(&self, pipeline: Id) -> Option<Status> {
        self.get_in(&self.namespace(), pipeline, false)
    }

    /// With `verify`, a pipeline is `Compiled` only if its shard passes its checksum.
    pub(crate) fn get_in(&self, namespace: &Key, pipeline: Id, verify: bool) -> Option<Status> {
        use Status::{Blocked, Compiled, Failed, Fatal, InOwnCache, Unsupported};
        let note = self.shards.note(&status_key(namespace, pipeline), verify)?;
        [Compiled, Fatal, Unsupported, Failed, Blocked, InOwnCache]
            .into_iter()
            .find(|status| note == [*status as u8])
    }

    /// The status lasts no longer than `shard`, and is evicted as if it was `age` days old.
    pub fn set(&self, pipeline: Id, status: Status, shard: Option<&Hash>, age: u32) {
        self.shards.put_note(
            &status_key(&self.namespace(), pipeline),
            shard,
            &[status as u8],
            age,
        );
    }

    /// The namespaces that replay filled last. This one is added for the next device that asks.
    pub(crate) fn recent_namespaces(&self) -> Vec<Key> {
        let (own, note) = (
            self.namespace(),
            self.shards.note(&RECENT_KEY, false).unwrap_or_default(),
        );
        let others = note.as_chunks().0.to_vec();
        if !others.contains(&own) {
            let recent: Vec<_> = [own]
                .iter()
                .chain(&others)
                .take(MAX_RECENT)
                .copied()
                .collect();
            self.shards
                .put_note(&RECENT_KEY, None, recent.as_flattened(), 0);
        }
        others
    }

    /// The namespace of a device with another `AppInfo`.
    pub(crate) fn namespace_of(&self, app_info: Id) -> Key {
        stored_namespace(&self.shards, app_info).key
    }

    /// Whether `other` is worth probing. A reset has shown that what was compiled elsewhere misses here.
    pub(crate) fn may_inherit(&self, other: &Key) -> bool {
        let own = *self.namespace.lock();
        own.key != *other && own.resets == 0
    }

    /// Takes over the statuses of another namespace.
    pub(crate) fn inherit(&self, key: Key) {
        self.store(Namespace { key, resets: 0 });
    }

    /// Voids every status, unless that has been done too often. Returns whether it did.
    pub(crate) fn reset(&self) -> bool {
        let Namespace { key, resets } = *self.namespace.lock();
        if resets < MAX_RESETS {
            self.store(Namespace {
                key: keyed_hash(&key, &self.app_info.0).into(),
                resets: resets + 1,
            });
        }
        resets < MAX_RESETS
    }

    fn store(&self, namespace: Namespace) {
        *self.namespace.lock() = namespace;
        let data = [&namespace.key[..], &[namespace.resets]].concat();
        self.shards
            .put_note(&namespace_key(self.app_info), None, &data, 0);
    }

    /// Shipped shards count too, since what they held must be replayed once they are gone.
    fn digest(&self, db: &RecipeDb) -> Key {
        match self.shards.shipped_digest() {
            Some(shipped) => keyed_hash(&shipped, &db.digest()).into(),
            None => db.digest(),
        }
    }

    fn has_digest(&self, digest: &Key) -> bool {
        self.shards
            .note(&self.app_info.0, false)
            .is_some_and(|note| note == digest)
    }

    /// Whether an earlier launch left nothing of `db` to replay, and no shard is withheld since.
    pub(crate) fn is_complete(&self, db: &RecipeDb) -> bool {
        self.has_digest(&self.digest(db)) && self.shards.guard().verdict().skipped.is_empty()
    }

    /// Notes, if it is so, that the next launch has nothing of `db` to replay.
    pub fn update_complete(&self, db: &RecipeDb) {
        // The digest is taken first, since an uncompiled recipe is flagged before it is saved.
        let digest = self.digest(db);
        let is_ours = db.own().is_some_and(|own| !own.has_seen_others());
        let is_done = self.has_replayed_all.load(SeqCst) && !self.has_uncompiled.load(SeqCst);
        if is_ours && is_done && !self.has_digest(&digest) {
            self.shards.put_note(&self.app_info.0, None, &digest, 0);
        }
    }

    /// Makes the next launch scan the recipes, unless this one replays them all.
    pub(crate) fn set_incomplete(&self) {
        self.has_replayed_all.store(false, SeqCst);
        self.shards.put_note(&self.app_info.0, None, &[], 0);
    }
}
