//! Cold and warm starts: every vendor, several devices, many threads.

use std::{env, fs, thread};

use pipewarm_hook::{Error, Options, Reason, Saved};
use pipewarm_workload::GpuOptions;
use xtask::drivers::{Driver, VENDORS};
use xtask::harness::on_drivers;

use crate::game::{
    Game, NEVER, NO_CACHE, child, hooked, in_folder, not_stored, options, played, succeeds,
};
use crate::support::{Engine, compute_ids};

#[test]
fn on_every_driver_a_second_process_has_what_the_hook_and_the_layer_compiled() {
    match played() {
        Some((role, dir)) if role == "hook" => {
            let game = Game::start(&dir);
            game.compile(NO_CACHE, &[0, 3]);
            assert_eq!(game.counts(), [2, 0, 0]);
            return game.finish();
        }
        Some(_) => {
            let gpu = GpuOptions::default().validation(true);
            return Engine::run(gpu, |engine| engine.compile(NO_CACHE, &[0, 7]));
        }
        None => {}
    }
    on_drivers(
        &[VENDORS, &[Driver::Radv25, Driver::Radv22]].concat(),
        |_| {
            let dir = tempfile::tempdir().unwrap();
            succeeds(&mut child("hook", dir.path()));
            let mut layered = child("layer", dir.path());
            xtask::layer::enable(&mut layered, dir.path(), "Studio/Game").unwrap();
            succeeds(&mut layered);

            let game = Game::start(dir.path());
            assert!(game.hook.report().unwrap().is_warm());
            assert_eq!(game.missing(NO_CACHE, &[0, 3, 7]), [0; 0]);
            // This launch's route is new, and is saved here.
            game.hook.replay().wait();
            game.hook.flush().unwrap();
            assert_eq!(game.missing(NO_CACHE, &[11]), [11]);
            assert_eq!(game.counts(), [3, 3, 0]);
            // The probe that failed has left nothing to save.
            assert_eq!(game.hook.flush().unwrap(), Saved::Unchanged);
            game.finish();
        },
    );
}

#[test]
fn plain_vulkan_1_0_is_enough() {
    in_folder(|dir| {
        for from_shards in [0, 1] {
            let game = Game::with(
                &options(dir),
                &GpuOptions::default().plain(true).validation(true),
            );
            game.compile(NO_CACHE, &[3]);
            assert_eq!(game.counts(), [1, from_shards, 0]);
            game.finish();
        }
    });
}

#[test]
fn devices_of_several_instances_compile_on_many_threads_beside_flushes() {
    in_folder(|dir| {
        let (entry, hook) = hooked(&options(dir));
        let gpu = GpuOptions::default().validation(true);
        let games = [(); 2].map(|()| Game::through(entry.clone(), hook.clone(), &gpu));
        thread::scope(|scope| {
            for (first, game) in (0..6).zip(games.iter().cycle()) {
                scope.spawn(move || {
                    game.compile(NO_CACHE, &compute_ids(first..first + 3));
                    game.hook.flush().unwrap();
                });
            }
        });
        let [first, second] = games;
        first.finish();
        second.compile(NO_CACHE, &compute_ids(8..9));
        second.finish();
        assert_eq!(hook.counts().pipelines, 19);
        assert_eq!(not_stored(dir, &compute_ids(0..10)), compute_ids(9..10));
    });
}

#[test]
fn the_handle_works_before_during_and_after_a_device() {
    in_folder(|dir| {
        let (entry, hook) = hooked(&options(dir).autosave(NEVER));
        hook.confirm();
        assert!(hook.report().is_none());
        assert_eq!(hook.flush().unwrap(), Saved::Unchanged);

        let game = Game::through(entry, hook.clone(), &GpuOptions::default());
        game.compile(NO_CACHE, &[3]);
        assert_eq!(not_stored(dir, &[3]), [3]);
        assert_eq!(hook.flush().unwrap(), Saved::Written);
        assert_eq!(not_stored(dir, &[3]), [0; 0]);

        game.finish();
        assert_eq!(hook.flush().unwrap(), Saved::Unchanged);
        assert_eq!(hook.report().unwrap().reason(), Some(Reason::NoFile));
        assert!(hook.counts().compile_time > std::time::Duration::ZERO);
    });
}

#[test]
fn a_blank_name_is_refused_and_a_folder_that_cannot_be_written_stops_nothing() {
    in_folder(|dir| {
        // SAFETY: the entry is the loader's.
        let blank =
            unsafe { pipewarm_hook::hook(ash::Entry::load().unwrap(), &Options::for_app("", " ")) };
        assert!(matches!(blank, Err(Error::InvalidName { .. })));

        fs::write(dir.join("file"), "").unwrap();
        let game = Game::start(&dir.join("file"));
        game.compile(NO_CACHE, &[3]);
        assert!(game.hook.flush().is_err());
        game.finish();
    });
}

#[test]
fn when_disabled_every_call_passes_through_and_is_still_counted() {
    in_folder(|dir| {
        // SAFETY: this process runs one test, which has started no thread.
        unsafe { env::set_var("PIPEWARM_DISABLE", "1") };
        let game = Game::start(dir);
        game.compile(NO_CACHE, &[3]);
        assert_eq!(game.counts(), [1, 0, 1]);
        assert_eq!(game.hook.report().unwrap().reason(), Some(Reason::Disabled));
        assert_eq!(game.hook.flush().unwrap(), Saved::Off);
        game.finish();
        assert_eq!(fs::read_dir(dir).unwrap().count(), 0);
    });
}
