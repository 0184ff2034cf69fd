//! The cache under wgpu, on RADV and the DRM shim.

mod support;

use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};
use std::{fs, process, thread};

use pipewarm_core::container::Container;
use pipewarm_wgpu::{Budget, Error, Options, PipelineCache, Reason, Saved, ShardedCache};
use support::spy::{self, Fault};
use support::{Engine, child, child_options, options, succeeds, workload};
use xtask::drivers::Driver;
use xtask::harness::{on_driver, role};

fn on_shim(test: impl FnOnce(&Path)) {
    on_driver(Driver::Radv25Shim, || {
        test(tempfile::tempdir().unwrap().path());
    });
}

/// Saves pipelines 0 to 2, and returns the file.
fn fill(engine: &Engine, options: &Options) -> PathBuf {
    let cache = engine.open(options);
    let path = cache.report().path().unwrap().to_owned();
    assert_eq!(engine.hits(&cache, 0..3), 0);
    assert_eq!(cache.close().unwrap(), Saved::Written);
    path
}

#[test]
fn second_process_compiles_nothing_and_writes_nothing() {
    if let Some(role) = role() {
        let engine = Engine::new();
        let cache = engine.open(&child_options());
        let reason = cache.report().reason();
        let found = (reason, engine.hits(&cache, 0..40), cache.close().unwrap());
        return match role.as_str() {
            "cold" => assert_eq!(found, (Some(Reason::NoFile), 0, Saved::Written)),
            _ => assert_eq!(found, (None, 40, Saved::Unchanged)),
        };
    }
    on_shim(|dir| {
        succeeds(child("cold", dir));
        let cache = Engine::new().open(&options(dir).read_only(true));
        let path = cache.report().path().unwrap();
        let file = || {
            (
                fs::read(path).unwrap(),
                path.metadata().unwrap().modified().unwrap(),
            )
        };
        let before = file();
        succeeds(child("warm", dir));
        assert!(file() == before);
    });
}

#[test]
fn overlapping_processes_keep_each_others_pipelines() {
    if let Some(role) = role() {
        let engine = Engine::new();
        let cache = engine.open(&child_options());
        return match role.as_str() {
            "other" => assert_eq!(engine.hits(&cache, 3..6), 0),
            _ => assert_eq!(engine.hits(&cache, 0..8), 8),
        };
    }
    on_shim(|dir| {
        let engine = Engine::new();
        let cache = engine.open(&options(dir));
        engine.hits(&cache, 0..3);
        succeeds(child("other", dir));
        assert_eq!(cache.save().unwrap(), Saved::Written);
        assert_eq!(cache.save().unwrap(), Saved::Unchanged);
        assert_eq!(engine.hits(&cache, 0..3), 3);
        // The live cache still lacks the other's pipelines, so this save has to merge again.
        engine.hits(&cache, 6..8);
        assert_eq!(cache.close().unwrap(), Saved::Written);
        succeeds(child("later", dir));
    });
}

#[test]
fn a_save_reads_the_data_once_and_opening_never_does() {
    on_shim(|dir| {
        let engine = Engine::new();
        fill(&engine, &options(dir));
        assert_eq!(spy::READS.load(Relaxed), 1);
        let cache = engine.open(&options(dir));
        assert_eq!(spy::READS.load(Relaxed), 1);
        assert_eq!(cache.close().unwrap(), Saved::Unchanged);
        assert_eq!(spy::READS.load(Relaxed), 2);
    });
}

#[test]
fn hits_that_reorder_the_drivers_entries_are_nothing_new() {
    on_shim(|dir| {
        let engine = Engine::new();
        // These counts fill RADV's table exactly, so that the first hit makes it grow.
        for count in [1, 2, 4, 8] {
            let options = options(dir).name(count.to_string());
            engine.hits(&engine.open(&options), 0..count);
            let cache = engine.open(&options);
            assert_eq!(engine.hits(&cache, 0..count), count as usize);
            assert_eq!(cache.close().unwrap(), Saved::Unchanged, "{count}");
        }
    });
}

#[test]
fn an_empty_cache_is_not_written() {
    on_shim(|dir| {
        let cache = Engine::new().open(&options(dir));
        assert_eq!(cache.close().unwrap(), Saved::Unchanged);
    });
}

