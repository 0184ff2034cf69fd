//! Replay follows the game, its labels and its pace.

use std::ffi::{CStr, c_char};
use std::mem::transmute;
use std::path::Path;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};
use std::{hint, thread};

use ash::vk;
use pipewarm_hook::{Budget, Hook, NotReplayed, Pace, Settings};
use pipewarm_workload::GpuOptions;
use xtask::fault_layer::FaultLayer;

use crate::below;
use crate::game::{Game, NO_CACHE, child, in_folder, not_stored, options, played, succeeds};
use crate::replay::{counts, packs, record, remove_shards, settings, start_with};
use crate::support::{Engine, compute_ids, eventually};

/// Each pipeline that replay has given the driver, by its number.
#[derive(Clone, Default)]
struct Replayed(Arc<Mutex<Vec<u32>>>);

fn niceness() -> i32 {
    // SAFETY: it has no preconditions. On Linux, 0 is this thread.
    unsafe { libc::getpriority(libc::PRIO_PROCESS, 0) }
}

fn is_replays_thread() -> bool {
    thread::current()
        .name()
        .is_some_and(|name| name.starts_with("pipewarm-"))
}

impl Replayed {
    /// The driver, watched. Call it once in a process.
    fn watch() -> (Self, ash::Entry) {
        let replayed = Self::default();
        let log = replayed.clone();
        let entry = below::entry(move |info| {
            let number = u32::from_le_bytes(*below::constants(info).first_chunk().unwrap());
            log.0
                .lock()
                .unwrap()
                .extend(is_replays_thread().then_some(number));
        });
        (replayed, entry)
    }

    fn take(&self) -> Vec<u32> {
        self.0.lock().unwrap().drain(..).collect()
    }
}

/// A launch whose replay has counted its pipelines, and is paused.
fn start_paused(entry: &ash::Entry, settings: Settings) -> Game {
    // SAFETY: the entry behaves as the loader's does.
    let (entry, hook) = unsafe { pipewarm_hook::hook(entry.clone(), settings) }.unwrap();
    start_paused_again(&entry, &hook)
}

/// The same, with a hook that is already there.
fn start_paused_again(entry: &ash::Entry, hook: &pipewarm_hook::Hook) -> Game {
    hook.replay().pause();
    let game = Game::through(entry.clone(), hook.clone(), &GpuOptions::default());
    game.hook.replay().wait();
    game
}

#[test]
fn replay_goes_on_from_where_the_game_is_and_compiles_nothing_twice() {
    in_folder(|dir| {
        let all = compute_ids(0..12);
        record(dir, &all);
        let (replayed, entry) = Replayed::watch();
        let game = start_paused(&entry, settings(dir));
        game.compile(NO_CACHE, &all[7..8]);
        game.hook.replay().resume();
        assert_eq!(counts(game.hook.replay().wait()), [12, 12, 0, 0]);
        assert_eq!(replayed.take(), [&all[8..], &all[..7]].concat());
    });
}

#[test]
fn the_route_that_the_game_is_on_wins_over_a_later_launchs() {
    in_folder(|dir| {
        record(dir, &[3, 7, 11, 15]);
        record(dir, &[19, 11, 23]);
        let (replayed, entry) = Replayed::watch();
        let game = start_paused(&entry, settings(dir));
        game.compile(NO_CACHE, &[3, 7, 11]);
        // The pause tells play from a burst, in which the next few would be left to the game.
        thread::sleep(game.hook.counts().time);
        game.hook.replay().resume();
        game.hook.replay().wait();
        assert_eq!(replayed.take()[0], 15);
    });
}

