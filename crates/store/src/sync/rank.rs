//! The order of every lock in pipewarm's libraries.

/// A thread that holds a lock may block only on locks that are listed below it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rank {
    /// The cache, worker or warm-up list behind a C pointer. It is held for a whole call.
    CObject,
    /// One of a linker's pipelines, while it is being made.
    LinkerCombination,
    /// One of a linker's libraries, while it is being made.
    LinkerPart,
    /// The pipeline behind a `LinkedPipeline`, while it is being replaced.
    LinkedPipeline,
    /// A linker's maps, its queue of optimised links, and its deletion queue.
    LinkerState,
    /// Held during a creation with a shard, if the engine asked for one at a time.
    SerializedCreation,
    /// The hook's live instances and devices.
    Registry,
    /// Held while one device's recipes are written.
    RecipeWriter,
    /// One device's replay: its schedule, claims and workers.
    Replay,
    /// A device's shards under the hook or replay. It is read-locked for each use of them.
    DeviceShards,
    /// One cache's saver. It is held for a whole save, driver calls included.
    Save,
    /// One worker's `VkPipelineCache`, while the worker or a save uses it.
    WorkerCache,
    /// The blob's `VkPipelineCache`: read to create pipelines, written to merge or replace.
    MainCache,
    /// The blob's list of workers, its saved size, and the callback that rejects its file.
    MainCacheState,
    /// The work of a background open, until a thread takes it.
    PreloadTask,
    /// Held while a device's open shards are read back for a save.
    ShardCollection,
    /// Which shards of a device are open.
    ShardLru,
    /// Held while one shard is read back from the driver.
    ShardReadBack,
    /// What is stored of one shard.
    ShardState,
    /// The notes that wait for the next save of the shards.
    ShardNotes,
    /// The shards that this launch has used, and those that have been prefetched.
    ShardRoute,
    /// Held while a new pack is written.
    PackSave,
    /// Held from listing a folder's packs until that listing is in use.
    PackRefresh,
    /// Held while one cache's journal is written.
    PackJournal,
    /// The packs in use, and the unsaved entries.
    PackEntries,
    /// A compressed pack's decompressed blocks.
    PackBlocks,
    /// A crash guard's child guards.
    GuardChildren,
    /// The process's open crash guards.
    OpenGuards,
    /// One crash guard's record of this launch.
    GuardRecord,
    /// The file that holds the recipes for which recording has no memory.
    RecipeSpill,
    /// Any table or counter of the hook's that is locked only to read or change it.
    HookTable,
    /// A warm-up's counters.
    WarmUpProgress,
    /// A warm-up list's keys.
    WarmUpKeys,
    /// The keys recorded since that list was last read.
    WarmUpRecorded,
    /// The handle, reports or flusher that a C object keeps outside its main lock.
    CField,
    /// The C API's log callback. It must stay last, since code logs under any other lock.
    LogCallback,
}

impl Rank {
    /// Whether a thread may hold several locks of this rank, which have an order of their own.
    pub(super) fn nests(self) -> bool {
        // A guard's list is locked before its child's.
        matches!(self, Self::GuardChildren)
    }
}
