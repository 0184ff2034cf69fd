//! Building for other systems with Debian's Rust, whose standard library comes as source.

use std::path::Path;
use std::process::Command;

use anyhow::Result;
use xtask::shell::{apt_install, workspace_root};

const CARGO: &str = "/usr/bin/cargo";
const RUSTC: &str = "/usr/bin/rustc";

/// `/usr/bin/cargo` alone proves nothing: Debian's older `cargo` package installs it too.
const SYSTEM_PACKAGES: &[(&str, &str)] = &[
    ("/var/lib/dpkg/info/rustc-web.md5sums", "rustc-web"),
    ("/var/lib/dpkg/info/cargo-web.md5sums", "cargo-web"),
    ("/var/lib/dpkg/info/rust-web-src.md5sums", "rust-web-src"),
];

/// `cargo SUBCOMMAND` on `packages` for `target`, with the standard library built into `dir`.
pub fn cargo(subcommand: &str, packages: &[&str], target: &str, dir: &Path) -> Result<Command> {
    apt_install(SYSTEM_PACKAGES)?;
    let mut command = Command::new(CARGO);
    command
        .current_dir(workspace_root())
        .env("RUSTC", RUSTC)
        .env("RUSTC_BOOTSTRAP", "1")
        .env("CARGO_TARGET_DIR", dir)
        // Debug information would be made for the standard library too, and linked into every test.
        .env("CARGO_PROFILE_DEV_DEBUG", "false")
        .args([subcommand, "-Zbuild-std", "--target", target])
        .args(packages.iter().flat_map(|package| ["--package", package]));
    Ok(command)
}