#[test]
fn the_game_waits_for_a_pipeline_that_replay_is_compiling_at_full_speed() {
    static STARTED: AtomicUsize = AtomicUsize::new(0);
    in_folder(|dir| {
        record(dir, &[3]);
        let entry = below::entry(|_| {
            if is_replays_thread() {
                STARTED.fetch_add(1, SeqCst);
                let started = Instant::now();
                while started.elapsed() < Duration::from_millis(20) {
                    hint::spin_loop();
                }
            }
        });
        // SAFETY: the entry behaves as the loader's does.
        let (entry, hook) = unsafe { pipewarm_hook::hook(entry, settings(dir)) }.unwrap();
        let mut tries = 0;
        // On a busy machine the game rightly gives up, so it tries until a core is free.
        eventually(|| {
            let (game, before) = (start_paused_again(&entry, &hook), STARTED.load(SeqCst));
            game.hook.replay().set_pace(Pace::Loading);
            game.hook.replay().resume();
            while STARTED.load(SeqCst) == before {
                thread::sleep(Duration::from_micros(200));
            }
            let is_compiling = !game.hook.replay().progress().finished;
            let hits = hook.counts().from_shards;
            tries += 1;
            game.compile(NO_CACHE, &[3]);
            let counts = game.hook.counts();
            assert_eq!(counts.from_shards + counts.replay_too_late, tries);
            game.finish();
            remove_shards(dir);
            is_compiling && counts.from_shards > hits
        });
    });
}

/// Two levels in two presets, and a menu with no label.
fn record_levels(dir: &Path) {
    let game = start_with(settings(dir).replay(false));
    let parts: [(&[&str], &[u32]); 5] = [
        (&[], &[3]),
        (&["desert", "low"], &[7]),
        (&["desert", "high"], &[11]),
        (&["forest", "low"], &[15, 19]),
        (&["forest", "high"], &[19, 23]),
    ];
    for (labels, numbers) in parts {
        game.hook.set_labels(labels);
        game.compile(NO_CACHE, numbers);
    }
    game.finish();
    remove_shards(dir);
}

#[test]
fn a_label_goes_first_has_its_own_progress_and_leaves_other_presets_out() {
    in_folder(|dir| {
        record_levels(dir);
        let (replayed, entry) = Replayed::watch();
        let game = start_paused(&entry, settings(dir));
        let replay = game.hook.replay();
        assert_eq!(
            [&[][..], &["forest"], &["forest", "high"], &["moon"]]
                .map(|it| replay.progress_of(it).total),
            [6, 3, 2, 0]
        );
        replay.restrict(&["high"]);
        replay.prioritize(&["forest"]);
        replay.resume();
        assert_eq!(counts(replay.wait_for(&["forest"])), [2, 2, 0, 0]);
        assert_eq!(counts(replay.wait()), [4, 4, 0, 0]);
        assert_eq!(replayed.take(), [19, 23, 3, 11]);

        game.compile(NO_CACHE, &[7]);
        assert_eq!(
            game.hook.counts().not_replayed_reason,
            Some(NotReplayed::LeftOut)
        );
        replay.restrict(&[]);
        assert_eq!(counts(replay.wait()), [6, 6, 0, 0]);
        assert_eq!(replayed.take(), [15]);
    });
}

#[test]
fn an_empty_string_is_no_label() {
    in_folder(|dir| {
        let game = start_with(settings(dir).replay(false));
        for (label, number) in [("", 3), ("low", 7)] {
            game.hook.set_labels(&[label]);
            game.compile(NO_CACHE, &[number]);
        }
        game.finish();
        remove_shards(dir);
        let (replayed, entry) = Replayed::watch();
        let game = start_paused(&entry, settings(dir));
        let replay = game.hook.replay();
        assert_eq!(replay.progress_of(&["low", ""]).total, 1);
        replay.restrict(&["high"]);
        replay.resume();
        replay.wait();
        assert_eq!(replayed.take(), [3]);
    });
}

#[test]
fn waiting_for_a_label_does_not_wait_for_the_rest() {
    in_folder(|dir| {
        record_levels(dir);
        let gate = Arc::new(Mutex::new(()));
        let (held, shut) = (gate.lock().unwrap(), Arc::clone(&gate));
        let entry = below::entry(move |info| {
            if below::constants(info)[0] == 3 {
                drop(shut.lock());
            }
        });
        let game = start_paused(&entry, settings(dir));
        let replay = game.hook.replay();
        replay.prioritize(&["desert"]);
        replay.resume();
        assert_eq!(counts(replay.wait_for(&["desert"])), [2, 2, 0, 0]);
        assert!(!replay.progress().finished);
        drop(held);
    });
}

