//! Trials of damage, kills and contention. `cargo xtask soak` runs them at full size, by setting
//! `PIPEWARM_SOAK`.

mod support;

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::Read;
use std::process::Stdio;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicUsize, Ordering::SeqCst};
use std::thread;
use std::time::{Duration, Instant};

use pipewarm_ash::{Error, Saved};
use pipewarm_workload::GpuOptions;
use support::{
    Engine, RADV, compute_ids, eventually, faults, on_radv, quick_or_soak, wait_for_line,
};
use xtask::harness::on_drivers;

/// Runs `test` without the validation layer, which would take most of a many-process trial's time.
fn on_radv_unvalidated(test: impl Fn(&Engine)) {
    on_drivers(RADV, |_| Engine::run(GpuOptions::default(), &test));
}

#[test]
fn no_damaged_file_reaches_the_driver() {
    static REACHED: AtomicUsize = AtomicUsize::new(0);
    if Engine::run_if_child(|engine, _| drop(engine.fill(&[3]))) {
        return;
    }
    on_radv_unvalidated(|engine| {
        assert!(
            engine
                .child("other")
                .env("RADV_FORCE_FAMILY", "polaris10")
                .status()
                .unwrap()
                .success()
        );
        let other_devices = fs::read(engine.store().list().unwrap()[0].path()).unwrap();
        let path = engine.fill(&(0..12).collect::<Vec<_>>());
        let good = fs::read(&path).unwrap();
        faults::on_create(|info, real| {
            REACHED.fetch_add(info.initial_data_size.min(1), SeqCst);
            real(info)
        });

        let mut random = fastrand::Rng::with_seed(1);
        let mut reasons = BTreeMap::<_, u32>::new();
        let files = quick_or_soak(500, 10_000);
        for round in 0..files {
            let mut file = good.clone();
            // Half of the damage goes to the headers, which are a tiny part of the file.
            let at = random.usize(..if round % 2 == 0 { 160 } else { file.len() });
            match round % 5 {
                0 => file[at] ^= 1 << random.u8(..8),
                1 => file.truncate(at),
                2 => file.chunks_mut(4096).nth(at / 4096).unwrap().fill(0),
                3 => file.extend((0..=at % 5000).map(|_| random.u8(..))),
                _ => file.clone_from(&other_devices),
            }
            assert_ne!(file, good);
            fs::write(&path, file).unwrap();
            let cache = engine.open();
            *reasons
                .entry(cache.report().reason().unwrap().to_string())
                .or_default() += 1;
            cache.discard();
        }
        assert_eq!(REACHED.load(SeqCst), 0);
        println!("trial: {files} damaged files, none reached the driver: {reasons:?}");

        fs::write(&path, good).unwrap();
        assert!(engine.open().report().is_warm());
        assert_eq!(REACHED.load(SeqCst), 1);
    });
}

#[test]
fn a_kill_during_a_save_leaves_the_old_cache_or_the_new() {
    let saver = |engine: &Engine, number: &str| {
        let cache = engine.open();
        engine.compile(cache.handle(), &[number.parse().unwrap()]);
        println!("saving");
        cache.save().unwrap();
        println!("saved");
        std::io::stdin().read_to_end(&mut Vec::new()).unwrap();
    };
    if Engine::run_if_child(saver) {
        return;
    }
    on_radv_unvalidated(|engine| {
        let mut stored = compute_ids(0..20);
        let path = engine.fill(&stored);
        let mut random = fastrand::Rng::with_seed(2);
        let mut span = Duration::ZERO;
        let (kills, mut new, mut left_temp_files) = (quick_or_soak(25, 1000), 0, 0);
        for round in 0..kills {
            let next = compute_ids(20 + 2 * round..22 + 2 * round);
            let spawn = |number: u32| {
                let mut child = engine.child(&number.to_string());
                let mut child = child
                    .stdin(Stdio::piped())
                    .stdout(Stdio::piped())
                    .spawn()
                    .unwrap();
                wait_for_line(&mut child, "saving");
                child
            };
            // Now and then a save runs to its end, to time it and to clean up after the kills.
            if round % 25 == 0 {
                let (mut whole, started) = (spawn(next[0]), Instant::now());
                wait_for_line(&mut whole, "saved");
                span = started.elapsed();
                assert!(whole.wait().unwrap().success() && engine.stray_files().is_empty());
                stored.push(next[0]);
            }
            let old = fs::read(&path).unwrap();
            let mut child = spawn(next[1]);
            thread::sleep(span.mul_f64(random.f64()));
            child.kill().unwrap();
            child.wait().unwrap();

            if fs::read(&path).unwrap() != old {
                stored.push(next[1]);
                new += 1;
            }
            left_temp_files += u32::from(!engine.stray_files().is_empty());
            engine.assert_stored(&stored);
            assert_eq!(engine.open().close().unwrap(), Saved::Unchanged);
            assert!(engine.stray_files().is_empty());
        }
        let old = kills - new;
        println!(
            "trial: {kills} kills: {old} old caches, {new} new; {left_temp_files} temp files, all removed by the next save"
        );
    });
}

