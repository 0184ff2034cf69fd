//! Checks that a game gets the device that plain Bevy would give it, or fails as plain Bevy would.

use std::env;
use std::ffi::OsString;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use xtask::drivers::Driver;
use xtask::fault_layer::FaultLayer;

use super::game::{Game, Launch, RADV};

const DRIVERS: &str = "VK_ICD_FILENAMES";
const NO_VULKAN: (&str, &str) = (DRIVERS, "/nonexistent.json");
/// Without Mesa's software presentation, RADV cannot present to Xvfb, and lavapipe can.
const RADV_CANNOT_PRESENT: (&str, &str) = ("MESA_VK_WSI_DEBUG", "");

/// The test game's arguments, its variables, and some text that is expected of it.
type Case<'a> = (&'a str, &'a [(&'a str, &'a str)], &'a str);

/// The text is part of the description of the device, and shows that the case had its effect.
pub fn is_the_one_that_bevy_chooses(game: &Game) -> Result<()> {
    let cases: [Case<'_>; 14] = [
        ("", &[], "RADV"),
        ("--render=constrained", &[], "dimension_2d: 4096"),
        ("--render=explicit", &[], "max_bind_groups: 6"),
        ("--render=no-flags", &[], "pipelines: []"),
        ("--render=other-fields", &[], "true RenderDebugFlags(ALLOW"),
        ("--render=named", &[], "llvmpipe"),
        ("--render=fallback", &[], "llvmpipe"),
        ("--render=named", &[("WGPU_ADAPTER_NAME", "radv")], "RADV"),
        ("", &[("WGPU_ADAPTER_NAME", "no such GPU")], "RADV"),
        ("", &[("WGPU_FORCE_FALLBACK_ADAPTER", "1")], "llvmpipe"),
        ("", &[("WGPU_SETTINGS_PRIO", "webgl2")], "2d: 2048"),
        ("", &[("WGPU_VALIDATION", "1"), ("WGPU_DEBUG", "1")], "RADV"),
        ("", &[RADV_CANNOT_PRESENT], "RADV"),
        ("--early-window", &[RADV_CANNOT_PRESENT], "llvmpipe"),
    ];
    for case @ (.., expected) in cases {
        let launch = same_as_plain(game, case)?.succeeded()?;
        let device = describe(&launch);
        ensure!(device.contains(expected), "{case:?} gave {device}");
        let hooked = launch.values("hooked");
        ensure!(hooked == ["true"], "{case:?} has no hook:\n{}", launch.log);
    }
    Ok(())
}

/// The text is the cause that pipewarm logs.
pub fn is_bevys_own_where_the_hook_cannot_be_used(game: &Game) -> Result<()> {
    let cases: [Case<'_>; 6] = [
        ("", &[("WGPU_BACKEND", "gl")], "leave Vulkan out"),
        ("", &[NO_VULKAN], "back end is gl"),
        ("--render=no-backends", &[], "leave Vulkan out"),
        ("--render=manual", &[], "its own device"),
        // A server has no log.
        ("--server", &[], ""),
        ("--app=", &[], "name is blank"),
    ];
    for case @ (.., cause) in cases {
        let launch = same_as_plain(game, case)?.succeeded()?;
        ensure!(launch.values("hooked") == ["false"], "{case:?} is hooked");
        let finished = launch.values("finished");
        ensure!(finished == ["true"], "{case:?} would load for ever");
        ensure!(launch.log.contains(cause), "{case:?} said {}", launch.log);
    }
    Ok(())
}

/// The text is Bevy's own panic.
pub fn fails_where_bevy_fails(game: &Game) -> Result<()> {
    let only_vulkan = ("WGPU_BACKEND", "vulkan");
    let cases: [Case<'_>; 2] = [
        ("", &[NO_VULKAN, only_vulkan], "Unable to find a GPU"),
        ("--render=impossible", &[], "on an `Err` value"),
    ];
    for case @ (.., panic) in cases {
        let Launch { status, log, .. } = same_as_plain(game, case)?;
        let is_bevys = log.contains(panic) && log.contains("bevy_render-");
        ensure!(!status.success() && is_bevys, "{case:?} said {log}");
    }
    Ok(())
}

/// Runs a case without pipewarm and with it, where there are RADV, lavapipe and OpenGL to choose from.
fn same_as_plain(game: &Game, case @ (arguments, variables, _): Case<'_>) -> Result<Launch> {
    let launch = |mode| {
        let dir = tempfile::tempdir()?;
        let arguments = format!("--describe {mode} {arguments}");
        let mut command = game.command(RADV, dir.path(), &arguments)?;
        let lavapipe = Driver::Lavapipe.command("true")?;
        let drivers = env::join_paths([manifest(&lavapipe)?, manifest(&command)?])?;
        command.env(DRIVERS, drivers).env_remove("WGPU_BACKEND");
        Launch::of(command.envs(variables.iter().copied()), &FaultLayer::new()?)
    };
    let (plain, hooked) = (launch("--plain")?, launch("")?);
    let (expected, found) = (describe(&plain), describe(&hooked));
    ensure!(
        expected == found,
        "{case:?}: plain Bevy has\n{expected}\nand pipewarm\n{found}\n{}",
        hooked.log
    );
    Ok(hooked)
}

fn manifest(command: &Command) -> Result<OsString> {
    let mut variables = command.get_envs();
    let manifest = variables.find_map(|(name, value)| value.filter(|_| name == DRIVERS));
    Ok(manifest.context("the command names no driver")?.into())
}

/// The pipelines here are wgpu's own, which depend on the instance's flags.
fn describe(launch: &Launch) -> String {
    let printed = ["adapter", "features", "limits", "render_plugin"].map(|it| launch.values(it));
    let pipelines: Vec<_> = launch.pipelines.iter().map(|it| it.id).collect();
    format!("{}, {printed:?}, pipelines: {pipelines:?}", launch.status)
}
