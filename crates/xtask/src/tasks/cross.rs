//! Building for other systems with Debian's Rust, whose standard library comes as source.

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};
use xtask::arch::Arch;
use xtask::shell::{self, apt_install, target_dir, workspace_root};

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

/// `cargo SUBCOMMAND` on `packages` for another architecture of Linux, linked with its C compiler.
/// The current toolchain serves if it has that target, and otherwise Debian's.
pub fn cargo_for(arch: Arch, subcommand: &str, packages: &[&str]) -> Result<Command> {
    let (target, dir) = (arch.target(), target_dir().join("cross"));
    let mut print = Command::new("rustc");
    let libraries = shell::output(print.args(["--print", "target-libdir", "--target", &target]));
    let mut command = if libraries.is_ok_and(|dir| Path::new(dir.trim()).is_dir()) {
        let mut command = shell::cargo();
        command
            .env("CARGO_TARGET_DIR", dir)
            .env("CARGO_PROFILE_DEV_DEBUG", "false")
            .args([subcommand, "--target", &target])
            .args(packages.iter().flat_map(|package| ["--package", package]));
        command
    } else {
        cargo(subcommand, packages, &target, &dir).with_context(|| {
            format!("this needs `rustup target add {target}`, or else Debian's Rust")
        })?
    };
    if let Some(compiler) = arch.cross_compiler()? {
        let name = target.replace('-', "_");
        let linker = format!("CARGO_TARGET_{}_LINKER", name.to_uppercase());
        command
            .env(linker, &compiler)
            .env(format!("CC_{name}"), compiler);
    }
    Ok(command)
}

/// The folder that [`cargo_for`] builds into.
pub fn built_for(arch: Arch, debug: bool) -> PathBuf {
    let profile = if debug { "debug" } else { "release" };
    target_dir().join("cross").join(arch.target()).join(profile)
}
