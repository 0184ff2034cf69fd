//! Drivers that misbehave as real ones have. Each is RADV with a fault injected around one call.

mod support;

use std::fs;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};

use ash::vk;
use pipewarm_ash::{Error, Reason, Saved};
use support::{Engine, faults, on_radv};

/// Saves a new pipeline over a good file, with `inject`'s fault. The file must stay as it was.
#[track_caller]
fn assert_the_good_file_is_kept(engine: &Engine, says: &str, inject: impl Fn()) {
    for merging in [false, true] {
        engine.store().clear().unwrap();
        let early = merging.then(|| engine.open());
        let path = engine.fill(&[0, 3]);
        let good = fs::read(&path).unwrap();
        let cache = early.unwrap_or_else(|| engine.open());
        engine.compile(cache.handle(), &[7]);

        inject();
        let error = cache.save().unwrap_err();
        assert!(matches!(error, Error::Driver { .. }), "{error}");
        assert!(merging || error.to_string().contains(says), "{error}");
        assert_eq!(fs::read(&path).unwrap(), good);

        faults::clear();
        cache.close().unwrap();
        engine.assert_stored(&[0, 3, 7]);
    }
}

fn payload(path: &std::path::Path) -> Vec<u8> {
    fs::read(path).unwrap().split_off(128)
}

#[test]
fn fewer_bytes_than_the_size_call_promised_are_stored_as_returned() {
    static RETURNED: AtomicUsize = AtomicUsize::new(0);
    on_radv(|engine| {
        faults::on_get_data(|count, data, real| {
            let result = real(count);
            match data.is_null() {
                true => *count += 4096,
                false => RETURNED.store(*count, SeqCst),
            }
            result
        });
        assert_eq!(payload(&engine.fill(&[3])).len(), RETURNED.load(SeqCst));
        engine.assert_stored(&[3]);
    });
}

#[test]
fn an_incomplete_blob_is_asked_for_again_and_never_stored() {
    static FIRST: AtomicBool = AtomicBool::new(true);
    on_radv(|engine| {
        let halve = |when: fn() -> bool| {
            faults::on_get_data(move |count, data, real| {
                if !data.is_null() && when() {
                    *count = 1000;
                }
                real(count)
            });
        };
        halve(|| FIRST.swap(false, SeqCst));
        engine.fill(&[0, 3]);
        engine.assert_stored(&[0, 3]);
        faults::clear();
        assert_the_good_file_is_kept(engine, "INCOMPLETE", || halve(|| true));
    });
}

#[test]
fn data_that_the_driver_refuses_gives_an_empty_cache_and_a_new_file() {
    on_radv(|engine| {
        let old = payload(&engine.fill(&[0, 3]));
        faults::on_create(move |info, real| match faults::initial_data(info) == old {
            true => vk::Result::ERROR_INITIALIZATION_FAILED,
            false => real(info),
        });
        let cache = engine.open();
        assert_eq!(cache.report().reason(), Some(Reason::DriverRefused));
        assert!(
            cache
                .report()
                .to_string()
                .contains("ERROR_INITIALIZATION_FAILED")
        );
        engine.compile(cache.handle(), &[7]);
        cache.close().unwrap();
        assert_eq!(engine.missing_on_disk(&[3, 7]), Ok(vec![3]));
    });
}

#[test]
fn data_that_the_driver_refuses_at_the_merge_is_replaced() {
    on_radv(|engine| {
        let cache = engine.open();
        let theirs = payload(&engine.fill(&[0, 3]));
        faults::on_create(
            move |info, real| match faults::initial_data(info) == theirs {
                true => vk::Result::ERROR_UNKNOWN,
                false => real(info),
            },
        );
        engine.compile(cache.handle(), &[7]);
        cache.close().unwrap();
        assert_eq!(engine.missing_on_disk(&[3, 7]), Ok(vec![3]));
    });
}

#[test]
fn a_driver_that_makes_no_cache_at_all_runs_with_a_null_handle() {
    on_radv(|engine| {
        engine.fill(&[3]);
        faults::on_create(|_, _| vk::Result::ERROR_OUT_OF_HOST_MEMORY);
        let cache = engine.open();
        assert_eq!(cache.handle(), vk::PipelineCache::null());
        assert_eq!(cache.report().reason(), Some(Reason::DriverRefused));
        engine.create(&cache, &[7]);
        engine.create_on(&mut cache.worker(), &[11]);
        assert!(matches!(cache.flusher().flush(), Err(Error::SavingOff(_))));
        assert_eq!(cache.close().unwrap(), Saved::Off);
        faults::clear();
        engine.assert_stored(&[3]);
    });
}

