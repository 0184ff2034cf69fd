//! The crash guard, with processes that really die inside its spans.

mod support;

use std::fs;
use std::process::{self, Stdio};
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use pipewarm_store::{Reason, Saved, WarmUp};
use support::{FakeCache, TestDir, die, eventually, fill, gpu, role, start};

/// Runs this process's role, if it is a child. Returns false in the parent.
fn run_if_child() -> bool {
    let Some((role, options)) = role() else {
        return false;
    };
    let extended = options.clone().guard_until_confirmed(true);
    let _alive = match role.as_str() {
        "dies loading" => FakeCache::open_with(&options, gpu(1), |site, _| die_if(site == "load")),
        "exits loading" => FakeCache::open_with(&options, gpu(1), |site, _| {
            if site == "load" {
                process::exit(1);
            }
        }),
        #[cfg(windows)]
        "exits loading, on another thread" => FakeCache::open_with(&options, gpu(1), |site, _| {
            use pipewarm_store::internal::thread::{act_for, thread_id};
            let caller = thread_id();
            if site == "load" {
                let exit = move || {
                    act_for(caller);
                    process::exit(1)
                };
                let _ = thread::spawn(exit).join();
            }
        }),
        "dies playing" => FakeCache::open(&options),
        "dies unconfirmed" => FakeCache::open(&extended),
        "saves, and dies unconfirmed" => {
            let fake = FakeCache::open(&extended);
            fake.add([9]).save().unwrap();
            fake
        }
        "dies confirmed" => {
            let fake = FakeCache::open(&extended);
            fake.session.confirm();
            fake
        }
        "dies merging" => {
            let fake = FakeCache::open_with(&options, gpu(1), |site, _| die_if(site == "merge"));
            let other = options.name("other");
            fs::rename(fill(&other, gpu(1), [1, process::id()]), fake.path()).unwrap();
            fake.add([0]).save().unwrap();
            fake
        }
        "loads slowly" => FakeCache::open_with(&options, gpu(1), |_, _| {
            println!("loading");
            std::io::stdin().read_line(&mut String::new()).unwrap();
        }),
        "exits unconfirmed" => {
            let _toy = FakeCache::open(&extended);
            process::exit(0)
        }
        "exits during a background open" => {
            let (loading, wait) = mpsc::channel();
            thread::spawn(move || {
                support::request(&options, gpu(1))
                    .preload()
                    .seed::<()>(|_| {
                        loading.send(()).unwrap();
                        loop {
                            thread::park();
                        }
                    });
            });
            wait.recv().unwrap();
            process::exit(0)
        }
        #[cfg(unix)]
        "forks, and dies loading" => FakeCache::open_with(&options, gpu(1), |site, _| {
            let (mut has_run, runs) = std::io::pipe().unwrap();
            // SAFETY: the child takes no lock: it closes a pipe, reads its input and calls `_exit`.
            unsafe {
                if site == "load" && libc::fork() == 0 {
                    drop(runs);
                    libc::read(0, [0_u8].as_mut_ptr().cast(), 1);
                    libc::_exit(0);
                }
            }
            // A child shares the marker's lock until it first runs, so the next launch would overlap.
            drop(runs);
            std::io::copy(&mut has_run, &mut std::io::sink()).unwrap();
            die_if(site == "load");
        }),
        "warms up" | "warms up, and all is fatal" => {
            let _toy = FakeCache::open(&options);
            let keys = (0..5).map(|key| vec![key]).collect();
            let progress = WarmUp::start(keys, 1, move |key| {
                die_if(key == [2] || role != "warms up");
                Ok::<_, String>(())
            })
            .wait();
            assert_eq!((progress.done, progress.failed), (5, progress.skipped));
            process::exit(100 + progress.skipped as i32)
        }
        other => panic!("no role {other}"),
    };
    die()
}

fn die_if(fatal: bool) {
    if fatal {
        die();
    }
}

#[track_caller]
fn kill(dir: &TestDir, role: &str, times: usize) {
    for _ in 0..times {
        assert!(support::died(dir.child(role).status().unwrap()), "{role}");
    }
}

/// Why a launch would be cold. It is read-only, so it adds nothing to the history.
fn peek(dir: &TestDir) -> Option<Reason> {
    start(&dir.options().read_only(true), gpu(1)).err()
}

/// A launch that uses these numbers, and closes. Returns what it loaded.
fn run(dir: &TestDir, numbers: &[u32]) -> Result<Vec<u32>, Reason> {
    let fake = FakeCache::open(&dir.options());
    let loaded = fake
        .session
        .report()
        .reason()
        .map_or(Ok(fake.numbers()), Err);
    fake.add(numbers.iter().copied());
    loaded
}

fn filled() -> TestDir {
    let dir = TestDir::new();
    dir.fill([1]);
    dir
}

