//! Opening, saving and closing on both RADV releases, with the validation layer watching.

#[path = "../examples/owned.rs"]
mod owned;
mod support;

use std::ffi::c_void;
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::sync::atomic::{AtomicIsize, Ordering::SeqCst};
use std::sync::{Arc, Barrier};
use std::time::Duration;

use ash::vk;
use pipewarm_ash::{
    CacheFlags, DeviceOptions, Error, Features, Flusher, Opening, PipelineCache, Preload, Reason,
    Saved, WarmUp, WarmUpList, Worker,
};
use pipewarm_workload::GpuOptions;
use support::{Engine, RADV, compute_ids, eventually, faults, on_radv};
use xtask::drivers::Driver;
use xtask::harness::{on_driver, on_drivers};

const SOME: &[u32] = &[0, 1, 2, 3, 4, 5, 6, 7];

const _: () = {
    const fn shared<T: Send + Sync>() {}
    shared::<(
        PipelineCache,
        Preload,
        Opening,
        Worker,
        Flusher,
        WarmUp,
        WarmUpList,
        DeviceOptions,
        Error,
    )>();
};

#[test]
fn the_second_process_hits_on_every_pipeline_and_leaves_the_file_as_it_was() {
    if Engine::run_if_child(|engine, _| drop(engine.fill(SOME))) {
        return;
    }
    on_radv(|engine| {
        engine.run_child("first");
        let cache = engine.open();
        let path = cache.report().path().unwrap().to_owned();
        let state = || (fs::read(&path).unwrap(), fs::metadata(&path).unwrap().ino());
        let before = state();
        assert_eq!(cache.report().bytes(), before.0.len() as u64 - 128);

        engine.create(&cache, SOME);
        let stats = cache.stats();
        assert_eq!(
            (stats.pipelines, stats.hits, stats.misses),
            (8, Some(8), Some(0))
        );
        assert_eq!(cache.close().unwrap(), Saved::Unchanged);
        assert_eq!(state(), before);
    });
}

#[test]
fn dropping_saves_and_discarding_does_not_read_the_cache() {
    on_radv(|engine| {
        engine.compile(engine.open().handle(), &[3]);
        let cache = engine.open();
        engine.compile(cache.handle(), &[7]);
        faults::on_get_data(|_, _, _| panic!("a lost device's cache was read"));
        cache.discard();
        faults::clear();
        assert_eq!(engine.missing_on_disk(&[3, 7]), Ok(vec![7]));
    });
}

#[test]
fn plain_vulkan_1_0_is_warm_too_and_its_hits_are_unknown() {
    on_drivers(RADV, |_| {
        Engine::run(
            GpuOptions::default().plain(true).validation(true),
            |engine| {
                engine.fill(SOME);
                let (instance, gpu) = (engine.gpu.instance(), engine.gpu.physical_device());
                // SAFETY: the handles are the engine's, and the cache is closed before its device
                // goes.
                let cache = unsafe {
                    PipelineCache::open(instance, gpu, &engine.device, &engine.options())
                }
                .unwrap();
                assert!(cache.report().is_warm());
                engine.create(&cache, SOME);
                engine.create_on(&mut cache.worker(), SOME);
                let stats = cache.stats();
                assert_eq!(
                    (stats.pipelines, stats.hits, stats.misses),
                    (16, None, None)
                );
                assert_eq!(cache.close().unwrap(), Saved::Unchanged);
            },
        );
    });
}

#[test]
fn a_driver_that_caches_nothing_leaves_no_file() {
    on_driver(Driver::Lavapipe, || {
        Engine::run(GpuOptions::default().validation(true), |engine| {
            let cache = engine.open();
            engine.create(&cache, &[3]);
            assert_eq!(cache.close().unwrap(), Saved::Unchanged);
            assert_eq!(engine.missing_on_disk(&[]), Err(Reason::NoFile));
        });
    });
}

