//! Building the libraries for the MSVC target with none of Microsoft's tools.
//!
//! LLVM's linker stands in for `link.exe`, MinGW's import libraries for the Windows SDK's, and
//! `msvc_runtime.c` for the start-up code in `msvcrt.lib`.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::Result;
use xtask::once::recreate;
use xtask::shell::{self, apt_install, workspace_root};

use super::wine::COMPILER;
use crate::tasks::cross;

const TARGET: &str = "x86_64-pc-windows-msvc";
/// `pipewarm-core` is named so that a feature of its BLAKE3 can be.
const PACKAGES: &[&str] = &["pipewarm-c", "pipewarm-layer", "pipewarm-core"];
const MINGW_LIBRARIES: &str = "/usr/x86_64-w64-mingw32/lib";
const RUNTIME: &str = "crates/xtask/src/tasks/test_windows/msvc_runtime.c";
const SYSTEM_LIBRARIES: &str =
    "kernel32 ntdll advapi32 bcrypt dbghelp ole32 shell32 userenv ws2_32 ucrtbase";

/// Builds the C library and the layer, and gives their folder.
pub fn build(dir: &Path) -> Result<PathBuf> {
    apt_install(&[("lld-link", "lld")])?;
    let sdk = dir.join("msvc-sdk");
    recreate(&sdk)?;
    for name in SYSTEM_LIBRARIES.split(' ') {
        fs::copy(
            format!("{MINGW_LIBRARIES}/lib{name}.a"),
            sdk.join(format!("{name}.lib")),
        )?;
    }
    let mut compile = Command::new(COMPILER);
    compile
        .args(["-c", "-Wall", "-Werror", "-o", "runtime.obj"])
        .arg(workspace_root().join(RUNTIME));
    shell::run(compile.current_dir(&sdk))?;
    let mut archive = Command::new("lld-link");
    shell::run(
        archive
            .args(["/lib", "/out:msvcrt.lib", "runtime.obj"])
            .current_dir(&sdk),
    )?;

    let libgcc = shell::output(Command::new(COMPILER).arg("-print-libgcc-file-name"))?;
    fs::copy(libgcc.trim(), sdk.join("gcc.lib"))?;

    let flags = [
        "-Clinker=lld-link".to_owned(),
        format!("-Lnative={}", sdk.display()),
        // GCC's library has the stack probe, under another name.
        "-Clink-args=ucrtbase.lib gcc.lib /alternatename:__chkstk=___chkstk_ms".to_owned(),
    ];
    let mut build = cross::cargo("build", PACKAGES, TARGET, dir)?;
    // BLAKE3's vector code would need Microsoft's assembler.
    build
        .env("CARGO_ENCODED_RUSTFLAGS", flags.join("\x1f"))
        .args(["--features", "blake3/pure"]);
    shell::run(&mut build)?;
    Ok(dir.join(TARGET).join("debug"))
}
