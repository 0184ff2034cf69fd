//! `cargo xtask check-targets`: type-checks the libraries for other systems.

use anyhow::Result;
use xtask::shell::{self, apt_install, target_dir};

use super::{cross, packages};

const TARGETS: &[&str] = &[
    "aarch64-apple-darwin",
    "aarch64-linux-android",
    "x86_64-pc-windows-gnu",
];

pub fn run() -> Result<()> {
    // rustc makes Windows' import libraries even for a check.
    apt_install(&[("x86_64-w64-mingw32-dlltool", "binutils-mingw-w64-x86-64")])?;
    let dir = target_dir().join("check-targets");
    let published = packages::published()?;
    let libraries: Vec<&str> = (published.iter().map(String::as_str))
        .filter(|&name| name != "pipewarm-cli")
        .collect();
    for target in TARGETS {
        eprintln!("Checking {} for {target}", libraries.join(", "));
        // `cargo xtask install` is how the layer gets to a Windows machine.
        let xtask = target
            .contains("windows")
            .then_some(["--package=xtask", "--bin=xtask"]);
        shell::run(
            cross::cargo("check", &libraries, target, &dir)?
                .env("CARGO_ENCODED_RUSTFLAGS", "-Dwarnings")
                // BLAKE3's vector code is C or assembly, which would need each system's own compiler.
                .args(["--lib", "--features", "blake3/pure"])
                .args(xtask.iter().flatten()),
        )?;
    }
    Ok(())
}
