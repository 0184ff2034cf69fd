//! Recording, and replay inside the program.

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Barrier, Mutex};
use std::time::Duration;
use std::{fs, process, thread};

use ash::vk;
use pipewarm_hook::{ReplayProgress, Settings};
use pipewarm_workload::GpuOptions;
use xtask::drivers::{Driver, VENDORS};
use xtask::harness;

use crate::below;
use crate::game::{Game, NO_CACHE, child, in_folder, not_stored, options, played, succeeds};
use crate::support::{compute_ids, eventually};

pub fn settings(dir: &Path) -> Settings {
    Settings::new(&options(dir)).replay_threads(1)
}

pub fn start(entry: ash::Entry, settings: Settings, gpu: &GpuOptions) -> Game {
    // SAFETY: the entry is the loader's, or behaves as that does.
    let (entry, hook) = unsafe { pipewarm_hook::hook(entry, settings) }.unwrap();
    Game::through(entry, hook, gpu)
}

pub fn start_with(settings: Settings) -> Game {
    // SAFETY: the system's loader is one.
    start(
        unsafe { ash::Entry::load() }.unwrap(),
        settings,
        &GpuOptions::default(),
    )
}

/// The packs of a kind.
pub fn packs(dir: &Path, kind: &str) -> Vec<PathBuf> {
    let folder = pipewarm_store::Store::open(&options(dir))
        .unwrap()
        .folder()
        .to_owned();
    let paths = fs::read_dir(folder)
        .into_iter()
        .flatten()
        .map(|entry| entry.unwrap().path());
    let is_one = |name: &str| name.contains(&format!(".{kind}.")) && name.ends_with(".pwp");
    paths
        .filter(|path| is_one(path.file_name().unwrap().to_str().unwrap()))
        .collect()
}

pub fn remove_shards(dir: &Path) {
    packs(dir, "shards")
        .iter()
        .for_each(|pack| fs::remove_file(pack).unwrap());
}

/// Leaves the recipes of `numbers`, and no shard.
pub fn record(dir: &Path, numbers: &[u32]) {
    start_with(settings(dir).replay(false)).compile(NO_CACHE, numbers);
    remove_shards(dir);
}

/// Of a replay that has finished: the total, and those done, skipped and failed.
#[track_caller]
pub fn counts(progress: ReplayProgress) -> [u64; 4] {
    assert!(progress.finished);
    [
        progress.total,
        progress.done,
        progress.skipped,
        progress.failed,
    ]
}

pub fn replayed(dir: &Path) -> [u64; 4] {
    counts(start_with(settings(dir)).hook.replay().wait())
}

#[test]
fn what_an_old_driver_recorded_is_compiled_behind_a_loading_screen_on_every_vendor() {
    const NUMBERS: &[u32] = &[0, 3];
    if let Some((role, dir)) = played() {
        let game = Game::start(&dir);
        if role == "record" {
            game.compile(NO_CACHE, NUMBERS);
        } else {
            assert_eq!(counts(game.hook.replay().wait()), [2, 2, 0, 0]);
            game.compile(NO_CACHE, NUMBERS);
            assert_eq!(game.counts(), [2, 2, 0]);
        }
        return game.finish();
    }
    let dir = tempfile::tempdir().unwrap();
    let others = VENDORS
        .iter()
        .chain([&Driver::Radv25])
        .map(|driver| ("replay", *driver));
    for (role, driver) in [("record", Driver::Radv22)].into_iter().chain(others) {
        let mut game = harness::child(role);
        driver.apply(&mut game).unwrap();
        let output = game.env("TEST_DIR", dir.path()).output().unwrap();
        assert!(output.status.success(), "{driver}: {output:?}");
    }
}

#[test]
fn replay_begins_with_the_latest_launch_and_only_its_compiling_is_at_low_priority() {
    in_folder(|dir| {
        record(dir, &[19, 3]);
        record(dir, &[11, 19, 7]);
        let seen = Arc::new(Mutex::new(Vec::new()));
        let log = Arc::clone(&seen);
        // SAFETY: it has no preconditions. On Linux, 0 is this thread.
        let niceness = || unsafe { libc::getpriority(libc::PRIO_PROCESS, 0) };
        let entry = below::entry(move |info| {
            log.lock()
                .unwrap()
                .push((below::constants(info), niceness()))
        });
        let game = start(entry, settings(dir), &GpuOptions::default());
        assert_eq!(counts(game.hook.replay().wait()), [4, 4, 0, 0]);
        let low = (niceness() + 10).min(19);
        let expected = [11, 19, 7, 3].map(|number| {
            (
                game.batch(&[number], |infos| below::constants(&infos[0])),
                low,
            )
        });
        assert_eq!(*seen.lock().unwrap(), expected);
    });
}

