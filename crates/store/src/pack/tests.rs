//! Packs on a real folder, with a clock and a disk that the tests control.

use std::cell::Cell;
use std::io;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::time::Duration;

use pipewarm_core::container::PayloadKind;
use pipewarm_core::internal::pack::Key;

use super::{PackWriter, Packs, verify};
use crate::fs::fault;
use crate::{Budget, Options, Reason, Saved, Store};

const DAY: Duration = Duration::from_secs(24 * 60 * 60);

fn key(number: u32) -> Key {
    blake3::hash(&number.to_le_bytes()).into()
}

fn options(dir: &Path) -> Options {
    Options::for_app("", "game").dir(dir)
}

fn open(options: &Options) -> Packs {
    Packs::open(options, PayloadKind::Recipes, None).unwrap()
}

fn put(packs: &Packs, number: u32) {
    packs.put(key(number), &[], &[number as u8; 1000]).unwrap();
}

/// One launch, which uses these entries and adds those that are missing.
fn run(options: &Options, numbers: impl IntoIterator<Item = u32>) -> Saved {
    let packs = open(options);
    let missing = numbers
        .into_iter()
        .filter(|number| !packs.touch(&key(*number)));
    missing.for_each(|number| put(&packs, number));
    let saved = packs.save().unwrap();
    packs.maintain();
    saved
}

fn held(packs: &Packs) -> Vec<u32> {
    let is_held = |number: &u32| {
        packs
            .get(&key(*number))
            .is_some_and(|it| it.data() == [*number as u8; 1000])
    };
    (0..100).filter(is_held).collect()
}

fn files(options: &Options) -> Vec<PathBuf> {
    let entries = Store::open(options).unwrap().list().unwrap();
    entries
        .iter()
        .map(|entry| entry.path().to_owned())
        .collect()
}

/// A folder with so many packs that the next maintenance repacks. They hold entries 0 to 11.
fn crowded() -> (tempfile::TempDir, Options) {
    let dir = tempfile::tempdir().unwrap();
    let options = options(dir.path());
    for number in 0..12 {
        run(&options, [number]);
    }
    (dir, options)
}

#[test]
fn entries_keep_their_order_of_first_use_through_replacement_and_repacking() {
    let (_dir, options) = crowded();
    let packs = open(&options);
    packs.put(key(3), &[key(1)], b"new").unwrap();
    assert_eq!(packs.get(&key(3)).unwrap().data(), b"new");
    put(&packs, 12);
    packs.save().unwrap();
    packs.maintain();

    let packs = open(&options);
    let keys: Vec<_> = packs.list().iter().map(|listed| listed.key).collect();
    assert_eq!(keys, (0..13).map(key).collect::<Vec<_>>());
    let found = packs.find(&key(3)).entries;
    assert_eq!((found.len(), found[0].references()), (1, &[key(1)][..]));
    assert!(files(&options).len() < 12);
}

#[test]
fn use_is_written_once_a_day_and_changes_no_digest() {
    let dir = tempfile::tempdir().unwrap();
    let options = options(dir.path());
    let on = |day| fault::on_day(day, || (run(&options, [1]), open(&options).digest()));
    let (_, digest) = on(100);
    assert_eq!(
        [100, 101, 101].map(on),
        [Saved::Unchanged, Saved::Written, Saved::Unchanged].map(|saved| (saved, digest))
    );
}

#[test]
fn at_the_budget_the_least_recently_used_entries_are_evicted() {
    let dir = tempfile::tempdir().unwrap();
    let options = options(dir.path()).budget(Budget::default().max_file_bytes(9_000));
    fault::on_day(1, || run(&options, 0..6));
    fault::on_day(2, || run(&options, [0, 1]));
    fault::on_day(3, || run(&options, 6..10));
    assert_eq!(held(&open(&options)), [0, 1, 6, 7, 8, 9]);
}

#[test]
fn entries_age_by_days_of_use_and_not_by_a_jump_of_the_clock() {
    let dir = tempfile::tempdir().unwrap();
    let options = options(dir.path()).budget(Budget::default().max_age(80 * DAY));
    fault::on_day(20_000, || run(&options, [0, 1]));
    for day in [0, 20_001] {
        fault::on_day(day, || run(&options, [1]));
    }
    assert_eq!(held(&open(&options)), [0, 1]);
    for day in [20_031, 20_061] {
        fault::on_day(day, || run(&options, [1]));
    }
    assert_eq!(held(&open(&options)), [1]);
}

#[test]
fn a_failure_of_each_operation_or_a_death_there_loses_nothing_that_was_kept() {
    let (_dir, original) = crowded();
    for dies in [false, true] {
        for failing in 0.. {
            let dir = tempfile::tempdir().unwrap();
            let (options, folder) = (options(dir.path()), dir.path().join("game"));
            std::fs::create_dir(&folder).unwrap();
            for file in files(&original) {
                std::fs::copy(&file, folder.join(file.file_name().unwrap())).unwrap();
            }
            let count = Rc::new(Cell::new(0));
            let counter = Rc::clone(&count);
            // A dead process does no further operation, not even its clean-up.
            let plan = move |_| match counter.replace(counter.get() + 1) {
                now if now == failing || (dies && now > failing) => {
                    Err(io::Error::other("injected"))
                }
                _ => Ok(()),
            };
            let (packs, saved) = fault::with(plan, || {
                let packs = open(&options);
                [5, 12].into_iter().for_each(|number| put(&packs, number));
                let saved = packs.save().is_ok();
                packs.maintain();
                (packs, saved)
            });
            let found = held(&open(&options));
            assert!(
                found.len() == 13 || (!saved && found == Vec::from_iter(0..12)),
                "{failing}"
            );
            if !dies {
                packs.save().unwrap();
                assert_eq!(held(&open(&options)).len(), 13, "{failing}");
            }
            if count.get() <= failing {
                assert!(failing > 50 && files(&options).len() < 12);
                break;
            }
        }
    }
}

