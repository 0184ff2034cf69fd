//! One running game.

use std::io::{BufRead, BufReader, Write};
use std::process::{Child, ChildStdout, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};
use std::{fs, thread};

/// A way for a game to end, with the exit code [`Leaving::CODE`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Leaving {
    /// It destroys its device and instance, and returns from `main`. The other ways leave them alive.
    DestroyDevice,
    /// It returns from `main`.
    Return,
    /// Its main thread calls `exit`.
    Exit,
    /// A thread that has never called Vulkan calls `exit`.
    ExitFromNewThread,
    /// Its handler for `SIGTERM` calls `exit`.
    ExitOnSigterm,
    /// It unloads the Vulkan loader and the plug-in that has the hook, and returns from `main`.
    Dlclose,
}

impl Leaving {
    /// Every way.
    pub const ALL: [Self; 6] = [
        Self::DestroyDevice,
        Self::Return,
        Self::Exit,
        Self::ExitFromNewThread,
        Self::ExitOnSigterm,
        Self::Dlclose,
    ];
    /// The exit code. The game's signal handlers exit with their signal's number.
    pub const CODE: i32 = libc::SIGTERM;
}

/// One launch. Dropping it kills the game.
pub struct Game {
    child: Child,
    answers: BufReader<ChildStdout>,
}

impl Game {
    /// Starts a command from [`Install::command`](super::Install::command). It has no device yet.
    pub fn start(command: &mut Command) -> Self {
        let command = command.stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut child = command.spawn().unwrap();
        let answers = BufReader::new(child.stdout.take().unwrap());
        let mut this = Self { child, answers };
        this.run(&format!("exit-on-signal {}", libc::SIGTERM));
        this
    }

    /// Its process id.
    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// Has it run one command. If it dies, its exit status says so.
    pub fn run(&mut self, line: &str) -> &mut Self {
        let input = self.child.stdin.as_mut().unwrap();
        if input.write_all(format!("{line}\n").as_bytes()).is_ok() {
            self.hears("done");
        }
        self
    }

    /// Has it create these pipelines, each a shader and a state.
    pub fn create(&mut self, pipelines: &[(u32, u32)]) -> &mut Self {
        for (shader, state) in pipelines {
            self.run(&format!("create {shader} {state}"));
        }
        self
    }

    /// Waits for it to print `word`, and gives `false` if it ends first.
    pub fn hears(&mut self, word: &str) -> bool {
        let mut lines = (&mut self.answers).lines();
        lines.any(|line| line.unwrap() == word)
    }

    /// Waits until it has died or all its threads have been asleep for a while, as when replay is over.
    pub fn settle(&mut self) -> &mut Self {
        eventually(|| is_idle(self.id()));
        self
    }

    /// Has it leave, unless it has died, and waits for its end.
    pub fn leave(&mut self, way: Leaving) -> ExitStatus {
        let code = Leaving::CODE;
        match way {
            Leaving::DestroyDevice => _ = self.run("close").run(&format!("return {code}")),
            Leaving::Return => _ = self.run(&format!("return {code}")),
            Leaving::Exit => _ = self.run(&format!("exit {code}")),
            Leaving::ExitFromNewThread => _ = self.run(&format!("exit-from-thread {code}")),
            Leaving::ExitOnSigterm => signal(self.id() as i32, libc::SIGTERM),
            Leaving::Dlclose => _ = self.run("dlclose").run(&format!("return {code}")),
        }
        // Waiting would close its input, and so have it return from `main` too.
        let _input = self.child.stdin.take();
        self.child.wait().unwrap()
    }

    /// Has it leave, and asserts that it ends with its own exit code.
    #[track_caller]
    pub fn leaves(&mut self, way: Leaving) {
        let status = self.leave(way);
        assert_eq!(status.code(), Some(Leaving::CODE), "{way:?}: {status}");
    }

    /// Kills it, unless it has died.
    pub fn kill(&mut self) -> ExitStatus {
        self.child.kill().unwrap();
        self.child.wait().unwrap()
    }
}

impl Drop for Game {
    fn drop(&mut self) {
        self.kill();
    }
}

/// Sends a signal to a process, or to a group if `process` is negative.
pub fn signal(process: i32, signal: i32) {
    // SAFETY: it takes only numbers.
    assert_eq!(unsafe { libc::kill(process, signal) }, 0);
}

/// The letter that `ps` shows for each thread of a process.
fn thread_states(process: u32) -> Vec<char> {
    let threads = fs::read_dir(format!("/proc/{process}/task"));
    let state = |thread: fs::DirEntry| {
        let stat = fs::read_to_string(thread.path().join("stat")).ok()?;
        stat.rsplit_once(") ")?.1.chars().next()
    };
    let threads = threads.into_iter().flatten().flatten();
    threads.filter_map(state).collect()
}

/// Whether a process exists and has not ended.
pub fn is_running(process: u32) -> bool {
    thread_states(process).iter().any(|&state| state != 'Z')
}

/// Whether no thread of a process wants a core or the disk, in ten looks in a row. A starved thread does.
pub fn is_idle(process: u32) -> bool {
    (0..10).all(|_| {
        thread::sleep(Duration::from_millis(3));
        let states = thread_states(process);
        states.iter().all(|state| matches!(state, 'S' | 'Z'))
    })
}

/// Waits until `done`. The bound only turns a hang into a failure.
#[track_caller]
pub fn eventually(mut done: impl FnMut() -> bool) {
    let started = Instant::now();
    while !done() {
        assert!(started.elapsed().as_secs() < 240, "it never happened");
        thread::sleep(Duration::from_millis(2).max(started.elapsed() / 100));
    }
}
