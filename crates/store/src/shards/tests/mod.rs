//! Shards on a real folder, with a disk that the tests watch and a driver whose cache is its bytes.

mod journal;

use std::cell::Cell;
use std::ops::Range;
use std::path::Path;
use std::rc::Rc;
use std::sync::{Arc, Mutex, mpsc};
use std::thread;
use std::time::Duration;

use pipewarm_core::container::PayloadKind;
use pipewarm_core::identity::DeviceIdentity;

use super::{CacheResult, Pool, ReadBack, ShardDriver, Shards};
use crate::fs::fault;
use crate::miss::Miss;
use crate::{Error, Options, Saved};

struct Bytes;

impl ShardDriver for Bytes {
    type Cache = Mutex<Vec<u8>>;

    unsafe fn create(&self, payloads: &[&[u8]]) -> Result<(Self::Cache, Option<usize>), Miss> {
        let data = payloads.concat();
        let size = data.len();
        Ok((Mutex::new(data), Some(size)))
    }

    fn size(&self, cache: &Self::Cache) -> Result<usize, Error> {
        Ok(cache.lock().unwrap().len())
    }

    fn read(&self, cache: &Self::Cache) -> Result<Option<Vec<u8>>, Error> {
        Ok(Some(cache.lock().unwrap().clone()))
    }
}

fn open(dir: &Path) -> Shards<Bytes> {
    open_with(Options::for_app("", "game").dir(dir))
}

fn open_with(options: Options) -> Shards<Bytes> {
    let gpu = DeviceIdentity::new(1, 2, 3, [4; 16]);
    Shards::open(
        &options,
        PayloadKind::Shards,
        gpu,
        Ok(Bytes),
        ReadBack::OnDemand,
    )
    .unwrap()
}

/// "Compiles" into the shard of `number`, unless that has `len` bytes already.
fn create(pool: &Pool<Bytes>, number: u32, len: usize) -> CacheResult {
    pool.acquire(&number.to_le_bytes()).detect_hit(|shard| {
        let mut data = shard.cache().unwrap().lock().unwrap();
        assert!(data.iter().all(|byte| *byte == number as u8));
        let len = len.max(data.len());
        data.resize(len, number as u8);
    })
}

fn launch(dir: &Path, numbers: impl Iterator<Item = u32>, len: usize) -> Saved {
    let mut shards = open(dir);
    numbers.for_each(|number| _ = create(shards.pool(), number, len));
    shards.close().unwrap()
}

/// How often this thread reads a file while it hits `numbers`, if the prefetch has time for each.
fn reads_to_hit(pool: &Pool<Bytes>, numbers: impl Iterator<Item = u32>, len: usize) -> usize {
    let reads = Rc::new(Cell::new(0));
    let counted = Rc::clone(&reads);
    let count = move |operation| {
        counted.set(counted.get() + usize::from(operation == "read"));
        Ok(())
    };
    fault::with(count, || {
        for number in numbers {
            assert!(prefetched_bytes(pool) <= 2 << 20);
            assert_eq!(create(pool, number, len), CacheResult::Hit);
        }
    });
    reads.get()
}

fn prefetched_bytes(pool: &Pool<Bytes>) -> usize {
    pool.prefetch.as_ref().unwrap().bytes_once_asleep()
}

fn stored(numbers: Range<u32>, len: usize) -> tempfile::TempDir {
    let dir = tempfile::tempdir().unwrap();
    launch(dir.path(), numbers, len);
    dir
}

#[test]
fn a_launch_that_repeats_the_last_reads_no_shard_on_its_own_thread_and_writes_nothing() {
    let (dir, few) = (stored(0..600, 100), || (0..600).step_by(3).rev());
    assert_eq!(launch(dir.path(), few().skip(60), 100), Saved::Written);
    assert_eq!(launch(dir.path(), few(), 100), Saved::Written);
    let mut shards = open(dir.path());
    assert_eq!(reads_to_hit(shards.pool(), few(), 100), 0);
    assert_eq!(shards.close().unwrap(), Saved::Unchanged);
}

#[test]
fn the_prefetch_follows_jumps_within_its_bound_on_memory() {
    let dir = stored(0..200, 50_000);
    let shards = open(dir.path());
    for first in [150, 50, 100] {
        assert!(reads_to_hit(shards.pool(), first..first + 1, 50_000) > 0);
        assert_eq!(
            reads_to_hit(shards.pool(), first + 1..first + 25, 50_000),
            0
        );
    }
}

#[test]
fn a_shard_that_is_rejected_after_its_prefetch_is_not_loaded() {
    let dir = stored(0..40, 100);
    let shards = open(dir.path());
    assert!(prefetched_bytes(shards.pool()) > 40 * 100);
    shards.pool().reject(&1u32.to_le_bytes());
    shards.pool().reject(&2u32.to_le_bytes());
    assert_eq!(create(shards.pool(), 1, 100), CacheResult::Miss);
    shards.save().unwrap();
    assert_eq!(create(shards.pool(), 2, 100), CacheResult::Miss);
}

#[test]
fn creation_does_not_wait_for_any_file_operation_of_a_save_or_a_repack() {
    let dir = stored(0..1000, 100);
    (1000..1011).for_each(|new| _ = launch(dir.path(), new..new + 1, 100));
    let mut shards = open(dir.path());
    create(shards.pool(), 2000, 100);
    let (pool, stops) = (Arc::clone(shards.pool()), Rc::new(Cell::new(0)));
    let stopped = Rc::clone(&stops);
    let create_meanwhile = move |operation| {
        let (pool, (done, is_done), stop) = (Arc::clone(&pool), mpsc::channel(), stopped.get());
        stopped.set(stop + 1);
        thread::spawn(move || {
            let numbers = [2000, stop % 1000, 3000 + stop];
            done.send(numbers.map(|number| create(&pool, number, 100)))
        });
        let results = is_done.recv_timeout(Duration::from_secs(60));
        let expected = [CacheResult::Hit, CacheResult::Hit, CacheResult::Miss];
        assert_eq!(results, Ok(expected), "during {operation}");
        Ok(())
    };
    fault::with(create_meanwhile, || {
        assert_eq!(shards.save().unwrap(), Saved::Written);
        shards.pool().packs.maintain();
    });
    assert!(stops.get() > 20);
    shards.discard();
}
