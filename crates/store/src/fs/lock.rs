//! File locks that never wait without bound. The system releases them when their process dies.

use std::fs::File;
use std::io;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use fs4::{FileExt, TryLockError};

use crate::fs::folder::Folder;
use crate::{Error, fs, sys};

pub(crate) const SAVE_LOCK: &str = "save.lock";
/// How long a lock call that should return at once is given before it counts as hung.
const LOCK_CALL_TIMEOUT: Duration = Duration::from_millis(250);
/// Where locks do not work, a file's writer counts as ended once it is unchanged for this long.
const STALE_AFTER: Duration = Duration::from_secs(60);

#[derive(Clone, Copy)]
pub(crate) enum Mode {
    Shared,
    Exclusive,
}

/// The result of one try to lock a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum LockStatus {
    Held,
    Busy,
    /// The file system has no locks, or the call hung.
    Unsupported,
}

/// An open file, unlocked when dropped.
#[derive(Debug)]
pub(crate) struct Lockable {
    file: Arc<File>,
    held: bool,
}

impl Lockable {
    pub(crate) fn new(file: File) -> Self {
        Self {
            file: Arc::new(file),
            held: false,
        }
    }

    pub(crate) fn file(&self) -> &File {
        &self.file
    }

    pub(crate) fn try_lock(&mut self, mode: Mode) -> LockStatus {
        self.try_lock_within(mode, LOCK_CALL_TIMEOUT)
    }

    fn try_lock_within(&mut self, mode: Mode, timeout: Duration) -> LockStatus {
        let file = Arc::clone(&self.file);
        // The trait is named because `file.try_lock()` is the standard library's, which Android
        // lacks.
        let call = move || match mode {
            Mode::Shared => FileExt::try_lock_shared(&*file),
            Mode::Exclusive => FileExt::try_lock(&*file),
        };
        let may_hang = !sys::is_local(&self.file);
        #[cfg(test)]
        let (call, may_hang) = fs::fault::lock(call, may_hang);
        let result = if may_hang {
            with_timeout(timeout, call)
        } else {
            Some(call())
        };
        let status = match result {
            Some(Ok(())) => LockStatus::Held,
            Some(Err(TryLockError::WouldBlock)) => LockStatus::Busy,
            Some(Err(TryLockError::Error(error))) if error.kind() == io::ErrorKind::Interrupted => {
                LockStatus::Busy
            }
            Some(Err(_)) | None => LockStatus::Unsupported,
        };
        self.held |= status == LockStatus::Held;
        status
    }
}

impl Drop for Lockable {
    fn drop(&mut self) {
        // Closing the file is not enough: a forked child shares the descriptor, and so the lock.
        if self.held {
            let _ = FileExt::unlock(&*self.file);
        }
    }
}

/// Runs `call` on a thread that can be abandoned. On a network folder whose lock service is down,
/// even a non-blocking lock call hangs, and cannot be interrupted.
fn with_timeout<T: Send + 'static>(
    timeout: Duration,
    call: impl Fn() -> T + Clone + Send + 'static,
) -> Option<T> {
    let (sender, receiver) = mpsc::channel();
    let remote = call.clone();
    match sys::thread::spawn("pipewarm-lock", move || sender.send(remote())) {
        Ok(thread) => {
            let result = receiver.recv_timeout(timeout).ok()?;
            let _ = thread.join();
            Some(result)
        }
        Err(_) => Some(call()),
    }
}

/// Opens `path` and tries to lock it. `None` if it cannot be opened.
pub(crate) fn probe(path: &Path, mode: Mode) -> Option<(LockStatus, Lockable)> {
    // NFS grants an exclusive lock only on a file open for writing.
    let file = match mode {
        Mode::Shared => sys::open_options().read(true).open(path),
        Mode::Exclusive => sys::write_options().open(path),
    };
    let mut file = Lockable::new(file.ok()?);
    Some((file.try_lock(mode), file))
}

