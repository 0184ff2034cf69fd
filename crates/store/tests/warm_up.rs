//! Warm-up lists and their runner.

mod support;

use std::collections::HashSet;
use std::sync::{Arc, Barrier, Mutex};
use std::{fs, thread};

use pipewarm_core::container::{Container, Label, PayloadKind};
use pipewarm_core::keys::KeyList;
use pipewarm_store::{Error, Options, Reason, Saved, WarmUp, WarmUpList};
use support::{TestDir, eventually};

fn record(options: &Options, keys: &[&str]) -> (Saved, std::path::PathBuf) {
    let list = WarmUpList::open(options).unwrap();
    keys.iter()
        .for_each(|key| list.record(key.as_bytes()).unwrap());
    let path = list.report().path().unwrap().to_owned();
    (list.close().unwrap(), path)
}

fn text(keys: Vec<Vec<u8>>) -> Vec<String> {
    keys.into_iter()
        .map(|key| String::from_utf8(key).unwrap())
        .collect()
}

fn numbered(count: u8) -> Vec<Vec<u8>> {
    (0..count).map(|number| vec![number]).collect()
}

#[test]
fn a_list_keeps_first_use_order_and_most_runs_write_nothing() {
    let dir = TestDir::new();
    assert_eq!(
        record(&dir.options(), &["sky", "grass", "sky"]).0,
        Saved::Written
    );
    assert_eq!(
        record(&dir.options(), &["grass", "sky"]).0,
        Saved::Unchanged
    );
    assert_eq!(
        record(&dir.options().content_version(9), &["boss", "sky"]).0,
        Saved::Written
    );
    assert_eq!(
        text(WarmUpList::open(&dir.options()).unwrap().keys()),
        ["sky", "grass", "boss"]
    );
}

#[test]
fn using_a_key_renews_its_day_and_listing_it_does_not() {
    let dir = TestDir::new();
    let (_, path) = record(&dir.options(), &["today"]);
    let file = fs::read(&path).unwrap();
    let mut keys =
        KeyList::decode(Container::parse(&file).unwrap().verify().unwrap().payload()).unwrap();
    let today = keys.iter().next().unwrap().1;
    keys.record(b"old", today - 90).unwrap();
    keys.record(b"renewed", today - 90).unwrap();
    fs::write(
        &path,
        Label::without_device(PayloadKind::Keys).wrap(&keys.encode()),
    )
    .unwrap();

    assert_eq!(record(&dir.options(), &["renewed"]).0, Saved::Written);
    let list = WarmUpList::open(&dir.options()).unwrap();
    assert_eq!(text(list.keys()), ["today", "old", "renewed"]);
    assert_eq!(text(list.keys_used_within(30)), ["today", "renewed"]);
}

#[test]
fn a_damaged_list_is_reported_and_replaced_and_a_bad_key_refused() {
    let dir = TestDir::new();
    let (_, path) = record(&dir.options(), &["sky"]);
    fs::write(&path, &fs::read(&path).unwrap()[..130]).unwrap();
    let list = WarmUpList::open(&dir.options()).unwrap();
    assert_eq!(
        (list.report().reason(), list.keys().len()),
        (Some(Reason::Truncated), 0)
    );
    assert!(matches!(list.record(&[0; 257]), Err(Error::Key(_))));
    list.record(b"sea").unwrap();
    drop(list);
    assert_eq!(
        text(WarmUpList::open(&dir.options()).unwrap().keys()),
        ["sea"]
    );
}

#[test]
fn testers_lists_merge_into_one_that_covers_a_first_launch() {
    let (ann, ben, player) = (TestDir::new(), TestDir::new(), TestDir::new());
    let lists = [
        record(&ann.options(), &["menu", "cave"]).1,
        record(&ben.options(), &["menu", "boss"]).1,
    ];
    let shipped = ann.root().join("shipped.pwc");
    assert_eq!(WarmUpList::merge_files(&lists, &shipped).unwrap(), 3);

    let mut list = WarmUpList::open(&player.options()).unwrap();
    list.add_shipped(&fs::read(&shipped).unwrap()).unwrap();
    assert_eq!(text(list.keys()), ["menu", "cave", "boss"]);
    list.record(b"boss").unwrap();
    assert_eq!(text(list.keys()), ["boss", "menu", "cave"]);

    let cache = ann.fill([1]);
    assert!(
        list.add_shipped(&fs::read(&cache).unwrap())
            .unwrap_err()
            .to_string()
            .contains("not a warm-up list")
    );
    assert!(WarmUpList::merge_files(&[&cache], &shipped).is_err());
    list.add_shipped(&fs::read(&shipped).unwrap()).unwrap();
    drop(list);
    assert_eq!(
        text(WarmUpList::open(&player.options()).unwrap().keys()),
        ["boss"]
    );
}

#[test]
fn a_key_that_fails_or_panics_is_counted_and_the_rest_go_on() {
    let ran = Mutex::new(Vec::new());
    let progress = thread::scope(|scope| {
        let create = |key: &[u8]| {
            ran.lock().unwrap().push(key.to_vec());
            match key[0] {
                2 => Err("no such shader"),
                4 => panic!("a bug in the engine"),
                _ => Ok(()),
            }
        };
        WarmUp::start_scoped(scope, numbered(8), 1, create).wait()
    });
    assert_eq!(
        (
            progress.total,
            progress.done,
            progress.failed,
            progress.finished
        ),
        (8, 8, 2, true)
    );
    assert_eq!(ran.into_inner().unwrap(), numbered(8));
}

#[test]
fn exactly_the_threads_asked_for_are_used() {
    let (threads, together) = (Arc::new(Mutex::new(HashSet::new())), Barrier::new(3));
    let seen = Arc::clone(&threads);
    let warm_up = WarmUp::start(numbered(30), 3, move |_| {
        seen.lock().unwrap().insert(thread::current().id());
        together.wait();
        Ok::<_, String>(())
    });
    assert_eq!(warm_up.wait().done, 30);
    // Sole ownership shows that the function has been dropped.
    assert_eq!(
        Arc::into_inner(threads)
            .unwrap()
            .into_inner()
            .unwrap()
            .len(),
        3
    );
}

#[test]
fn progress_shows_and_cancel_stops_after_the_running_key() {
    let step = Arc::new(Barrier::new(2));
    let remote = Arc::clone(&step);
    let warm_up = WarmUp::start(numbered(100), 1, move |key| {
        if key[0] == 5 {
            remote.wait();
            remote.wait();
        }
        Ok::<_, String>(())
    });
    step.wait();
    let progress = warm_up.progress();
    assert_eq!((progress.done, progress.finished), (5, false));
    warm_up.cancel();
    step.wait();
    eventually(|| warm_up.progress().finished);
    assert_eq!(warm_up.wait().done, 6);
}

#[test]
fn an_empty_list_is_finished_at_once() {
    assert!(
        WarmUp::start(Vec::new(), 0, |_| Err("never"))
            .progress()
            .finished
    );
}
