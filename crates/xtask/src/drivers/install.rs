//! Unpacks the Mesa releases side by side, once.

use std::env::consts::ARCH;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::OnceLock;
use std::{fs, process, thread};

use anyhow::{Context, Result, ensure};

use super::apt::{Apt, HOST};
use crate::once::{once, recreate};
use crate::shell::{output, target_dir};

/// A DRM shim's file name is `lib`, the kernel driver's name, and this.
pub const SHIM_SUFFIX: &str = "_noop_drm_shim.so";

const DRIVER_PACKAGE: &str = "mesa-vulkan-drivers";

/// One Mesa release, and the packages that are unpacked with it.
#[derive(Debug)]
pub struct Release {
    pub version: &'static str,
    suite: &'static str,
    extras: &'static [&'static str],
}

/// Debian 12's own Mesa. Its folder also holds the loader, the layers and the tools, which serve Mesa 25 too.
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

/// This Mesa is built for Debian 13, so it comes with that system's C library, loader and layers.
pub const MESA_26: Release = Release {
    version: "26",
    suite: "trixie-backports",
    extras: &[
        "mesa-drm-shim",
        "libvulkan-dev",
        "vulkan-validationlayers",
        "patchelf",
    ],
};

impl Release {
    pub fn dir(&self, root: &Path) -> PathBuf {
        root.join(format!("mesa-{}", self.version))
    }

    pub fn lib_dir(&self, root: &Path) -> PathBuf {
        self.dir(root).join(lib_subdir())
    }

    /// The folders of the release's libraries: a few dependencies, such as expat, still unpack outside `usr`.
    pub fn search_path(&self, root: &Path) -> [PathBuf; 2] {
        [
            self.lib_dir(root),
            self.dir(root).join(format!("lib/{ARCH}-linux-gnu")),
        ]
    }

    /// A manifest for `libvulkan_<icd>.so`, written on first use. The packaged ones name the system's copy.
    pub fn manifest(&self, root: &Path, icd: &str) -> Result<PathBuf> {
        let dir = self.dir(root);
        let path = dir.join(format!("{icd}.json"));
        if !path.exists() {
            let library = format!("./{}/libvulkan_{icd}.so", lib_subdir());
            ensure!(
                dir.join(&library).exists(),
                "Mesa {} has no {library}",
                self.version
            );
            let entry = format!(r#"{{"library_path": "{library}", "api_version": "1.3.0"}}"#);
            // Another process must never read half of it.
            let partial = dir.join(format!(
                "{icd}.{}.{:?}",
                process::id(),
                thread::current().id()
            ));
            fs::write(
                &partial,
                format!(r#"{{"file_format_version": "1.0.0", "ICD": {entry}}}"#),
            )?;
            fs::rename(partial, &path)?;
        }
        Ok(path)
    }

    fn unpack(&self, apt: &Apt, root: &Path) -> Result<()> {
        let dir = self.dir(root);
        recreate(&dir)?;
        let driver = format!("{DRIVER_PACKAGE}/{}", self.suite);
        let debs = apt.download(self.suite, &[&[driver.as_str()], self.extras].concat())?;
        self.check_version(&debs)?;
        for deb in &debs {
            output(Command::new("dpkg-deb").arg("-x").arg(deb).arg(&dir))?;
        }
        Ok(())
    }

    /// The dynamic loader of a release that brings its own C library.
    pub fn interpreter(&self, root: &Path) -> PathBuf {
        self.lib_dir(root).join("ld-linux-x86-64.so.2")
    }

    /// The `patchelf` of a release that brings its own C library.
    pub fn patchelf(&self, root: &Path) -> Command {
        let mut command = Command::new(self.interpreter(root));
        command
            .env_remove("LD_PRELOAD")
            .arg("--library-path")
            .arg(self.lib_dir(root))
            .arg(self.dir(root).join("usr/bin/patchelf"));
        command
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
            found
                .strip_prefix(self.version)
                .is_some_and(|rest| rest.starts_with(['-', '.'])),
            "{} has Mesa {}, and the tests are written for {}",
            self.suite,
            found.trim(),
            self.version,
        );
        Ok(())
    }
}

/// The folder that holds Mesa 22 and 25, fetched if need be.
pub fn ensure() -> Result<&'static Path> {
    // The list of packages is the stamp, so that a change of packages fetches again.
    let stamp = format!("{MESA_22:?}\n{MESA_25:?}\n");
    fetch(root(), "bookworm", &stamp, |apt| {
        MESA_22.unpack(apt, root())?;
        MESA_25.unpack(apt, root())
    })
}

/// The folder that holds Mesa 26, fetched if need be.
pub fn ensure_26() -> Result<&'static Path> {
    let stamp = format!("{MESA_26:?}\n");
    fetch(&root().join("trixie"), "trixie", &stamp, |apt| {
        MESA_26.unpack(apt, root())?;
        // LLVM has a search path of its own, which would hide the program's from its dependencies.
        for entry in fs::read_dir(MESA_26.lib_dir(root()))? {
            let entry = entry?;
            if entry.file_type()?.is_file()
                && entry.file_name().to_string_lossy().starts_with("libLLVM")
            {
                let mut patchelf = MESA_26.patchelf(root());
                output(patchelf.arg("--remove-rpath").arg(entry.path()))?;
            }
        }
        Ok(())
    })
}

