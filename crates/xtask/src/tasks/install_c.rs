//! `cargo xtask install-c`: the C library, ready for pkg-config and CMake.

use std::path::PathBuf;

use anyhow::Result;
use xtask::c_package::Libraries;

#[derive(clap::Args)]
pub struct Args {
    /// The folder that gets `include/` and `lib/`; it can be moved afterwards
    #[arg(long, value_name = "DIR")]
    prefix: PathBuf,
    /// Build without optimisation
    #[arg(long)]
    debug: bool,
}

pub fn run(args: &Args) -> Result<()> {
    eprintln!("Building libpipewarm");
    Libraries::build(args.debug)?.install(&args.prefix)?;
    eprintln!("Installed it in {}", args.prefix.display());
    Ok(())
}
