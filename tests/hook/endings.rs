//! Programs that exit, die or fork with their device alive.

use std::sync::Mutex;
use std::time::Duration;
use std::{mem, process, thread};

use pipewarm_workload::GpuOptions;

use crate::below;
use crate::game::{
    Game, NEVER, NO_CACHE, child, in_folder, not_stored, options, played, succeeds,
    wait_until_stored,
};
use crate::support::{Engine, compute_ids};

#[test]
fn exit_and_a_return_from_main_lose_nothing_and_are_no_deaths() {
    if let Some((role, dir)) = played() {
        let (ending, count) = role.split_once(' ').unwrap();
        let numbers = compute_ids(0..count.parse().unwrap());
        let options = options(&dir).autosave(NEVER).guard_until_confirmed(true);
        let game = Game::with(&options, &GpuOptions::default());
        game.compile(NO_CACHE, &numbers);
        assert_eq!(game.counts()[1] as usize, numbers.len() - 1);
        match ending {
            "exit" => process::exit(0),
            _ => return mem::forget(game),
        }
    }
    in_folder(|dir| {
        for role in [
            "exit 1", "return 2", "exit 3", "exit 4", "return 5", "return 6",
        ] {
            succeeds(&mut child(role, dir));
        }
        assert_eq!(not_stored(dir, &compute_ids(0..6)), [0; 0]);
    });
}

#[test]
fn under_the_layer_exit_loses_nothing() {
    Engine::run_if_child(|engine, _| {
        engine.compile(NO_CACHE, &[3]);
        process::exit(0);
    });
    in_folder(|dir| {
        let mut layered = child("exit", dir);
        xtask::layer::enable(&mut layered, dir, "Studio/Game").unwrap();
        succeeds(&mut layered);
        assert_eq!(not_stored(dir, &[3]), [0; 0]);
    });
}

#[test]
fn a_pipeline_from_an_exit_handler_that_runs_after_ours_is_kept() {
    static GAME: Mutex<Option<Game>> = Mutex::new(None);
    extern "C" fn late() {
        GAME.lock()
            .unwrap()
            .as_ref()
            .unwrap()
            .compile(NO_CACHE, &[7]);
    }
    if let Some((_, dir)) = played() {
        // The driver's own handlers are older still, and so run last.
        let warm_up = Game::with(&options(&dir), &GpuOptions::default());
        warm_up.compile(NO_CACHE, &[3]);
        // SAFETY: the handler does not unwind.
        unsafe { libc::atexit(late) };
        *GAME.lock().unwrap() = Some(Game::with(
            &options(&dir).autosave(NEVER),
            &GpuOptions::default(),
        ));
        process::exit(0);
    }
    in_folder(|dir| {
        succeeds(&mut child("exit", dir));
        assert_eq!(not_stored(dir, &[3, 7]), [0; 0]);
    });
}

#[test]
fn a_kill_loses_nothing_that_is_a_few_seconds_old() {
    if let Some((_, dir)) = played() {
        let game = Game::with(&options(&dir), &GpuOptions::default());
        game.compile(NO_CACHE, &[3]);
        return thread::sleep(Duration::from_secs(120));
    }
    in_folder(|dir| {
        let mut game = child("wait", dir).spawn().unwrap();
        wait_until_stored(dir, 3);
        game.kill().unwrap();
        assert_eq!(game.wait().unwrap().code(), None);
        assert_eq!(not_stored(dir, &[3]), [0; 0]);
    });
}

#[test]
fn exit_from_a_signal_handler_that_interrupts_the_hook_does_not_hang() {
    extern "C" fn leave(_signal: i32) {
        process::exit(7);
    }
    if let Some((_, dir)) = played() {
        // SAFETY: the entry behaves as the loader's does, and the handler is an `extern "C"` function.
        let (entry, hook) = unsafe {
            libc::signal(libc::SIGUSR1, leave as *const () as usize);
            // This only turns a hang into a failure.
            libc::alarm(60);
            pipewarm_hook::hook(below::entry(|_| {}), &options(&dir).autosave(NEVER)).unwrap()
        };
        let game = Game::through(entry, hook, &GpuOptions::default());
        game.compile(NO_CACHE, &[3]);
        // The hook asks an open shard's size with that shard locked.
        // SAFETY: it takes only a number.
        below::BEFORE_READING.get_or_init(|| || _ = unsafe { libc::raise(libc::SIGUSR1) });
        return game.compile(NO_CACHE, &[3]);
    }
    in_folder(|dir| assert_eq!(child("signal", dir).status().unwrap().code(), Some(7)));
}

/// Runs `work` in a forked child, which then calls `exit`.
fn in_fork(work: impl FnOnce()) {
    // SAFETY: the child runs only `work`, and never returns to the test runner.
    unsafe {
        let (pid, mut status) = (libc::fork(), -1);
        if pid == 0 {
            // This only turns a hang into a failure.
            libc::alarm(60);
            let worked = std::panic::catch_unwind(std::panic::AssertUnwindSafe(work));
            libc::exit(worked.is_err().into());
        }
        libc::waitpid(pid, &mut status, 0);
        assert_eq!(status, 0);
    }
}

#[test]
fn a_forked_child_leaves_its_parents_cache_alone_and_can_have_its_own() {
    in_folder(|dir| {
        let gpu = GpuOptions::default();
        let game = Game::with(&options(dir).autosave(NEVER), &gpu);
        game.compile(NO_CACHE, &[3]);
        in_fork(|| {});
        in_fork(|| {
            let own = Game::with(&options(dir), &gpu);
            own.compile(NO_CACHE, &[7]);
            mem::forget(own);
        });
        assert_eq!(not_stored(dir, &[3, 7]), [3]);

        game.compile(NO_CACHE, &[11]);
        game.finish();
        assert_eq!(not_stored(dir, &[3, 7, 11]), [0; 0]);
    });
}
