//! The crash guard, on real processes.

use std::fs;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use crate::rig::{NONE, on_plain_radv};
use crate::support::{Engine, faults, light, size};

/// A launch in which the driver dies as `role` says.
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
    engine.start(&light(0..8));
}

/// Makes the stored bytes of this shard the ones that the driver dies on.
fn poison(engine: &Engine, number: u32) {
    let poison = engine.dir.join("poison");
    faults::on_create(move |info, real| {
        fs::write(&poison, faults::initial_data(info)).unwrap();
        real(info)
    });
    assert_eq!(engine.lost(&[number]), NONE);
    faults::clear();
}

/// The launches that died, counted from 1.
fn deaths(engine: &Engine, role: &str, launches: usize) -> Vec<usize> {
    let dies = |_: &usize| !engine.child(role).status().unwrap().success();
    (1..=launches).filter(dies).collect()
}

/// The game runs by the third launch, and after the fifth at most one launch in twenty dies.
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
    if Engine::plays(launch) {
        return;
    }
    on_plain_radv(|engine| {
        // With a second pipeline, so that what replaces it has other bytes.
        let cache = engine.shards();
        engine.create_each(&cache, &light(0..8));
        engine.create_under(&cache, "15", &[99]);
        cache.close().unwrap();
        poison(engine, 15);
        assert_eq!(deaths(engine, "one shard", 5), [1, 2]);
        assert_eq!(engine.lost(&light(0..8)), NONE);
        assert_eq!(engine.lost_under("15", &[99]), [99]);
    });
}

#[test]
fn a_driver_that_dies_on_every_shard_does_not_die_once_for_each() {
    if Engine::plays(launch) {
        return;
    }
    on_plain_radv(|engine| {
        for role in ["every shard", "creating with a shard", "any cache"] {
            engine.store().clear().unwrap();
            engine.start(&light(0..8));
            let died = deaths(engine, role, size(10, 70));
            assert_bounded(role, &died);
        }
    });
}

#[test]
fn a_shard_that_is_fatal_however_it_is_rebuilt_stays_out() {
    if Engine::plays(launch) {
        return;
    }
    on_plain_radv(|engine| {
        engine.start(&light(0..8));
        poison(engine, 15);
        let died = deaths(engine, "one shard", size(10, 70));
        assert_eq!(died[..4], [1, 2, 4, 5]);
        assert_bounded("one shard", &died);
        assert_eq!(engine.lost(&light(0..8)), [15]);
    });
}

#[test]
fn deaths_that_are_not_the_shards_fault_cost_nothing() {
    if Engine::plays(launch) {
        return;
    }
    on_plain_radv(|engine| {
        let cache = engine.shards();
        engine.create_each(&cache, &light(0..8));
        engine.create_under(&cache, "3", &[99]);
        cache.close().unwrap();
        assert_eq!(deaths(engine, "in use", 4), [1, 2, 3, 4]);
        assert_eq!(deaths(engine, "none", 2), []);
        assert_eq!(engine.lost(&light(0..8)), NONE);
        assert_eq!(engine.lost_under("3", &[99]), NONE);
    });
}
