//! Builds the C files in `crates/xtask/c`, on first use.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::Result;

use crate::arch::Arch;
use crate::once::once;
use crate::shell::{output, target_dir, workspace_root};

/// Compiles `source` into a file called `name`, unless that has been done since it last changed.
/// `headers` is a folder of system headers to search.
pub(crate) fn build(source: &str, name: &str, headers: &Path, flags: &[&str]) -> Result<PathBuf> {
    build_for(None, source, name, headers, flags)
}

/// Compiles `source` into a file called `name`, for `arch` or else for this machine.
///
/// # Errors
///
/// There is no compiler, or it failed.
pub fn build_for(
    arch: Option<Arch>,
    source: &str,
    name: &str,
    headers: &Path,
    flags: &[&str],
) -> Result<PathBuf> {
    let compiler = arch.map_or(Ok("cc".into()), Arch::cc)?;
    let (compiler, option) = compiler.split_once(' ').unwrap_or((&compiler, ""));
    let source = workspace_root().join("crates/xtask/c").join(source);
    let folder = arch.map_or(String::new(), |arch| arch.to_string());
    let dir = target_dir().join("xtask-c").join(folder).join(name);
    let stamp = format!("{flags:?} {}", fs::read_to_string(&source)?);
    once(&dir, &stamp, || {
        let partial = dir.join("partial");
        output(
            Command::new(compiler)
                .args(option.split_whitespace())
                .args(["-O1", "-g", "-Wall", "-Wextra", "-Werror", "-pthread"])
                // The folder may hold this machine's C library too, which another's must come before.
                .arg(if arch.is_some() {
                    "-idirafter"
                } else {
                    "-isystem"
                })
                .arg(headers)
                .arg("-o")
                .args([&partial, &source])
                .args(flags),
        )?;
        Ok(fs::rename(partial, dir.join(name))?)
    })?;
    Ok(dir.join(name))
}
