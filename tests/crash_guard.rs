//! Processes that die inside the driver, on data that passed every check.

mod support;

use std::fs;

use pipewarm_ash::{Error, Reason, Saved, WarmUp};
use support::{Engine, faults, on_radv};

fn crash_on(fatal: impl Fn(&[u8]) -> bool + Send + Sync + 'static) {
    faults::on_create(move |info, real| {
        if fatal(faults::initial_data(info)) {
            faults::crash()
        } else {
            real(info)
        }
    });
}

/// A launch of a game whose driver is fatal in the way that `role` names.
fn launch(engine: &Engine, role: &str) {
    let source = engine.dir.join("old.bin");
    match role {
        "any data" => crash_on(|data| !data.is_empty()),
        "any cache" => crash_on(|_| true),
        "any merge" | "a worker's merge" => faults::on_merge(|_| faults::crash()),
        "the source" | "a saved cache" => {
            let source = fs::read(&source).unwrap();
            crash_on(move |data| data == source);
        }
        _ => {}
    }
    let mut cache = engine.open_as(
        &engine
            .options()
            .guard_until_confirmed(matches!(role, "first frame" | "a bug in the game")),
    );
    match role {
        // Both this launch and another that overlaps it have something new, so a merge is due.
        "any merge" if cache.report().is_warm() => {
            engine.fill(&[8 * std::process::id() + 3]);
            engine.compile(cache.handle(), &[8 * std::process::id() + 7]);
        }
        "a worker's merge" if cache.report().is_warm() => {
            engine.create_on(&mut cache.worker(), &[11])
        }
        "a saved cache" => {
            let report = cache.merge_saved(&engine.options().name("editor")).unwrap();
            assert_eq!(report.reason(), Some(Reason::CrashedDriver));
        }
        "a bug in the game" => panic!("it is the game's own"),
        "a warm-up key" => {
            let create = |key: &[u8]| {
                if key == [11] {
                    faults::crash();
                }
                engine.compile(cache.handle(), &[key[0].into()]);
                Ok::<_, String>(())
            };
            let keys = vec![vec![11], vec![19]];
            let progress =
                std::thread::scope(|scope| WarmUp::start_scoped(scope, keys, 1, create).wait());
            assert_eq!(
                (progress.done, progress.failed, progress.skipped),
                (2, 1, 1)
            );
        }
        "first frame" if cache.report().is_warm() => faults::crash(),
        "the imported pipeline" if engine.missing(cache.handle(), &[15]).is_empty() => {
            faults::crash()
        }
        // SAFETY: `import` needs bytes that a driver wrote, and this driver wrote these.
        "the source" => match unsafe { cache.import(&source) } {
            Err(Error::BadFile {
                reason: Reason::CrashedDriver,
                ..
            }) => {}
            other => panic!("{other:?}"),
        },
        _ => {}
    }
    engine.compile(cache.handle(), &[7]);
    cache.confirm();
    cache.close().unwrap();
}

/// Launches the game `count` times: `X` for each crash, and `.` for each run to the end.
fn launches(engine: &Engine, role: &str, count: usize) -> String {
    let launch = |_| match engine.child(role).status().unwrap().code() {
        None => 'X',
        Some(101) if role == "a bug in the game" => 'X',
        Some(0) => '.',
        Some(code) => panic!("{role} failed with {code}"),
    };
    (0..count).map(launch).collect()
}

/// Writes a raw blob with pipeline 15, as the engine's own old cache would be.
fn write_source(engine: &Engine) -> std::path::PathBuf {
    let blob = fs::read(engine.fill(&[15])).unwrap().split_off(128);
    engine.store().clear().unwrap();
    fs::write(engine.dir.join("old.bin"), blob).unwrap();
    engine.dir.join("old.bin")
}

#[test]
fn after_two_deaths_the_game_starts_cold_and_a_new_file_takes_over() {
    if Engine::run_if_child(launch) {
        return;
    }
    on_radv(|engine| {
        engine.fill(&[3]);
        assert_eq!(launches(engine, "any data", 2), "XX");
        let cache = engine.open();
        assert_eq!(cache.report().reason(), Some(Reason::CrashedDriver));
        engine.compile(cache.handle(), &[7]);
        cache.close().unwrap();
        assert_eq!(launches(engine, "nothing", 2), "..");
        assert_eq!(engine.missing_on_disk(&[3, 7]), Ok(vec![3]));
        assert!(engine.stray_files().is_empty());
    });
}