/// Whether some live process holds a lock on `path`.
pub(crate) fn is_locked(path: &Path) -> bool {
    matches!(probe(path, Mode::Exclusive), Some((LockStatus::Busy, _)))
}

/// Opens a file that its writer keeps locked, if that process has ended.
pub(crate) fn open_ended(path: &Path) -> Option<Lockable> {
    let (attempt, probe) = probe(path, Mode::Shared)?;
    let still = || {
        probe
            .file()
            .metadata()
            .and_then(|it| it.modified())
            .map(fs::age)
    };
    let ended = match attempt {
        LockStatus::Held => sys::is_same_file(probe.file(), path),
        LockStatus::Unsupported => still().is_ok_and(|age| age > STALE_AFTER),
        LockStatus::Busy => false,
    };
    ended.then_some(probe)
}

/// When to stop waiting for other saves.
#[derive(Clone, Copy)]
pub struct Deadline<'a> {
    started: Instant,
    limit: Duration,
    cancelled: Option<&'a AtomicBool>,
}

impl<'a> Deadline<'a> {
    pub(crate) fn after(limit: Duration) -> Self {
        Self {
            started: Instant::now(),
            limit,
            cancelled: None,
        }
    }

    /// Also gives up as soon as `flag` is set.
    pub(crate) fn cancelled_by(self, flag: &'a AtomicBool) -> Self {
        Self {
            cancelled: Some(flag),
            ..self
        }
    }

    /// The same limit, counted from now.
    pub(crate) fn restarted(self) -> Self {
        Self {
            started: Instant::now(),
            ..self
        }
    }

    fn left(&self) -> Duration {
        self.limit.saturating_sub(self.started.elapsed())
    }

    /// Sleeps before another try, or returns false if the time is up.
    pub(crate) fn sleep_before_retry(&self) -> bool {
        let left = self.left();
        let is_set = |flag: &AtomicBool| flag.load(Ordering::Relaxed);
        if left.is_zero() || self.cancelled.is_some_and(is_set) {
            return false;
        }
        // The pause is constant: with a backoff, each newcomer would overtake those that have
        // waited.
        thread::sleep(left.min(Duration::from_millis(4)));
        true
    }
}

/// The file lock that a process holds to replace or remove files in an app's folder.
///
/// One lock serves the whole folder, so pruning needs no other. It is deleted only with the folder.
pub(crate) struct SaveLock(Lockable);

impl SaveLock {
    /// Creates the folder if need be. Where locks do not work this succeeds without one: saves are
    /// then still atomic, and the last of two that overlap wins.
    pub(crate) fn acquire(folder: &Folder, deadline: Deadline<'_>) -> Result<Self, Error> {
        let path = folder.path().join(SAVE_LOCK);
        let mut locks_work = false;
        loop {
            folder.create()?;
            let mut lock = match fs::open_or_create(&path) {
                // Another launch, which saved nothing, has just removed the empty folder.
                Err(_) if !folder.path().exists() && deadline.sleep_before_retry() => continue,
                file => Lockable::new(file?),
            };
            match lock.try_lock_within(Mode::Exclusive, deadline.left().max(LOCK_CALL_TIMEOUT)) {
                // If the folder was deleted meanwhile, the lock is on a file that nobody can find.
                LockStatus::Held if sys::is_same_file(lock.file(), &path) => return Ok(Self(lock)),
                LockStatus::Unsupported if !locks_work => {
                    let path = path.display();
                    log::warn!("{path} cannot be locked: going on without a lock");
                    return Ok(Self(lock));
                }
                // Locks work here, so a later try that times out was only a starved thread.
                _ if deadline.sleep_before_retry() => locks_work = true,
                _ => {
                    let waited = deadline.started.elapsed();
                    return Err(Error::LockTimeout { path, waited });
                }
            }
        }
    }

    /// Whether the lock is held, which it is not on a file system that has no locks.
    pub(crate) fn is_real(&self) -> bool {
        self.0.held
    }
}