#[test]
fn the_program_does_not_wait_for_a_stuck_replay_and_the_next_launch_goes_on() {
    in_folder(|dir| {
        record(dir, &compute_ids(0..4));
        let (gate, calls) = (Arc::new(Barrier::new(2)), AtomicUsize::new(0));
        let stuck = Arc::clone(&gate);
        let entry = below::entry(move |_| {
            if calls.fetch_add(1, SeqCst) == 0 {
                stuck.wait();
                stuck.wait();
            }
        });
        let game = start(entry, settings(dir), &GpuOptions::default());
        let replay = game.hook.replay();
        gate.wait();
        // The very pipeline that is stuck, then a save.
        game.compile(NO_CACHE, &compute_ids(0..1));
        game.hook.flush().unwrap();
        replay.pause();
        gate.wait();
        let paused = replay.wait();
        assert_eq!((paused.total, paused.done, paused.finished), (4, 1, false));
        replay.cancel();
        assert_eq!(counts(replay.wait()), [4, 1, 0, 0]);
        game.finish();

        assert_eq!(replayed(dir), [3, 3, 0, 0]);
        assert_eq!(not_stored(dir, &compute_ids(0..4)), [0; 0]);
    });
}

#[test]
fn a_pause_holds_for_a_later_device_and_destroying_that_ends_it() {
    in_folder(|dir| {
        record(dir, &compute_ids(0..2));
        let (entry, hook) = crate::game::hooked(&options(dir));
        hook.replay().pause();
        for resumes in [false, true] {
            let game = Game::through(entry.clone(), hook.clone(), &GpuOptions::default());
            let paused = hook.replay().wait();
            assert_eq!((paused.total, paused.done, paused.finished), (2, 0, false));
            if resumes {
                hook.replay().resume();
                assert_eq!(counts(hook.replay().wait()), [2, 2, 0, 0]);
            }
            game.finish();
        }
    });
}

#[test]
fn an_exit_stops_replay_and_keeps_what_it_compiled() {
    static CALLS: AtomicUsize = AtomicUsize::new(0);
    if let Some((_, dir)) = played() {
        let entry = below::entry(|_| {
            if CALLS.fetch_add(1, SeqCst) > 0 {
                thread::sleep(Duration::from_millis(300));
            }
        });
        let _game = start(entry, settings(&dir), &GpuOptions::default());
        eventually(|| CALLS.load(SeqCst) > 1);
        process::exit(42);
    }
    in_folder(|dir| {
        record(dir, &compute_ids(0..12));
        assert_eq!(child("exit", dir).status().unwrap().code(), Some(42));
        let left = not_stored(dir, &compute_ids(0..12));
        assert!((1..=10).contains(&left.len()), "{left:?}");
        assert_eq!(replayed(dir)[0], left.len() as u64);
    });
}

#[test]
fn a_recipe_that_kills_the_compiler_once_is_skipped() {
    if let Some((killer, dir)) = played() {
        let entry = below::entry(move |info| {
            if format!("{:?}", below::constants(info)) == killer {
                process::abort();
            }
        });
        let game = start(entry, settings(&dir), &GpuOptions::default());
        return assert_eq!(game.hook.replay().wait().failed, 1);
    }
    in_folder(|dir| {
        record(dir, &[3, 7, 11]);
        let killer = start_with(settings(dir).replay(false))
            .batch(&[7], |infos| below::constants(&infos[0]));
        let launch = || child(&format!("{killer:?}"), dir);
        let crashed = launch().stderr(process::Stdio::null()).status().unwrap();
        assert_eq!(crashed.code(), None);
        succeeds(&mut launch());
        assert_eq!(not_stored(dir, &[3, 7, 11]), [7]);
        assert_eq!(replayed(dir), [0; 4]);
    });
}

