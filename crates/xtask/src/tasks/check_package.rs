//! `cargo xtask check-package`: uses pipewarm from outside the checkout, as a newcomer would.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};
use xtask::drivers::Driver;
use xtask::shell::{self, cargo, target_dir, workspace_root};

use super::install;

const VERSION: &str = env!("CARGO_PKG_VERSION");
const PUBLISHED: &[&str] = &[
    "pipewarm-core",
    "pipewarm-store",
    "pipewarm-ash",
    "pipewarm-recipe",
    "pipewarm-hook",
    "pipewarm-layer",
    "pipewarm-wgpu",
    "pipewarm-c",
    "pipewarm-workload",
    "pipewarm-cli",
];
/// What serves the command line, the workload or the tests, and must not reach an engine.
const NOT_FOR_ENGINES: &[&str] = &[
    "anyhow",
    "cbindgen",
    "clap",
    "criterion",
    "indicatif",
    "libloading",
    "pipewarm-cli",
    "pipewarm-workload",
    "proptest",
    "serde",
    "tempfile",
    "wgpu",
    "xtask",
];

pub fn run() -> Result<()> {
    check_dependencies()?;
    let scratch = tempfile::tempdir()?;
    for (name, origin) in [
        ("packages", packages as fn(&Path) -> _),
        ("git", git_repository),
    ] {
        let dir = scratch.path().join(name);
        fs::create_dir(&dir)?;
        let origin: Origin = origin(&dir)?;
        eprintln!("Installing the command line, and running the minimal example, from {name}");
        check_install(&origin, &dir).with_context(|| format!("`cargo install` from {name}"))?;
        check_example(&origin, &dir).with_context(|| format!("the minimal example from {name}"))?;
    }
    check_prefix(scratch.path()).context("`cargo xtask install`")?;
    eprintln!("The packages and the git URL both work from outside the checkout");
    Ok(())
}

/// Where a newcomer gets pipewarm.
struct Origin {
    /// Arguments for every cargo command.
    config: Vec<String>,
    /// Arguments for `cargo install`.
    install: Vec<String>,
    /// A dependency's value in a manifest.
    dependency: String,
}

impl Origin {
    fn cargo(&self, subcommand: &str, dir: &Path) -> Command {
        let mut command = cargo();
        command
            .current_dir(dir)
            .env("CARGO_TARGET_DIR", build_dir());
        command.args([subcommand, "--quiet"]).args(&self.config);
        command
    }
}

/// Kept between runs, so that third-party crates are built once.
fn build_dir() -> PathBuf {
    target_dir().join("check-package")
}

fn check_dependencies() -> Result<()> {
    let tree = "tree --package pipewarm-ash --package pipewarm-hook --edges normal,build --target all --prefix none";
    let tree = shell::output(cargo().args(tree.split(' ')))?;
    let linked: Vec<_> = tree
        .lines()
        .filter_map(|line| line.split(' ').next())
        .collect();
    ensure!(
        linked.contains(&"pipewarm-store"),
        "`cargo tree` printed:\n{tree}"
    );
    for name in NOT_FOR_ENGINES {
        ensure!(
            !linked.contains(name),
            "pipewarm-ash or pipewarm-hook depends on {name}"
        );
    }
    Ok(())
}

/// Packages every crate, and unpacks them to stand in for a registry.
fn packages(dir: &Path) -> Result<Origin> {
    // A new folder each time: cargo would reuse an earlier package of the same version.
    let packaged = dir.join("target");
    let mut package = cargo();
    package
        .args(["package", "--quiet", "--allow-dirty", "--target-dir"])
        .arg(&packaged);
    shell::run(package.args(PUBLISHED.iter().flat_map(|name| ["--package", name])))?;

    let unpacked = |name| dir.join(format!("{name}-{VERSION}")).display().to_string();
    let mut config = Vec::new();
    for name in PUBLISHED {
        let archive = packaged.join(format!("package/{name}-{VERSION}.crate"));
        // With new times: cargo would take a build of older sources to be current.
        shell::run(
            Command::new("tar")
                .arg("-xmzf")
                .arg(archive)
                .current_dir(dir),
        )?;
        if ![
            "pipewarm-cli",
            "pipewarm-c",
            "pipewarm-layer",
            "pipewarm-wgpu",
        ]
        .contains(name)
        {
            config.extend([
                "--config".into(),
                format!("patch.crates-io.{name}.path={:?}", unpacked(name)),
            ]);
        }
    }
    let install = vec!["--path".into(), unpacked(&"pipewarm-cli")];
    Ok(Origin {
        config,
        install,
        dependency: format!("{VERSION:?}"),
    })
}

