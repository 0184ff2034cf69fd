//! Trials of damage, kills and many processes at once.

use std::collections::HashSet;
use std::fs;
use std::io::Read;
use std::process::Stdio;
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Instant;

use pipewarm_ash::Saved;
use pipewarm_store::internal::pack;

use crate::engine::{NONE, on_radv_unvalidated};
use crate::support::{Engine, compute_ids, faults, quick_or_soak, wait_for_line};

#[test]
fn damage_costs_what_it_touches_never_reaches_the_driver_and_heals() {
    on_radv_unvalidated(|engine| {
        let (first, second) = (compute_ids(0..3), compute_ids(3..5));
        let all = [&first[..], &second].concat();
        engine.launch(&first);
        let path = engine.packs().remove(0);
        engine.launch(&second);
        let saved: Vec<_> = engine
            .packs()
            .into_iter()
            .map(|path| (fs::read(&path).unwrap(), path))
            .collect();
        let good = fs::read(&path).unwrap();
        let index_at = pack::verify(&path).unwrap().header.page(0).start as usize;
        let entries = pipewarm_core::internal::pack::HEADER_LEN..index_at;

        let seen = Arc::new(Mutex::new(HashSet::new()));
        let seeing = Arc::clone(&seen);
        faults::on_create(move |info, real| {
            seeing
                .lock()
                .unwrap()
                .insert(faults::initial_data(info).to_vec());
            real(info)
        });
        assert_eq!(engine.missing_in_shards(&all), NONE);
        let mut sound = seen.lock().unwrap().clone();
        sound.insert(Vec::new());

        let mut random = fastrand::Rng::with_seed(3);
        let rounds = quick_or_soak(24, 3000);
        for round in 0..rounds {
            engine
                .packs()
                .iter()
                .for_each(|pack| fs::remove_file(pack).unwrap());
            saved
                .iter()
                .for_each(|(bytes, path)| fs::write(path, bytes).unwrap());
            let mut file = good.clone();
            let at = random.usize(
                [entries.clone(), 0..entries.start, index_at..good.len()][round % 3].clone(),
            );
            match round % 4 {
                3 => file.truncate(at),
                _ => file[at] ^= 1 << random.u8(..8),
            }
            fs::write(&path, &file).unwrap();

            seen.lock().unwrap().clear();
            let lost = engine.missing_in_shards(&all);
            assert!(
                !lost.is_empty() && lost.iter().all(|number| first.contains(number)),
                "{lost:?}"
            );
            if entries.contains(&at) && file.len() == good.len() {
                assert_eq!(lost.len(), 1);
            }
            assert_eq!(engine.launch(&all), Saved::Written);
            assert!(seen.lock().unwrap().is_subset(&sound));
            assert_eq!(engine.missing_in_shards(&all), NONE);
            for pack in engine.packs() {
                let found = pack::verify(&pack).unwrap();
                assert_eq!((found.damaged, found.lost_rows), (0, 0));
            }
        }
        println!("trial: {rounds} damaged packs, all healed, none reached the driver");
    });
}

#[test]
fn a_kill_during_a_save_or_a_repack_loses_nothing_that_was_kept() {
    let child_body = |engine: &Engine, number: &str| {
        let cache = engine.shards();
        engine.create_each(&cache, &[number.parse().unwrap()]);
        engine.create_with_key(&cache, "shared", &[number.parse().unwrap()]);
        println!("closing");
        cache.close().unwrap();
        println!("closed");
        std::io::stdin().read_to_end(&mut Vec::new()).unwrap();
    };
    if Engine::run_if_child(child_body) {
        return;
    }
    on_radv_unvalidated(|engine| {
        let (mut kept, mut shared) = (Vec::new(), Vec::new());
        let (mut random, mut whole) = (fastrand::Rng::with_seed(4), None);
        let (kills, mut repacks_cut_short) = (quick_or_soak(8, 300), 0);
        for round in 0..=kills {
            // With this many packs, the child's close repacks.
            let cache = engine.shards();
            while engine.packs().len() < 13 {
                kept.push(4 * kept.len() as u32 + 3);
                engine.create_each(&cache, &kept[kept.len() - 1..]);
                cache.save().unwrap();
            }
            cache.discard();

            let (number, before) = (4 * (100_000 + round) + 3, engine.packs().len());
            let mut child = engine.child(&number.to_string());
            let mut child = child
                .stdin(Stdio::piped())
                .stdout(Stdio::piped())
                .spawn()
                .unwrap();
            wait_for_line(&mut child, "closing");
            let started = Instant::now();
            match whole {
                // The first child is left to finish, to time a close.
                None => wait_for_line(&mut child, "closed"),
                Some(whole) => {
                    thread::sleep(std::time::Duration::mul_f64(whole, random.f64() * 1.2))
                }
            }
            whole.get_or_insert(started.elapsed());
            child.kill().unwrap();
            child.wait().unwrap();

            repacks_cut_short += u32::from(engine.packs().len() > before);
            if engine.missing_in_shards(&[number]).is_empty() {
                shared.push(number);
            }
            assert_eq!(engine.missing_in_shards(&kept), NONE);
            assert_eq!(engine.missing_in_shard("shared", &shared), NONE);
        }
        assert!(!shared.is_empty());
        println!(
            "trial: {kills} kills, {repacks_cut_short} of them between a save and the end of its repack, nothing lost"
        );
    });
}

#[test]
fn sixteen_processes_that_save_read_and_repack_keep_every_pipeline() {
    let (processes, rounds) = (16, quick_or_soak(2, 20));
    let own = |process: u32| compute_ids(process * rounds..(process + 1) * rounds);
    let child_body = |engine: &Engine, process: &str| {
        let numbers = own(process.parse().unwrap());
        println!("ready");
        std::io::stdin().read_to_end(&mut Vec::new()).unwrap();
        for (done, number) in numbers.iter().enumerate() {
            let cache = engine.shards();
            engine.create_each(&cache, &[*number]);
            engine.create_with_key(&cache, "shared", &[*number]);
            assert_eq!(cache.close().unwrap(), Saved::Written);
            assert_eq!(engine.missing_in_shards(&numbers[..=done]), NONE);
            assert_eq!(engine.missing_in_shard("shared", &numbers[..=done]), NONE);
        }
    };
    if Engine::run_if_child(child_body) {
        return;
    }
    on_radv_unvalidated(|engine| {
        let spawn = |process: u32| {
            let mut child = engine.child(&process.to_string());
            child
                .stdin(Stdio::piped())
                .stdout(Stdio::piped())
                .spawn()
                .unwrap()
        };
        let mut children: Vec<_> = (0..processes).map(spawn).collect();
        children
            .iter_mut()
            .for_each(|child| wait_for_line(child, "ready"));
        children
            .iter_mut()
            .for_each(|child| drop(child.stdin.take()));
        for mut child in children {
            assert!(child.wait().unwrap().success());
        }
        let all: Vec<_> = (0..processes).flat_map(own).collect();
        assert_eq!(engine.missing_in_shards(&all), NONE);
        assert_eq!(engine.missing_in_shard("shared", &all), NONE);
        assert!(engine.packs().len() < all.len());
        println!(
            "trial: {processes} processes kept all {} pipelines, in {} packs",
            all.len(),
            engine.packs().len()
        );
    });
}
