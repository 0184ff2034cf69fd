//! Unpacks the two Mesa releases side by side, once.

use std::env::consts::ARCH;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::OnceLock;

use anyhow::{Context, Result, ensure};

use super::apt::Apt;
use crate::shell::{output, target_dir};

pub const RADV: &str = "radeon";
pub const LAVAPIPE: &str = "lvp";

const DRIVER_PACKAGE: &str = "mesa-vulkan-drivers";

/// One Mesa release, and the packages that are unpacked with it.
#[derive(Debug)]
pub struct Release {
    pub version: &'static str,
    suite: &'static str,
    extras: &'static [&'static str],
}

/// Also holds the loader, the layers and the tools, which serve both releases.
pub const MESA_22: Release = Release {
    version: "22.3.6",
    suite: "bookworm",
    extras: &[
        "libvulkan1",
        "libvulkan-dev",
        "vulkan-validationlayers",
        "glslang-tools",
    ],
};

pub const MESA_25: Release = Release {
    version: "25.0.7",
    suite: "bookworm-backports",
    extras: &["mesa-drm-shim"],
};

impl Release {
    pub fn dir(&self, root: &Path) -> PathBuf {
        root.join(format!("mesa-{}", self.version))
    }

    pub fn lib_dir(&self, root: &Path) -> PathBuf {
        self.dir(root).join(lib_subdir())
    }

    /// Where its libraries are: a few dependencies, such as expat, still unpack outside `usr`.
    pub fn search_path(&self, root: &Path) -> [PathBuf; 2] {
        [
            self.lib_dir(root),
            self.dir(root).join(format!("lib/{ARCH}-linux-gnu")),
        ]
    }

    pub fn manifest(&self, root: &Path, icd: &str) -> PathBuf {
        self.dir(root).join(format!("{icd}.json"))
    }

    fn unpack(&self, apt: &Apt, root: &Path) -> Result<()> {
        let dir = self.dir(root);
        recreate(&dir)?;
        let debs = apt.download(self.suite, &[&[DRIVER_PACKAGE], self.extras].concat())?;
        self.check_version(&debs)?;
        for deb in &debs {
            output(Command::new("dpkg-deb").arg("-x").arg(deb).arg(&dir))?;
        }
        // The packaged manifests of 22.3.6 name the system's copy of the driver.
        for icd in [RADV, LAVAPIPE] {
            let library = format!("./{}/libvulkan_{icd}.so", lib_subdir());
            ensure!(
                dir.join(&library).exists(),
                "Mesa {} has no {library}",
                self.version
            );
            let entry = format!(r#"{{"library_path": "{library}", "api_version": "1.3.0"}}"#);
            fs::write(
                self.manifest(root, icd),
                format!(r#"{{"file_format_version": "1.0.0", "ICD": {entry}}}"#),
            )?;
        }
        Ok(())
    }

    fn check_version(&self, debs: &[PathBuf]) -> Result<()> {
        let prefix = format!("{DRIVER_PACKAGE}_");
        let deb = debs
            .iter()
            .find(|deb| {
                deb.file_name()
                    .is_some_and(|name| name.to_string_lossy().starts_with(&prefix))
            })
            .with_context(|| {
                format!("apt did not download {DRIVER_PACKAGE} from {}", self.suite)
            })?;
        let found = output(
            Command::new("dpkg-deb")
                .arg("--field")
                .arg(deb)
                .arg("Version"),
        )?;
        ensure!(
            found.split('-').next() == Some(self.version),
            "{} has Mesa {}, and the tests are written for {}",
            self.suite,
            found.trim(),
            self.version,
        );
        Ok(())
    }
}

/// The folder that holds both releases, fetched if need be.
pub fn ensure() -> Result<&'static Path> {
    static ROOT: OnceLock<PathBuf> = OnceLock::new();
    if let Some(root) = ROOT.get() {
        return Ok(root);
    }
    let root = target_dir().join("drivers");
    // The recipe is the stamp, so that a change of packages fetches again.
    once(&root, &format!("{MESA_22:?}\n{MESA_25:?}\n"), || {
        fetch(&root)
    })
    .with_context(|| format!("cannot fetch the Mesa drivers into {}", root.display()))?;
    Ok(ROOT.get_or_init(|| root))
}

/// Runs `work` unless some process has already finished it under the same `stamp`.
fn once(root: &Path, stamp: &str, work: impl FnOnce() -> Result<()>) -> Result<()> {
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

fn fetch(root: &Path) -> Result<()> {
    let scratch = root.join("apt");
    recreate(&scratch)?;
    let apt = Apt::new(&scratch)?;
    eprintln!(
        "Fetching Mesa {} and {} into {}",
        MESA_22.version,
        MESA_25.version,
        root.display()
    );
    apt.update()?;
    MESA_22.unpack(&apt, root)?;
    MESA_25.unpack(&apt, root)?;
    Ok(fs::remove_dir_all(scratch)?)
}

fn lib_subdir() -> String {
    format!("usr/lib/{ARCH}-linux-gnu")
}

/// Makes an empty folder, dropping what an interrupted fetch left in it.
fn recreate(dir: &Path) -> Result<()> {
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
