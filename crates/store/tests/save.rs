//! Saving, flushing and autosave.

mod support;

use std::fs::{self, File};
use std::sync::Mutex;
use std::time::Duration;

use pipewarm_store::{Error, Flusher, Options, Saved, WarmUpList};
use support::{FakeCache, TestDir, eventually, gpu, start};

const NEVER: Duration = Duration::from_secs(1 << 20);

fn hold_the_lock(dir: &TestDir) -> File {
    let lock = File::options()
        .write(true)
        .open(dir.store().folder().join("save.lock"))
        .unwrap();
    fs4::FileExt::lock(&lock).unwrap();
    lock
}

#[test]
fn a_save_after_a_merged_one_merges_again() {
    let dir = TestDir::new();
    let fake = FakeCache::open(&dir.options());
    dir.fill([1]);
    fake.add([2]).save().unwrap();
    fake.add([3]).save().unwrap();
    assert_eq!(fake.save().unwrap(), Saved::Unchanged);
    assert_eq!(
        (fake.numbers(), dir.start()),
        (vec![2, 3], Ok(vec![1, 2, 3]))
    );
}

#[test]
fn a_file_that_nobody_else_changed_is_not_merged() {
    let dir = TestDir::new();
    dir.fill([1]);
    let fake = FakeCache::open_with(&dir.options(), gpu(1), |site, _| assert_eq!(site, "load"));
    fake.add([2]).save().unwrap();
    fake.add([3]).save().unwrap();
    assert_eq!(dir.start(), Ok(vec![1, 2, 3]));
}

#[test]
fn named_caches_do_not_overwrite_each_other() {
    let dir = TestDir::new();
    let [editor, game] = ["editor", "game"].map(|name| dir.options().name(name));
    let toys = [FakeCache::open(&editor), FakeCache::open(&game)];
    toys[0].add([1]);
    toys[1].add([2]);
    drop(toys);
    assert_eq!(
        (start(&editor, gpu(1)), start(&game, gpu(1))),
        (Ok(vec![1]), Ok(vec![2]))
    );
}

#[test]
fn a_lock_that_is_never_released_stops_saves_and_not_starts() {
    let dir = TestDir::new();
    dir.fill([1]);
    let lock = hold_the_lock(&dir);
    let mut patient = FakeCache::open(&dir.options().lock_timeout(NEVER));
    assert_eq!(patient.numbers(), [1]);
    assert_eq!(patient.session.close().unwrap(), Saved::Unchanged);

    let fake = FakeCache::open(&dir.options().lock_timeout(Duration::from_millis(30)));
    let error = fake.add([2]).save().unwrap_err();
    assert!(matches!(error, Error::LockTimeout { .. }) && error.to_string().contains("save.lock"));
    assert_eq!(dir.start(), Ok(vec![1]));

    fs4::FileExt::unlock(&lock).unwrap();
    fake.save().unwrap();
    assert_eq!(dir.start(), Ok(vec![1, 2]));
}

#[test]
fn autosave_saves_without_a_shutdown() {
    let dir = TestDir::new();
    let mut fake = FakeCache::open(&dir.options().autosave(Duration::from_millis(5)));
    for round in 1..=2 {
        fake.add([round]);
        eventually(|| dir.start() == Ok((1..=round).collect()));
    }
    fake.session.discard();
}

#[test]
fn an_autosave_that_waits_for_the_lock_does_not_hold_up_the_end() {
    let dir = TestDir::new();
    dir.fill([1]);
    let _lock = hold_the_lock(&dir);
    let mut fake = FakeCache::open(
        &dir.options()
            .autosave(Duration::from_millis(1))
            .lock_timeout(NEVER),
    );
    fake.add([2]);
    std::thread::sleep(Duration::from_millis(50));
    fake.session.discard();
    assert_eq!(dir.start(), Ok(vec![1]));
}

#[test]
fn a_flush_saves_from_any_thread_and_fails_before_and_after() {
    let dir = TestDir::new();
    assert!(matches!(Flusher::default().flush(), Err(Error::Closed)));
    let mut fake = FakeCache::open(&dir.options());
    let flusher = fake.add([1]).session.flusher();
    let remote = flusher.clone();
    assert_eq!(
        std::thread::spawn(move || remote.flush())
            .join()
            .unwrap()
            .unwrap(),
        Saved::Written
    );
    assert_eq!(dir.start(), Ok(vec![1]));

    fake.session.close().unwrap();
    assert!(matches!(flusher.flush(), Err(Error::Closed)));
    drop(fake);
    assert!(matches!(flusher.flush(), Err(Error::Closed)));
}

