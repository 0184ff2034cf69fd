//! The crash-loop guard, with processes that really end inside its spans.

mod support;

use std::process::{self, Stdio};
use std::time::Duration;

use pipewarm_store::{Reason, Saved};
use support::{Place, Toy, eventually, fill, gpu, role, start};

const DIED: i32 = 9;

/// Plays this process's role, if it has one. `exit` runs no destructor, just as a crash does.
fn play() -> bool {
    let Some((role, options)) = role() else {
        return false;
    };
    let extended = options.clone().guard_until_confirmed(true);
    let _alive = match role.as_str() {
        "dies loading" => Toy::open_with(&options, gpu(1), |_, _| process::exit(DIED)),
        "dies playing" => Toy::open(&options),
        "dies unconfirmed" => Toy::open(&extended),
        "dies confirmed" => {
            let toy = Toy::open(&extended);
            toy.session.confirm();
            toy
        }
        "dies merging" => {
            let toy = Toy::open_with(&options, gpu(1), |site, _| {
                if site == "merge" {
                    process::exit(DIED);
                }
            });
            fill(
                &options,
                gpu(1),
                [process::id() + 1000 * toy.numbers().len() as u32],
            );
            toy.add([0]).save().unwrap();
            return true;
        }
        "loads slowly" => Toy::open_with(&options, gpu(1), |_, _| {
            std::io::stdin().read_line(&mut String::new()).unwrap();
        }),
        other => panic!("no role {other}"),
    };
    process::exit(DIED)
}

#[track_caller]
fn die(place: &Place, role: &str, times: usize) {
    for _ in 0..times {
        assert_eq!(
            place.child(role).status().unwrap().code(),
            Some(DIED),
            "{role}"
        );
    }
}

/// As `Place::start`, for a file that a start may find or not, without forgiving anything.
fn peek(place: &Place) -> Option<Reason> {
    start(&place.options().read_only(true), gpu(1)).err()
}

#[test]
fn two_deaths_set_the_file_aside_and_caching_resumes() {
    if play() {
        return;
    }
    let place = Place::new();
    for _ in 0..2 {
        place.fill([1]);
        die(&place, "dies loading", 2);
        assert_eq!(peek(&place), Some(Reason::CrashedDriver));
        assert_eq!(place.start(), Err(Reason::CrashedDriver));
        assert_eq!(place.extensions(), ["crashed-load", "lock", "used"]);
        place.fill([2]);
        assert_eq!(place.start(), Ok(vec![2]));
        // The rebuilt file was survived, so the second round starts from a clean record.
        assert_eq!(place.extensions(), ["lock", "pwc", "used"]);
    }
}

#[test]
fn deaths_that_are_not_in_a_row_cost_nothing() {
    if play() {
        return;
    }
    let place = Place::new();
    place.fill([1]);
    for _ in 0..3 {
        die(&place, "dies loading", 1);
        assert_eq!(place.start(), Ok(vec![1]));
    }
}

#[test]
fn a_fatal_rebuilt_file_turns_loading_off_until_a_new_driver_or_clearing() {
    if play() {
        return;
    }
    let place = Place::new();
    place.fill([1]);
    die(&place, "dies loading", 2);
    place.fill([2]);
    die(&place, "dies loading", 1);

    for options in [
        place.options(),
        place.options(),
        place.options().content_version(2),
    ] {
        let toy = Toy::open_with(&options, gpu(1), |_, _| panic!("it was loaded"));
        assert_eq!(toy.session.report().reason(), Some(Reason::LoadingOff));
        assert_eq!(toy.add([3]).save().unwrap(), Saved::Off);
    }
    let mut updated = gpu(1);
    updated.driver_version += 1;
    fill(&place.options(), updated, [4]);
    assert_eq!(start(&place.options(), updated), Ok(vec![4]));

    place.store().clear().unwrap();
    place.fill([5]);
    assert_eq!(place.start(), Ok(vec![5]));
}