#[test]
fn a_repack_beside_an_open_reader_loses_no_entry_for_either() {
    let (_dir, options) = crowded();
    let reader = open(&options);
    // A virus scanner holds a file like this, so that it cannot be deleted.
    #[cfg(windows)]
    let scanner =
        std::os::windows::fs::OpenOptionsExt::share_mode(std::fs::File::options().read(true), 1)
            .open(&files(&options)[0])
            .unwrap();
    run(&options, [12]);
    assert_eq!(held(&reader), Vec::from_iter(0..12));
    assert_eq!(held(&open(&options)), Vec::from_iter(0..13));
    drop(reader);
    #[cfg(windows)]
    drop(scanner);
    for number in 13..26 {
        run(&options, [number]);
    }
    assert_eq!(held(&open(&options)), Vec::from_iter(0..26));
    assert!(files(&options).len() <= 12);
}

#[test]
fn a_held_lock_postpones_the_repack_but_not_the_save() {
    let (dir, options) = crowded();
    let lock = std::fs::File::create(dir.path().join("game/save.lock")).unwrap();
    fs4::FileExt::lock(&lock).unwrap();
    assert_eq!(
        run(&options.clone().lock_timeout(1000 * DAY), [12]),
        Saved::Written
    );
    assert_eq!(files(&options).len(), 13);
}

#[test]
fn saves_without_maintenance_still_leave_few_packs() {
    let dir = tempfile::tempdir().unwrap();
    let options = options(dir.path());
    let packs = open(&options);
    for number in 0..45 {
        put(&packs, number);
        packs.save().unwrap();
        assert!(files(&options).len() <= 20);
    }
    assert_eq!(held(&open(&options)), Vec::from_iter(0..45));
}

#[test]
fn a_pack_that_is_overwritten_while_open_costs_only_its_entries() {
    let dir = tempfile::tempdir().unwrap();
    let options = options(dir.path());
    run(&options, [0]);
    let file = files(&options).remove(0);
    run(&options, [1]);
    let (packs, backup) = (open(&options), std::fs::read(&file).unwrap());
    std::fs::write(&file, b"").unwrap();
    assert_eq!(held(&packs), [1]);
    std::fs::write(&file, backup).unwrap();
    assert_eq!(held(&packs), [0, 1]);
}

#[test]
fn a_later_releases_pack_is_left_alone() {
    let (_dir, options) = crowded();
    let file = files(&options).remove(0);
    let mut bytes = std::fs::read(&file).unwrap();
    // Version 2 is the compressed pack.
    bytes[8] = 3;
    let checksum = blake3::hash(&bytes[..160]);
    bytes[160..192].copy_from_slice(checksum.as_bytes());
    std::fs::write(&file, &bytes).unwrap();

    run(&options, [12]);
    run(&options, [13]);
    Store::open(&options).unwrap().clear().unwrap();
    assert_eq!(files(&options), [file]);
    assert_eq!(
        open(&options).report().reason(),
        Some(Reason::UnknownFormat)
    );
}

#[test]
fn a_pack_that_stands_alone_is_the_same_each_time_and_is_never_written() {
    let dir = tempfile::tempdir().unwrap();
    let [first, second] = ["first.pwp", "second.pwp"].map(|name| {
        let path = dir.path().join(name);
        let mut writer = PackWriter::standalone(&path, PayloadKind::Recipes).unwrap();
        [7, 2]
            .into_iter()
            .for_each(|number| writer.put(key(number), &[], &[number as u8; 1000]).unwrap());
        writer.finish().unwrap();
        path
    });
    assert_eq!(
        std::fs::read(&first).unwrap(),
        std::fs::read(second).unwrap()
    );
    assert_eq!(verify(&first).unwrap().sound, 2);

    let shipped = Packs::open_file(&first).unwrap();
    put(&shipped, 3);
    assert_eq!(
        (shipped.save().unwrap(), held(&shipped)),
        (Saved::Off, vec![2, 7])
    );
    assert_eq!(shipped.list()[0].key, key(7));
    assert_eq!(std::fs::read_dir(dir.path()).unwrap().count(), 2);
}

#[test]
fn a_file_system_that_refuses_the_full_sync_still_takes_packs() {
    let dir = tempfile::tempdir().unwrap();
    let mut refusal = Some(io::ErrorKind::Unsupported);
    let plan = move |operation| {
        refusal
            .take_if(|_| operation == "sync")
            .map_or(Ok(()), |kind| Err(kind.into()))
    };
    assert_eq!(
        fault::with(plan, || run(&options(dir.path()), [1])),
        Saved::Written
    );
    assert_eq!(held(&open(&options(dir.path()))), [1]);
}

#[cfg(unix)]
#[test]
fn a_folder_that_is_a_link_whose_target_has_gone_is_made_again() {
    let dir = tempfile::tempdir().unwrap();
    let link = dir.path().join("link");
    std::os::unix::fs::symlink(dir.path().join("gone"), &link).unwrap();
    assert_eq!(run(&options(&link), [1]), Saved::Written);
    assert_eq!(held(&open(&options(&link))), [1]);
}
