//! Opening, using, saving and closing shards when nothing goes wrong.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::thread;
use std::time::Duration;

use pipewarm_ash::{Budget, Error, Reason, Saved, internal};
use pipewarm_workload::{GpuOptions, PipelineInfo};
use xtask::drivers::{Driver, VENDORS};
use xtask::harness::on_drivers;

use crate::engine::{NONE, on_radv_unvalidated};
use crate::support::{Engine, RADV, compute_ids, eventually, faults, on_radv};

#[test]
fn on_every_driver_a_second_start_is_warm_and_two_that_grow_one_shard_keep_both() {
    let other = |engine: &Engine, _: &str| {
        let cache = engine.shards();
        engine.create_each(&cache, &[0, 3]);
        engine.create_with_key(&cache, "shared", &[7]);
    };
    if Engine::run_if_child(other) {
        return;
    }
    on_drivers(&[RADV, VENDORS].concat(), |_| {
        Engine::run(GpuOptions::default().validation(true), |engine| {
            let early = engine.shards();
            assert_eq!(early.report().reason(), Some(Reason::NoFile));
            engine.run_child("other");
            engine.create_with_key(&early, "shared", &[11]);
            assert_eq!(early.close().unwrap(), Saved::Written);

            let (packs, cache) = (engine.packs(), engine.shards());
            assert!(cache.report().is_warm());
            for (key, number) in [("0", 0), ("3", 3), ("shared", 7), ("shared", 11)] {
                assert!(
                    internal::with_shard(&cache, key.as_bytes(), |shard| engine
                        .compile(shard, &[number])),
                    "{number}"
                );
            }
            assert_eq!(
                (cache.close().unwrap(), engine.packs()),
                (Saved::Unchanged, packs)
            );
        });
    });
}

#[test]
fn a_start_gives_the_driver_only_the_shards_that_it_uses() {
    static SEEDED: AtomicUsize = AtomicUsize::new(0);
    on_radv(|engine| {
        engine.launch(&compute_ids(0..6));
        faults::on_create(|info, real| {
            SEEDED.fetch_add(info.initial_data_size.min(1), SeqCst);
            real(info)
        });
        let cache = engine.shards();
        assert!(cache.contains("7") && !cache.contains("8"));
        assert_eq!(SEEDED.load(SeqCst), 0);
        engine.create_each(&cache, &[7, 15, 7]);
        assert_eq!((SEEDED.load(SeqCst), cache.stats().hits), (2, Some(3)));

        // A wrong key costs a compile.
        assert!(!internal::with_shard(&cache, b"7", |shard| engine.compile(shard, &[3])));
        assert!(internal::with_shard(&cache, b"7", |shard| engine.compile(shard, &[3])));
        // A failed probe stores nothing.
        assert!(!internal::with_shard(&cache, b"new", |shard| assert_eq!(
            engine.missing(shard, &[3]),
            [3]
        )));
        cache.close().unwrap();
        assert_eq!(engine.missing_in_shard("7", &[3, 7]), NONE);
        assert!(!engine.shards().contains("new"));
    });
}

#[test]
fn threads_share_shards_while_they_are_saved_and_closed() {
    on_radv_unvalidated(|engine| {
        let cache = engine.shards();
        thread::scope(|scope| {
            for first in [0, 12, 24] {
                let cache = &cache;
                scope.spawn(move || {
                    engine.create_each(cache, &compute_ids(first..first + 12));
                    engine.create_with_key(cache, "shared", &compute_ids(first..first + 2));
                    cache.flusher().flush().unwrap();
                    assert_eq!(
                        engine.missing_in_shards(&compute_ids(first..first + 12)),
                        NONE
                    );
                });
            }
        });
        cache.discard();
        assert_eq!(
            engine.missing_in_shard("shared", &[3, 7, 51, 55, 99, 103]),
            NONE
        );
    });
}

#[test]
fn a_save_takes_a_shard_that_is_still_held() {
    on_radv_unvalidated(|engine| {
        let cache = engine.shards();
        let shard = cache.shard("held");
        for number in [3, 7] {
            engine.compile(shard.handle(), &[number]);
            assert_eq!(cache.save().unwrap(), Saved::Written);
        }
        assert_eq!(engine.missing_in_shard("held", &[3, 7]), NONE);
    });
}

#[test]
fn after_close_in_place_no_cache_is_created() {
    on_radv(|engine| {
        let mut cache = engine.shards();
        engine.create_each(&cache, &[3]);
        assert_eq!(cache.close_in_place().unwrap(), Saved::Written);
        faults::on_create(|_, _| faults::crash());
        assert_eq!(cache.shard("3").handle(), ash::vk::PipelineCache::null());
        assert!(matches!(cache.close_in_place(), Err(Error::Closed)));
    });
}

#[test]
fn an_open_cache_does_not_undo_a_clear() {
    on_radv_unvalidated(|engine| {
        engine.launch(&[3]);
        let cache = engine.shards();
        engine.create_with_key(&cache, "3", &[7]);
        engine.store().clear().unwrap();
        assert_eq!(
            (cache.close().unwrap(), engine.packs()),
            (Saved::Off, vec![])
        );
        assert_eq!(engine.launch(&[3]), Saved::Written);
    });
}

