//! Debian's Dolphin emulator, which compiles its ubershaders before it starts any program.

use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::Result;
use xtask::drivers::Driver;
use xtask::once::recreate;
use xtask::shell::apt_install;

const PROGRAM: &str = "/usr/games/dolphin-emu-nogui";

/// Dolphin prints this once its pipelines are ready, and then runs until it is stopped.
pub const READY: &str = "FPS";

const SETTINGS: [&str; 6] = [
    "Dolphin.Analytics.Enabled=False",
    "Dolphin.Analytics.PermissionAsked=True",
    "Dolphin.Interface.UsePanicHandlers=False",
    "Graphics.Settings.ShaderCompilationMode=1",
    "Graphics.Settings.WaitForShadersBeforeStarting=True",
    "Graphics.Settings.ShaderPrecompilerThreads=0",
];

/// A command for a first start on `driver`. The folder `user` is emptied, and takes Dolphin's own files.
pub fn command(driver: Driver, user: &Path) -> Result<Command> {
    apt_install(&[(PROGRAM, "dolphin-emu")])?;
    recreate(user)?;
    fs::create_dir_all(user.join("Cache/Shaders"))?;
    let game = user.join("loop.dol");
    fs::write(&game, endless_loop())?;
    // Into a pipe, Dolphin's output would otherwise stay in its buffer.
    let mut command = driver.command("stdbuf")?;
    command.args(["-oL", PROGRAM, "-p", "headless", "-v", "Vulkan"]);
    command.arg("-u").arg(user).arg("-e").arg(game);
    command.args(SETTINGS.iter().flat_map(|setting| ["-C", setting]));
    Ok(command)
}

/// A GameCube executable with one text section, in which each instruction branches to itself.
fn endless_loop() -> Vec<u8> {
    const HEADER_BYTES: u32 = 0x100;
    const TEXT_BYTES: u32 = 32;
    const ADDRESS: u32 = 0x8000_3100;
    const BRANCH_TO_SELF: u32 = 0x4800_0000;
    let mut words = vec![0; HEADER_BYTES as usize / 4];
    // The header has 18 sections' file offsets, then their addresses, then their sizes.
    (words[0], words[18], words[36]) = (HEADER_BYTES, ADDRESS, TEXT_BYTES);
    // The entry point follows the address and size of the zeroed section.
    words[56] = ADDRESS;
    words.extend([BRANCH_TO_SELF; TEXT_BYTES as usize / 4]);
    words.into_iter().flat_map(u32::to_be_bytes).collect()
}
