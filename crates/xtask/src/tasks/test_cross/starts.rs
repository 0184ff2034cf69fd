//! Starts on each architecture, and recipes that cross between them.
//!
//! The engine has the hook and creates graphics and compute pipelines. The game gets the layer.

use std::path::Path;
use std::process::Command;
use std::{env, fs};

use anyhow::{Context, Result};
use tempfile::tempdir;
use xtask::arch::Arch;
use xtask::drivers::{self, CrossDriver};
use xtask::shell::output;
use xtask::{cc, layer};

use super::system::{I686, PANVK, System, TURNIP, X86_64, play, write_plan};

/// How many pipelines the engine creates, and the game is told to.
const COUNT: usize = 4;
const COLD: [usize; 3] = [COUNT, COUNT, 0];
const WARM: [usize; 3] = [COUNT, 0, 0];
const REPLAYED: [usize; 3] = [COUNT, 0, COUNT];
const WARMING: [usize; 3] = [0, 0, COUNT];

/// A start that waits for replay before it creates its pipelines.
fn engine(system: System, dir: &Path) -> Result<Command> {
    let mut command = system.command(&system.built("engine"), dir)?;
    command.arg("replay");
    Ok(command)
}

fn pipewarm(system: System, dir: &Path, words: &str) -> Result<Command> {
    let mut command = system.command(&system.built("pipewarm"), dir)?;
    command.args(words.split(' '));
    Ok(command)
}

pub fn on_each_driver() -> Result<()> {
    for system in [I686, TURNIP, PANVK] {
        let (dir, other_gpu) = (tempdir()?, system.0.map(CrossDriver::other_gpu));
        let (dir, plan) = (dir.path(), dir.path().join("plan"));
        system.expect("a cold start", &mut engine(system, dir)?, COLD)?;
        system.expect("a warm start", &mut engine(system, dir)?, WARM)?;
        system.expect(
            "a start on another GPU",
            engine(system, dir)?.envs(other_gpu),
            REPLAYED,
        )?;

        write_plan(&plan, 0..COUNT as u32)?;
        let run = || -> Result<Command> {
            let mut run = pipewarm(system, dir, "run --")?;
            // Named first, our layer is above the one that counts.
            run.env("VK_LAYER_PATH", system.built("pipewarm_layer.d"))
                .env("VK_INSTANCE_LAYERS", layer::NAME);
            play(run.env("PIPEWARM_REPLAY", "0").arg(system.game()?), &plan)?;
            Ok(run)
        };
        system.expect("a cold `run`", &mut run()?, COLD)?;
        system.expect("a warm `run`", &mut run()?, WARM)?;
        let mut warm = pipewarm(system, dir, "warm --app game")?;
        system.expect("`warm` on another GPU", warm.envs(other_gpu), WARMING)?;
        system.expect("`run` after that", run()?.envs(other_gpu), WARM)?;
    }
    Ok(())
}

pub fn across_architectures() -> Result<()> {
    let mut recordings = Vec::new();
    for system in [X86_64, I686, TURNIP] {
        let dir = tempdir()?;
        output(&mut engine(system, dir.path())?)?;
        let mut merge = pipewarm(system, dir.path(), "merge-recipes --app pipewarm/engine -o")?;
        output(merge.arg(dir.path().join("merged")))?;
        recordings.push((system, dir));
    }
    for (from, recorded) in &recordings {
        for (to, own) in recordings.iter().filter(|(to, _)| to != from) {
            let (copied, shipped) = (tempdir()?, tempdir()?);
            let (folders, merged) = (
                [recorded.path(), copied.path()],
                recorded.path().join("merged"),
            );
            output(Command::new("cp").arg("-aT").args(folders))?;
            to.expect(
                &format!("a start in the folder of {from}"),
                &mut engine(*to, copied.path())?,
                REPLAYED,
            )?;

            let bits = if *to == I686 { 32 } else { 64 };
            let mut warm = pipewarm(*to, shipped.path(), &format!("warm --bits {bits}"))?;
            to.expect(
                &format!("`warm` on the file of {from}"),
                warm.arg(&merged),
                WARMING,
            )?;
            to.expect(
                "a start after that",
                &mut engine(*to, shipped.path())?,
                WARM,
            )?;

            // One create info has one hash everywhere, or merged files would hold each pipeline thrice.
            let mut coverage = pipewarm(X86_64, shipped.path(), "coverage --min 100")?;
            output(coverage.args([merged, own.path().join("merged")]))
                .with_context(|| format!("the recipes of {from} are not those of {to}"))?;
        }
    }
    Ok(())
}

pub fn under_androids_loader() -> Result<()> {
    let (headers, flags) = (
        drivers::newer_include_dir()?,
        ["-shared", "-fPIC", "-Wl,-Bsymbolic"],
    );
    let loader = cc::build_for(
        Some(Arch::Aarch64),
        "android_loader.c",
        "libvulkan.so.1",
        &headers,
        &flags,
    )?;
    let dir = tempdir()?;
    let (plan, library) = (
        dir.path().join("plan"),
        dir.path().join("libVkLayer_pipewarm.so"),
    );
    write_plan(&plan, 0..COUNT as u32)?;
    fs::copy(TURNIP.built(&layer::file_name()), &library)?;
    for (what, expected) in [
        ("a cold start under Android's rules", COLD),
        ("a warm one", WARM),
    ] {
        let mut game = TURNIP.command(&TURNIP.game()?, dir.path())?;
        game.env("LD_LIBRARY_PATH", env::join_paths(loader.parent())?)
            .env("ANDROID_LAYER", &library)
            .env("ANDROID_DRIVER", CrossDriver::Turnip.loader()?);
        TURNIP.expect(what, play(&mut game, &plan)?, expected)?;
    }
    Ok(())
}