#[test]
fn two_deaths_set_the_file_aside_until_it_is_replaced() {
    if run_if_child() {
        return;
    }
    let dir = filled();
    for role in ["dies loading", "exits loading"] {
        for _ in 0..2 {
            assert!(!dir.child(role).status().unwrap().success());
        }
        assert_eq!(peek(&dir), Some(Reason::CrashedDriver));
        assert_eq!(run(&dir, &[2]), Err(Reason::CrashedDriver));
        assert_eq!(run(&dir, &[]), Ok(vec![2]));
        assert_eq!(dir.extensions(), ["crashed-load", "lock", "pwc", "used"]);
        run(&dir, &[]).unwrap();
        assert_eq!(dir.extensions(), ["lock", "pwc", "used"]);
    }
}

#[test]
fn deaths_that_are_not_in_a_row_cost_nothing() {
    if run_if_child() {
        return;
    }
    let dir = filled();
    for _ in 0..3 {
        kill(&dir, "dies loading", 1);
        assert_eq!(dir.start(), Ok(vec![1]));
    }
}

#[test]
fn a_fatal_rebuilt_file_brings_a_ban_that_ends_by_itself() {
    if run_if_child() {
        return;
    }
    let dir = filled();
    for number in [2, 3] {
        kill(&dir, "dies loading", 2);
        assert_eq!(run(&dir, &[number]), Err(Reason::CrashedDriver));
    }
    let mut updated = gpu(1);
    updated.driver_version += 1;
    fill(&dir.options(), updated, [4]);
    assert_eq!(start(&dir.options(), updated), Ok(vec![4]));
    for _ in 0..20 {
        let fake = FakeCache::open_with(&dir.options(), gpu(1), |_, _| panic!("a cache was made"));
        assert_eq!(fake.session.report().reason(), Some(Reason::LoadingOff));
        assert_eq!(fake.add([5]).save().unwrap(), Saved::Off);
    }
    assert_eq!(run(&dir, &[]), Ok(vec![3]));
}

#[test]
fn deaths_in_the_merge_count_though_every_load_succeeds() {
    if run_if_child() {
        return;
    }
    let dir = filled();
    kill(&dir, "dies merging", 1);
    assert!(run(&dir, &[]).is_ok());
    kill(&dir, "dies merging", 1);
    assert_eq!(peek(&dir), Some(Reason::CrashedDriver));
}

#[test]
fn a_death_in_a_merge_and_one_in_a_load_count_together_only_in_a_row() {
    if run_if_child() {
        return;
    }
    for good_run_between in [false, true] {
        let dir = filled();
        kill(&dir, "dies merging", 1);
        if good_run_between {
            dir.start().unwrap();
        }
        kill(&dir, "dies loading", 1);
        assert_eq!(dir.start().is_ok(), good_run_between);
    }
}

#[test]
fn a_panic_or_a_lost_device_before_the_engine_confirms_is_a_strike() {
    let dir = filled();
    let extended = dir.options().guard_until_confirmed(true);
    FakeCache::open(&extended).session.discard();
    let engine = thread::spawn(move || {
        let _toy = FakeCache::open(&extended);
        panic!("the device was lost");
    });
    assert!(engine.join().is_err());
    assert_eq!(dir.start(), Err(Reason::CrashedDriver));
}

#[test]
fn when_the_launch_without_the_bytes_dies_too_they_come_back_with_what_it_saved() {
    if run_if_child() {
        return;
    }
    let dir = filled();
    kill(&dir, "dies unconfirmed", 2);
    kill(&dir, "saves, and dies unconfirmed", 1);
    assert_eq!(start(&dir.options().read_only(true), gpu(1)), Ok(vec![1]));
    assert_eq!(run(&dir, &[]), Ok(vec![1]));
    assert_eq!(run(&dir, &[]), Ok(vec![1, 9]));
    assert_eq!(dir.extensions(), ["lock", "pwc", "used"]);
}

fn import(dir: &TestDir, number: u32) {
    let fake = FakeCache::open(&dir.options());
    let merge = || {
        fake.add([number]);
        Ok(())
    };
    fake.session
        .import("old.bin".as_ref(), &number.to_le_bytes(), merge)
        .unwrap();
}

#[test]
fn an_import_is_undone_once_a_launch_without_it_has_lived() {
    if run_if_child() {
        return;
    }
    let dir = filled();
    import(&dir, 2);
    kill(&dir, "dies playing", 2);
    assert_eq!(run(&dir, &[3]), Err(Reason::CrashedDriver));
    assert_eq!(run(&dir, &[]), Ok(vec![1]));
    assert_eq!(run(&dir, &[]), Ok(vec![1, 3]));
}

