//! Merging: with other processes, live caches, saved caches and workers.

mod support;

use std::sync::{Arc, Barrier, Mutex};
use std::thread;

use ash::vk;
use pipewarm_ash::{CacheFlags, Reason, Saved};
use pipewarm_workload::GpuOptions;
use support::{Engine, compute_ids, faults, on_radv};
use xtask::drivers::Driver;
use xtask::harness::on_driver;

#[test]
fn overlapping_processes_keep_both_sets_and_a_cache_that_has_saved_still_hits() {
    if Engine::run_if_child(|engine, _| drop(engine.fill(&[4, 5, 6, 7]))) {
        return;
    }
    on_radv(|engine| {
        let cache = engine.open();
        engine.compile(cache.handle(), &[0, 1, 2, 3]);
        engine.run_child("second");
        assert_eq!(cache.save().unwrap(), Saved::Written);
        assert_eq!(engine.missing(cache.handle(), &[0, 1, 2, 3]), [0; 0]);
        assert_eq!(cache.save().unwrap(), Saved::Unchanged);

        // The live cache lacks the other process's pipelines, so this save must merge again.
        engine.compile(cache.handle(), &[11]);
        cache.close().unwrap();
        engine.assert_stored(&[0, 1, 2, 3, 4, 5, 6, 7, 11]);
    });
}

#[test]
fn a_pipeline_that_arrives_during_a_save_goes_into_the_next() {
    on_radv(|engine| {
        let cache = engine.open();
        engine.compile(cache.handle(), &[3]);
        let step = Arc::new(Barrier::new(2));
        let saver = Arc::clone(&step);
        faults::on_get_data(move |count, data, real| {
            let result = real(count);
            if !data.is_null() {
                saver.wait();
                saver.wait();
            }
            result
        });
        thread::scope(|scope| {
            scope.spawn(|| cache.save().unwrap());
            step.wait();
            // The save is under way, and holds no lock that a helper or a new worker needs.
            engine.create(&cache, &[7]);
            engine.create_on(&mut cache.worker(), &[3]);
            faults::clear();
            step.wait();
        });
        assert_eq!(engine.missing_on_disk(&[3, 7]), Ok(vec![7]));
        assert_eq!(cache.close().unwrap(), Saved::Written);
        engine.assert_stored(&[3, 7]);
    });
}

#[test]
fn merging_live_caches_leaves_them_usable() {
    on_radv(|engine| {
        let mut cache = engine.open();
        let sources = ["a", "b"].map(|name| engine.open_as(&engine.options().name(name)));
        let handles = [sources[0].handle(), sources[1].handle()];
        engine.compile(handles[0], &[0, 3]);
        engine.compile(handles[1], &[7]);
        // SAFETY: all three caches are this device's, and idle.
        unsafe {
            let itself = cache
                .merge(&[handles[0], cache.handle()])
                .unwrap_err()
                .to_string();
            let shared = cache.merge_concurrently(&handles).unwrap_err().to_string();
            assert!(
                itself.contains("00770") && shared.contains("10202"),
                "{itself} {shared}"
            );
            assert_eq!(engine.missing(cache.handle(), &[3]), [3]);
            cache.merge(&handles).unwrap();
        }
        assert_eq!(engine.missing(cache.handle(), &[0, 3, 7]), [0; 0]);
        assert_eq!(engine.missing(handles[0], &[0, 3, 7]), [7]);
        assert_eq!(engine.missing(handles[1], &[0, 3, 7]), [0, 3]);
        cache.close().unwrap();
        engine.assert_stored(&[0, 3, 7]);
    });
}

