//! `cargo xtask check-package`: uses pipewarm from outside the checkout, as a newcomer would.

mod cmake;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};
use xtask::drivers::Driver;
use xtask::shell::{self, cargo, target_dir, workspace_root};

use super::{install, packages};

const VERSION: &str = env!("CARGO_PKG_VERSION");
/// The packages that an engine links, or has loaded into it.
const FOR_ENGINES: &[&str] = &[
    "pipewarm-ash",
    "pipewarm-hook",
    "pipewarm-layer",
    "pipewarm-c",
];
/// The packages that serve the command line, the workload or the tests, and must not reach an engine.
const NOT_FOR_ENGINES: &[&str] = &[
    "anyhow",
    "cbindgen",
    "clap",
    "criterion",
    "indicatif",
    "libloading",
    "miniz_oxide",
    "pipewarm-cli",
    "pipewarm-workload",
    "proptest",
    "serde",
    "serde_json",
    "tempfile",
    "wgpu",
    "xtask",
    "zstd-sys",
];

pub fn run() -> Result<()> {
    FOR_ENGINES
        .iter()
        .try_for_each(|it| check_dependencies(it))?;
    let scratch = tempfile::tempdir()?;
    let scratch = scratch.path();
    let url = git_repository(scratch)?;
    let git = Origin {
        config: Vec::new(),
        install: vec!["--git".into(), url.clone(), "pipewarm-cli".into()],
        dependency: format!("{{ git = {url:?} }}"),
    };
    for (name, origin) in [("packages", packages(scratch)?), ("git", git)] {
        let dir = scratch.join(name);
        fs::create_dir(&dir)?;
        eprintln!("Installing the command line, and running the minimal example, from {name}");
        check_install(&origin, &dir).with_context(|| format!("`cargo install` from {name}"))?;
        check_example(&origin, &dir).with_context(|| format!("the minimal example from {name}"))?;
    }
    check_prefix(scratch).context("`cargo xtask install`")?;
    cmake::check(&url, scratch, &build_dir())?;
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

/// The build folder is kept between runs, so that third-party crates are built once.
fn build_dir() -> PathBuf {
    target_dir().join("check-package")
}

fn check_dependencies(package: &str) -> Result<()> {
    let tree = "tree --edges normal,build --target all --prefix none --package";
    let tree = shell::output(cargo().args(tree.split(' ')).arg(package))?;
    let linked: Vec<_> = tree
        .lines()
        .filter_map(|line| line.split(' ').next())
        .collect();
    ensure!(
        linked.contains(&"pipewarm-store"),
        "`cargo tree` printed:\n{tree}"
    );
    for name in NOT_FOR_ENGINES {
        ensure!(!linked.contains(name), "{package} depends on {name}");
    }
    Ok(())
}

/// Packages every crate, unpacks them to stand in for a registry, and checks that each compiles alone.
fn packages(dir: &Path) -> Result<Origin> {
    let published = packages::published()?;
    // A new folder each time: cargo would reuse an earlier package of the same version. Its own
    // verification would build wgpu and all the rest there, from nothing.
    let packaged = dir.join("target");
    let mut package = cargo();
    package
        .args("package --quiet --allow-dirty --no-verify --target-dir".split(' '))
        .arg(&packaged);
    shell::run(package.args(published.iter().flat_map(|name| ["--package", name])))?;

    let unpacked = |name: &str| dir.join(format!("{name}-{VERSION}"));
    let mut config = Vec::new();
    for name in &published {
        let archive = packaged.join(format!("package/{name}-{VERSION}.crate"));
        // The files get new times, since cargo would take a build of older sources to be current.
        let mut tar = Command::new("tar");
        shell::run(tar.arg("-xmzf").arg(archive).current_dir(dir))?;
        let path = unpacked(name);
        config.push(format!("--config=patch.crates-io.{name}.path={path:?}"));
    }
    let origin = Origin {
        config,
        install: vec![format!("--path={}", unpacked("pipewarm-cli").display())],
        dependency: format!("{VERSION:?}"),
    };
    for name in &published {
        eprintln!("Checking the package of {name}");
        shell::output(&mut origin.cargo("check", &unpacked(name)))?;
    }
    Ok(origin)
}

/// Commits the working tree to a new repository, so that uncommitted changes are checked too. Gives its URL.
pub(super) fn git_repository(dir: &Path) -> Result<String> {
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
    Ok(format!("file://{}", repository.display()))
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
        flatpak: Vec::new(),
        ..Default::default()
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
    let mut implicit = Driver::Radv25.command(&pipewarm)?;
    implicit
        .env_remove("VK_LOADER_LAYERS_DISABLE")
        .env("XDG_DATA_HOME", moved.join("share"));
    implicit.current_dir(dir).envs([
        ("PIPEWARM", "1"),
        ("PIPEWARM_DIR", "implicit"),
        ("PIPEWARM_APP", "layer"),
    ]);
    shell::output(implicit.args(["start", "--count", "1"]))?;
    ensure!(
        dir.join("implicit/layer").is_dir(),
        "PIPEWARM=1 did not turn the layer on"
    );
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
