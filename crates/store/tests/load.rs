//! Every miss says why, and what the next save does about it.

mod support;

use std::fs;

use pipewarm_core::identity::DeviceIdentity;
use pipewarm_store::{Budget, Error, Reason, Saved};
use support::{FakeCache, TestDir, fill, gpu, make_newer, role, start};

#[test]
fn a_warm_start_loads_the_file_and_leaves_it_alone() {
    let dir = TestDir::new();
    assert_eq!(dir.start(), Err(Reason::NoFile));
    let path = dir.fill(0..300_000);
    let modified = fs::metadata(&path).unwrap().modified().unwrap();

    let mut fake = FakeCache::open(&dir.options());
    assert_eq!(fake.numbers().len(), 300_000);
    assert!(
        fake.session
            .report()
            .to_string()
            .starts_with("warm: 1,172 KiB in ")
    );
    assert_eq!(fake.session.close().unwrap(), Saved::Unchanged);
    assert_eq!(fs::metadata(&path).unwrap().modified().unwrap(), modified);
}

#[test]
fn a_start_that_compiles_nothing_leaves_no_trace() {
    let dir = TestDir::new();
    assert_eq!(
        FakeCache::open(&dir.options()).session.close().unwrap(),
        Saved::Unchanged
    );
    assert_eq!(fs::read_dir(dir.root()).unwrap().count(), 0);
}

#[test]
fn empty_zeroed_and_half_written_files_are_named_and_replaced() {
    type Damage = fn(&mut Vec<u8>);
    let cases: [(Damage, Reason); 7] = [
        (|file| file.clear(), Reason::Truncated),
        (|file| file.truncate(60), Reason::Truncated),
        (|file| file.truncate(200), Reason::Truncated),
        (|file| file.fill(0), Reason::UnknownFormat),
        (|file| file[300] ^= 1, Reason::WrongChecksum),
        (|file| file[8] ^= 2, Reason::WrongChecksum),
        (|file| file.push(0), Reason::WrongChecksum),
    ];
    for (damage, reason) in cases {
        let dir = TestDir::new();
        let path = dir.fill(0..100);
        let mut file = fs::read(&path).unwrap();
        damage(&mut file);
        fs::write(&path, file).unwrap();

        assert_eq!(dir.start(), Err(reason));
        assert_eq!(
            FakeCache::open(&dir.options()).save().unwrap(),
            Saved::Written
        );
        assert_eq!(dir.start(), Ok(vec![]));
    }
}

#[test]
fn damage_anywhere_in_a_file_hashed_on_several_threads_is_caught() {
    let dir = TestDir::new();
    let path = dir.fill(0..1_400_000);
    let whole = fs::read(&path).unwrap();
    for at in (128..whole.len()).step_by(1 << 20).chain([whole.len() - 1]) {
        let mut file = whole.clone();
        file[at] ^= 0x10;
        fs::write(&path, file).unwrap();
        assert_eq!(dir.start(), Err(Reason::WrongChecksum), "byte {at}");
    }
}

#[test]
fn each_identity_keeps_its_own_file_though_the_uuid_is_the_same() {
    let (mut updated, mut narrow, mut emulated) = (gpu(1), gpu(1), gpu(1));
    updated.driver_version += 1;
    narrow.pointer_width /= 2;
    emulated.architecture += 1;
    for (other, reason) in [
        (gpu(2), Reason::OtherDevice),
        (updated, Reason::DriverChanged),
        (narrow, Reason::OtherDevice),
        (emulated, Reason::OtherDevice),
    ] {
        let dir = TestDir::new();
        let ours = dir.fill([1]);
        assert_eq!(start(&dir.options(), other), Err(reason));
        let theirs = fill(&dir.options(), other, [2]);
        assert_eq!(
            (dir.start(), start(&dir.options(), other)),
            (Ok(vec![1]), Ok(vec![2]))
        );

        fs::rename(theirs, ours).unwrap();
        assert_eq!(dir.start(), Err(reason));
    }
}