#[test]
fn a_driver_that_always_dies_never_makes_a_cycle_of_crashes() {
    if Engine::run_if_child(launch) {
        return;
    }
    on_radv(|engine| {
        for (role, expected) in [
            ("any data", "XX.XX.."),
            ("first frame", "XX.XX.."),
            ("any merge", "XX.XX.."),
            ("a worker's merge", "XX.XX.."),
            ("any cache", "XX....."),
        ] {
            engine.store().clear().unwrap();
            engine.fill(&[3]);
            assert_eq!(launches(engine, role, 7), expected, "{role}");
            assert_eq!(engine.missing_on_disk(&[]), Err(Reason::LoadingOff));
        }
    });
}

#[test]
fn a_source_that_kills_the_driver_costs_two_launches_and_no_pipeline() {
    if Engine::run_if_child(launch) {
        return;
    }
    on_radv(|engine| {
        write_source(engine);
        engine.fill(&[3]);
        assert_eq!(launches(engine, "the source", 4), "XX..");
        assert_eq!(engine.missing_on_disk(&[3, 7, 15]), Ok(vec![15]));
    });
}

#[test]
fn an_import_that_kills_later_launches_is_undone() {
    if Engine::run_if_child(launch) {
        return;
    }
    on_radv(|engine| {
        let source = write_source(engine);
        engine.fill(&[3]);
        // SAFETY: `import` needs bytes that a driver wrote, and this driver wrote these.
        let import = || unsafe { engine.open().import(&source) };
        assert_eq!(import().unwrap(), Saved::Written);
        assert_eq!(launches(engine, "the imported pipeline", 4), "XX..");
        assert_eq!(engine.missing_on_disk(&[3, 7, 15]), Ok(vec![15]));
        assert!(matches!(
            import(),
            Err(Error::BadFile {
                reason: Reason::CrashedDriver,
                ..
            })
        ));
    });
}

#[test]
fn a_sound_import_hits_at_once_and_leaves_nothing_behind() {
    on_radv(|engine| {
        let source = write_source(engine);
        engine.fill(&[3]);
        for expected in [Saved::Written, Saved::Unchanged] {
            let mut cache = engine.open();
            // SAFETY: `import` needs bytes that a driver wrote, and this driver wrote these.
            assert_eq!(unsafe { cache.import(&source) }.unwrap(), expected);
            assert_eq!(engine.missing(cache.handle(), &[3, 15]), [0; 0]);
        }
        assert_eq!(engine.stray_files(), Vec::<std::path::PathBuf>::new());
        engine.assert_stored(&[3, 15]);
    });
}

#[test]
fn a_saved_cache_that_kills_the_driver_is_merged_no_more_and_left_alone() {
    if Engine::run_if_child(launch) {
        return;
    }
    on_radv(|engine| {
        let editor = engine.options().name("editor");
        engine.compile(engine.open_as(&editor).handle(), &[15]);
        let path = engine.store().list().unwrap()[0].path().to_owned();
        let file = fs::read(&path).unwrap();
        fs::write(engine.dir.join("old.bin"), &file[128..]).unwrap();
        assert_eq!(launches(engine, "a saved cache", 4), "XX..");
        assert_eq!(fs::read(&path).unwrap(), file);
    });
}

#[test]
fn a_bug_in_the_game_costs_no_pipeline_once_it_is_fixed() {
    if Engine::run_if_child(launch) {
        return;
    }
    on_radv(|engine| {
        engine.fill(&[3]);
        assert_eq!(launches(engine, "a bug in the game", 4), "XXXX");
        engine.assert_stored(&[3]);
    });
}

#[test]
fn a_warm_up_key_that_kills_the_compiler_is_skipped_and_reported() {
    if Engine::run_if_child(launch) {
        return;
    }
    on_radv(|engine| {
        assert_eq!(launches(engine, "a warm-up key", 4), "XX..");
        engine.assert_stored(&[7, 19]);
    });
}

#[test]
fn pipewarm_disable_makes_no_cache_call() {
    if Engine::run_if_child(|engine, _| {
        faults::on_get_data(|_, _, _| faults::crash());
        crash_on(|_| true);
        let cache = engine.open();
        engine.create(&cache, &[3]);
        engine.create_on(&mut cache.worker(), &[7]);
        // SAFETY: pipewarm is disabled, so the call fails and creates no cache to outlive.
        assert!(unsafe { cache.begin_compaction() }.is_err());
        assert_eq!(cache.close().unwrap(), Saved::Off);
    }) {
        return;
    }
    on_radv(|engine| {
        engine.fill(&[3]);
        assert!(
            engine
                .child("off")
                .env("PIPEWARM_DISABLE", "1")
                .status()
                .unwrap()
                .success()
        );
    });
}