#[test]
fn a_game_that_autosaves_and_never_closes_still_passes_an_import() {
    let dir = filled();
    import(&dir, 2);
    assert!(dir.extensions().contains(&"trial".into()));
    let _running = FakeCache::open(&dir.options().autosave(Duration::from_millis(1)));
    eventually(|| dir.extensions() == ["lock", "pwc", "running", "used"]);
}

#[cfg(windows)]
#[test]
fn an_exit_on_a_thread_that_acts_for_another_is_a_death_in_that_ones_call() {
    if run_if_child() {
        return;
    }
    let dir = filled();
    for _ in 0..2 {
        let status = dir.child("exits loading, on another thread").status();
        assert_eq!(status.unwrap().code(), Some(1));
    }
    assert_eq!(dir.start(), Err(Reason::CrashedDriver));
}

#[test]
fn a_death_at_any_other_moment_is_no_strike_and_nor_is_an_exit() {
    if run_if_child() {
        return;
    }
    let dir = filled();
    kill(&dir, "dies playing", 3);
    kill(&dir, "dies confirmed", 3);
    import(&dir, 2);
    for role in ["exits unconfirmed", "exits during a background open"] {
        for _ in 0..2 {
            assert!(dir.child(role).status().unwrap().success());
            assert_eq!(dir.extensions(), ["lock", "pwc", "used"], "{role}");
        }
    }
    assert_eq!(dir.start(), Ok(vec![1, 2]));
}

#[test]
fn an_extended_span_counts_deaths_until_the_engine_confirms() {
    if run_if_child() {
        return;
    }
    let dir = filled();
    kill(&dir, "dies unconfirmed", 1);
    drop(FakeCache::open(&dir.options().guard_until_confirmed(true)));
    kill(&dir, "dies unconfirmed", 1);
    assert_eq!(peek(&dir), None);
    kill(&dir, "dies unconfirmed", 1);
    assert_eq!(dir.start(), Err(Reason::CrashedDriver));
}

#[test]
fn processes_that_load_together_are_no_strikes_and_one_kill_of_them_all_is_one() {
    if run_if_child() {
        return;
    }
    let dir = filled();
    let spawn = |_| {
        let mut command = dir.child("loads slowly");
        let mut loader = command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let mut lines =
            std::io::BufRead::lines(std::io::BufReader::new(loader.stdout.as_mut().unwrap()));
        assert!(lines.any(|line| line.unwrap().contains("loading")));
        loader
    };
    let loaders: Vec<_> = (0..3).map(spawn).collect();
    assert_eq!(dir.start(), Ok(vec![1]));
    for mut loader in loaders {
        loader.kill().unwrap();
        loader.wait().unwrap();
    }
    assert_eq!(dir.start(), Ok(vec![1]));
    assert_eq!(dir.extensions(), ["lock", "pwc", "used"]);
}

#[cfg(unix)]
#[test]
fn deaths_count_when_the_file_is_a_link_or_a_forked_child_lives_on() {
    if run_if_child() {
        return;
    }
    let dir = TestDir::new();
    let (file, target) = (dir.fill([1]), dir.root().join("elsewhere"));
    fs::rename(&file, &target).unwrap();
    std::os::unix::fs::symlink(&target, &file).unwrap();
    let inputs = [(); 2].map(|()| {
        let mut command = dir.child("forks, and dies loading");
        let mut game = command.stdin(Stdio::piped()).spawn().unwrap();
        let input = game.stdin.take();
        assert!(support::died(game.wait().unwrap()));
        input
    });
    assert_eq!(run(&dir, &[2]), Err(Reason::CrashedDriver));
    assert_eq!(run(&dir, &[]), Ok(vec![2]));
    drop(inputs);
}

#[test]
fn a_fatal_warm_up_key_costs_that_key_and_fatal_ones_all_round_cost_two_launches() {
    if run_if_child() {
        return;
    }
    for (role, skipped) in [("warms up", 1), ("warms up, and all is fatal", 5)] {
        let dir = filled();
        kill(&dir, role, 2);
        assert_eq!(
            dir.child(role).status().unwrap().code(),
            Some(100 + skipped)
        );
        assert_eq!(dir.start(), Ok(vec![1]));
    }
}

#[test]
fn a_folder_with_an_off_file_recovers_with_what_was_set_aside() {
    let dir = TestDir::new();
    let file = dir.fill([1]);
    fs::rename(&file, file.with_extension("crashed-load")).unwrap();
    fs::write(file.with_extension("off"), "").unwrap();
    fs::rename(fill(&dir.options().name("rebuilt"), gpu(1), [2]), &file).unwrap();
    assert_eq!(run(&dir, &[]), Ok(vec![1]));
    assert_eq!(run(&dir, &[]), Ok(vec![1, 2]));
}