/// A folder with Mesa 25, its shims and the loader for Debian's architecture `name`, and all that
/// they need but `left_out`. It is fetched if need be.
pub fn ensure_cross(name: &str, left_out: &[&str]) -> Result<PathBuf> {
    let (state, stamp) = (root().join(name), format!("{MESA_25:?} {left_out:?}"));
    let dir = state.join("files");
    fetch_for(Some(name), &state, HOST, &stamp, |apt| {
        recreate(&dir)?;
        let driver = format!("{DRIVER_PACKAGE}/{}", MESA_25.suite);
        let packages = [&[&driver, "libvulkan1"], MESA_25.extras].concat();
        let debs = apt.download(MESA_25.suite, &packages)?;
        MESA_25.check_version(&debs)?;
        for deb in debs {
            let file = deb.file_name().unwrap_or_default().to_string_lossy();
            if !left_out.contains(&file.split('_').next().unwrap_or_default()) {
                output(Command::new("dpkg-deb").arg("-x").args([&deb, &dir]))?;
            }
        }
        Ok(())
    })?;
    Ok(dir)
}

/// The folder that libdrm's headers are unpacked in, fetched if need be.
pub fn ensure_libdrm() -> Result<PathBuf> {
    unpacked("libdrm", "bookworm", &["libdrm-dev"], &["./usr/include"])
}

/// A folder called `name` with the files of `packages` whose paths start with one of `paths`. They
/// are fetched from `suite` if need be, with their dependencies if it is Debian 12's.
///
/// # Errors
///
/// apt could not download them.
pub fn unpacked(name: &str, suite: &str, packages: &[&str], paths: &[&str]) -> Result<PathBuf> {
    const EXTRACT: &str = r#"dpkg-deb --fsys-tarfile "$0" | tar -x --wildcards "$@""#;
    let (state, debian) = (root().join(name), suite.trim_end_matches("-backports"));
    let (dir, stamp) = (
        state.join("files"),
        format!("{suite} {packages:?} {paths:?}"),
    );
    fetch(&state, debian, &stamp, |apt| {
        recreate(&dir)?;
        let debs = match debian {
            HOST => apt.download(suite, packages)?,
            _ => apt.download_alone(suite, packages)?,
        };
        for deb in debs {
            // tar fails on a pattern that matches nothing.
            let listing = output(Command::new("dpkg-deb").arg("--contents").arg(&deb))?;
            let present = paths.iter().filter(|path| listing.contains(**path));
            let patterns: Vec<_> = present.map(|path| format!("{path}*")).collect();
            if !patterns.is_empty() {
                let mut extract = Command::new("sh");
                extract.args(["-c", EXTRACT]).arg(deb).args(patterns);
                output(extract.current_dir(&dir))?;
            }
        }
        Ok(())
    })?;
    Ok(dir)
}

/// The folder that Debian's source package `package` is unpacked in, fetched from `suite` if need be.
///
/// # Errors
///
/// apt could not download it.
pub fn source(package: &str, suite: &str) -> Result<PathBuf> {
    let state = root().join(format!("{package}-source"));
    let dir = state.join("files");
    fetch(&state, suite, suite, |apt| {
        recreate(&dir)?;
        apt.source(suite, package, &dir)
    })?;
    Ok(dir)
}

fn root() -> &'static Path {
    static ROOT: OnceLock<PathBuf> = OnceLock::new();
    ROOT.get_or_init(|| target_dir().join("drivers"))
}

/// Runs `unpack` once, with an apt for the release `debian`. The record of that is kept in `state`.
fn fetch(
    state: &Path,
    debian: &str,
    stamp: &str,
    unpack: impl FnOnce(&Apt) -> Result<()>,
) -> Result<&'static Path> {
    fetch_for(None, state, debian, stamp, unpack)
}

/// As [`fetch`], for one of Debian's architectures, or else this machine's.
fn fetch_for(
    architecture: Option<&str>,
    state: &Path,
    debian: &str,
    stamp: &str,
    unpack: impl FnOnce(&Apt) -> Result<()>,
) -> Result<&'static Path> {
    once(state, stamp, || {
        let scratch = state.join("apt");
        recreate(&scratch)?;
        let apt = Apt::new(&scratch, debian)?;
        architecture.map_or(Ok(()), |name| apt.set_architecture(name))?;
        eprintln!("Fetching packages of {debian} into {}", state.display());
        apt.update()?;
        unpack(&apt)?;
        Ok(fs::remove_dir_all(scratch)?)
    })
    .with_context(|| format!("cannot fetch the Mesa drivers into {}", root().display()))?;
    Ok(root())
}

fn lib_subdir() -> String {
    format!("usr/lib/{ARCH}-linux-gnu")
}
