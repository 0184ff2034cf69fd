//! Programs that pass a cache of their own.

use ash::vk;
use pipewarm_workload::GpuOptions;
use xtask::harness::on_drivers;

use crate::game::{Game, NO_CACHE, in_folder, not_stored};
use crate::support::{Engine, RADV};

/// Runs `work` with a cache made from `data`, and returns what the program would then save.
fn with_cache(engine: &Engine, data: &[u8], work: impl FnOnce(vk::PipelineCache)) -> Vec<u8> {
    let info = vk::PipelineCacheCreateInfo::default().initial_data(data);
    let device = engine.gpu.device();
    // SAFETY: the data is empty or this driver's, and the cache is destroyed after its last use.
    unsafe {
        let cache = device.create_pipeline_cache(&info, None).unwrap();
        work(cache);
        let saved = device.get_pipeline_cache_data(cache).unwrap();
        device.destroy_pipeline_cache(cache, None);
        saved
    }
}

/// What a program without the hook saves after compiling `numbers`.
fn saved_without_the_hook(numbers: &[u32]) -> Vec<u8> {
    let mut saved = Vec::new();
    Engine::run(GpuOptions::default(), |plain| {
        saved = with_cache(plain, &[], |cache| plain.compile(cache, numbers));
    });
    saved
}

#[test]
fn an_empty_cache_gives_way_to_shards_and_so_does_one_that_the_driver_dropped() {
    in_folder(|dir| {
        let mut other_drivers = saved_without_the_hook(&[3]);
        other_drivers[16] ^= 1;
        let game = Game::start(dir);
        for (data, number) in [
            (vec![], 3),
            (saved_without_the_hook(&[]), 7),
            (other_drivers, 11),
        ] {
            with_cache(&game, &data, |cache| game.compile(cache, &[number]));
        }
        assert_eq!(game.counts(), [3, 0, 0]);
        game.finish();
        assert_eq!(not_stored(dir, &[3, 7, 11]), [0; 0]);
    });
}

#[test]
fn a_seeded_cache_keeps_what_it_had_and_serves_whatever_has_no_shard() {
    on_drivers(RADV, |_| {
        let dir = tempfile::tempdir().unwrap();
        let seed = saved_without_the_hook(&[3]);
        let game = Game::start(dir.path());
        game.compile(NO_CACHE, &[7]);
        let saved = with_cache(&game, &seed, |cache| {
            assert_eq!(game.missing(cache, &[3, 7, 11]), [11]);
            game.compile(cache, &[11]);
        });
        assert_eq!(game.counts(), [4, 1, 2]);
        game.finish();
        Engine::run(GpuOptions::default(), |plain| {
            with_cache(plain, &saved, |cache| {
                assert_eq!(plain.missing(cache, &[3, 11]), [0; 0])
            });
        });
    });
}

#[test]
fn a_cache_that_a_seeded_one_was_merged_into_is_seeded() {
    in_folder(|dir| {
        let (seed, game) = (saved_without_the_hook(&[3]), Game::start(dir));
        with_cache(&game, &[], |into| {
            with_cache(&game, &seed, |source| {
                // SAFETY: both caches are this device's, and nothing else uses them.
                unsafe { game.device.merge_pipeline_caches(into, &[source]) }.unwrap();
            });
            assert_eq!(game.missing(into, &[3]), [0; 0]);
        });
        game.finish();
    });
}
