//! What the store's tests share. They also run as Windows programs, so they need nothing else.

#![allow(dead_code, reason = "each test program uses a part")]

mod fake;

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::{Duration, SystemTime};
use std::{env, fs, thread};

#[allow(unused_imports, reason = "each test program uses a part")]
pub use fake::{FakeCache, OnBytes, gpu, request};
use pipewarm_core::identity::DeviceIdentity;
use pipewarm_store::{Options, Reason, Saved, Store};

/// A folder of one test's own.
pub struct TestDir(tempfile::TempDir);

impl TestDir {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn root(&self) -> &Path {
        self.0.path()
    }

    pub fn options(&self) -> Options {
        options_in(self.root())
    }

    pub fn store(&self) -> Store {
        Store::open(&self.options()).unwrap()
    }

    /// Saves a cache for the usual GPU, and returns its file.
    pub fn fill(&self, numbers: impl IntoIterator<Item = u32>) -> PathBuf {
        fill(&self.options(), gpu(1), numbers)
    }

    /// The numbers that a new start loads, or why it is cold.
    pub fn start(&self) -> Result<Vec<u32>, Reason> {
        start(&self.options(), gpu(1))
    }

    /// The extensions of the files in the app's folder, sorted.
    pub fn extensions(&self) -> Vec<String> {
        let files = fs::read_dir(self.store().folder())
            .unwrap()
            .map(|file| file.unwrap().path());
        let mut extensions: Vec<_> = files
            .map(|file| file.extension().unwrap().to_string_lossy().into_owned())
            .collect();
        extensions.sort();
        extensions
    }

    /// A command that runs this test in a child process, where [`role`] gives `role` and these
    /// options.
    pub fn child(&self, role: &str) -> Command {
        let mut command = Command::new(env::current_exe().unwrap());
        command.args([
            thread::current().name().unwrap(),
            "--exact",
            "--include-ignored",
            "--nocapture",
            "--quiet",
        ]);
        command
            .env("TEST_ROLE", role)
            .env("TEST_DIR", self.root())
            .stdout(Stdio::null());
        command
    }
}

fn options_in(dir: impl Into<PathBuf>) -> Options {
    Options::for_app("Studio", "Game").dir(dir)
}

pub fn role() -> Option<(String, Options)> {
    Some((
        env::var("TEST_ROLE").ok()?,
        options_in(env::var_os("TEST_DIR")?),
    ))
}

pub fn fill(
    options: &Options,
    gpu: DeviceIdentity,
    numbers: impl IntoIterator<Item = u32>,
) -> PathBuf {
    let fake = FakeCache::open_on(options, gpu);
    assert_eq!(fake.add(numbers).save().unwrap(), Saved::Written);
    fake.path()
}

/// What a start finds. It saves nothing, so the file stays as the test left it.
pub fn start(options: &Options, gpu: DeviceIdentity) -> Result<Vec<u32>, Reason> {
    let mut fake = FakeCache::open_on(options, gpu);
    fake.session.discard();
    fake.session
        .report()
        .reason()
        .map_or_else(|| Ok(fake.numbers()), Err)
}

/// Makes a cache, and the files beside it, look last used `days` ago.
pub fn backdate(cache: &Path, days: u64) {
    let stem = cache.file_stem().unwrap().to_str().unwrap();
    for file in fs::read_dir(cache.parent().unwrap())
        .unwrap()
        .map(Result::unwrap)
    {
        if file.file_name().to_string_lossy().starts_with(stem) {
            let file = fs::File::options().write(true).open(file.path()).unwrap();
            file.set_modified(SystemTime::now() - Duration::from_secs(days * 86_400))
                .unwrap();
        }
    }
}

/// Ends the process as a crash does, with nothing run on the way out.
pub fn die() -> ! {
    #[cfg(windows)]
    unsafe extern "system" {
        fn TerminateProcess(process: isize, code: u32) -> i32;
    }
    // SAFETY: neither call takes a pointer.
    unsafe {
        #[cfg(unix)]
        libc::raise(libc::SIGKILL);
        #[cfg(windows)]
        TerminateProcess(-1, 9);
    }
    unreachable!()
}

pub fn died(status: std::process::ExitStatus) -> bool {
    status.code() == cfg!(windows).then_some(9)
}

/// Waits for another thread or process. The bound only turns a hang into a failure.
#[track_caller]
pub fn eventually(mut done: impl FnMut() -> bool) {
    for _ in 0..12_000 {
        if done() {
            return;
        }
        thread::sleep(Duration::from_millis(5));
    }
    panic!("it never happened");
}

/// Rewrites a file as a later release's: format version 2, with a right checksum.
pub fn make_newer(path: &Path) -> Vec<u8> {
    let mut file = fs::read(path).unwrap();
    file[8] = 2;
    let checksum = blake3::hash(&[&file[..96], blake3::hash(&file[128..]).as_bytes()].concat());
    file[96..128].copy_from_slice(checksum.as_bytes());
    fs::write(path, &file).unwrap();
    file
}
