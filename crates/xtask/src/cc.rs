//! Builds the C files in `crates/xtask/c`, on first use.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::Result;

use crate::once::once;
use crate::shell::{output, target_dir, workspace_root};

/// Compiles `source` into a file called `name`, unless that has been done since it last changed.
/// `headers` is a folder of system headers to search.
pub(crate) fn build(source: &str, name: &str, headers: &Path, flags: &[&str]) -> Result<PathBuf> {
    let source = workspace_root().join("crates/xtask/c").join(source);
    let dir = target_dir().join("xtask-c").join(name);
    let stamp = format!("{flags:?} {}", fs::read_to_string(&source)?);
    once(&dir, &stamp, || {
        let partial = dir.join("partial");
        output(
            Command::new("cc")
                .args(["-O1", "-g", "-Wall", "-Wextra", "-Werror", "-pthread"])
                .arg("-isystem")
                .arg(headers)
                .arg("-o")
                .args([&partial, &source])
                .args(flags),
        )?;
        Ok(fs::rename(partial, dir.join(name))?)
    })?;
    Ok(dir.join(name))
}
