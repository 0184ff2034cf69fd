//! `cargo xtask check-targets`: type-checks the libraries for other systems.

use anyhow::Result;
use xtask::shell::{self, apt_install, target_dir};

use super::cross;

const TARGETS: &[&str] = &[
    "aarch64-apple-darwin",
    "aarch64-linux-android",
    "x86_64-pc-windows-gnu",
];
const LIBRARIES: &[&str] = &[
    "pipewarm-core",
    "pipewarm-store",
    "pipewarm-ash",
    "pipewarm-recipe",
    "pipewarm-wgpu",
    "pipewarm-c",
];

pub fn run() -> Result<()> {
    // rustc makes Windows' import libraries even for a check.
    apt_install(&[("x86_64-w64-mingw32-dlltool", "binutils-mingw-w64-x86-64")])?;
    let dir = target_dir().join("check-targets");
    for target in TARGETS {
        eprintln!("Checking {} for {target}", LIBRARIES.join(", "));
        shell::run(
            cross::cargo("check", LIBRARIES, target, &dir)?
                .env("CARGO_ENCODED_RUSTFLAGS", "-Dwarnings")
                // Its vector code is C or assembly, which would need each system's own compiler.
                .args(["--lib", "--features", "blake3/pure"]),
        )?;
    }
    Ok(())
}
