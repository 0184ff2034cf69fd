//! File locks that never wait without bound. The system releases them when their process dies.

use std::fs::File;
use std::io;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use fs4::{FileExt, TryLockError};

use crate::disk::folder::Folder;
use crate::disk::sys;
use crate::{Error, disk};

const SAVE_LOCK: &str = "save.lock";
/// How long a lock call that should return at once is given before it counts as hung.
const PATIENCE: Duration = Duration::from_millis(250);

#[derive(Clone, Copy)]
pub(crate) enum Mode {
    Shared,
    Exclusive,
}

/// The result of one try.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Attempt {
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

    pub(crate) fn try_lock(&mut self, mode: Mode) -> Attempt {
        self.try_lock_within(mode, PATIENCE)
    }

    fn try_lock_within(&mut self, mode: Mode, patience: Duration) -> Attempt {
        let file = Arc::clone(&self.file);
        // Spelled out because `file.try_lock()` is the standard library's, which Android lacks.
        let call = move || match mode {
            Mode::Shared => FileExt::try_lock_shared(&*file),
            Mode::Exclusive => FileExt::try_lock(&*file),
        };
        let may_hang = !sys::is_local(&self.file);
        #[cfg(test)]
        let (call, may_hang) = disk::fault::lock(call, may_hang);
        let result = if may_hang {
            unless_hung(patience, call)
        } else {
            Some(call())
        };
        let attempt = match result {
            Some(Ok(())) => Attempt::Held,
            Some(Err(TryLockError::WouldBlock)) => Attempt::Busy,
            Some(Err(TryLockError::Error(error))) if error.kind() == io::ErrorKind::Interrupted => {
                Attempt::Busy
            }
            Some(Err(_)) | None => Attempt::Unsupported,
        };
        self.held |= attempt == Attempt::Held;
        attempt
    }
}

impl Drop for Lockable {
    fn drop(&mut self) {
        // Closing would not do: a child forked meanwhile shares the descriptor, and so the lock.
        if self.held {
            let _ = FileExt::unlock(&*self.file);
        }
    }
}

/// On a network folder whose lock service is down even a non-blocking lock call hangs, and
/// cannot be interrupted. So it runs on a thread that can be left behind.
fn unless_hung<T: Send + 'static>(
    patience: Duration,
    call: impl Fn() -> T + Clone + Send + 'static,
) -> Option<T> {
    let (sender, receiver) = mpsc::channel();
    let remote = call.clone();
    match thread::Builder::new()
        .name("pipewarm-lock".into())
        .spawn(move || sender.send(remote()))
    {
        Ok(thread) => {
            let result = receiver.recv_timeout(patience).ok()?;
            let _ = thread.join();
            Some(result)
        }
        Err(_) => Some(call()),
    }
}

/// Whether some live process has a lock on `path` that rules out `mode`.
pub(crate) fn probe(path: &Path, mode: Mode) -> Option<(Attempt, Lockable)> {
    // NFS grants an exclusive lock only on a file open for writing.
    let file = match mode {
        Mode::Shared => sys::open_options().read(true).open(path),
        Mode::Exclusive => sys::write_options().open(path),
    };
    let mut file = Lockable::new(file.ok()?);
    Some((file.try_lock(mode), file))
}

/// Whether some live process holds a lock on it.
pub(crate) fn is_locked(path: &Path) -> bool {
    matches!(probe(path, Mode::Exclusive), Some((Attempt::Busy, _)))
}

/// How long to wait for other saves.
#[derive(Clone, Copy)]
pub struct Wait<'a> {
    started: Instant,
    limit: Duration,
    abandon: Option<&'a AtomicBool>,
}

impl<'a> Wait<'a> {
    pub(crate) fn at_most(limit: Duration) -> Self {
        Self {
            started: Instant::now(),
            limit,
            abandon: None,
        }
    }

    /// Also gives up as soon as `flag` is set.
    pub(crate) fn or_until(self, flag: &'a AtomicBool) -> Self {
        Self {
            abandon: Some(flag),
            ..self
        }
    }

    /// The same limit, counted from now.
    pub(crate) fn again(self) -> Self {
        Self {
            started: Instant::now(),
            ..self
        }
    }

    fn left(&self) -> Duration {
        self.limit.saturating_sub(self.started.elapsed())
    }

    /// Sleeps before another try, or returns false if the time is up.
    pub(crate) fn pause(&self) -> bool {
        let left = self.left();
        if left.is_zero()
            || self
                .abandon
                .is_some_and(|flag| flag.load(Ordering::Relaxed))
        {
            return false;
        }
        // A steady pace: backing off would let each newcomer overtake those who have waited.
        thread::sleep(left.min(Duration::from_millis(4)));
        true
    }
}

/// The right to replace and remove files in an app's folder.
///
/// One lock serves the whole folder, so pruning needs no other and no lock file is ever deleted.
pub(crate) struct SaveLock(Lockable);

impl SaveLock {
    /// Creates the folder if need be. Where locks do not work this succeeds without one: saves are
    /// then still atomic, and the last of two that overlap wins.
    pub(crate) fn acquire(folder: &Folder, wait: Wait<'_>) -> Result<Self, Error> {
        let path = folder.path().join(SAVE_LOCK);
        let mut locks_work = false;
        loop {
            folder.create()?;
            let mut lock = match disk::open_or_create(&path) {
                // A launch that saved nothing has just taken its empty folder away.
                Err(_) if !folder.path().exists() && wait.pause() => continue,
                file => Lockable::new(file?),
            };
            match lock.try_lock_within(Mode::Exclusive, wait.left().max(PATIENCE)) {
                // If the folder was deleted meanwhile, the lock is on a file that nobody can find.
                Attempt::Held if sys::is_at(lock.file(), &path) => return Ok(Self(lock)),
                Attempt::Unsupported if !locks_work => {
                    log::warn!(
                        "{} cannot be locked: going on without a lock",
                        path.display()
                    );
                    return Ok(Self(lock));
                }
                // After one real answer, a try that times out was only a starved thread.
                _ if wait.pause() => locks_work = true,
                _ => {
                    return Err(Error::LockTimeout {
                        path,
                        waited: wait.started.elapsed(),
                    });
                }
            }
        }
    }

    /// Whether other processes really are kept out.
    pub(crate) fn is_real(&self) -> bool {
        self.0.held
    }
}
