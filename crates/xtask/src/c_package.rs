//! Builds `libpipewarm`, and lays it out with its header and its pkg-config and CMake files.

use std::fs;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};

use crate::drivers;
use crate::shell::{cargo, target_dir, workspace_root};

/// What cargo calls the libraries on one system, and where they go under the prefix.
struct Layout {
    shared: (&'static str, &'static str),
    archive: (&'static str, &'static str),
    /// What a linker is given: an import library on Windows, and elsewhere a link to `shared`.
    linked: (&'static str, &'static str),
}

const LAYOUT: Layout = if cfg!(target_env = "msvc") {
    Layout {
        shared: ("pipewarm.dll", "bin/pipewarm.dll"),
        archive: ("pipewarm.lib", "lib/pipewarm_static.lib"),
        linked: ("pipewarm.dll.lib", "lib/pipewarm.lib"),
    }
} else if cfg!(windows) {
    Layout {
        shared: ("pipewarm.dll", "bin/pipewarm.dll"),
        archive: ("libpipewarm.a", "lib/libpipewarm.a"),
        linked: ("libpipewarm.dll.a", "lib/libpipewarm.dll.a"),
    }
} else if cfg!(target_vendor = "apple") {
    Layout {
        shared: ("libpipewarm.dylib", "lib/libpipewarm.0.dylib"),
        archive: ("libpipewarm.a", "lib/libpipewarm.a"),
        linked: ("libpipewarm.0.dylib", "lib/libpipewarm.dylib"),
    }
} else {
    Layout {
        shared: ("libpipewarm.so", "lib/libpipewarm.so.0"),
        archive: ("libpipewarm.a", "lib/libpipewarm.a"),
        linked: ("libpipewarm.so.0", "lib/libpipewarm.so"),
    }
};

const PACKAGE_FILES: [(&str, &str); 3] = [
    ("pipewarm.pc", "lib/pkgconfig"),
    ("pipewarmConfig.cmake", "lib/cmake/pipewarm"),
    ("pipewarmConfigVersion.cmake", "lib/cmake/pipewarm"),
];

/// The shared and the static library, built for this system.
pub struct Libraries {
    dir: PathBuf,
    /// The linker arguments that the static library needs, as rustc gives them.
    system_libs: String,
}

impl Libraries {
    /// Builds both libraries, optimised unless `debug`.
    ///
    /// # Errors
    ///
    /// The build failed; the error then holds cargo's output.
    pub fn build(debug: bool) -> Result<Self> {
        // The build gets its own folder, and so its own cargo lock. The libraries' names hold no hash,
        // so this build and the workspace's, whose features differ, would keep replacing each other's.
        let dir = target_dir().join("c-api");
        let (profile, folder) = match debug {
            true => ("dev", "debug"),
            false => ("release", "release"),
        };
        let output = cargo()
            .env("CARGO_TARGET_DIR", &dir)
            .args(["rustc", "--package=pipewarm-c", "--lib", "--color=never"])
            .args(["--profile", profile, "--", "--print=native-static-libs"])
            .output()
            .context("cannot start cargo")?;
        let log = String::from_utf8_lossy(&output.stderr);
        ensure!(output.status.success(), "cannot build libpipewarm:\n{log}");
        let (_, system_libs) = log
            .lines()
            .find_map(|line| line.split_once("native-static-libs: "))
            .with_context(|| format!("rustc named no system libraries:\n{log}"))?;
        Ok(Self {
            dir: dir.join(folder),
            system_libs: system_libs.trim().to_owned(),
        })
    }

    /// Puts everything under `prefix`. No file names that folder, so it can be moved.
    ///
    /// # Errors
    ///
    /// A file could not be read or written.
    pub fn install(&self, prefix: &Path) -> Result<()> {
        let package = workspace_root().join("crates/c-api");
        let header = "include/pipewarm.h";
        put(&prefix.join(header), |to| {
            fs::copy(package.join(header), to)
        })?;
        for (built, installed) in [LAYOUT.shared, LAYOUT.archive] {
            put(&prefix.join(installed), |to| {
                fs::copy(self.dir.join(built), to)
            })?;
        }
        let (source, linked) = LAYOUT.linked;
        #[cfg(unix)]
        put(&prefix.join(linked), |to| {
            std::os::unix::fs::symlink(source, to)
        })?;
        #[cfg(not(unix))]
        put(&prefix.join(linked), |to| {
            fs::copy(self.dir.join(source), to)
        })?;
        for (name, folder) in PACKAGE_FILES {
            put(&prefix.join(folder).join(name), |to| {
                let template = fs::read_to_string(package.join(format!("package/{name}.in")))?;
                fs::write(to, self.fill(&template))
            })?;
        }
        Ok(())
    }

    fn fill(&self, template: &str) -> String {
        let (source, linked) = LAYOUT.linked;
        let linking = match cfg!(windows) {
            true => format!("IMPORTED_IMPLIB \"${{_pipewarm_prefix}}/{linked}\""),
            false => format!("IMPORTED_SONAME \"{source}\""),
        };
        // CMake would take MSVC's `/defaultlib:` for a path, and a framework's name for a library.
        let list = (self.system_libs.replace(' ', ";"))
            .replace("/defaultlib:", "-defaultlib:")
            .replace("-framework;", "-framework ");
        template
            .replace("@VERSION@", env!("CARGO_PKG_VERSION"))
            .replace("@SHARED@", LAYOUT.shared.1)
            .replace("@SHARED_LINKING@", &linking)
            .replace("@STATIC@", LAYOUT.archive.1)
            .replace("@SYSTEM_LIBS@", &self.system_libs)
            .replace("@SYSTEM_LIBS_LIST@", &list)
    }
}

/// The command that configures a CMake project, which will find the drivers' Vulkan headers and loader.
///
/// # Errors
///
/// The drivers could not be fetched.
pub fn cmake(source: &Path, build: &Path) -> Result<Command> {
    let (headers, loader) = (drivers::include_dir()?, drivers::loader_dir()?);
    let mut cmake = Command::new("cmake");
    cmake.arg("-S").arg(source).arg("-B").arg(build).args([
        format!("-DVulkan_INCLUDE_DIR={}", headers.display()),
        format!("-DVulkan_LIBRARY={}/libvulkan.so", loader.display()),
    ]);
    Ok(cmake)
}

/// Installs a file at `path` with `write`. The old file is removed first, since writing
/// over a library would crash the programs that have it loaded.
///
/// # Errors
///
/// The folder cannot be made, the old file cannot be removed, or `write` failed.
pub fn put<T>(path: &Path, write: impl FnOnce(&Path) -> std::io::Result<T>) -> Result<()> {
    let attempt = || {
        path.parent().map_or(Ok(()), fs::create_dir_all)?;
        match fs::remove_file(path) {
            Err(error) if error.kind() != ErrorKind::NotFound => Err(error),
            _ => write(path).map(drop),
        }
    };
    attempt().with_context(|| format!("cannot install {}", path.display()))
}
