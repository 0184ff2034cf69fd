//! Builds and lints the crate, with as few builds of Bevy as that allows.

use std::fs;
use std::path::PathBuf;
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use serde_json::Value;
use xtask::shell::{self, cargo, target_dir, workspace_root};

use super::game::Game;
use crate::tasks::check_package::git_repository;

/// A user's crate, which needs no more of Bevy than `pipewarm-bevy` does.
const USER_SOURCE: &str = r#"
use pipewarm_bevy::{Options, PluginGroupExt};

pub fn add(app: &mut bevy_app::App, group: bevy_app::PluginGroupBuilder) {
    let options = Options::for_app("Studio", "Game");
    app.add_plugins(group.set_with_pipewarm(bevy_render::RenderPlugin::default(), &options));
}
"#;

fn crate_dir() -> PathBuf {
    workspace_root().join("crates/bevy-integration")
}

fn build_dir() -> PathBuf {
    target_dir().join("bevy")
}

fn bevy_cargo(arguments: &str) -> Command {
    let mut command = cargo();
    command
        .args(arguments.split(' '))
        .current_dir(crate_dir())
        .env("CARGO_TARGET_DIR", build_dir())
        // Clippy lints during the build, since `cargo clippy` would check all of Bevy a second time.
        .env("RUSTC_WORKSPACE_WRAPPER", "clippy-driver")
        .env("RUSTDOCFLAGS", "-D warnings");
    command
}

/// Builds the example and the test game with no warning, and gives their folder.
pub fn examples() -> Result<PathBuf> {
    let mut build = bevy_cargo("build --locked --examples --message-format=json");
    let output = build.stderr(Stdio::inherit()).output()?;
    let messages = String::from_utf8_lossy(&output.stdout);
    let messages = messages.lines().flat_map(serde_json::from_str::<Value>);
    let diagnostics: String = messages
        .filter_map(|it| Some(it["message"]["rendered"].as_str()?.to_owned()))
        .collect();
    ensure!(
        output.status.success() && diagnostics.is_empty(),
        "pipewarm-bevy does not build cleanly:\n{diagnostics}"
    );
    Ok(build_dir().join("debug/examples"))
}

/// The doc tests include the snippets of docs/bevy.md.
pub fn documentation_compiles(_: &Game) -> Result<()> {
    shell::run(&mut bevy_cargo("test --locked --doc"))?;
    shell::run(&mut bevy_cargo("doc --locked --no-deps"))
}

/// It is checked again with `raw_vulkan_init`, which changes the signatures of Bevy's that the crate calls.
pub fn works_as_a_git_dependency(_: &Game) -> Result<()> {
    let dir = tempfile::tempdir()?;
    let (url, user) = (git_repository(dir.path())?, dir.path().join("user"));
    // With the crate's own profile and lock file, this shares the dependencies that `cargo doc` checked.
    let ours = fs::read_to_string(crate_dir().join("Cargo.toml"))?;
    let profile = &ours[ours.find("[profile.").context("it has no profile")?..];
    let manifest = format!(
        r#"package = {{ name = "user", edition = "2024" }}
        [dependencies]
        bevy_app = {{ version = "0.19", default-features = false }}
        bevy_render = {{ version = "0.19", default-features = false }}
        pipewarm-bevy = {{ git = {url:?} }}
        [workspace]
        {profile}"#
    );
    fs::create_dir_all(user.join("src"))?;
    fs::write(user.join("Cargo.toml"), manifest)?;
    fs::write(user.join("src/lib.rs"), USER_SOURCE)?;
    fs::copy(crate_dir().join("Cargo.lock"), user.join("Cargo.lock"))?;
    for check in ["check", "check --features=bevy_render/raw_vulkan_init"] {
        shell::run(bevy_cargo(check).current_dir(&user))?;
    }
    Ok(())
}
