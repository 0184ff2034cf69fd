//! Launches that keep a journal, and end with no save.

use super::*;
use crate::Store;
use crate::options::with_journal;
use crate::shards::User;

fn open(dir: &Path) -> Shards<Bytes> {
    open_with(with_journal(Options::for_app("", "game").dir(dir), true))
}

/// Ends a launch as `ExitProcess` does, with no save.
fn exit(mut shards: Shards<Bytes>) {
    shards.discard();
}

fn journals(dir: &Path) -> Vec<std::path::PathBuf> {
    let files = std::fs::read_dir(dir.join("game")).unwrap();
    let files = files.map(|file| file.unwrap().path());
    files
        .filter(|it| it.extension().unwrap() == "journal")
        .collect()
}

/// Which of the first ten shards have `len` bytes in a new launch, which keeps no journal.
fn hits(dir: &Path, len: usize) -> Vec<u32> {
    let shards = super::open(dir);
    let is_hit = |number: &u32| create(shards.pool(), *number, len) == CacheResult::Hit;
    let hits = (0..10).filter(is_hit).collect();
    exit(shards);
    hits
}

#[test]
fn a_launch_that_never_saves_loses_no_compile() {
    let dir = tempfile::tempdir().unwrap();
    launch(dir.path(), 0..2, 100);
    let shards = open(dir.path());
    for (number, len) in [(1, 150), (2, 150), (1, 200), (2, 200)] {
        assert_eq!(create(shards.pool(), number, len), CacheResult::Miss);
    }
    exit(shards);
    // A shard that had kept an older entry too would be longer, since this driver's merge concatenates.
    assert_eq!(hits(dir.path(), 290), []);
    assert_eq!(hits(dir.path(), 200), [1, 2]);
    assert_eq!(hits(dir.path(), 100), [0, 1, 2]);
    assert_eq!(journals(dir.path()).len(), 0);
}

#[test]
fn a_save_empties_it_and_a_hit_does_not_write_it() {
    let dir = tempfile::tempdir().unwrap();
    let shards = open(dir.path());
    create(shards.pool(), 1, 100);
    assert_eq!(journals(dir.path()).len(), 1);
    shards.save().unwrap();
    create(shards.pool(), 1, 100);
    assert_eq!(journals(dir.path()).len(), 0);
    create(shards.pool(), 2, 100);
    exit(shards);
    assert_eq!(hits(dir.path(), 100), [1, 2]);
}

#[test]
fn a_running_launch_keeps_its_own() {
    let dir = tempfile::tempdir().unwrap();
    let shards = open(dir.path());
    create(shards.pool(), 1, 100);
    assert_eq!(hits(dir.path(), 100), []);
    create(shards.pool(), 2, 100);
    exit(shards);
    assert_eq!(hits(dir.path(), 100), [1, 2]);
}

#[test]
fn a_torn_end_costs_only_the_last_compile() {
    let dir = tempfile::tempdir().unwrap();
    let shards = open(dir.path());
    (1..4).for_each(|number| _ = create(shards.pool(), number, 100));
    exit(shards);
    let path = &journals(dir.path())[0];
    let bytes = std::fs::read(path).unwrap();
    std::fs::write(path, &bytes[..bytes.len() - 1]).unwrap();
    assert_eq!(hits(dir.path(), 100), [1, 2]);
}

#[test]
fn a_full_one_takes_no_more_until_the_next_save() {
    let dir = tempfile::tempdir().unwrap();
    let shards = open(dir.path());
    for mebibytes in 1..=14 {
        create(shards.pool(), 1, mebibytes << 20);
    }
    let len = std::fs::metadata(&journals(dir.path())[0]).unwrap().len();
    assert_eq!(len >> 20, (1..=11).sum::<u64>());
    shards.save().unwrap();
    create(shards.pool(), 2, 100);
    exit(shards);
    assert_eq!(hits(dir.path(), 100), [1, 2]);
}

#[test]
fn a_clear_takes_it_and_no_other_is_begun() {
    let dir = tempfile::tempdir().unwrap();
    let shards = open(dir.path());
    create(shards.pool(), 1, 100);
    let store = Store::open(&Options::for_app("", "game").dir(dir.path()));
    store.unwrap().clear().unwrap();
    create(shards.pool(), 2, 100);
    exit(shards);
    assert_eq!(hits(dir.path(), 100), []);
}

#[test]
fn replay_leaves_the_program_room_and_what_the_program_hits_is_kept() {
    let dir = tempfile::tempdir().unwrap();
    let shards = open(dir.path());
    let replay = |number: u32, len| {
        let shard = shards
            .pool()
            .acquire_for(&number.to_le_bytes(), User::Replay { age: 0 });
        shard.detect_hit(|it| {
            it.cache()
                .unwrap()
                .lock()
                .unwrap()
                .resize(len, number as u8)
        });
    };
    replay(1, 100);
    (100..170).for_each(|number| replay(number, 1 << 20));
    replay(2, 100);
    assert_eq!(create(shards.pool(), 2, 100), CacheResult::Hit);
    create(shards.pool(), 3, 100);
    replay(4, 100);
    exit(shards);
    assert_eq!(hits(dir.path(), 100), [1, 2, 3]);
}

#[test]
fn a_rejected_shard_and_its_notes_stay_gone() {
    let (dir, key) = (tempfile::tempdir().unwrap(), 1_u32.to_le_bytes());
    let shards = open(dir.path());
    create(shards.pool(), 1, 100);
    shards.pool().put_note(&[7; 32], Some(&key), b"compiled", 0);
    shards.save().unwrap();
    create(shards.pool(), 1, 200);
    shards.pool().reject(&key);
    exit(shards);
    assert_eq!(hits(dir.path(), 100), []);

    launch(dir.path(), 1..2, 100);
    assert_eq!(open(dir.path()).pool().note(&[7; 32], false), None);
}