#[test]
fn damaged_and_foreign_files_never_reach_the_error_handler() {
    on_shim(|dir| {
        let engine = Engine::new();
        let path = fill(&engine, &options(dir));
        let good = fs::read(&path).unwrap();
        let container = Container::parse(&good).unwrap().verify().unwrap();
        let (label, payload) = (container.label(), container.payload());
        let flipped = |bytes: &[u8], at: usize| {
            let mut bytes = bytes.to_vec();
            bytes[at] ^= 1;
            bytes
        };

        let other_gpu = flipped(payload, 26);
        // SAFETY: wgpu refuses the header, so the data never reaches the driver.
        drop(unsafe {
            engine
                .device
                .create_pipeline_cache(&wgpu::PipelineCacheDescriptor {
                    label: None,
                    data: Some(&other_gpu),
                    fallback: true,
                })
        });
        assert_eq!(engine.take_complaints().len(), 1, "this test cannot fail");

        let mut files = vec![
            Vec::new(),
            good[..good.len() / 2].to_vec(),
            flipped(&good, good.len() - 1),
            payload.to_vec(),
            label.wrap(&payload[64..]),
            label.wrap(&payload[..payload.len() - 1]),
        ];
        // A good checksum over each wrong byte of wgpu's header and of Vulkan's.
        files.extend((0..96).map(|at| label.wrap(&flipped(payload, at))));
        for (index, file) in files.iter().enumerate() {
            fs::write(&path, file).unwrap();
            let cache = engine.open(&options(dir));
            assert!(!cache.report().is_warm(), "file {index}");
            assert!(cache.handle().unwrap().get_data().is_some(), "file {index}");
            cache.discard();
        }
        fill(&engine, &options(dir));
        assert_eq!(engine.hits(&engine.open(&options(dir)), 0..3), 3);
    });
}

#[test]
fn data_that_the_driver_refuses_or_drops_is_reported_and_replaced() {
    on_shim(|dir| {
        let engine = Engine::new();
        fill(&engine, &options(dir));
        for (fault, reason, pipelines) in [
            (Fault::RefusesData, Reason::DriverRefused, 3..6),
            (Fault::DropsData, Reason::NotTaken, 6..9),
        ] {
            spy::inject(Some(fault));
            let cache = engine.open(&options(dir));
            assert_eq!(cache.report().reason(), Some(reason));
            engine.hits(&cache, pipelines.clone());
            assert_eq!(cache.close().unwrap(), Saved::Written);
            spy::inject(None);
            assert_eq!(engine.hits(&engine.open(&options(dir)), pipelines), 3);
        }
    });
}

#[test]
fn a_driver_that_makes_no_cache_still_makes_pipelines() {
    on_shim(|dir| {
        let engine = Engine::new();
        spy::inject(Some(Fault::RefusesEverything));
        let cache = engine.open(&options(dir));
        assert_eq!(cache.report().reason(), Some(Reason::DriverRefused));
        assert!(cache.handle().is_none());
        assert_eq!(engine.hits(&cache, 0..1), 0);
        assert_eq!(cache.close().unwrap(), Saved::Off);
    });
}

#[test]
fn a_file_that_kills_the_driver_twice_is_set_aside() {
    if role().is_some() {
        spy::inject(Some(Fault::DiesOnData));
        return drop(Engine::new().open(&child_options()));
    }
    on_shim(|dir| {
        let engine = Engine::new();
        fill(&engine, &options(dir));
        for _ in 0..2 {
            assert_eq!(child("dies", dir).output().unwrap().status.code(), None);
        }
        let cache = engine.open(&options(dir));
        assert_eq!(cache.report().reason(), Some(Reason::CrashedDriver));
        engine.hits(&cache, 0..3);
        drop(cache);
        assert_eq!(engine.hits(&engine.open(&options(dir)), 0..3), 3);
    });
}

#[test]
fn only_a_death_before_confirming_is_a_strike() {
    if let Some(role) = role() {
        let cache = Engine::new().open(&child_options().guard_until_confirmed(true));
        if role == "confirms" {
            cache.confirm();
        }
        if role == "exits" {
            process::exit(7);
        }
        process::abort();
    }
    on_shim(|dir| {
        let engine = Engine::new();
        fill(&engine, &options(dir));
        for (role, reason) in [
            ("confirms", None),
            ("exits", None),
            ("dies", Some(Reason::CrashedDriver)),
        ] {
            for _ in 0..2 {
                let code = child(role, dir).output().unwrap().status.code();
                assert_eq!(code, (role == "exits").then_some(7));
            }
            assert_eq!(engine.open(&options(dir)).report().reason(), reason);
        }
    });
}

#[test]
fn autosave_keeps_the_pipelines_of_a_process_that_never_closes() {
    if role().is_some() {
        let engine = Engine::new();
        let cache = engine.open(&child_options().autosave(Duration::from_millis(20)));
        engine.hits(&cache, 0..1);
        let give_up = Instant::now() + Duration::from_secs(60);
        while !cache.report().path().unwrap().exists() && Instant::now() < give_up {
            thread::sleep(Duration::from_millis(5));
        }
        process::exit(0);
    }
    on_shim(|dir| {
        succeeds(child("never closes", dir));
        let engine = Engine::new();
        assert_eq!(engine.hits(&engine.open(&options(dir)), 0..1), 1);
    });
}

