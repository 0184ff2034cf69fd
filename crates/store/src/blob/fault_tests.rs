//! Failures that no real disk here can be made to give on cue.

#[allow(dead_code, reason = "these tests use a part")]
#[path = "../../tests/support/fake.rs"]
mod fake;

use std::cell::RefCell;
use std::io::ErrorKind;
use std::rc::Rc;
use std::time::Duration;

use fake::{FakeCache, gpu};

use crate::fs::fault;
use crate::{Error, Options, Saved};

fn options(dir: &tempfile::TempDir) -> Options {
    Options::for_app("Studio", "Game")
        .dir(dir.path())
        .lock_timeout(Duration::from_millis(10))
}

fn stored(options: &Options) -> Vec<u32> {
    FakeCache::open(&options.clone().read_only(true)).numbers()
}

/// Fails operation number `turn` of a merging save. Returns its name, or `None` past the last.
fn fail_one_operation(turn: usize, kind: ErrorKind) -> Option<&'static str> {
    let dir = tempfile::tempdir().unwrap();
    let options = options(&dir);
    let fake = FakeCache::open(&options);
    FakeCache::open(&options).add([1]).save().unwrap();
    let old = std::fs::read(fake.path()).unwrap();

    let operations = Rc::new(RefCell::new(Vec::new()));
    let log = Rc::clone(&operations);
    let plan = move |operation| {
        log.borrow_mut().push(operation);
        if log.borrow().len() == turn + 1 {
            Err(kind.into())
        } else {
            Ok(())
        }
    };
    let saved = fault::with(plan, || fake.add([2]).save());
    let operation = operations.borrow().get(turn).copied()?;

    match &saved {
        // Bookkeeping failed, and the save went on without it.
        Ok(_) => assert_eq!(stored(&options), [1, 2], "{operation}"),
        Err(Error::Io { path, error, .. }) => {
            assert!(
                path.starts_with(dir.path()) && error.kind() == kind,
                "{saved:?}"
            );
            if operation == "sync the folder" {
                assert_eq!(stored(&options), [1, 2]);
            } else {
                assert_eq!(std::fs::read(fake.path()).unwrap(), old, "{operation}");
            }
        }
        Err(other) => panic!("{operation}: {other}"),
    }
    let files = std::fs::read_dir(fake.path().parent().unwrap()).unwrap();
    assert!(
        files
            .flatten()
            .all(|file| file.path().extension().unwrap() != "tmp"),
        "{operation}"
    );
    fake.save().unwrap();
    assert_eq!(stored(&options), [1, 2]);
    Some(if saved.is_err() {
        operation
    } else {
        "bookkeeping"
    })
}

#[test]
fn a_failure_at_each_file_operation_of_a_save_loses_nothing() {
    for kind in [ErrorKind::StorageFull, ErrorKind::PermissionDenied] {
        let all: Vec<_> = (0..)
            .map_while(|turn| fail_one_operation(turn, kind))
            .collect();
        let fatal: Vec<_> = all
            .iter()
            .copied()
            .filter(|name| *name != "bookkeeping")
            .collect();
        println!(
            "trial: {kind}: {} operations, of which {} fail the save",
            all.len(),
            fatal.len()
        );
        #[rustfmt::skip]
        assert_eq!(fatal, [
            "create the folder", "create", "open", "read", "map", "read",
            "create", "seek in", "write", "write", "sync", "replace", "sync the folder",
        ]);
    }
}

#[test]
fn where_locks_are_unsupported_or_hang_loads_and_saves_still_work() {
    for kind in [ErrorKind::Unsupported, ErrorKind::TimedOut] {
        let dir = tempfile::tempdir().unwrap();
        let plan = move |operation| {
            if operation == "lock" {
                Err(kind.into())
            } else {
                Ok(())
            }
        };
        fault::with(plan, || {
            FakeCache::open(&options(&dir)).add([1]).save().unwrap();
            let fake = FakeCache::open(&options(&dir));
            // With no lock to prove its writer dead, a fresh temp file must stay.
            let temp = fake.path().with_extension("0123456789abcdef.tmp");
            std::fs::write(&temp, "being written").unwrap();
            assert_eq!(fake.add([2]).save().unwrap(), Saved::Written);
            assert!(temp.exists());
        });
        assert_eq!(stored(&options(&dir)), [1, 2]);
    }
}

#[test]
fn a_file_that_could_not_be_read_at_startup_is_merged_at_the_save() {
    let dir = tempfile::tempdir().unwrap();
    FakeCache::open(&options(&dir)).add([1]).save().unwrap();
    let plan = |operation| {
        if operation == "map" {
            Err(ErrorKind::Other.into())
        } else {
            Ok(())
        }
    };
    let fake = fault::with(plan, || FakeCache::open(&options(&dir)));
    assert_eq!(
        fake.session.report().reason(),
        Some(crate::Reason::Unreadable)
    );
    fake.add([2]).save().unwrap();
    assert_eq!(stored(&options(&dir)), [1, 2]);
}

#[test]
fn with_no_home_folder_the_start_is_cold_and_a_save_says_why() {
    let no_home = |operation| match operation {
        "find the home folder" => Err(ErrorKind::NotFound.into()),
        _ => Ok(()),
    };
    let fake = fault::with(no_home, || {
        FakeCache::open_on(&Options::for_app("Studio", "Game"), gpu(1))
    });
    let report = fake.session.report();
    assert_eq!(
        (report.reason(), report.path()),
        (Some(crate::Reason::NoFolder), None)
    );
    assert_eq!(fake.save().unwrap(), Saved::Unchanged);
    assert!(matches!(fake.add([1]).save(), Err(Error::NoFolder)));
}

#[test]
fn a_file_system_that_refuses_the_full_sync_still_saves() {
    let dir = tempfile::tempdir().unwrap();
    let mut syncs = 0;
    let plan = move |operation| {
        syncs += usize::from(operation == "sync");
        match (operation, syncs) {
            ("sync", 1) => Err(ErrorKind::Unsupported.into()),
            _ => Ok(()),
        }
    };
    fault::with(plan, || FakeCache::open(&options(&dir)).add([1]).save()).unwrap();
    assert_eq!(stored(&options(&dir)), [1]);
}

#[test]
fn an_import_whose_write_fails_leaves_the_old_cache_and_no_trial() {
    let dir = tempfile::tempdir().unwrap();
    FakeCache::open(&options(&dir)).add([1]).save().unwrap();
    let mut fake = FakeCache::open(&options(&dir));
    let full = |operation| match operation {
        "sync" => Err(ErrorKind::StorageFull.into()),
        _ => Ok(()),
    };
    let merge = || {
        fake.add([2]);
        Ok(())
    };
    fault::with(full, || fake.session.import("old".as_ref(), b"old", merge)).unwrap_err();
    fake.session.discard();
    assert_eq!(stored(&options(&dir)), [1]);
    assert_eq!(
        std::fs::read_dir(fake.path().parent().unwrap())
            .unwrap()
            .count(),
        3
    );
}
