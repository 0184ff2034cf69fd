//! Copies of programs that start on Mesa 26's C library.
//!
//! Starting a program through that library's loader would spoil `current_exe`, and putting the library in
//! `LD_LIBRARY_PATH` would crash every system program that it starts. So the copy itself names both.

use std::ffi::OsStr;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::path::{Path, PathBuf};
use std::{env, fs};

use anyhow::{Context, Result};

use super::install::{self, MESA_26};
use crate::once::once;
use crate::shell::{output, target_dir};

/// The folder, in the build folder, that holds the copies.
const COPIES: &str = "relinked";
/// Beside a copy's `bin` folder, the file that holds the path of its original.
const ORIGINAL: &str = "original";

/// A copy of `program` with the same file name. It is made again when the program changes.
pub fn copy(program: &Path) -> Result<PathBuf> {
    let root = install::ensure_26()?;
    let program = locate(&original(program))?;
    let hash = BuildHasherDefault::<DefaultHasher>::default().hash_one(&program);
    let dir = target_dir().join(COPIES).join(format!("{hash:016x}"));
    let copy = dir
        .join("bin")
        .join(program.file_name().unwrap_or_default());

    let file = fs::metadata(&program)?;
    let stamp = format!("{root:?} {} {:?}", file.len(), file.modified()?);
    once(&dir, &stamp, || {
        let own = output(MESA_26.patchelf(root).arg("--print-rpath").arg(&program))?;
        let origin = fs::canonicalize(&program)?.with_file_name("");
        let own = own.trim().replace("$ORIGIN", &origin.to_string_lossy());
        let search = [MESA_26.lib_dir(root)]
            .into_iter()
            .chain(env::split_paths(&own).filter(|dir| dir.is_absolute()));

        // Only patchelf opens the copy for writing: a descriptor that another of this process's threads
        // carried into a fork would make it "busy" when it is run. An older copy may still be running.
        let partial = dir.join("partial");
        output(
            MESA_26
                .patchelf(root)
                .arg("--set-interpreter")
                .arg(MESA_26.interpreter(root))
                // Unlike `DT_RUNPATH`, `DT_RPATH` also serves the libraries that the program loads.
                .args(["--force-rpath", "--set-rpath"])
                .arg(env::join_paths(search)?)
                .arg("--output")
                .args([&partial, &program]),
        )?;
        fs::set_permissions(&partial, file.permissions())?;
        fs::write(dir.join(ORIGINAL), program.to_string_lossy().as_bytes())?;
        fs::create_dir_all(dir.join("bin"))?;
        Ok(fs::rename(partial, &copy)?)
    })
    .with_context(|| {
        let program = program.display();
        format!("cannot move {program} to Mesa 26, which takes a dynamically linked program")
    })?;
    Ok(copy)
}

/// The program that `program` is a copy of, or else itself.
pub fn original(program: &Path) -> PathBuf {
    program
        .ancestors()
        .nth(2)
        .filter(|dir| dir.parent().and_then(Path::file_name) == Some(OsStr::new(COPIES)))
        .and_then(|dir| fs::read_to_string(dir.join(ORIGINAL)).ok())
        .map_or_else(|| program.to_owned(), PathBuf::from)
}

/// The file that a command would start: a bare name is looked up in `PATH`.
fn locate(program: &Path) -> Result<PathBuf> {
    let dirs = match program.components().count() {
        1 => env::split_paths(&env::var_os("PATH").unwrap_or_default()).collect(),
        _ => vec![env::current_dir()?],
    };
    dirs.iter()
        .map(|dir| dir.join(program))
        .find(|path| path.is_file())
        .with_context(|| format!("there is no program `{}`", program.display()))
}
