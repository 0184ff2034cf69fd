//! Work whose result is kept in a folder, and done once however many processes ask for it.

use std::fs::{self, File};
use std::path::Path;

use anyhow::Result;

/// Runs `work` unless some process has already finished it under the same `stamp`, which is kept in `root`.
///
/// # Errors
///
/// `root` cannot be written, or `work` failed.
pub fn once(root: &Path, stamp: &str, work: impl FnOnce() -> Result<()>) -> Result<()> {
    let stamp_file = root.join("complete");
    let is_done = || fs::read_to_string(&stamp_file).is_ok_and(|found| found == stamp);
    if is_done() {
        return Ok(());
    }
    fs::create_dir_all(root)?;
    let lock = File::create(root.join("lock"))?;
    fs4::FileExt::lock(&lock)?;
    if !is_done() {
        fs::write(&stamp_file, "")?;
        work()?;
        fs::write(&stamp_file, stamp)?;
    }
    Ok(())
}

/// Makes an empty folder, dropping what interrupted work left in it.
///
/// # Errors
///
/// The folder cannot be removed or made.
pub fn recreate(dir: &Path) -> Result<()> {
    if dir.exists() {
        fs::remove_dir_all(dir)?;
    }
    Ok(fs::create_dir_all(dir)?)
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicU32, Ordering};
    use std::thread;

    use super::*;

    fn counted(root: &Path, stamp: &str, runs: &AtomicU32) {
        let work = || {
            runs.fetch_add(1, Ordering::Relaxed);
            thread::yield_now();
            Ok(())
        };
        once(root, stamp, work).unwrap();
    }

    #[test]
    fn callers_that_ask_together_fetch_once() {
        let (root, runs) = (tempfile::tempdir().unwrap(), AtomicU32::new(0));
        thread::scope(|scope| {
            for _ in 0..8 {
                scope.spawn(|| counted(root.path(), "a", &runs));
            }
        });
        assert_eq!(runs.into_inner(), 1);
    }

    #[test]
    fn a_half_finished_fetch_is_redone() {
        let (root, runs) = (tempfile::tempdir().unwrap(), AtomicU32::new(0));
        counted(root.path(), "a", &runs);
        once(root.path(), "b", || anyhow::bail!("interrupted")).unwrap_err();
        counted(root.path(), "a", &runs);
        assert_eq!(runs.into_inner(), 2);
    }
}