#[test]
fn forbidden_flags_and_unsafe_options_are_refused_before_the_driver_is_called() {
    on_radv(|engine| {
        faults::on_create(|_, _| panic!("the driver was called"));
        let (none, all) = (
            DeviceOptions::default(),
            engine.device_options().enabled(Features::MAINTENANCE_8),
        );
        let external = CacheFlags::EXTERNALLY_SYNCHRONIZED;
        let merge = CacheFlags::INTERNALLY_SYNCHRONIZED_MERGE;
        let autosave = engine.options().autosave(Duration::from_secs(1));
        for (options, device, says) in [
            (engine.options(), none.flags(external), "02892"),
            (
                engine.options(),
                engine.device_options().flags(merge),
                "10200",
            ),
            (
                engine.options(),
                all.clone().flags(external | merge),
                "10201",
            ),
            (
                engine.options(),
                all.clone().flags(CacheFlags::from_bits_retain(4)),
                "0x4",
            ),
            (autosave, all.clone().flags(external), "autosave"),
            (engine.options().name(" "), all, "name"),
        ] {
            let error = engine.try_open(&options, &device).unwrap_err().to_string();
            assert!(error.contains(says), "{error}");
        }
    });
}

#[test]
fn features_are_read_from_the_vulkan_1_3_structure_too() {
    on_radv(|engine| {
        for enabled in [false, true] {
            let mut features = vk::PhysicalDeviceVulkan13Features::default()
                .pipeline_creation_cache_control(enabled);
            let info = vk::DeviceCreateInfo::default().push_next(&mut features);
            // SAFETY: the create info is valid, and the real device has the feature.
            let device = unsafe { DeviceOptions::default().enabled_in(&info) };
            let opened = engine.try_open(
                &engine.options(),
                &device.flags(CacheFlags::EXTERNALLY_SYNCHRONIZED),
            );
            assert_eq!(
                opened.map(|cache| cache.stats().hits).ok(),
                enabled.then_some(Some(0))
            );
        }
    });
}

#[test]
fn an_externally_synchronized_cache_is_saved_only_with_exclusive_access() {
    on_radv(|engine| {
        faults::on_create(|info, real| {
            assert_eq!(
                info.flags,
                vk::PipelineCacheCreateFlags::EXTERNALLY_SYNCHRONIZED
            );
            real(info)
        });
        let device = engine
            .device_options()
            .flags(CacheFlags::EXTERNALLY_SYNCHRONIZED);
        let mut cache = engine.try_open(&engine.options(), &device).unwrap();
        faults::clear();
        std::thread::scope(|scope| {
            for first in [0, 3] {
                let cache = &cache;
                scope.spawn(move || engine.create(cache, &compute_ids(first..first + 3)));
            }
        });
        assert!(matches!(cache.save(), Err(Error::NeedsExclusiveAccess)));
        assert!(matches!(
            cache.flusher().flush(),
            Err(Error::NeedsExclusiveAccess)
        ));
        assert_eq!(cache.save_exclusive().unwrap(), Saved::Written);
        engine.create(&cache, &[0]);
        drop(cache);
        engine.assert_stored(&[compute_ids(0..6), vec![0]].concat());
    });
}

#[test]
fn allocation_callbacks_are_used_and_everything_is_given_back() {
    static ALLOCATED: AtomicIsize = AtomicIsize::new(0);
    static FREED: AtomicIsize = AtomicIsize::new(0);
    type Scope = vk::SystemAllocationScope;
    unsafe extern "system" fn allocate(
        _: *mut c_void,
        size: usize,
        alignment: usize,
        _: Scope,
    ) -> *mut c_void {
        ALLOCATED.fetch_add(1, SeqCst);
        // SAFETY: Vulkan's alignments are powers of two.
        unsafe { libc::aligned_alloc(alignment, size.next_multiple_of(alignment)) }
    }
    unsafe extern "system" fn reallocate(
        _: *mut c_void,
        _: *mut c_void,
        _: usize,
        _: usize,
        _: Scope,
    ) -> *mut c_void {
        unreachable!("RADV reallocates nothing for a cache")
    }
    unsafe extern "system" fn free(_: *mut c_void, memory: *mut c_void) {
        FREED.fetch_add((!memory.is_null()).into(), SeqCst);
        // SAFETY: Vulkan passes null, or memory that `allocate` took from the C allocator.
        unsafe { libc::free(memory) };
    }
    on_radv(|engine| {
        let callbacks = vk::AllocationCallbacks::default()
            .pfn_allocation(Some(allocate))
            .pfn_reallocation(Some(reallocate))
            .pfn_free(Some(free));
        let device = engine.device_options().allocation_callbacks(callbacks);
        let cache = engine.try_open(&engine.options(), &device).unwrap();
        let at_open = ALLOCATED.load(SeqCst);
        engine.fill(&[3]);
        engine.create_on(&mut cache.worker(), &[7]);
        cache.close().unwrap();
        assert!(at_open > 0 && ALLOCATED.load(SeqCst) > at_open);
        assert_eq!(ALLOCATED.load(SeqCst), FREED.load(SeqCst));
    });
}