#[test]
fn sixteen_processes_at_once_lose_no_pipeline() {
    const PROCESSES: u32 = 16;
    let saver = |engine: &Engine, number: &str| {
        // The trial is about losses: a loaded test machine must not fail it by being slow.
        let cache = engine.open_as(&engine.options().lock_timeout(Duration::from_secs(120)));
        engine.compile(cache.handle(), &[number.parse().unwrap()]);
        println!("ready");
        std::io::stdin().read_to_end(&mut Vec::new()).unwrap();
        assert_eq!(cache.close().unwrap(), Saved::Written);
    };
    if Engine::run_if_child(saver) {
        return;
    }
    on_radv_unvalidated(|engine| {
        let rounds = quick_or_soak(2, 50);
        for round in 0..rounds {
            let spawn = |number: u32| {
                engine
                    .child(&number.to_string())
                    .stdin(Stdio::piped())
                    .stdout(Stdio::piped())
                    .spawn()
                    .unwrap()
            };
            let end = (round + 1) * PROCESSES;
            let mut savers: Vec<_> = compute_ids(end - PROCESSES..end)
                .into_iter()
                .map(spawn)
                .collect();
            for saver in &mut savers {
                wait_for_line(saver, "ready");
            }
            for saver in &mut savers {
                drop(saver.stdin.take());
            }
            for saver in &mut savers {
                assert!(saver.wait().unwrap().success());
            }
            engine.assert_stored(&compute_ids(0..end));
        }
        assert!(engine.stray_files().is_empty());
        println!(
            "trial: {PROCESSES} processes, {rounds} rounds: all {} pipelines hit",
            rounds * PROCESSES
        );
    });
}

#[test]
fn eight_threads_compiling_through_many_saves_lose_nothing() {
    on_radv(|engine| {
        let cache = engine.open();
        let (next, stop, saves) = (
            AtomicU32::new(0),
            AtomicBool::new(false),
            quick_or_soak(10, 100),
        );
        thread::scope(|scope| {
            for kind in 0..8 {
                let (cache, next, stop) = (&cache, &next, &stop);
                scope.spawn(move || {
                    let mut worker = cache.worker();
                    while !stop.load(SeqCst) {
                        let number = [next.fetch_add(1, SeqCst)];
                        match kind % 3 {
                            0 => engine.compile(cache.handle(), &number),
                            1 => engine.create(cache, &number),
                            _ => engine.create_on(&mut worker, &number),
                        }
                        // The thread idles now and then, so that some saves can merge its worker.
                        thread::sleep(Duration::from_millis(20));
                    }
                });
            }
            let saver = scope.spawn(|| {
                (0..saves).for_each(|_| eventually(|| cache.save().unwrap() == Saved::Written));
            });
            let saved = saver.join();
            stop.store(true, SeqCst);
            saved.unwrap();
        });
        cache.close().unwrap();
        let count = next.into_inner();
        engine.assert_stored(&(0..count).collect::<Vec<_>>());
        println!("trial: 8 threads, {saves} saves: all {count} pipelines hit, validation silent");
    });
}

#[test]
fn a_lock_that_is_never_released_delays_no_start_and_fails_the_save() {
    let holder = |engine: &Engine, _: &str| {
        let lock = File::open(engine.store().folder().join("save.lock")).unwrap();
        fs4::FileExt::lock(&lock).unwrap();
        println!("locked");
        std::io::stdin().read_to_end(&mut Vec::new()).unwrap();
    };
    if Engine::run_if_child(holder) {
        return;
    }
    on_radv_unvalidated(|engine| {
        engine.fill(&[3]);
        let mut holder = engine
            .child("holder")
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        wait_for_line(&mut holder, "locked");
        // A start that waited for the lock would never get past this.
        let no_timeout = engine.open_as(&engine.options().lock_timeout(Duration::MAX));
        assert!(no_timeout.report().is_warm());

        let cache = engine.open_as(&quick_or_soak(
            engine.options().lock_timeout(Duration::from_millis(100)),
            engine.options(),
        ));
        engine.compile(cache.handle(), &[7]);
        let Err(Error::LockTimeout { waited, .. }) = cache.close() else {
            panic!("it did not time out")
        };
        assert_eq!(engine.missing_on_disk(&[3, 7]), Ok(vec![7]));
        assert!(holder.wait().unwrap().success());
        println!(
            "trial: lock held: start {}; the save gave up after {waited:.2?}",
            no_timeout.report()
        );
    });
}