#[test]
fn the_loading_pace_takes_every_core_at_normal_priority() {
    static INSIDE: AtomicUsize = AtomicUsize::new(0);
    in_folder(|dir| {
        let cores = thread::available_parallelism().unwrap().get().min(28);
        record(dir, &compute_ids(0..cores as u32));
        let normal = niceness();
        // No pipeline is compiled until every core has one.
        let entry = below::entry(move |_| {
            INSIDE.fetch_add(usize::from(niceness() == normal), SeqCst);
            eventually(|| INSIDE.load(SeqCst) == cores);
        });
        let game = start_paused(&entry, settings(dir));
        game.hook.replay().set_pace(Pace::Loading);
        game.hook.replay().resume();
        assert_eq!(counts(game.hook.replay().wait())[1..], [cores as u64, 0, 0]);
    });
}

#[test]
fn the_layer_takes_labels_and_the_pace_from_variables() {
    let is_child = Engine::run_if_child(|engine, role| match role.parse() {
        Ok(number) => engine.compile(NO_CACHE, &[number]),
        Err(_) => {
            let log = std::env::var("FAULT_LAYER_LOG").unwrap();
            eventually(|| {
                std::fs::read_to_string(&log)
                    .unwrap()
                    .matches("Ended\tPipeline")
                    .count()
                    == 2
            });
        }
    });
    if is_child {
        return;
    }
    in_folder(|dir| {
        let launch = |role: &str| {
            let mut command = child(role, dir);
            xtask::layer::enable(&mut command, dir, "Studio/Game").unwrap();
            command
        };
        for (number, labels) in [
            ("7", "forest, high"),
            ("11", "desert,high"),
            ("3", "forest,low"),
        ] {
            succeeds(launch(number).env("PIPEWARM_LABELS", labels));
        }
        for (first, pace, thread) in [
            ("forest", "background", "pipewarm-compil"),
            ("", "loading", "pipewarm-replay"),
        ] {
            remove_shards(dir);
            let (mut command, below) = (launch("wait"), FaultLayer::new().unwrap());
            command
                .env("PIPEWARM_REPLAY_RESTRICT", "high")
                .env("PIPEWARM_REPLAY_PRIORITIZE", first);
            command
                .env("PIPEWARM_REPLAY_PACE", pace)
                .env("PIPEWARM_REPLAY_THREADS", "1");
            below.enable(&mut command).unwrap();
            succeeds(&mut command);
            let compiles = below.compiles();
            assert!(
                compiles.iter().all(|it| it.thread == thread),
                "{compiles:?}"
            );
            assert!(first.is_empty() || compiles[0].constant == 7);
            assert_eq!(not_stored(dir, &[3, 7, 11]), [3]);
        }
    });
}

#[test]
fn what_no_recent_launch_used_is_evicted_before_what_the_last_one_did() {
    in_folder(|dir| {
        let (dead, live) = (compute_ids(0..16), compute_ids(16..20));
        record(dir, &dead);
        start_with(settings(dir).replay(false)).compile(NO_CACHE, &live);
        let shards = packs(dir, "shards");
        let room = shards
            .iter()
            .map(|pack| pack.metadata().unwrap().len())
            .sum::<u64>()
            * 2;
        remove_shards(dir);
        let bounded = Settings::new(&options(dir).budget(Budget::default().max_file_bytes(room)));
        start_with(bounded).hook.replay().wait();
        assert_eq!(not_stored(dir, &live), [0; 0]);
        assert!(not_stored(dir, &dead).len() >= 8);
    });
}

/// What the next instance calls itself, in place of the sample program's name and version.
static APP: Mutex<(&CStr, u32)> = Mutex::new((c"game", 1));
static HOOKED: Mutex<Option<ash::Entry>> = Mutex::new(None);

