//! 32-bit games, under the 64-bit `pipewarm` that `install` gives a player.

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use anyhow::{Result, ensure};
use tempfile::{TempDir, tempdir};
use xtask::drivers::CrossDriver;
use xtask::layer;
use xtask::shell::{output, workspace_root};

use super::system::{I686, X86_64, write_plan};
use crate::tasks::install;

/// Scripts for `sh`. The 32-bit game creates four pipelines, and its 64-bit launcher two others.
const GAME: &str = r#"./game "$ROOT" <game.plan"#;
const LAUNCHER: &str = r#"./game "$ROOT" <game.plan && ./launcher "$ROOT" <launcher.plan"#;
/// The game has the Vulkan loader for a second.
const SLOW_GAME: &str =
    r#"(sleep 1; cat game.plan) | ./game "$ROOT" && ./launcher "$ROOT" <launcher.plan"#;
/// As Steam's runtime does, this imports the manifests on the search path, and unsets that.
const IN_STEAM: &str = r#"
    mkdir -p overrides/vulkan/explicit_layer.d
    for file in "$VK_ADD_LAYER_PATH"/*.json; do
        sed "s|\"\.\./|\"$VK_ADD_LAYER_PATH/../|" "$file" >"overrides/vulkan/explicit_layer.d/${file##*/}"
    done
    unset VK_ADD_LAYER_PATH
    XDG_DATA_DIRS=$PWD/overrides ./game "$ROOT" <game.plan
"#;

/// A folder that is both the prefix and the game's, with the caches in it.
struct Player(TempDir);

impl Player {
    fn new() -> Result<Self> {
        let this = Self(tempdir()?);
        for (name, system, shaders) in [("game", I686, 0..4), ("launcher", X86_64, 4..6)] {
            fs::copy(system.game()?, this.at(name))?;
            write_plan(&this.at(&format!("{name}.plan")), shaders)?;
        }
        Ok(this)
    }

    fn at(&self, path: &str) -> PathBuf {
        self.0.path().join(path)
    }

    fn install(&self, with_32_bit: bool) -> Result<()> {
        install::command_and_layer(&install::Args {
            prefix: self.at(""),
            debug: true,
            with_32_bit,
            ..Default::default()
        })
    }

    fn forget(&self) -> Result<()> {
        Ok(fs::remove_dir_all(self.at("caches"))?)
    }

    /// Both games are one app, as under Steam. Replay is off, so that every hit is an earlier process's work.
    fn command(&self, program: PathBuf) -> Result<Command> {
        let mut command = I686.command(&program, &self.at("caches"))?;
        command
            .current_dir(&self.0)
            .env("ROOT", workspace_root())
            .env("SteamAppId", "570")
            .env("PIPEWARM_REPLAY", "0");
        Ok(command)
    }

    fn pipewarm(&self, words: &str) -> Result<Command> {
        let mut command = self.command(self.at("bin/pipewarm"))?;
        command.args(words.split(' '));
        Ok(command)
    }

    /// `run`, which is left to turn the layer on by itself.
    fn run(&self, script: &str) -> Result<Command> {
        let mut command = self.pipewarm("run -- sh -c")?;
        command.arg(script).env_remove("VK_LAYER_PATH");
        Ok(command)
    }

    /// `run`, with our layer named first, so that it is above the one that counts.
    fn counted_run(&self, script: &str) -> Result<Command> {
        let mut command = self.run(script)?;
        command
            .env("VK_LAYER_PATH", self.at("share/vulkan/explicit_layer.d"))
            .env("VK_INSTANCE_LAYERS", layer::NAME);
        Ok(command)
    }

    /// Leaves only recipes that today's GPU can use, and the record of this launch.
    fn play_on_another_gpu(&self, script: &str) -> Result<()> {
        self.forget()?;
        output(self.run(script)?.envs([CrossDriver::Radv32.other_gpu()])).map(drop)
    }
}

/// Checks a command's exit code, and that it says `words`.
fn says(mut command: Command, code: i32, words: &str) -> Result<()> {
    let ran = command.output()?;
    let printed = String::from_utf8_lossy(&[ran.stdout, ran.stderr].concat()).into_owned();
    ensure!(
        ran.status.code() == Some(code) && printed.contains(words),
        "expected {code} and {words:?}, and got {}:\n{printed}",
        ran.status
    );
    Ok(())
}

pub fn check() -> Result<()> {
    let player = Player::new()?;
    player.install(false)?;
    says(player.run(GAME)?, 0, "--with-32-bit")?;
    says(
        player.run(SLOW_GAME)?,
        0,
        "game is a 32-bit program, and was not cached",
    )?;
    player.install(true)?;
    check_run(&player)?;
    check_warm(&player)?;

    // A library beside the command is found first, and `run` then writes the manifests itself.
    let library = layer::file_name();
    fs::rename(
        player.at("lib").join(&library),
        player.at("bin").join(&library),
    )?;
    player.forget()?;
    says(player.run(LAUNCHER)?, 0, "6 pipelines created")
}

fn check_run(player: &Player) -> Result<()> {
    player.forget()?;
    I686.expect(
        "both widths, cold",
        &mut player.counted_run(LAUNCHER)?,
        [6, 6, 0],
    )?;
    I686.expect(
        "both widths, warm",
        &mut player.counted_run(LAUNCHER)?,
        [6, 0, 0],
    )?;

    let mut implicit = player.command("sh".into())?;
    implicit
        .args(["-c", LAUNCHER])
        .env_remove("VK_LOADER_LAYERS_DISABLE")
        .env("XDG_DATA_HOME", player.at("share"))
        .env("XDG_DATA_DIRS", player.at("lib"))
        .env("PIPEWARM", "1");
    I686.expect("both widths, with PIPEWARM=1", &mut implicit, [6, 0, 0])?;

    player.forget()?;
    output(&mut player.run(IN_STEAM)?)?;
    I686.expect(
        "after a run in Steam's runtime",
        &mut player.counted_run(GAME)?,
        [4, 0, 0],
    )
}

fn check_warm(player: &Player) -> Result<()> {
    for words in ["warm --app steam-570", "warm --all"] {
        // Each width compiles the whole app's recipes.
        for (script, created, replayed) in [(GAME, 4, 4), (LAUNCHER, 6, 12)] {
            player.play_on_another_gpu(script)?;
            I686.expect(words, &mut player.pipewarm(words)?, [0, 0, replayed])?;
            I686.expect("the same again", &mut player.pipewarm(words)?, [0, 0, 0])?;
            I686.expect(
                "the next launch",
                &mut player.counted_run(script)?,
                [created, 0, 0],
            )?;
        }
    }

    player.play_on_another_gpu(GAME)?;
    let mut driverless = player.pipewarm("warm --all")?;
    let own = X86_64.command(&player.at("game"), &player.at("caches"))?;
    let drivers = own.get_envs().filter(|it| it.0 == "VK_ICD_FILENAMES");
    driverless.envs(drivers.filter_map(|(name, value)| Some((name, value?))));
    says(
        driverless,
        2,
        "needs the 32-bit C library, Vulkan loader and driver",
    )?;

    // An installer has only the merged file to tell it the game's width.
    output(&mut player.pipewarm("merge-recipes --app steam-570 -o shipped")?)?;
    player.forget()?;
    I686.expect(
        "`warm` on a shipped file",
        &mut player.pipewarm("warm shipped")?,
        [0, 0, 4],
    )?;
    I686.expect(
        "the first launch",
        &mut player.counted_run(GAME)?,
        [4, 0, 0],
    )
}