#[test]
fn a_background_open_leaves_the_caller_free_while_the_driver_reads() {
    on_radv(|engine| {
        engine.fill(SOME);
        let driver_may_go = Arc::new(Barrier::new(2));
        let in_driver = Arc::clone(&driver_may_go);
        faults::on_create(move |info, real| {
            in_driver.wait();
            real(info)
        });
        // SAFETY: the handles are the engine's, and the cache is dropped before its device.
        let opening = unsafe {
            let preload = Preload::start(
                engine.gpu.instance(),
                engine.gpu.physical_device(),
                &engine.options(),
            );
            preload
                .unwrap()
                .open(&engine.device, &engine.device_options())
                .unwrap()
        };
        assert!(!opening.is_ready());
        driver_may_go.wait();
        eventually(|| opening.is_ready());
        assert_eq!(engine.missing(opening.wait().handle(), SOME), [0; 0]);
    });
}

#[test]
fn an_abandoned_background_open_leaks_nothing_and_is_no_strike() {
    on_radv(|engine| {
        engine.fill(&[3]);
        let (instance, gpu) = (engine.gpu.instance(), engine.gpu.physical_device());
        // SAFETY: the handles are the engine's, and both preloads are dropped before its device.
        unsafe {
            drop(Preload::start(instance, gpu, &engine.options()).unwrap());
            let preload = Preload::start(instance, gpu, &engine.options()).unwrap();
            drop(
                preload
                    .open(&engine.device, &engine.device_options())
                    .unwrap(),
            );
        }
        assert!(engine.stray_files().is_empty());
    });
}

#[test]
fn autosave_and_flush_keep_the_pipelines_of_a_game_that_the_system_kills() {
    let killed = |engine: &Engine, role: &str| {
        let autosave = engine.options().autosave(Duration::from_millis(10));
        let cache = engine.open_as(&if role == "autosave" {
            autosave
        } else {
            engine.options()
        });
        if role == "autosave" {
            engine.compile(cache.handle(), &[3]);
            eventually(|| engine.missing_on_disk(&[3]) == Ok(vec![]));
        } else {
            engine.compile(cache.handle(), &[7]);
            let flusher = cache.flusher();
            std::thread::spawn(move || flusher.flush())
                .join()
                .unwrap()
                .unwrap();
        }
        faults::crash()
    };
    if Engine::run_if_child(killed) {
        return;
    }
    on_radv(|engine| {
        for role in ["autosave", "flush"] {
            assert_eq!(engine.child(role).status().unwrap().code(), None);
        }
        engine.assert_stored(&[3, 7]);
    });
}

#[test]
fn a_struct_that_destroys_its_device_in_drop_closes_its_cache_first() {
    if xtask::harness::role().is_some() {
        return owned::main().unwrap();
    }
    on_radv(|engine| {
        for expected in ["cold: no file", "warm: "] {
            let mut game = xtask::harness::child("the example");
            game.env("PIPEWARM_DIR", &engine.dir)
                .env("VK_INSTANCE_LAYERS", "VK_LAYER_KHRONOS_validation");
            let output = game.output().unwrap();
            let said = String::from_utf8_lossy(&output.stdout);
            assert!(
                output.status.success() && said.contains(expected) && !said.contains("VUID"),
                "{output:?}"
            );
        }
    });
}
