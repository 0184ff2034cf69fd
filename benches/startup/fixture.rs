//! Folders that hold warm caches. They take minutes to compile, so they are kept between runs.

use std::fs::{self, File};
use std::os::fd::AsRawFd;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use xtask::once::recreate;

use crate::job::Metrics;

pub struct Fixture {
    dir: PathBuf,
    /// What `build` returned.
    pub facts: Metrics,
}

impl Fixture {
    /// The fixture in `dir`, which `build` fills unless that has been done.
    pub fn get(dir: PathBuf, build: impl FnOnce(&Path) -> Result<Metrics>) -> Result<Self> {
        let done = dir.with_extension("json");
        if !done.exists() {
            eprintln!("Compiling {}", dir.display());
            recreate(&dir)?;
            fs::write(&done, serde_json::to_string(&build(&dir)?)?)?;
        }
        Ok(Self {
            dir,
            facts: serde_json::from_slice(&fs::read(done)?)?,
        })
    }

    /// Makes `to` a copy, on disk and in the page cache, as an earlier run would have left it.
    pub fn restore(&self, to: &Path) -> Result<()> {
        recreate(to)?;
        for file in files(&self.dir)? {
            let copy = to.join(file.strip_prefix(&self.dir)?);
            fs::create_dir_all(copy.parent().unwrap_or(to))?;
            fs::copy(&file, &copy)?;
        }
        // SAFETY: the `File` keeps its descriptor open until the call returns.
        ensure!(unsafe { libc::syncfs(File::open(to)?.as_raw_fd()) } == 0);
        Ok(())
    }
}

/// Drops a restored folder's files from the page cache.
pub fn evict(dir: &Path) -> Result<()> {
    for file in files(dir)? {
        let file = File::open(file)?;
        // SAFETY: `file` keeps its descriptor open until the call returns.
        let code =
            unsafe { libc::posix_fadvise(file.as_raw_fd(), 0, 0, libc::POSIX_FADV_DONTNEED) };
        ensure!(code == 0, "posix_fadvise gave {code}");
    }
    Ok(())
}

fn files(dir: &Path) -> Result<Vec<PathBuf>> {
    let mut found = Vec::new();
    for entry in fs::read_dir(dir)? {
        let path = entry?.path();
        found.extend(if path.is_dir() {
            files(&path)?
        } else {
            vec![path]
        });
    }
    Ok(found)
}
