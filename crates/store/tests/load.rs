//! Every miss says why, and what the next save does about it.

mod support;

use std::fs;

use pipewarm_core::identity::DeviceIdentity;
use pipewarm_store::{Budget, Error, Reason, Saved};
use support::{Place, Toy, fill, gpu, make_newer, role, start};

#[test]
fn a_warm_start_loads_the_file_and_leaves_it_alone() {
    let place = Place::new();
    assert_eq!(place.start(), Err(Reason::NoFile));
    let path = place.fill(0..300_000);
    let modified = fs::metadata(&path).unwrap().modified().unwrap();

    let mut toy = Toy::open(&place.options());
    assert_eq!(toy.numbers().len(), 300_000);
    assert!(
        toy.session
            .report()
            .to_string()
            .starts_with("warm: 1,172 KiB in ")
    );
    assert_eq!(toy.session.close().unwrap(), Saved::Unchanged);
    assert_eq!(fs::metadata(&path).unwrap().modified().unwrap(), modified);
}

#[test]
fn a_start_that_compiles_nothing_leaves_no_trace() {
    let place = Place::new();
    assert_eq!(
        Toy::open(&place.options()).session.close().unwrap(),
        Saved::Unchanged
    );
    assert_eq!(fs::read_dir(place.root()).unwrap().count(), 0);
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
        let place = Place::new();
        let path = place.fill(0..100);
        let mut file = fs::read(&path).unwrap();
        damage(&mut file);
        fs::write(&path, file).unwrap();

        assert_eq!(place.start(), Err(reason));
        assert_eq!(Toy::open(&place.options()).save().unwrap(), Saved::Written);
        assert_eq!(place.start(), Ok(vec![]));
    }
}

#[test]
fn damage_anywhere_in_a_file_hashed_on_several_threads_is_caught() {
    let place = Place::new();
    let path = place.fill(0..1_400_000);
    let whole = fs::read(&path).unwrap();
    for at in (128..whole.len()).step_by(1 << 20).chain([whole.len() - 1]) {
        let mut file = whole.clone();
        file[at] ^= 0x10;
        fs::write(&path, file).unwrap();
        assert_eq!(place.start(), Err(Reason::WrongChecksum), "byte {at}");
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
        let place = Place::new();
        let ours = place.fill([1]);
        assert_eq!(start(&place.options(), other), Err(reason));
        let theirs = fill(&place.options(), other, [2]);
        assert_eq!(
            (place.start(), start(&place.options(), other)),
            (Ok(vec![1]), Ok(vec![2]))
        );

        fs::rename(theirs, ours).unwrap();
        assert_eq!(place.start(), Err(reason));
    }
}

#[test]
fn the_nearest_stored_cache_explains_a_miss() {
    let place = Place::new();
    fill(&place.options(), gpu(2), [1]);
    fill(&place.options().content_version(6), gpu(1), [1]);
    let toy = Toy::open(&place.options().content_version(7));
    assert_eq!(
        toy.session.report().to_string(),
        "cold: the content version changed (from 6 to 7)"
    );
    assert_eq!(
        start(&place.options().name("editor"), gpu(1)),
        Err(Reason::NoFile)
    );
}

#[test]
fn a_later_releases_file_is_not_overwritten_pruned_or_cleared() {
    let place = Place::new();
    let path = place.fill([1]);
    let newer = make_newer(&path);
    assert_eq!(place.start(), Err(Reason::UnknownFormat));

    let error = Toy::open(&place.options()).add([2]).save().unwrap_err();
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
        &place.options().budget(Budget::default().max_identities(1)),
        gpu(2),
        [1],
    );
    place.store().clear().unwrap();
    assert_eq!(fs::read(&path).unwrap(), newer);
}

#[test]
fn a_capture_tools_identities_are_never_stored() {
    let place = Place::new();
    let options = place.options().budget(Budget::default().max_identities(1));
    place.fill([1]);
    for second in 0..5 {
        let uuid = format!("rdoc26122112000{second}")
            .into_bytes()
            .try_into()
            .unwrap();
        let toy = Toy::open_on(&options, DeviceIdentity::new(0x1002, 1, 1, uuid));
        assert_eq!(toy.session.report().reason(), Some(Reason::CaptureTool));
        assert_eq!(toy.add([2]).save().unwrap(), Saved::Off);
    }
    assert_eq!(place.store().list().unwrap().len(), 1);
    assert_eq!(place.start(), Ok(vec![1]));
}

#[test]
fn read_only_mode_loads_and_never_writes() {
    let place = Place::new();
    fs::remove_file(place.fill([1]).with_extension("used")).unwrap();
    let options = place.options().read_only(true);
    let mut toy = Toy::open_with(&options.guard_until_confirmed(true), gpu(1), |_, _| {});
    assert_eq!(toy.numbers(), [1]);
    assert_eq!(place.extensions(), ["lock", "pwc"]);
    assert!(matches!(
        toy.add([2]).session.flusher().flush(),
        Err(Error::SavingOff(_))
    ));
    assert_eq!(toy.session.close().unwrap(), Saved::Off);
    assert_eq!(place.extensions(), ["lock", "pwc"]);
    assert_eq!(place.start(), Ok(vec![1]));
}

#[test]
fn one_variable_disables_the_cache_and_one_moves_it() {
    if let Some((role, options)) = role() {
        let toy = Toy::open(&options);
        let found = (toy.session.report().reason(), toy.add([2]).save().unwrap());
        return assert_eq!(format!("{found:?}"), role);
    }
    let (place, elsewhere) = (Place::new(), Place::new());
    place.fill([1]);
    let run = |expected, variable, value: &std::ffi::OsStr| {
        assert!(
            place
                .child(expected)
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
    assert_eq!(
        (place.start(), elsewhere.start()),
        (Ok(vec![1]), Ok(vec![2]))
    );
    run("(None, Written)", "PIPEWARM_DISABLE", "0".as_ref());
}

#[cfg(unix)]
#[test]
fn a_backup_that_is_copied_over_a_preloaded_file_is_verified_in_its_turn() {
    let place = Place::new();
    let backup = fs::read(place.fill([7])).unwrap();
    let path = place.fill(0..100_000);
    let preloaded = support::request(&place.options(), gpu(1)).preload();
    fs::write(path, backup).unwrap();
    let (_, payload) = preloaded.seed(|payload| Ok(payload.to_vec()));
    assert_eq!(payload.unwrap(), 7_u32.to_le_bytes());
}