#[test]
fn data_that_the_driver_drops_silently_is_reported_and_replaced() {
    on_radv(|engine| {
        let old = payload(&engine.fill(&[0, 3]));
        faults::on_create(move |info, real| match faults::initial_data(info) == old {
            true => real(&faults::without_data(info)),
            false => real(info),
        });
        let cache = engine.open();
        assert_eq!(cache.report().reason(), Some(Reason::NotTaken));
        engine.compile(cache.handle(), &[7]);
        cache.close().unwrap();
        assert_eq!(engine.missing_on_disk(&[3, 7]), Ok(vec![3]));
    });
}

#[test]
fn no_bytes_at_shutdown_or_only_a_header_keeps_the_good_file() {
    on_radv(|engine| {
        // Each case says whether the size query lies too, and what size the data call claims.
        for (always, claimed, says) in [
            (true, 0, "no data"),
            (false, 0, "0 bytes"),
            (false, 32, "32 bytes"),
        ] {
            assert_the_good_file_is_kept(engine, says, || {
                faults::on_get_data(move |count, data, real| {
                    let result = real(count);
                    if always || !data.is_null() {
                        *count = claimed;
                    }
                    result
                });
            });
        }
    });
}

#[test]
fn a_driver_that_fails_writes_nothing_or_claims_too_much_keeps_the_good_file() {
    type Fault = fn(&mut usize) -> vk::Result;
    let overrun: Fault = |count| {
        *count += 1;
        vk::Result::SUCCESS
    };
    let cases: [(Fault, _); 3] = [
        (|_| vk::Result::ERROR_DEVICE_LOST, "DEVICE_LOST"),
        (|_| vk::Result::SUCCESS, "invalid"),
        (overrun, "claims"),
    ];
    on_radv(|engine| {
        for (fault, says) in cases {
            assert_the_good_file_is_kept(engine, says, || {
                faults::on_get_data(move |count, data, real| {
                    if data.is_null() {
                        real(count)
                    } else {
                        fault(count)
                    }
                });
            });
        }
    });
}

#[test]
fn a_failed_merge_keeps_the_other_processes_file() {
    on_radv(|engine| {
        let cache = engine.open();
        engine.fill(&[3]);
        engine.compile(cache.handle(), &[7]);
        faults::on_merge(|_| vk::Result::ERROR_OUT_OF_HOST_MEMORY);
        assert!(
            cache
                .close()
                .unwrap_err()
                .to_string()
                .contains("vkMergePipelineCaches")
        );
        assert_eq!(engine.missing_on_disk(&[3, 7]), Ok(vec![7]));
    });
}

#[test]
fn a_count_that_the_driver_never_updates_puts_no_stale_memory_on_disk() {
    static WRITTEN: AtomicUsize = AtomicUsize::new(0);
    static RETRY: AtomicBool = AtomicBool::new(false);
    on_radv(|engine| {
        for retry in [false, true] {
            engine.store().clear().unwrap();
            RETRY.store(retry, SeqCst);
            faults::on_get_data(|count, data, real| {
                if data.is_null() {
                    let result = real(count);
                    *count += 4096;
                    // The allocator hands this block out next, so a buffer that is not cleared
                    // would show.
                    drop(std::hint::black_box(vec![0xabu8; *count]));
                    return result;
                }
                let mut written = *count;
                let result = real(&mut written);
                WRITTEN.store(written, SeqCst);
                if RETRY.swap(false, SeqCst) {
                    vk::Result::INCOMPLETE
                } else {
                    result
                }
            });
            let stored = payload(&engine.fill(&[3]));
            // The extra room that a retry allocates must not reach the disk either.
            assert_eq!(stored[WRITTEN.load(SeqCst)..], [0; 4096]);
            faults::clear();
            engine.assert_stored(&[3]);
        }
    });
}

#[test]
fn running_out_of_memory_costs_a_file_only_if_it_happens_at_the_load_and_again_at_the_save() {
    on_radv(|engine| {
        let early = engine.open();
        let stored = payload(&engine.fill(&[3]));
        let starve = || {
            let stored = stored.clone();
            faults::on_create(
                move |info, real| match faults::initial_data(info) == stored {
                    true => vk::Result::ERROR_OUT_OF_HOST_MEMORY,
                    false => real(info),
                },
            );
        };
        starve();
        engine.compile(early.handle(), &[7]);
        assert!(early.close().unwrap_err().to_string().contains("is kept"));

        for still_starved in [false, true] {
            engine.store().clear().unwrap();
            faults::clear();
            engine.fill(&[3]);
            starve();
            let cache = engine.open();
            assert_eq!(cache.report().reason(), Some(Reason::DriverRefused));
            if !still_starved {
                faults::clear();
            }
            engine.compile(cache.handle(), &[7]);
            cache.close().unwrap();
            let lost = if still_starved { vec![3] } else { vec![] };
            assert_eq!(engine.missing_on_disk(&[3, 7]), Ok(lost));
        }
    });
}

