//! Limits on disk use, and listing, removing and clearing.

mod support;

use std::fs;
use std::time::Duration;

use pipewarm_core::container::PayloadKind;
use pipewarm_core::data_graph;
use pipewarm_core::header::{CacheType, DataGraphHeader, ToolchainVersion};
use pipewarm_store::{Budget, Error, PruneCause, Reason, Saved, Store, WarmUpList};
use support::{Place, Toy, backdate, fill, gpu, make_newer, start};

/// Caches of 528 bytes for GPUs 1 to `count`, each used a day after the one before.
fn fill_gpus(place: &Place, count: u32) {
    for device in 1..=count {
        backdate(
            &fill(&place.options(), gpu(device), 0..100),
            (100 - device).into(),
        );
    }
}

fn stored_gpus(place: &Place) -> Vec<u32> {
    let entries = place.store().list().unwrap();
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
    let place = Place::new();
    fill_gpus(&place, 33);
    assert_eq!(stored_gpus(&place), (2..=33).collect::<Vec<_>>());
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
        let place = Place::new();
        fill_gpus(&place, 4);
        // A warm start is a use, though it leaves the file alone. It also prunes nothing.
        assert!(start(&place.options().budget(budget), gpu(1)).is_ok());

        let store = Store::open(&place.options().budget(budget)).unwrap();
        let planned = store.prune_dry_run().unwrap();
        assert!(
            planned.iter().all(|file| file.cause == cause),
            "{planned:?}"
        );
        assert_eq!(stored_gpus(&place), [1, 2, 3, 4]);
        assert_eq!(store.prune().unwrap(), planned);
        assert_eq!(stored_gpus(&place), [1, 4]);
    }
}

#[test]
fn a_cache_in_use_is_never_evicted() {
    let place = Place::new();
    fill_gpus(&place, 2);
    let running = Toy::open(&place.options());
    backdate(&running.path(), 99);
    fill(
        &place.options().budget(Budget::default().max_identities(0)),
        gpu(3),
        [1],
    );
    assert_eq!(stored_gpus(&place), [1, 3]);
}

#[test]
fn a_file_over_the_limit_is_refused_and_then_replaced() {
    let place = Place::new();
    place.fill(0..100);
    let options = place
        .options()
        .budget(Budget::default().max_file_bytes(527));
    assert_eq!(start(&options, gpu(1)), Err(Reason::TooLarge));
    fill(&options, gpu(1), [7]);
    assert_eq!(start(&options, gpu(1)), Ok(vec![7]));
}

#[test]
fn a_save_over_the_limit_keeps_the_last_good_file() {
    let place = Place::new();
    let toy = Toy::open(
        &place
            .options()
            .budget(Budget::default().max_file_bytes(528)),
    );
    toy.add(0..100).save().unwrap();
    let error = toy.add([100]).save().unwrap_err();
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
    assert_eq!(place.start(), Ok((0..100).collect()));
}

#[test]
fn even_a_save_with_nothing_new_removes_dead_temp_files() {
    let place = Place::new();
    fs::write(
        place.fill([1]).with_extension("0123456789abcdef.tmp"),
        "half",
    )
    .unwrap();
    let toy = Toy::open(&place.options());
    assert_eq!(
        place.extensions(),
        ["lock", "pwc", "running", "tmp", "used"]
    );
    assert_eq!(toy.save().unwrap(), Saved::Unchanged);
    drop(toy);
    assert_eq!(place.extensions(), ["lock", "pwc", "used"]);
}

#[test]
fn pruning_touches_only_pipewarms_own_caches() {
    let place = Place::new();
    let cache = place.fill([1]);
    let impostor = fill(&place.options(), gpu(2), [1]);
    let strangers = ["notes.txt", "backup.pwc", "save.tmp"].map(|name| cache.with_file_name(name));
    let strangers = [&strangers[..], &[cache.with_extension("pwz"), impostor]].concat();
    for stranger in &strangers {
        fs::write(stranger, "not pipewarm's").unwrap();
    }
    place.store().save_model("upscaler", &model()).unwrap();
    WarmUpList::open(&place.options())
        .unwrap()
        .record(b"sky")
        .unwrap();

    let nothing = Budget::default()
        .max_total_bytes(0)
        .max_identities(0)
        .max_age(Duration::ZERO);
    Store::open(&place.options().budget(nothing))
        .unwrap()
        .prune()
        .unwrap();
    assert!(!cache.exists());
    assert!(strangers.iter().all(|stranger| stranger.exists()));
    assert_eq!(place.store().load_model("upscaler").unwrap(), model());
    assert_eq!(WarmUpList::open(&place.options()).unwrap().keys(), [b"sky"]);
}