#[test]
fn deaths_in_the_merge_count_though_every_load_succeeds() {
    if play() {
        return;
    }
    let place = Place::new();
    place.fill([1]);
    die(&place, "dies merging", 2);
    assert_eq!(place.start(), Err(Reason::CrashedDriver));
    place.fill([2]);
    die(&place, "dies merging", 1);
    assert!(place.start().is_ok());
    die(&place, "dies merging", 1);
    assert_eq!(place.start(), Err(Reason::LoadingOff));
}

#[test]
fn a_death_in_a_merge_and_one_in_a_load_count_together_only_in_a_row() {
    if play() {
        return;
    }
    for good_run_between in [false, true] {
        let place = Place::new();
        place.fill([1]);
        die(&place, "dies merging", 1);
        if good_run_between {
            // So that the files' times differ.
            std::thread::sleep(Duration::from_millis(50));
            place.start().unwrap();
        }
        die(&place, "dies loading", 1);
        assert_eq!(place.start().is_ok(), good_run_between);
    }
}

#[test]
fn a_panic_or_a_lost_device_before_the_engine_confirms_is_a_strike() {
    let place = Place::new();
    place.fill([1]);
    let extended = place.options().guard_until_confirmed(true);
    Toy::open(&extended).session.discard();
    let engine = std::thread::spawn(move || {
        let _toy = Toy::open(&extended);
        panic!("the device was lost");
    });
    assert!(engine.join().is_err());
    assert_eq!(place.start(), Err(Reason::CrashedDriver));
}

fn import(place: &Place, number: u32) {
    let toy = Toy::open(&place.options());
    let merge = || {
        toy.add([number]);
        Ok(())
    };
    toy.session
        .import("old.bin".as_ref(), &number.to_le_bytes(), merge)
        .unwrap();
}

#[test]
fn imports_in_a_row_are_undone_together() {
    if play() {
        return;
    }
    let place = Place::new();
    place.fill([1]);
    import(&place, 2);
    import(&place, 3);
    die(&place, "dies playing", 2);
    assert_eq!(place.start(), Ok(vec![1]));
}

#[test]
fn a_game_that_autosaves_and_never_closes_still_passes_an_import() {
    let place = Place::new();
    place.fill([1]);
    import(&place, 2);
    assert!(place.extensions().contains(&"trial".into()));
    let _running = Toy::open(&place.options().autosave(Duration::from_millis(1)));
    eventually(|| place.extensions() == ["lock", "pwc", "used"]);
}

#[test]
fn a_death_at_any_other_moment_is_no_strike() {
    if play() {
        return;
    }
    let place = Place::new();
    place.fill([1]);
    die(&place, "dies playing", 3);
    die(&place, "dies confirmed", 3);
    assert_eq!(place.extensions(), ["lock", "pwc", "used"]);
    assert_eq!(place.start(), Ok(vec![1]));
}

#[test]
fn an_extended_span_counts_deaths_until_the_engine_confirms() {
    if play() {
        return;
    }
    let place = Place::new();
    place.fill([1]);
    drop(Toy::open(&place.options().guard_until_confirmed(true)));
    die(&place, "dies unconfirmed", 1);
    assert_eq!(peek(&place), None);
    die(&place, "dies unconfirmed", 1);
    assert_eq!(place.start(), Err(Reason::CrashedDriver));
}

#[test]
fn processes_that_are_still_loading_are_no_strikes() {
    if play() {
        return;
    }
    let place = Place::new();
    place.fill([1]);
    let spawn = |_| {
        place
            .child("loads slowly")
            .stdin(Stdio::piped())
            .spawn()
            .unwrap()
    };
    let loaders: Vec<_> = (0..3).map(spawn).collect();
    let armed = |file: &std::fs::DirEntry| file.path().metadata().is_ok_and(|it| it.len() == 1);
    eventually(|| {
        std::fs::read_dir(place.store().folder())
            .unwrap()
            .flatten()
            .filter(armed)
            .count()
            == 3
    });
    assert_eq!(place.start(), Ok(vec![1]));
    for mut loader in loaders {
        assert_eq!(loader.wait().unwrap().code(), Some(DIED));
    }
    assert_eq!(place.extensions(), ["lock", "pwc", "used"]);
}