#[test]
fn the_nearest_stored_cache_explains_a_miss() {
    let dir = TestDir::new();
    fill(&dir.options(), gpu(2), [1]);
    fill(&dir.options().content_version(6), gpu(1), [1]);
    let fake = FakeCache::open(&dir.options().content_version(7));
    assert_eq!(
        fake.session.report().to_string(),
        "cold: the content version changed (from 6 to 7)"
    );
    assert_eq!(
        start(&dir.options().name("editor"), gpu(1)),
        Err(Reason::NoFile)
    );
}

#[test]
fn a_later_releases_file_is_not_overwritten_pruned_or_cleared() {
    let dir = TestDir::new();
    let path = dir.fill([1]);
    let newer = make_newer(&path);
    assert_eq!(dir.start(), Err(Reason::UnknownFormat));

    let error = FakeCache::open(&dir.options()).add([2]).save().unwrap_err();
    assert!(
        matches!(
            error,
            Error::BadFile {
                reason: Reason::UnknownFormat,
                ..
            }
        ),
        "{error}"
    );
    fill(
        &dir.options().budget(Budget::default().max_identities(1)),
        gpu(2),
        [1],
    );
    dir.store().clear().unwrap();
    assert_eq!(fs::read(&path).unwrap(), newer);
}

#[test]
fn a_capture_tools_identities_are_never_stored() {
    let dir = TestDir::new();
    let options = dir.options().budget(Budget::default().max_identities(1));
    dir.fill([1]);
    for second in 0..5 {
        let uuid = format!("rdoc26122112000{second}")
            .into_bytes()
            .try_into()
            .unwrap();
        let fake = FakeCache::open_on(&options, DeviceIdentity::new(0x1002, 1, 1, uuid));
        assert_eq!(fake.session.report().reason(), Some(Reason::CaptureTool));
        assert_eq!(fake.add([2]).save().unwrap(), Saved::Off);
    }
    assert_eq!(dir.store().list().unwrap().len(), 1);
    assert_eq!(dir.start(), Ok(vec![1]));
}

#[test]
fn read_only_mode_loads_and_never_writes() {
    let dir = TestDir::new();
    fs::remove_file(dir.fill([1]).with_extension("used")).unwrap();
    let options = dir.options().read_only(true);
    let mut fake = FakeCache::open_with(&options.guard_until_confirmed(true), gpu(1), |_, _| {});
    assert_eq!(fake.numbers(), [1]);
    assert_eq!(dir.extensions(), ["lock", "pwc"]);
    assert!(matches!(
        fake.add([2]).session.flusher().flush(),
        Err(Error::SavingOff(_))
    ));
    assert_eq!(fake.session.close().unwrap(), Saved::Off);
    assert_eq!(dir.extensions(), ["lock", "pwc"]);
    assert_eq!(dir.start(), Ok(vec![1]));
}

#[test]
fn one_variable_disables_the_cache_and_one_moves_it() {
    if let Some((role, options)) = role() {
        let fake = FakeCache::open(&options);
        let found = (
            fake.session.report().reason(),
            fake.add([2]).save().unwrap(),
        );
        return assert_eq!(format!("{found:?}"), role);
    }
    let (dir, elsewhere) = (TestDir::new(), TestDir::new());
    dir.fill([1]);
    let run = |expected, variable, value: &std::ffi::OsStr| {
        assert!(
            dir.child(expected)
                .env(variable, value)
                .status()
                .unwrap()
                .success()
        );
    };
    run("(Some(Disabled), Off)", "PIPEWARM_DISABLE", "1".as_ref());
    run(
        "(Some(NoFile), Written)",
        "PIPEWARM_DIR",
        elsewhere.root().as_ref(),
    );
    assert_eq!((dir.start(), elsewhere.start()), (Ok(vec![1]), Ok(vec![2])));
    run("(None, Written)", "PIPEWARM_DISABLE", "0".as_ref());
}

#[cfg(unix)]
#[test]
fn a_backup_that_is_copied_over_a_preloaded_file_is_verified_in_its_turn() {
    let dir = TestDir::new();
    let backup = fs::read(dir.fill([7])).unwrap();
    let path = dir.fill(0..100_000);
    let preloaded = support::request(&dir.options(), gpu(1)).preload();
    fs::write(path, backup).unwrap();
    let (_, payload) = preloaded.seed(|payload| Ok(payload.to_vec()));
    assert_eq!(payload.unwrap(), 7_u32.to_le_bytes());
}