#[test]
fn clearing_keeps_models_and_removing_takes_anything() {
    let place = Place::new();
    let store = place.store();
    assert!(store.clear().unwrap().is_empty() && !store.folder().exists());
    let cache = fill(
        &place.options().name("game").content_version(3),
        gpu(1),
        0..100,
    );
    WarmUpList::open(&place.options())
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

    let read_only = Store::open(&place.options().read_only(true)).unwrap();
    assert!(matches!(read_only.clear(), Err(Error::SavingOff(_))));
    assert_eq!(store.clear().unwrap().len(), 2);
    assert_eq!(place.extensions(), ["lock", "pwc"]);
    store.remove(&listed[2]).unwrap();
    assert_eq!(place.extensions(), ["lock"]);
}

#[test]
fn a_model_is_checked_on_the_way_in_and_on_the_way_out() {
    let place = Place::new();
    let store = place.store();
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
    let place = Place::new();
    fill_gpus(&place, 2);
    let options = place.options().budget(Budget::default().max_identities(0));
    WarmUpList::open(&options).unwrap().record(b"sky").unwrap();
    assert_eq!(stored_gpus(&place), [1, 2]);
}

#[test]
fn a_wrong_clock_costs_no_other_gpu_its_cache() {
    let place = Place::new();
    backdate(&fill(&place.options(), gpu(2), [1]), 26 * 365);
    backdate(&fill(&place.options(), gpu(3), [1]), 2 * 365);
    place.fill([1]);
    assert_eq!(stored_gpus(&place), [1, 2]);
}

#[test]
fn what_was_set_aside_goes_before_any_good_cache() {
    let place = Place::new();
    fill_gpus(&place, 2);
    let junk = fill(&place.options(), gpu(3), 0..100).with_extension("crashed-load");
    fs::write(&junk, [0; 5000]).unwrap();
    let options = place
        .options()
        .budget(Budget::default().max_total_bytes(6000));
    fill(&options, gpu(3), [100]);
    assert_eq!((stored_gpus(&place), junk.exists()), (vec![1, 2, 3], false));
}

#[test]
fn a_full_cache_starts_afresh_only_once_that_pays_and_only_if_the_result_fits() {
    // `w` for a warm launch, and `c` for a cold one.
    let launches = |used: std::ops::Range<u32>| {
        let place = Place::new();
        let options = place
            .options()
            .budget(Budget::default().max_file_bytes(4128));
        fill(&options, gpu(1), 0..1000);
        let launch = |_| match Toy::open(&options)
            .add(used.clone())
            .session
            .report()
            .is_warm()
        {
            true => 'w',
            false => 'c',
        };
        let story: String = (0..6).map(launch).collect();
        (story, place.start().unwrap()[0])
    };
    assert_eq!(launches(5000..5600), ("wwcwww".into(), 5000));
    assert_eq!(launches(0..1002), ("wwwwww".into(), 0));
    assert_eq!(launches(0..1500), ("wwcwww".into(), 0));
    assert_eq!(launches(5000..7000), ("wwwwww".into(), 0));
}

#[test]
fn a_clear_holds_against_caches_and_lists_that_are_open() {
    let place = Place::new();
    place.fill([1]);
    let (toy, list) = (
        Toy::open(&place.options()),
        WarmUpList::open(&place.options()).unwrap(),
    );
    list.record(b"water").unwrap();
    for _ in 0..2 {
        place.store().clear().unwrap();
    }
    assert_eq!(toy.add([2]).save().unwrap(), Saved::Off);
    assert_eq!(list.close().unwrap(), Saved::Off);
    drop(toy);
    assert_eq!(place.extensions(), ["lock"]);
    place.fill([3]);
    assert_eq!(place.start(), Ok(vec![3]));
}