/// Commits the working tree to a new repository, so that uncommitted changes are checked too.
fn git_repository(dir: &Path) -> Result<Origin> {
    let repository = dir.join("pipewarm.git");
    shell::output(
        Command::new("git")
            .args(["init", "--bare"])
            .arg(&repository),
    )?;
    for step in [
        "add --all",
        "-c user.name=check -c user.email= commit --no-gpg-sign --message=Check",
    ] {
        let mut git = Command::new("git");
        git.current_dir(workspace_root())
            .env("GIT_DIR", &repository)
            .env("GIT_WORK_TREE", ".");
        shell::output(git.args(step.split(' ')))?;
    }
    let url = format!("file://{}", repository.display());
    let dependency = format!("{{ git = {url:?} }}");
    Ok(Origin {
        config: Vec::new(),
        install: vec!["--git".into(), url, "pipewarm-cli".into()],
        dependency,
    })
}

fn check_install(origin: &Origin, dir: &Path) -> Result<()> {
    let mut install = origin.cargo("install", dir);
    shell::run(
        install
            .args(["--debug", "--root"])
            .arg(dir)
            .args(&origin.install),
    )?;
    let mut bench = Command::new(dir.join("bin/pipewarm"));
    Driver::Radv25.apply(&mut bench)?;
    let printed = shell::output(bench.args(["bench", "--count", "8", "--json"]))?;
    ensure!(
        printed.contains(r#""warm":{"hits":8,"#),
        "`pipewarm bench` printed {printed}"
    );
    let refused = Command::new(dir.join("bin/pipewarm"))
        .args(["run", "true"])
        .output()?;
    let said = String::from_utf8_lossy(&refused.stderr);
    ensure!(
        !refused.status.success() && said.contains("cargo xtask install"),
        "with no layer, `pipewarm run` said {said}"
    );
    Ok(())
}

/// Installs everything, moves it, and runs a program under the layer there.
fn check_prefix(dir: &Path) -> Result<()> {
    let (prefix, moved) = (dir.join("prefix"), dir.join("moved prefix"));
    install::run(&install::Args {
        prefix: prefix.clone(),
        debug: true,
    })?;
    fs::rename(prefix, &moved)?;
    ensure!(
        moved.join("include/pipewarm.h").is_file(),
        "the C library is missing"
    );
    let pipewarm = moved.join("bin/pipewarm");
    for from_shards in [0, 4] {
        let mut run = Driver::Radv25.command(&pipewarm)?;
        run.current_dir(dir).env_remove("VK_LAYER_PATH");
        run.args(["run", "--dir", "shards", "--"]).arg(&pipewarm);
        let ran = run.args(["start", "--count", "4"]).output()?;
        let said = String::from_utf8_lossy(&ran.stderr);
        let expected = format!("4 pipelines created, {from_shards} from a shard");
        ensure!(
            ran.status.success() && said.contains(&expected),
            "`pipewarm run` said {said}"
        );
    }
    Ok(())
}

fn check_example(origin: &Origin, dir: &Path) -> Result<()> {
    let project = dir.join("game");
    fs::create_dir_all(project.join("src"))?;
    fs::copy(
        workspace_root().join("examples/minimal.rs"),
        project.join("src/main.rs"),
    )?;
    let dependency = &origin.dependency;
    fs::write(
        project.join("Cargo.toml"),
        format!(
            "[package]\nname = \"game\"\nedition = \"2024\"\n\n\
             [dependencies]\npipewarm-ash = {dependency}\npipewarm-workload = {dependency}\n"
        ),
    )?;
    shell::run(&mut origin.cargo("build", &project))?;
    for expected in ["cold: no file", "warm: "] {
        let mut game = Command::new(build_dir().join("debug/game"));
        Driver::Radv25.apply(&mut game)?;
        let printed = shell::output(game.env("PIPEWARM_DIR", dir.join("cache")))?;
        ensure!(printed.starts_with(expected), "it printed {printed}");
    }
    Ok(())
}
