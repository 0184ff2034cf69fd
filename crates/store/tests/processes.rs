//! Several processes, and processes that die.

mod support;

use std::time::Duration;

use pipewarm_store::WarmUpList;
use support::{FakeCache, TestDir, eventually, role};

#[test]
fn processes_that_save_at_once_keep_each_others_entries_and_keys() {
    const PROCESSES: u32 = 6;
    const ROUNDS: u32 = 8;
    if let Some((role, options)) = role() {
        let first = role.parse::<u32>().unwrap() * ROUNDS;
        let options = options.lock_timeout(Duration::from_secs(120));
        let (fake, list) = (
            FakeCache::open(&options),
            WarmUpList::open(&options).unwrap(),
        );
        for number in first..first + ROUNDS {
            fake.add([number]).save().unwrap();
            list.record(&number.to_le_bytes()).unwrap();
            list.save().unwrap();
        }
        return;
    }
    let dir = TestDir::new();
    let children: Vec<_> = (0..PROCESSES)
        .map(|n| dir.child(&n.to_string()).spawn().unwrap())
        .collect();
    for mut child in children {
        assert!(child.wait().unwrap().success());
    }
    assert_eq!(dir.start(), Ok((0..PROCESSES * ROUNDS).collect()));
    let keys = WarmUpList::open(&dir.options()).unwrap().keys();
    assert_eq!(keys.len(), (PROCESSES * ROUNDS) as usize);
}

#[test]
fn a_process_killed_while_saving_leaves_a_whole_file_and_no_lock() {
    if let Some((_, options)) = role() {
        let fake = FakeCache::open(&options);
        for number in fake.numbers().len() as u32..1 << 20 {
            fake.add([number]).save().unwrap();
        }
        return;
    }
    let dir = TestDir::new();
    let path = dir.fill(0..1000);
    let size = || std::fs::metadata(&path).map_or(0, |file| file.len());
    let mut count = 1000;
    for round in 0..8 {
        let before = size();
        let mut child = dir.child("saver").spawn().unwrap();
        eventually(|| size() > before);
        std::thread::sleep(Duration::from_micros(round * 700));
        child.kill().unwrap();
        child.wait().unwrap();

        let numbers = dir.start().unwrap();
        assert!(numbers.len() > count && numbers.iter().copied().eq(0..numbers.len() as u32));
        count = numbers.len();
    }
    dir.fill([u32::MAX]);
    assert_eq!(dir.extensions(), ["lock", "pwc", "used"]);
}
