//! Limits on disk use, and listing, removing and clearing.

mod support;

use std::fs;
use std::time::Duration;

use pipewarm_core::container::PayloadKind;
use pipewarm_core::data_graph;
use pipewarm_core::header::{CacheType, DataGraphHeader, ToolchainVersion};
use pipewarm_store::{Budget, Error, PruneCause, Reason, Saved, Store, WarmUpList};
use support::{FakeCache, TestDir, backdate, fill, gpu, make_newer, start};

/// Caches of 528 bytes for GPUs 1 to `count`, each used a day after the one before.
fn fill_gpus(dir: &TestDir, count: u32) {
    for device in 1..=count {
        backdate(
            &fill(&dir.options(), gpu(device), 0..100),
            (100 - device).into(),
        );
    }
}

fn stored_gpus(dir: &TestDir) -> Vec<u32> {
    let entries = dir.store().list().unwrap();
    entries
        .iter()
        .filter_map(|entry| Some(entry.identity()?.device_id))
        .collect()
}

fn model() -> Vec<u8> {
    let toolchain_version = ToolchainVersion::from_numbers([1, 2, 3]);
    let header = DataGraphHeader {
        cache_type: CacheType::GenericBinary,
        cache_version: 1,
        toolchain_version,
    };
    data_graph::wrap(&header, &[5; 4000])
}

#[test]
fn the_defaults_keep_32_identities() {
    let dir = TestDir::new();
    fill_gpus(&dir, 33);
    assert_eq!(stored_gpus(&dir), (2..=33).collect::<Vec<_>>());
}

#[test]
fn each_limit_evicts_the_least_recently_used_first() {
    let budget = Budget::default();
    for (budget, cause) in [
        (budget.max_identities(2), PruneCause::TooManyIdentities),
        (budget.max_total_bytes(2 * 528), PruneCause::OverTotal),
        (
            budget.max_age(Duration::from_secs(96 * 86_400 + 40_000)),
            PruneCause::TooOld,
        ),
    ] {
        let dir = TestDir::new();
        fill_gpus(&dir, 4);
        // A warm start is a use, though it leaves the file alone. It also prunes nothing.
        assert!(start(&dir.options().budget(budget), gpu(1)).is_ok());

        let store = Store::open(&dir.options().budget(budget)).unwrap();
        let planned = store.prune_dry_run().unwrap();
        assert!(
            planned.iter().all(|file| file.cause == cause),
            "{planned:?}"
        );
        assert_eq!(stored_gpus(&dir), [1, 2, 3, 4]);
        assert_eq!(store.prune().unwrap(), planned);
        assert_eq!(stored_gpus(&dir), [1, 4]);
    }
}

#[test]
fn a_cache_in_use_is_never_evicted() {
    let dir = TestDir::new();
    fill_gpus(&dir, 2);
    let running = FakeCache::open(&dir.options());
    backdate(&running.path(), 99);
    fill(
        &dir.options().budget(Budget::default().max_identities(0)),
        gpu(3),
        [1],
    );
    assert_eq!(stored_gpus(&dir), [1, 3]);
}

#[test]
fn a_file_over_the_limit_is_refused_and_then_replaced() {
    let dir = TestDir::new();
    dir.fill(0..100);
    let options = dir.options().budget(Budget::default().max_file_bytes(527));
    assert_eq!(start(&options, gpu(1)), Err(Reason::TooLarge));
    fill(&options, gpu(1), [7]);
    assert_eq!(start(&options, gpu(1)), Ok(vec![7]));
}

#[test]
fn a_save_over_the_limit_keeps_the_last_good_file() {
    let dir = TestDir::new();
    let fake = FakeCache::open(&dir.options().budget(Budget::default().max_file_bytes(528)));
    fake.add(0..100).save().unwrap();
    let error = fake.add([100]).save().unwrap_err();
    assert!(
        matches!(
            error,
            Error::OverBudget {
                size: 532,
                limit: 528,
                ..
            }
        ),
        "{error}"
    );
    assert_eq!(dir.start(), Ok((0..100).collect()));
}

#[test]
fn even_a_save_with_nothing_new_removes_dead_temp_files() {
    let dir = TestDir::new();
    fs::write(dir.fill([1]).with_extension("0123456789abcdef.tmp"), "half").unwrap();
    let fake = FakeCache::open(&dir.options());
    assert_eq!(dir.extensions(), ["lock", "pwc", "running", "tmp", "used"]);
    assert_eq!(fake.save().unwrap(), Saved::Unchanged);
    drop(fake);
    assert_eq!(dir.extensions(), ["lock", "pwc", "used"]);
}

#[test]
fn pruning_touches_only_pipewarms_own_caches() {
    let dir = TestDir::new();
    let cache = dir.fill([1]);
    let impostor = fill(&dir.options(), gpu(2), [1]);
    let strangers = ["notes.txt", "backup.pwc", "save.tmp"].map(|name| cache.with_file_name(name));
    let strangers = [&strangers[..], &[cache.with_extension("pwz"), impostor]].concat();
    for stranger in &strangers {
        fs::write(stranger, "not pipewarm's").unwrap();
    }
    dir.store().save_model("upscaler", &model()).unwrap();
    WarmUpList::open(&dir.options())
        .unwrap()
        .record(b"sky")
        .unwrap();

    let nothing = Budget::default()
        .max_total_bytes(0)
        .max_identities(0)
        .max_age(Duration::ZERO);
    Store::open(&dir.options().budget(nothing))
        .unwrap()
        .prune()
        .unwrap();
    assert!(!cache.exists());
    assert!(strangers.iter().all(|stranger| stranger.exists()));
    assert_eq!(dir.store().load_model("upscaler").unwrap(), model());
    assert_eq!(WarmUpList::open(&dir.options()).unwrap().keys(), [b"sky"]);
}