#[test]
fn a_flush_from_inside_a_save_is_an_error_and_no_deadlock() {
    static FLUSHER: Mutex<Option<Flusher>> = Mutex::new(None);
    let dir = TestDir::new();
    let fake = FakeCache::open_with(&dir.options().lock_timeout(NEVER), gpu(1), |site, _| {
        if site == "merge" {
            let flusher = FLUSHER.lock().unwrap().take().unwrap();
            assert!(matches!(flusher.flush(), Err(Error::Busy)));
        }
    });
    *FLUSHER.lock().unwrap() = Some(fake.session.flusher());
    dir.fill([1]);
    fake.add([2]).save().unwrap();
    assert!(FLUSHER.lock().unwrap().is_none());
}

#[test]
fn senseless_options_are_refused() {
    let game = || Options::for_app("Studio", "Game");
    for (options, says) in [
        (Options::for_app("Studio", " "), "app name"),
        (game().name(""), "cache name"),
        (game().dir(""), "empty"),
        (game().autosave(Duration::ZERO), "zero"),
        (game().autosave(NEVER).read_only(true), "read-only"),
    ] {
        let error = WarmUpList::open(&options).unwrap_err().to_string();
        assert!(error.contains(says), "{error}");
    }
}

#[test]
fn a_file_that_is_mapped_or_open_elsewhere_is_replaced_or_kept_whole() {
    if let Some((role, options)) = support::role() {
        let path = FakeCache::open(&options.read_only(true)).path();
        let file = File::open(&path).unwrap();
        // SAFETY: pipewarm replaces its files and never modifies them, which is what this tests.
        let map = (role == "map").then(|| unsafe { memmap2::Mmap::map(&file) }.unwrap());
        let before = map.as_deref().map(<[u8]>::to_vec);
        fs::write(path.with_file_name("held"), "").unwrap();
        eventually(|| !path.with_file_name("held").exists());
        return assert_eq!(map.as_deref(), before.as_deref());
    }
    for role in ["map", "open"] {
        let dir = TestDir::new();
        let held = dir.fill([1]).with_file_name("held");
        let mut holder = dir.child(role).spawn().unwrap();
        eventually(|| held.exists());
        let fake = FakeCache::open(&dir.options());
        match fake.add([2]).save() {
            Ok(_) => assert_eq!(dir.start(), Ok(vec![1, 2])),
            Err(error) => {
                assert!(
                    cfg!(windows) && error.to_string().contains("cannot replace"),
                    "{error}"
                );
                assert_eq!(dir.start(), Ok(vec![1]));
            }
        }
        fs::remove_file(&held).unwrap();
        assert!(holder.wait().unwrap().success());
        fake.save().unwrap();
        drop(fake);
        assert_eq!(dir.start(), Ok(vec![1, 2]));
        assert_eq!(dir.extensions(), ["lock", "pwc", "used"]);
    }
}

#[cfg(windows)]
#[test]
fn a_scanner_that_lets_go_is_waited_for() {
    use std::os::windows::fs::OpenOptionsExt;
    const FILE_SHARE_READ: u32 = 1;

    let dir = TestDir::new();
    let path = dir.fill([1]);
    let fake = FakeCache::open(&dir.options());
    let scanner = File::options()
        .read(true)
        .share_mode(FILE_SHARE_READ)
        .open(&path)
        .unwrap();
    std::thread::scope(|scope| {
        let save = scope.spawn(|| fake.add([2]).save());
        // Once the temp file has its header, all that is left is the rename.
        let written = |file: fs::DirEntry| {
            file.path().extension().unwrap() == "tmp"
                && fs::read(file.path()).is_ok_and(|temp| temp.starts_with(b"PIPEWARM"))
        };
        eventually(|| {
            fs::read_dir(path.parent().unwrap())
                .unwrap()
                .flatten()
                .any(written)
        });
        std::thread::sleep(Duration::from_millis(50));
        assert!(path.exists());
        drop(scanner);
        assert_eq!(save.join().unwrap().unwrap(), Saved::Written);
    });
    assert_eq!(dir.start(), Ok(vec![1, 2]));
}

#[test]
fn a_large_blob_rests_after_an_autosave_and_is_still_saved_at_the_end() {
    let dir = TestDir::new();
    // At 4 MiB it rests for 4,000 of these periods.
    let fake = FakeCache::open(&dir.options().autosave(Duration::from_millis(1)));
    let len = |fake: &FakeCache| std::fs::metadata(fake.path()).map_or(0, |file| file.len());
    fake.add(0..1 << 20);
    support::eventually(|| len(&fake) > 4 << 20);
    let (path, saved) = (fake.path(), len(&fake));
    fake.add([u32::MAX]);
    std::thread::sleep(Duration::from_millis(300));
    assert_eq!(len(&fake), saved);
    drop(fake);
    assert_eq!(std::fs::metadata(path).unwrap().len(), saved + 4);
}