#[test]
fn a_flusher_saves_from_another_thread_and_outlives_the_cache() {
    on_shim(|dir| {
        let engine = Engine::new();
        let cache = engine.open(&options(dir));
        let flusher = cache.flusher();
        engine.hits(&cache, 0..1);
        let flushed = thread::scope(|scope| scope.spawn(|| cache.flusher().flush()).join());
        assert_eq!(flushed.unwrap().unwrap(), Saved::Written);
        engine.hits(&cache, 1..2);
        cache.discard();
        assert!(matches!(flusher.flush(), Err(Error::Closed)));
        assert_eq!(engine.hits(&engine.open(&options(dir)), 0..2), 1);
    });
}

#[test]
fn a_save_over_budget_or_on_a_destroyed_device_keeps_the_file() {
    on_shim(|dir| {
        let engine = Engine::new();
        let path = fill(&engine, &options(dir));
        let good = fs::read(&path).unwrap();
        let budget = Budget::default().max_file_bytes(good.len() as u64);
        let cache = engine.open(&options(dir).budget(budget));
        engine.hits(&cache, 3..4);
        assert!(matches!(cache.save(), Err(Error::OverBudget { .. })));
        engine.device.destroy();
        assert!(matches!(cache.close(), Err(Error::Driver { .. })));
        assert!(fs::read(&path).unwrap() == good);
    });
}

#[test]
fn a_forgotten_feature_is_named_in_the_report() {
    on_shim(|dir| {
        let adapter = workload::adapter();
        let device = workload::device(&adapter, wgpu::Features::empty());
        let cache = PipelineCache::open(&adapter, &device, &options(dir)).unwrap();
        assert_eq!(cache.report().reason(), Some(Reason::Unsupported));
        assert!(cache.report().to_string().contains("PIPELINE_CACHE"));
        assert!(cache.handle().is_none());
    });
}

#[test]
fn a_back_end_with_no_cache_does_nothing_and_says_so() {
    let mut descriptor = wgpu::InstanceDescriptor::new_without_display_handle();
    descriptor.backends = wgpu::Backends::NOOP;
    descriptor.backend_options.noop = wgpu::NoopBackendOptions::enabled();
    let instance = wgpu::Instance::new(descriptor);
    let adapter = pollster::block_on(instance.request_adapter(&Default::default())).unwrap();
    // This back end claims every feature, so only its lack of a Vulkan device gives it away.
    let device = workload::device(&adapter, wgpu::Features::PIPELINE_CACHE);
    let dir = tempfile::tempdir().unwrap();
    let options = options(dir.path()).autosave(Duration::from_millis(1));

    let cache = PipelineCache::open(&adapter, &device, &options).unwrap();
    let report = cache.report().to_string();
    assert_eq!(report, "cold: this back end has no pipeline cache");
    assert!(cache.handle().is_none());
    workload::Workload::new(&device).create(0, cache.handle());
    assert!(matches!(cache.flusher().flush(), Err(Error::SavingOff(_))));
    assert_eq!(cache.close().unwrap(), Saved::Off);
    assert_eq!(fs::read_dir(dir.path()).unwrap().count(), 0);

    let blank = PipelineCache::open(&adapter, &device, &options.name(" "));
    assert!(matches!(blank, Err(Error::InvalidName(_))));
}

#[test]
fn shards_last_and_two_that_grow_one_keep_both() {
    let open = |engine: &Engine, options: &Options| {
        ShardedCache::open(&engine.adapter, &engine.device, options).unwrap()
    };
    let hit = |engine: &Engine, cache: &ShardedCache, key: &str, k| {
        let before = spy::HITS.load(Relaxed);
        engine.workload.describe(k, |descriptor| {
            cache.create_compute_pipeline(key, descriptor)
        });
        spy::HITS.load(Relaxed) > before
    };
    if role().is_some() {
        let engine = Engine::new();
        let cache = open(&engine, &child_options());
        return assert!(!hit(&engine, &cache, "own", 0) && !hit(&engine, &cache, "shared", 1));
    }
    on_shim(|dir| {
        let engine = Engine::new();
        let early = open(&engine, &options(dir));
        succeeds(child("other", dir));
        assert!(!hit(&engine, &early, "shared", 2));
        assert_eq!(early.close().unwrap(), Saved::Written);

        let cache = open(&engine, &options(dir));
        assert!(cache.report().is_warm() && cache.contains("own") && !cache.contains("new"));
        for (key, k) in [("own", 0), ("shared", 1), ("shared", 2)] {
            assert!(hit(&engine, &cache, key, k), "{k}");
        }
        assert_eq!(cache.save().unwrap(), Saved::Unchanged);
        assert!(!hit(&engine, &cache, "own", 1));
    });
}