#[test]
fn clearing_keeps_models_and_removing_takes_anything() {
    let dir = TestDir::new();
    let store = dir.store();
    assert!(store.clear().unwrap().is_empty() && !store.folder().exists());
    let cache = fill(
        &dir.options().name("game").content_version(3),
        gpu(1),
        0..100,
    );
    WarmUpList::open(&dir.options())
        .unwrap()
        .record(b"sky")
        .unwrap();
    store.save_model("upscaler", &model()).unwrap();

    let listed = store.list().unwrap();
    let summary: Vec<_> = listed
        .iter()
        .map(|entry| (entry.name(), entry.kind()))
        .collect();
    use PayloadKind::{DataGraph, Keys, Vulkan};
    assert_eq!(
        summary,
        [("default", Keys), ("game", Vulkan), ("upscaler", DataGraph)]
    );
    let game = &listed[1];
    assert_eq!(
        (game.path(), game.bytes(), game.content_version()),
        (&*cache, 528, 3)
    );

    let read_only = Store::open(&dir.options().read_only(true)).unwrap();
    assert!(matches!(read_only.clear(), Err(Error::SavingOff(_))));
    assert_eq!(store.clear().unwrap().len(), 2);
    assert_eq!(dir.extensions(), ["lock", "pwc"]);
    store.remove(&listed[2]).unwrap();
    assert_eq!(dir.extensions(), ["lock"]);
}

#[test]
fn a_model_is_checked_on_the_way_in_and_on_the_way_out() {
    let dir = TestDir::new();
    let store = dir.store();
    let fails = |result: Result<(), Error>, says| {
        let error = result.unwrap_err().to_string();
        assert!(error.contains(says), "{error}");
    };
    fails(
        store.load_model("upscaler").map(drop),
        "no model is stored as \"upscaler\"",
    );
    fails(
        store.save_model("upscaler", &gpu(1).header().encode()),
        "11837",
    );

    store.save_model("upscaler", &model()).unwrap();
    let path = store.list().unwrap()[0].path().to_owned();
    let mut file = fs::read(&path).unwrap();
    file[2000] ^= 1;
    fs::write(&path, file).unwrap();
    fails(store.load_model("upscaler").map(drop), "wrong checksum");

    store.save_model("upscaler", &model()).unwrap();
    make_newer(&path);
    fails(store.save_model("upscaler", &model()), "later pipewarm");
}

#[test]
fn a_warm_up_lists_budget_evicts_no_cache() {
    let dir = TestDir::new();
    fill_gpus(&dir, 2);
    let options = dir.options().budget(Budget::default().max_identities(0));
    WarmUpList::open(&options).unwrap().record(b"sky").unwrap();
    assert_eq!(stored_gpus(&dir), [1, 2]);
}

#[test]
fn a_wrong_clock_costs_no_other_gpu_its_cache() {
    let dir = TestDir::new();
    backdate(&fill(&dir.options(), gpu(2), [1]), 26 * 365);
    backdate(&fill(&dir.options(), gpu(3), [1]), 2 * 365);
    dir.fill([1]);
    assert_eq!(stored_gpus(&dir), [1, 2]);
}

#[test]
fn what_was_set_aside_goes_before_any_good_cache() {
    let dir = TestDir::new();
    fill_gpus(&dir, 2);
    let junk = fill(&dir.options(), gpu(3), 0..100).with_extension("crashed-load");
    fs::write(&junk, [0; 5000]).unwrap();
    let options = dir
        .options()
        .budget(Budget::default().max_total_bytes(6000));
    fill(&options, gpu(3), [100]);
    assert_eq!((stored_gpus(&dir), junk.exists()), (vec![1, 2, 3], false));
}

#[test]
fn a_full_cache_starts_afresh_only_once_that_pays_and_only_if_the_result_fits() {
    // `w` for a warm launch, and `c` for a cold one.
    let launches = |used: std::ops::Range<u32>| {
        let dir = TestDir::new();
        let options = dir.options().budget(Budget::default().max_file_bytes(4128));
        fill(&options, gpu(1), 0..1000);
        let launch = |_| match FakeCache::open(&options)
            .add(used.clone())
            .session
            .report()
            .is_warm()
        {
            true => 'w',
            false => 'c',
        };
        let story: String = (0..6).map(launch).collect();
        (story, dir.start().unwrap()[0])
    };
    assert_eq!(launches(5000..5600), ("wwcwww".into(), 5000));
    assert_eq!(launches(0..1002), ("wwwwww".into(), 0));
    assert_eq!(launches(0..1500), ("wwcwww".into(), 0));
    assert_eq!(launches(5000..7000), ("wwwwww".into(), 0));
}

#[test]
fn a_clear_holds_against_caches_and_lists_that_are_open() {
    let dir = TestDir::new();
    dir.fill([1]);
    let (fake, list) = (
        FakeCache::open(&dir.options()),
        WarmUpList::open(&dir.options()).unwrap(),
    );
    list.record(b"water").unwrap();
    for _ in 0..2 {
        dir.store().clear().unwrap();
    }
    assert_eq!(fake.add([2]).save().unwrap(), Saved::Off);
    assert_eq!(list.close().unwrap(), Saved::Off);
    drop(fake);
    assert_eq!(dir.extensions(), ["lock"]);
    dir.fill([3]);
    assert_eq!(dir.start(), Ok(vec![3]));
}