unsafe extern "system" fn get_instance_proc_addr(
    instance: vk::Instance,
    name: *const c_char,
) -> vk::PFN_vkVoidFunction {
    // SAFETY: the caller passes a C string, and `create_instance` has its command's type.
    unsafe {
        if CStr::from_ptr(name) == c"vkCreateInstance" {
            return transmute::<vk::PFN_vkCreateInstance, vk::PFN_vkVoidFunction>(create_instance);
        }
        HOOKED
            .lock()
            .unwrap()
            .as_ref()?
            .get_instance_proc_addr(instance, name)
    }
}

unsafe extern "system" fn create_instance(
    info: *const vk::InstanceCreateInfo<'_>,
    allocator: *const vk::AllocationCallbacks<'_>,
    instance: *mut vk::Instance,
) -> vk::Result {
    let ((name, version), hooked) = (
        *APP.lock().unwrap(),
        HOOKED.lock().unwrap().clone().unwrap(),
    );
    // SAFETY: the caller's arguments are valid, and the sample program gives an application info.
    unsafe {
        let app = (*(*info).p_application_info)
            .application_name(name)
            .application_version(version);
        (hooked.fp_v1_0().create_instance)(&(*info).application_info(&app), allocator, instance)
    }
}

fn start_as(app: (&'static CStr, u32), entry: &ash::Entry, dir: &Path, gpu: &GpuOptions) -> Game {
    // SAFETY: the entry behaves as the loader's does, and so does the one that renames the program.
    let (renaming, hook): (_, Hook) = unsafe {
        let (hooked, hook) = pipewarm_hook::hook(entry.clone(), settings(dir)).unwrap();
        (*APP.lock().unwrap(), *HOOKED.lock().unwrap()) = (app, Some(hooked));
        (
            ash::Entry::from_static_fn(ash::StaticFn {
                get_instance_proc_addr,
            }),
            hook,
        )
    };
    Game::through(renaming, hook, gpu)
}

#[test]
fn another_program_replays_only_once_it_has_created_one_of_the_games_pipelines() {
    in_folder(|dir| {
        let ((replayed, entry), gpu) = (Replayed::watch(), GpuOptions::default());
        start_as((c"game", 1), &entry, dir, &gpu).compile(NO_CACHE, &[3, 7, 11]);
        start_as((c"compositor", 1), &entry, dir, &gpu).compile(NO_CACHE, &[15]);
        remove_shards(dir);
        start_as((c"compositor", 1), &entry, dir, &gpu)
            .hook
            .replay()
            .wait();
        assert_eq!(replayed.take(), [15]);

        let renamed = start_as((c"game 2", 1), &entry, dir, &gpu);
        assert_eq!(counts(renamed.hook.replay().wait()), [0; 4]);
        renamed.compile(NO_CACHE, &[3]);
        renamed.hook.replay().wait();
        assert_eq!(replayed.take(), [7, 11]);
    });
}

#[test]
fn a_few_probes_show_that_a_new_version_or_feature_changes_nothing() {
    if let Some((_, dir)) = played() {
        let ((replayed, entry), all) = (Replayed::watch(), compute_ids(0..12));
        start_as((c"game", 3), &entry, &dir, &GpuOptions::default())
            .hook
            .replay()
            .wait();
        return assert_eq!(replayed.take(), all);
    }
    in_folder(|dir| {
        let ((replayed, entry), all) = (Replayed::watch(), compute_ids(0..12));
        start_as((c"game", 1), &entry, dir, &GpuOptions::default()).compile(NO_CACHE, &all);
        for gpu in [GpuOptions::default(), GpuOptions::default().libraries(true)] {
            for probes in [4, 0] {
                let game = start_as((c"game", 2), &entry, dir, &gpu);
                game.hook.replay().wait();
                assert_eq!(replayed.take().len(), probes);
                game.compile(NO_CACHE, &all);
                assert_eq!(game.counts(), [12, 12, 0]);
            }
        }
        // This drirc option changes the driver's keys, so the first probe misses and all is replayed.
        succeeds(child("probes miss", dir).env("radv_override_compute_shader_version", "1"));
    });
}
