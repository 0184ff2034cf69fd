//! `cargo xtask header`: `pipewarm.h`, which is committed so that building needs no cbindgen.

use anyhow::{Result, anyhow};
use xtask::shell::workspace_root;

use super::generated::{self, Args};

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
    generated::update(&path, &header, "header", args)
}