#[test]
fn with_maintenance8_a_cache_is_merged_into_while_others_compile() {
    on_driver(Driver::Radv25, || {
        // The validation layer is older than the feature.
        Engine::run(GpuOptions::default().maintenance8(true), |engine| {
            let device = engine
                .device_options()
                .flags(CacheFlags::INTERNALLY_SYNCHRONIZED_MERGE);
            let cache = engine.try_open(&engine.options(), &device).unwrap();
            let source = engine.open_as(&engine.options().name("source"));
            thread::scope(|scope| {
                scope.spawn(|| engine.compile(cache.handle(), &compute_ids(0..10)));
                for number in compute_ids(10..20) {
                    engine.compile(source.handle(), &[number]);
                    // SAFETY: the source is this device's, and no other thread uses it.
                    unsafe { cache.merge_concurrently(&[source.handle()]) }.unwrap();
                }
            });
            assert_eq!(engine.missing(cache.handle(), &compute_ids(0..20)), [0; 0]);
        });
    });
}

#[test]
fn merging_a_saved_cache_leaves_its_file_alone() {
    on_radv(|engine| {
        let path = engine.fill(&[0, 3]);
        let before = std::fs::read(&path).unwrap();
        let mut game = engine.open_as(&engine.options().name("game"));
        let absent = game.merge_saved(&engine.options().name("absent")).unwrap();
        assert_eq!(absent.reason(), Some(Reason::NoFile));
        assert!(game.merge_saved(&engine.options()).unwrap().is_warm());
        assert_eq!(engine.missing(game.handle(), &[0, 3]), [0; 0]);
        assert_eq!(game.close().unwrap(), Saved::Written);
        assert_eq!(std::fs::read(&path).unwrap(), before);
    });
}

#[test]
fn workers_start_empty_and_ask_the_main_cache_first() {
    on_radv(|engine| {
        engine.fill(&[0, 3]);
        let cache = engine.open();
        let created = Arc::new(Mutex::new(Vec::new()));
        let log = Arc::clone(&created);
        faults::on_create(move |info, real| {
            log.lock()
                .unwrap()
                .push((info.flags, info.initial_data_size));
            real(info)
        });
        let mut worker = cache.worker();
        drop(cache.worker());
        drop(cache.worker());
        faults::clear();
        // The third worker reused the second's cache, so only two were created.
        assert_eq!(
            *created.lock().unwrap(),
            [(vk::PipelineCacheCreateFlags::EXTERNALLY_SYNCHRONIZED, 0); 2]
        );

        engine.create_on(&mut worker, &[0, 3]);
        assert_eq!(cache.save().unwrap(), Saved::Unchanged);
        engine.create_on(&mut worker, &[1, 7]);
        assert_eq!(
            (cache.stats().hits, cache.stats().misses),
            (Some(2), Some(2))
        );
        assert_eq!(engine.missing(cache.handle(), &[1, 7]), [1, 7]);

        assert_eq!(cache.save().unwrap(), Saved::Written);
        assert_eq!(cache.save().unwrap(), Saved::Unchanged);
        assert_eq!(
            worker.with_handle(|own| engine.missing(own, &[0, 1, 3, 7])),
            [0, 3]
        );
        engine.compile(cache.handle(), &[11]);
        cache.close().unwrap();
        engine.assert_stored(&[0, 1, 3, 7, 11]);
        // A worker that outlives its cache still creates pipelines.
        engine.create_on(&mut worker, &[15]);
    });
}

#[test]
fn a_save_skips_a_busy_worker_and_takes_it_next_time() {
    on_radv(|engine| {
        let cache = engine.open();
        let (mut busy, mut idle) = (cache.worker(), cache.worker());
        engine.create_on(&mut idle, &[3]);
        drop(idle);
        busy.with_handle(|own| {
            engine.compile(own, &[7]);
            thread::scope(|scope| scope.spawn(|| cache.save().unwrap()).join().unwrap());
        });
        assert_eq!(engine.missing_on_disk(&[3, 7]), Ok(vec![7]));
        assert_eq!(cache.save().unwrap(), Saved::Written);
        engine.assert_stored(&[3, 7]);
    });
}

#[test]
fn a_workers_saved_pipelines_come_back_with_a_deleted_file() {
    on_radv(|engine| {
        let cache = engine.open();
        engine.create_on(&mut cache.worker(), &[3]);
        cache.save().unwrap();
        std::fs::remove_dir_all(engine.store().folder()).unwrap();
        cache.close().unwrap();
        engine.assert_stored(&[3]);
    });
}