#[test]
fn a_launch_with_nothing_to_replay_reads_no_recipe_and_a_damaged_one_is_recorded_again() {
    in_folder(|dir| {
        for numbers in [&[3, 7][..], &[11]] {
            let game = start_with(settings(dir));
            assert_eq!(counts(game.hook.replay().wait()), [0; 4]);
            game.compile(NO_CACHE, numbers);
        }
        let largest = packs(dir, "recipes")
            .into_iter()
            .max_by_key(|pack| pack.metadata().unwrap().len())
            .unwrap();
        let mut bytes = fs::read(&largest).unwrap();
        let shader = bytes
            .windows(4)
            .position(|word| word == 0x0723_0203_u32.to_le_bytes())
            .unwrap();
        bytes[shader + 100] ^= 1;
        fs::write(&largest, &bytes).unwrap();
        assert_eq!(replayed(dir), [0; 4]);
        assert_eq!(fs::read(&largest).unwrap(), bytes);

        remove_shards(dir);
        assert_eq!(replayed(dir), [3, 3, 0, 3]);
        record(dir, &[3]);
        assert_eq!(replayed(dir), [3, 3, 0, 0]);
    });
}

#[test]
fn what_another_process_recorded_meanwhile_is_not_taken_for_compiled() {
    if let Some((_, dir)) = played() {
        return start_with(settings(&dir).replay(false)).compile(NO_CACHE, &[7]);
    }
    in_folder(|dir| {
        let game = start_with(settings(dir));
        game.hook.replay().wait();
        succeeds(child("other GPU", dir).env("RADV_FORCE_FAMILY", "polaris10"));
        game.compile(NO_CACHE, &[3]);
        game.finish();
        assert_eq!(replayed(dir), [1, 1, 0, 0]);
    });
}

#[test]
fn a_pipeline_with_an_unknown_structure_is_created_and_counted_and_not_recorded() {
    in_folder(|dir| {
        let game = start_with(settings(dir));
        let s_type = vk::StructureType::from_raw(1_000_999_001);
        let unknown = vk::BaseInStructure {
            s_type,
            ..Default::default()
        };
        game.batch(&[3, 7], |infos| {
            infos[0].p_next = (&raw const unknown).cast();
            // SAFETY: a driver skips a structure that it does not know.
            game.destroy(
                &unsafe { game.device.create_compute_pipelines(NO_CACHE, infos, None) }.unwrap(),
            );
        });
        let seen = game.hook.counts();
        assert_eq!(
            (seen.pipelines, seen.unrecorded, seen.unrecorded_structure),
            (2, 1, Some(1_000_999_001))
        );
        game.finish();
        remove_shards(dir);
        assert_eq!(replayed(dir), [1, 1, 0, 0]);
        assert_eq!(not_stored(dir, &[3, 7]), [3]);
    });
}

#[test]
fn each_shader_is_kept_once_and_recording_can_be_turned_off_or_bounded() {
    in_folder(|dir| {
        let size = || {
            packs(dir, "recipes")
                .iter()
                .map(|pack| pack.metadata().unwrap().len())
                .sum::<u64>()
        };
        start_with(settings(dir).record(false)).compile(NO_CACHE, &[3]);
        assert_eq!(size(), 0);
        record(dir, &[3]);
        let one = size();
        record(dir, &[3]);
        assert_eq!(size(), one);
        record(dir, &compute_ids(1..9));
        let (nine, each) = (size(), (size() - one) / 8);
        assert!(each < 600 && one > 4000, "{one}, then {each}");

        let bounded = settings(dir)
            .replay(false)
            .recipe_budget(nine, Duration::ZERO);
        start_with(bounded).compile(NO_CACHE, &compute_ids(9..11));
        assert!(size() <= nine);
        remove_shards(dir);
        let [total, _, _, failed] = replayed(dir);
        assert!(total < 11 && failed == 0, "{total}, {failed}");
    });
}

#[test]
fn a_clear_while_the_game_runs_holds_for_recipes() {
    in_folder(|dir| {
        let game = start_with(settings(dir));
        game.compile(NO_CACHE, &[3]);
        game.hook.flush().unwrap();
        pipewarm_store::Store::open(&options(dir))
            .unwrap()
            .clear()
            .unwrap();
        game.compile(NO_CACHE, &[3, 7]);
        game.finish();
        assert!(packs(dir, "recipes").is_empty());
    });
}