#[test]
fn a_size_query_that_is_rounded_up_hides_no_pipeline() {
    on_radv(|engine| {
        faults::on_get_data(|count, data, real| {
            let result = real(count);
            if data.is_null() {
                *count = count.next_multiple_of(1 << 20);
            }
            result
        });
        engine.fill(&[3]);
        engine.fill(&[7]);
        let cache = engine.open();
        engine.create_on(&mut cache.worker(), &[11]);
        assert_eq!(cache.close().unwrap(), Saved::Written);
        engine.assert_stored(&[3, 7, 11]);
    });
}

/// In a large cache the rounding is a small share of the size, so only a round size reveals it.
#[test]
fn a_size_query_that_is_rounded_up_a_little_is_noticed_at_open() {
    static READS: AtomicUsize = AtomicUsize::new(0);
    on_radv(|engine| {
        let stored = payload(&engine.fill(&[0, 1, 2, 3, 4, 5])).len();
        faults::on_get_data(move |count, data, real| {
            let result = real(count);
            if data.is_null() {
                *count = (*count + 128).next_multiple_of(256);
                assert!(*count < stored + stored / 32, "{stored} bytes are too few");
            } else {
                READS.fetch_add(1, SeqCst);
            }
            result
        });
        let cache = engine.open();
        assert_eq!(READS.load(SeqCst), 1);
        assert_eq!(cache.close().unwrap(), Saved::Unchanged);
    });
}

/// RADV 25's padding drifts by hundreds of bytes in a large cache, and so lands on a round size now
/// and then. Here the drift is injected, since a test's cache is small.
#[test]
fn a_size_that_is_round_by_chance_costs_no_read_at_open() {
    static READS: AtomicUsize = AtomicUsize::new(0);
    on_radv(|engine| {
        let stored = payload(&engine.fill(&[0, 1, 2, 3, 4, 5])).len();
        let drifted = (stored + 64).next_multiple_of(256);
        assert!(drifted - stored < stored / 32, "{stored} bytes are too few");
        faults::on_get_data(move |count, data, real| {
            let result = real(count);
            if !data.is_null() {
                READS.fetch_add(1, SeqCst);
            } else if *count > stored / 2 {
                *count = drifted;
            }
            result
        });
        let cache = engine.open();
        assert_eq!(cache.report().reason(), None);
        assert_eq!(cache.close().unwrap(), Saved::Unchanged);
        assert_eq!(READS.load(SeqCst), 0);
    });
}

#[test]
fn a_run_with_the_drivers_caches_switched_off_leaves_the_file_alone() {
    if Engine::run_if_child(|engine, _| {
        let cache = engine.open();
        engine.compile(cache.handle(), &[7]);
        assert_eq!(cache.close().unwrap(), Saved::Unchanged);
    }) {
        return;
    }
    xtask::harness::on_drivers(xtask::drivers::VENDORS, |_| {
        Engine::run(Default::default(), |engine| {
            let path = engine.fill(&[3]);
            let good = fs::read(&path).unwrap();
            let mut child = engine.child("switched off");
            assert!(
                child
                    .env("VK_ENABLE_PIPELINE_CACHE", "false")
                    .status()
                    .unwrap()
                    .success()
            );
            assert_eq!(fs::read(&path).unwrap(), good);
        });
    });
}

#[test]
fn a_cache_that_fails_every_creation_is_bypassed_and_then_deleted() {
    on_radv(|engine| {
        engine.fill(&[3]);
        let cache = engine.open();
        static FAILURES: AtomicUsize = AtomicUsize::new(0);
        // The creation helpers try the cache twice, and then stop using it.
        faults::on_compute(|real| match FAILURES.fetch_add(1, SeqCst) {
            0 | 1 => vk::Result::ERROR_UNKNOWN,
            _ => real(),
        });
        engine.create(&cache, &[3, 7]);
        assert_eq!(cache.close().unwrap(), Saved::Off);
        assert_eq!(engine.missing_on_disk(&[]), Err(Reason::NoFile));
        engine.fill(&[7]);
        engine.assert_stored(&[7]);
    });
}

#[test]
fn when_the_driver_refuses_the_cache_that_follows_an_import_the_old_one_is_back() {
    on_radv(|engine| {
        let source = engine.dir.join("old.bin");
        fs::write(&source, payload(&engine.fill(&[15]))).unwrap();
        engine.store().clear().unwrap();
        let path = engine.fill(&[3]);
        // SAFETY: `import` needs bytes that a driver wrote, and this driver wrote these.
        unsafe { engine.open().import(&source) }.unwrap();
        let imported = payload(&path);
        faults::on_create(
            move |info, real| match faults::initial_data(info) == imported {
                true => vk::Result::ERROR_INITIALIZATION_FAILED,
                false => real(info),
            },
        );
        assert!(engine.open().report().is_warm());
        faults::clear();
        assert_eq!(engine.missing_on_disk(&[3, 15]), Ok(vec![15]));
    });
}
