//! Files that a task generates, and that are committed.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result, ensure};

#[derive(clap::Args)]
pub struct Args {
    /// Write nothing, and fail if what is committed is out of date
    #[arg(long)]
    pub check: bool,
}

/// Makes `path` hold `contents`, or only checks that it does.
pub fn update(path: &Path, contents: &[u8], task: &str, args: &Args) -> Result<()> {
    if fs::read(path).is_ok_and(|committed| committed == contents) {
        return Ok(());
    }
    let shown = path.display();
    ensure!(
        !args.check,
        "{shown} is out of date, so run `cargo xtask {task}`"
    );
    fs::write(path, contents).with_context(|| format!("cannot write {shown}"))?;
    eprintln!("Wrote {shown}");
    Ok(())
}
