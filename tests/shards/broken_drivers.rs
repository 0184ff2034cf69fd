//! Faults injected around a real driver's calls.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use ash::vk;
use pipewarm_ash::{Reason, Saved};

use crate::engine::{NONE, on_radv_unvalidated};
use crate::support::{Engine, faults};

#[test]
fn a_run_with_the_drivers_caches_off_loses_nothing() {
    let off = |engine: &Engine, _: &str| assert_eq!(engine.launch(&[3, 11]), Saved::Unchanged);
    if Engine::run_if_child(off) {
        return;
    }
    on_radv_unvalidated(|engine| {
        engine.launch(&[3, 7]);
        let status = engine
            .child("off")
            .env("VK_ENABLE_PIPELINE_CACHE", "false")
            .status();
        assert!(status.unwrap().success());
        assert_eq!(engine.missing_in_shards(&[3, 7]), NONE);
    });
}

#[test]
fn a_size_that_is_rounded_up_hides_no_pipeline() {
    on_radv_unvalidated(|engine| {
        faults::on_get_data(|count, data, real| {
            let result = real(count);
            if data.is_null() {
                *count = count.next_multiple_of(1 << 20);
            }
            result
        });
        for (number, saved) in [
            (3, Saved::Written),
            (7, Saved::Written),
            (7, Saved::Unchanged),
        ] {
            let cache = engine.shards();
            engine.create_with_key(&cache, "key", &[number]);
            assert_eq!(cache.close().unwrap(), saved);
        }
        assert_eq!(engine.missing_in_shard("key", &[3, 7]), NONE);
    });
}

#[test]
fn a_refused_shard_is_replaced_unless_memory_was_short() {
    on_radv_unvalidated(|engine| {
        for (result, lost) in [
            (vk::Result::ERROR_OUT_OF_HOST_MEMORY, &[][..]),
            (vk::Result::ERROR_INITIALIZATION_FAILED, &[3]),
        ] {
            engine.launch(&[3]);
            faults::on_create(move |info, real| match info.initial_data_size {
                0 => real(info),
                _ => result,
            });
            let cache = engine.shards();
            engine.create_with_key(&cache, "3", &[7]);
            cache.close().unwrap();
            faults::clear();
            assert_eq!(engine.missing_in_shard("3", &[3, 7]), lost);
        }
    });
}

#[test]
fn only_the_shard_that_fails_creation_is_removed() {
    static FAILED_TWICE: [AtomicBool; 2] = [const { AtomicBool::new(false) }; 2];
    on_radv_unvalidated(|engine| {
        engine.launch(&[3, 7]);
        faults::on_compute(|real| {
            match FAILED_TWICE.iter().all(|failed| failed.swap(true, SeqCst)) {
                true => real(),
                false => vk::Result::ERROR_UNKNOWN,
            }
        });
        assert_eq!(engine.launch(&[3]), Saved::Written);
        assert_eq!(engine.missing_in_shards(&[3, 7]), [3]);
    });
}

#[test]
fn a_driver_that_makes_no_cache_still_makes_pipelines() {
    on_radv_unvalidated(|engine| {
        engine.launch(&[3]);
        faults::on_create(|_, _| vk::Result::ERROR_INITIALIZATION_FAILED);
        assert_eq!(engine.launch(&[3, 7]), Saved::Unchanged);
        faults::clear();
        assert_eq!(engine.missing_in_shards(&[3]), NONE);
    });
}

#[test]
fn invalid_data_from_the_driver_replaces_nothing() {
    on_radv_unvalidated(|engine| {
        engine.launch(&[3]);
        let cache = engine.shards();
        engine.create_with_key(&cache, "3", &[7]);
        faults::on_get_data(|count, data, real| {
            let result = real(count);
            if !data.is_null() {
                // SAFETY: `data` is not null, and the driver has just written a 32-byte header
                // there.
                unsafe { data.write_bytes(0, 32) };
            }
            result
        });
        assert!(cache.save().unwrap_err().to_string().contains("invalid"));
        faults::clear();
        assert_eq!(engine.missing_in_shard("3", &[3, 7]), [7]);
        assert_eq!(cache.close().unwrap(), Saved::Written);
        assert_eq!(engine.missing_in_shard("3", &[3, 7]), NONE);
    });
}

#[test]
fn pipewarm_disable_makes_no_cache_call() {
    let disabled = |engine: &Engine, _: &str| {
        faults::on_create(|_, _| faults::crash());
        assert_eq!(engine.shards().report().reason(), Some(Reason::Disabled));
        assert_eq!(engine.launch(&[3]), Saved::Off);
    };
    if Engine::run_if_child(disabled) {
        return;
    }
    on_radv_unvalidated(|engine| {
        engine.launch(&[3]);
        assert!(
            engine
                .child("disabled")
                .env("PIPEWARM_DISABLE", "1")
                .status()
                .unwrap()
                .success()
        );
    });
}
