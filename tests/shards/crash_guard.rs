//! The crash guard, on real processes.

use std::fs;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use crate::engine::{NONE, on_radv_unvalidated};
use crate::support::{Engine, compute_ids, faults, quick_or_soak};

/// A launch in which the driver crashes as `role` says.
fn launch(engine: &Engine, role: &str) {
    let poison = fs::read(engine.dir.join("poison")).unwrap_or_default();
    match role {
        "one shard" => {
            faults::on_create(
                move |info, real| match faults::initial_data(info) == poison {
                    true => faults::crash(),
                    false => real(info),
                },
            )
        }
        "every shard" => faults::on_create(|info, real| match info.initial_data_size {
            0 => real(info),
            _ => faults::crash(),
        }),
        "creating with a shard" => {
            static SEEDED: AtomicBool = AtomicBool::new(false);
            faults::on_create(|info, real| {
                SEEDED.store(info.initial_data_size > 0, SeqCst);
                real(info)
            });
            faults::on_compute(|real| match SEEDED.load(SeqCst) {
                true => faults::crash(),
                false => real(),
            });
        }
        "any cache" => faults::on_create(|_, _| faults::crash()),
        "in use" => faults::on_compute(|_| faults::crash()),
        _ => {}
    }
    engine.launch(&compute_ids(0..8));
}

/// Makes the stored bytes of this shard the ones that the driver crashes on.
fn poison(engine: &Engine, number: u32) {
    let poison = engine.dir.join("poison");
    faults::on_create(move |info, real| {
        fs::write(&poison, faults::initial_data(info)).unwrap();
        real(info)
    });
    assert_eq!(engine.missing_in_shards(&[number]), NONE);
    faults::clear();
}

/// The launches that crashed, counted from 1.
fn deaths(engine: &Engine, role: &str, launches: usize) -> Vec<usize> {
    let dies = |_: &usize| !engine.child(role).status().unwrap().success();
    (1..=launches).filter(dies).collect()
}

/// Asserts that the third launch runs, and that after the fifth at most one in twenty crashes.
fn assert_bounded(role: &str, died: &[usize]) {
    println!("trial: a driver that dies on {role} killed launches {died:?}");
    let is_rare = died
        .windows(2)
        .all(|pair| pair[1] <= 5 || pair[1] - pair[0] >= 20);
    assert!(died.len() >= 2);
    assert!(!died.contains(&3) && is_rare);
}

#[test]
fn a_driver_that_dies_on_one_shard_costs_that_shard() {
    if Engine::run_if_child(launch) {
        return;
    }
    on_radv_unvalidated(|engine| {
        // Shard 15 gets a second pipeline, so that its rebuilt bytes differ from the fatal ones.
        let cache = engine.shards();
        engine.create_each(&cache, &compute_ids(0..8));
        engine.create_with_key(&cache, "15", &[99]);
        cache.close().unwrap();
        poison(engine, 15);
        assert_eq!(deaths(engine, "one shard", 5), [1, 2]);
        assert_eq!(engine.missing_in_shards(&compute_ids(0..8)), NONE);
        assert_eq!(engine.missing_in_shard("15", &[99]), [99]);
    });
}

#[test]
fn a_driver_that_dies_on_every_shard_does_not_die_once_for_each() {
    if Engine::run_if_child(launch) {
        return;
    }
    on_radv_unvalidated(|engine| {
        for role in ["every shard", "creating with a shard", "any cache"] {
            engine.store().clear().unwrap();
            engine.launch(&compute_ids(0..8));
            let died = deaths(engine, role, quick_or_soak(10, 70));
            assert_bounded(role, &died);
        }
    });
}

#[test]
fn a_shard_that_is_fatal_however_it_is_rebuilt_stays_out() {
    if Engine::run_if_child(launch) {
        return;
    }
    on_radv_unvalidated(|engine| {
        engine.launch(&compute_ids(0..8));
        poison(engine, 15);
        let died = deaths(engine, "one shard", quick_or_soak(10, 70));
        assert_eq!(died[..4], [1, 2, 4, 5]);
        assert_bounded("one shard", &died);
        assert_eq!(engine.missing_in_shards(&compute_ids(0..8)), [15]);
    });
}

#[test]
fn deaths_that_are_not_the_shards_fault_cost_nothing() {
    if Engine::run_if_child(launch) {
        return;
    }
    on_radv_unvalidated(|engine| {
        let cache = engine.shards();
        engine.create_each(&cache, &compute_ids(0..8));
        engine.create_with_key(&cache, "3", &[99]);
        cache.close().unwrap();
        assert_eq!(deaths(engine, "in use", 4), [1, 2, 3, 4]);
        assert_eq!(deaths(engine, "none", 2), [0; 0]);
        assert_eq!(engine.missing_in_shards(&compute_ids(0..8)), NONE);
        assert_eq!(engine.missing_in_shard("3", &[99]), NONE);
    });
}