#[test]
fn a_cold_start_names_its_cause_and_prunes_no_packs_that_are_in_use() {
    on_radv_unvalidated(|engine| {
        engine.launch(&[3]);
        let patched = engine
            .options()
            .content_version(1)
            .budget(Budget::default().max_identities(1));
        let mut old = Some(engine.shards());
        for lost in [&[][..], &[3]] {
            let cache = engine.shards_as(&patched, &engine.device_options());
            let reason = old.as_ref().map(|_| Reason::ContentVersionChanged);
            assert_eq!(cache.report().reason(), reason);
            engine.create_each(&cache, &[7]);
            cache.close().unwrap();
            assert_eq!(engine.missing_in_shards(&[3]), lost);
            if let Some(old) = old.take() {
                old.discard();
            }
        }
    });
}

#[test]
fn one_key_with_many_pipelines_is_read_back_once() {
    static READS: AtomicUsize = AtomicUsize::new(0);
    on_radv_unvalidated(|engine| {
        faults::on_get_data(|count, data, real| {
            READS.fetch_add(usize::from(!data.is_null()), SeqCst);
            real(count)
        });
        let cache = engine.shards();
        engine.create_with_key(&cache, "one", &compute_ids(0..20));
        cache.close().unwrap();
        assert!(READS.load(SeqCst) <= 2);
        assert_eq!(engine.missing_in_shard("one", &compute_ids(0..20)), NONE);
    });
}

#[test]
fn autosave_can_leave_the_driver_to_the_programs_own_thread() {
    on_radv_unvalidated(|engine| {
        let options = engine.options().autosave(Duration::from_millis(10));
        for (number, only_inside_calls) in [(3, false), (7, true)] {
            let device = internal::only_inside_calls(engine.device_options(), only_inside_calls);
            let own = thread::current().id();
            faults::on_get_data(move |count, _, real| {
                assert!(!only_inside_calls || thread::current().id() == own);
                real(count)
            });
            let cache = engine.shards_as(&options, &device);
            engine.create_each(&cache, &[number]);
            eventually(|| engine.missing_in_shards(&[number]).is_empty());
            cache.discard();
        }
    });
}

#[test]
fn a_cache_at_its_budget_still_saves_new_shards() {
    on_radv_unvalidated(|engine| {
        let limit = 40_000;
        let options = engine
            .options()
            .budget(Budget::default().max_file_bytes(limit));
        for run in 0..8 {
            let cache = engine.shards_as(&options, &engine.device_options());
            let numbers = compute_ids(run * 3..run * 3 + 3);
            engine.create_each(&cache, &numbers);
            assert_eq!(cache.close().unwrap(), Saved::Written);
            assert_eq!(engine.missing_in_shards(&numbers), NONE);
            assert!(engine.shards().report().bytes() <= limit);
        }
        assert_eq!(engine.missing_in_shards(&[3]), [3]);
    });
}

#[test]
fn a_note_is_saved_with_its_shard_and_not_before() {
    on_radv_unvalidated(|engine| {
        for (saves, expected) in [(false, None), (true, Some(b"done".to_vec()))] {
            let cache = engine.shards();
            engine.create_each(&cache, &[3]);
            internal::put_note(&cache, &[1; 32], Some(b"3"), b"done");
            assert_eq!(internal::note(&cache, &[1; 32]).unwrap(), b"done");
            if !saves {
                faults::on_get_data(|_, _, _| ash::vk::Result::ERROR_OUT_OF_HOST_MEMORY);
            }
            assert_eq!(cache.close().is_ok(), saves);
            faults::clear();
            assert_eq!(internal::note(&engine.shards(), &[1; 32]), expected);
        }
    });
}

#[test]
fn the_linker_finds_its_parts_in_the_next_start() {
    on_drivers(&[Driver::Radv25], |_| {
        Engine::run(GpuOptions::default().libraries(true), |engine| {
            for expected in [Saved::Written, Saved::Unchanged] {
                let cache = engine.shards();
                // SAFETY: these are the cache's handles, and nothing is drawn.
                let linker =
                    unsafe { cache.linker(engine.gpu.instance(), engine.gpu.physical_device()) };
                engine.workload.describe(0, |info| match info {
                    PipelineInfo::Graphics { info, parts } => {
                        // SAFETY: the create info is valid, and its keys name its parts.
                        unsafe { linker.link(info, parts) }.unwrap();
                    }
                    PipelineInfo::Compute(_) => unreachable!(),
                });
                linker.wait_idle();
                drop(linker);
                assert_eq!(cache.close().unwrap(), expected);
            }
        });
    });
}

#[test]
fn a_driver_that_caches_nothing_writes_nothing() {
    on_drivers(&[Driver::Lavapipe], |_| {
        Engine::run(GpuOptions::default(), |engine| {
            assert_eq!(
                (engine.launch(&[3]), engine.packs()),
                (Saved::Unchanged, vec![])
            );
        });
    });
}
