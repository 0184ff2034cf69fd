//! `cargo xtask header`: `pipewarm.h`, which is committed so that building needs no cbindgen.

use std::fs;

use anyhow::{Context, Result, anyhow, ensure};
use xtask::shell::workspace_root;

#[derive(clap::Args)]
pub struct Args {
    /// Write nothing, and fail if the header is out of date
    #[arg(long)]
    pub check: bool,
}

pub fn run(args: &Args) -> Result<()> {
    let package = workspace_root().join("crates/c-api");
    let config = cbindgen::Config::from_file(package.join("cbindgen.toml"));
    let mut header = Vec::new();
    cbindgen::Builder::new()
        .with_config(config.map_err(|error| anyhow!(error))?)
        .with_src(package.join("src/lib.rs"))
        .generate()?
        .write(&mut header);

    let path = package.join("include/pipewarm.h");
    if fs::read(&path).is_ok_and(|committed| committed == header) {
        return Ok(());
    }
    let shown = path.display();
    ensure!(
        !args.check,
        "{shown} is out of date, so run `cargo xtask header`"
    );
    fs::write(&path, header).with_context(|| format!("cannot write {shown}"))?;
    eprintln!("Wrote {shown}");
    Ok(())
}
