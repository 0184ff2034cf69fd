//! `cargo xtask test-translators`: after `warm`, programs on DXVK and on Zink compile nothing.

use std::env::consts::ARCH;
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Duration;
use std::{env, fs, thread};

use anyhow::{Context, Result, ensure};
use xtask::drivers::{Driver, unpacked};
use xtask::fault_layer::{Call, FaultLayer};
use xtask::layer;
use xtask::shell::{self, apt_install, cargo, target_dir, workspace_root};

use super::test_windows::wine::{COMPILER, SYSTEM_PACKAGES, Wine};

/// The programs submit work, and Wine cannot move to Mesa 26's C library.
const DRIVER: Driver = Driver::Radv25Shim;
const APP: &str = "translated";
/// DXVK's threads have finished once they have made no call for this long, which outlasts the autosave too.
const QUIET: Duration = Duration::from_secs(5);

#[derive(clap::Args)]
pub struct Args {
    /// Test the pipewarm that is installed here, and do not build one
    #[arg(long, value_name = "DIR")]
    prefix: Option<PathBuf>,
    /// Run only this many of piglit's tests
    #[arg(long, value_name = "N")]
    piglit_tests: Option<usize>,
}

/// The command and the layer under test.
struct Pipewarm {
    command: PathBuf,
    layer: PathBuf,
}

/// Puts the layer into a command, with the fault layer beneath it.
type Enable<'a> = &'a dyn Fn(&mut Command) -> Result<()>;

pub fn run(args: &Args) -> Result<()> {
    let [bin, lib] = match &args.prefix {
        Some(prefix) => ["bin", "lib"].map(|dir| workspace_root().join(prefix).join(dir)),
        None => {
            shell::run(cargo().args([
                "build",
                "--package=pipewarm-cli",
                "--package=pipewarm-layer",
            ]))?;
            ["debug"; 2].map(|dir| target_dir().join(dir))
        }
    };
    let pipewarm = Pipewarm {
        command: bin.join("pipewarm"),
        layer: lib.join(layer::file_name()),
    };
    let results = [dxvk(&pipewarm), zink(&pipewarm, args.piglit_tests)];
    results.into_iter().collect()
}

impl Pipewarm {
    /// Records what `play` creates, drops the shards as a driver update would, warms, and plays again.
    fn check(
        &self,
        name: &str,
        play: impl Fn(Enable<'_>, &FaultLayer) -> Result<()>,
    ) -> Result<()> {
        let dir = tempfile::tempdir()?;
        let dir = dir.path();
        fs::write(
            dir.join("pipewarm_layer.json"),
            layer::manifest(&self.layer.to_string_lossy())?,
        )?;
        let compiles = |when: &str| {
            let below = FaultLayer::new()?;
            let enable = |command: &mut Command| {
                layer::enable(command.env("PIPEWARM_REPLAY", "0"), dir, APP)?;
                below.enable(command)
            };
            play(&enable, &below).with_context(|| format!("{name}, {when}"))?;
            let mut created = below.ended(Call::Pipeline);
            created.retain(|it| it.handle != 0);
            let links = created.iter().filter(|it| !it.libraries.is_empty()).count();
            let compiles = below.compiles();
            println!(
                "{name}, {when}: {} pipelines, {links} of them links; {} compiled",
                created.len(),
                compiles.len()
            );
            anyhow::Ok(compiles)
        };
        ensure!(!compiles("cold")?.is_empty(), "{name} compiled nothing");
        for file in fs::read_dir(dir.join(APP))? {
            let file = file?;
            if file.file_name().to_string_lossy().contains(".shards.") {
                fs::remove_file(file.path())?;
            }
        }
        shell::run(
            DRIVER
                .command(&self.command)?
                .args(["warm", "--app", APP, "--dir"])
                .arg(dir),
        )?;
        let left = compiles("after warm")?;
        ensure!(left.is_empty(), "after warm, {name} compiled {left:#?}");
        Ok(())
    }
}

fn dxvk(pipewarm: &Pipewarm) -> Result<()> {
    apt_install(SYSTEM_PACKAGES)?;
    let dxvk = unpacked("dxvk", "trixie", &["dxvk-wine64"], &["./usr/lib/dxvk"])?;
    let dir = target_dir().join("translators");
    let (wine, program) = (Wine::start(&dir)?, dir.join("d3d9_scene.exe"));
    let source = workspace_root().join("crates/xtask/programs/d3d9_scene.c");
    shell::run(
        Command::new(COMPILER)
            .args(["-Wall", "-Werror", "-o"])
            .args([&program, &source])
            .arg("-ld3d9"),
    )?;
    fs::copy(
        dxvk.join("usr/lib/dxvk/wine64/d3d9.dll.so"),
        dir.join("d3d9.dll"),
    )?;

    pipewarm.check("Direct3D 9 on DXVK", |enable, below| {
        let mut command = wine.command(DRIVER, &program)?;
        command
            .env("WINEDLLOVERRIDES", "d3d9=n;winedbg.exe=")
            .env("MESA_VK_WSI_DEBUG", "sw,linear,noshm")
            .envs([
                ("DXVK_STATE_CACHE", "0"),
                ("DXVK_LOG_PATH", "none"),
                ("DXVK_LOG_LEVEL", "error"),
            ]);
        enable(&mut command)?;
        let mut child = command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()?;
        let mut line = String::new();
        BufReader::new(child.stdout.take().context("it has no output")?).read_line(&mut line)?;
        let mut seen = 0;
        while seen != below.events().len() {
            seen = below.events().len();
            thread::sleep(QUIET);
        }
        let status = child.wait()?;
        ensure!(line.trim() == "drawn", "it drew nothing ({status})");
        Ok(())
    })
}

fn zink(pipewarm: &Pipewarm, most: Option<usize>) -> Result<()> {
    let lib = format!("./usr/lib/{ARCH}-linux-gnu");
    let (runner, tests) = (
        format!("{lib}/piglit/bin/shader_runner"),
        format!("{lib}/piglit/tests/spec/glsl-1.10/execution"),
    );
    // The rest of piglit takes 2 GB.
    let paths = [
        &runner,
        &tests,
        &format!("{lib}/piglit/lib"),
        &format!("{lib}/lib"),
        "./usr/share/glvnd",
    ];
    let packages = [
        "piglit",
        "libegl-mesa0/bookworm-backports",
        "mesa-libgallium/bookworm-backports",
    ];
    let root = unpacked("piglit", "bookworm-backports", &packages, &paths)?;

    let mut scripts = Vec::new();
    for file in fs::read_dir(root.join(tests))? {
        let name = file?.path().to_string_lossy().into_owned();
        // These take minutes to compile, or crash with no GPU.
        let is_left_out = ["explosion", "glsl-fs-conditional-output-write"]
            .iter()
            .any(|it| name.contains(it));
        if name.ends_with(".shader_test") && !is_left_out {
            scripts.push(name);
        }
    }
    scripts.sort();
    scripts.truncate(most.unwrap_or(usize::MAX));

    pipewarm.check("piglit on Zink", |enable, _| {
        let mut command = DRIVER.command(root.join(&runner))?;
        let search = with_search_path(&command, &root.join(&lib))?;
        command
            .args(&scripts)
            .args(["-auto", "-fbo", "-report-subtests"])
            .env("LD_LIBRARY_PATH", search)
            .env(
                "__EGL_VENDOR_LIBRARY_DIRS",
                root.join("usr/share/glvnd/egl_vendor.d"),
            )
            .env("PIGLIT_PLATFORM", "surfaceless_egl")
            .env("MESA_LOADER_DRIVER_OVERRIDE", "zink")
            .env("ZINK_DEBUG", "noshobj");
        enable(&mut command)?;
        // No pixel is drawn, so the tests themselves fail.
        let output = command.output()?;
        let ran = String::from_utf8_lossy(&output.stdout)
            .matches("\"subtest\"")
            .count();
        ensure!(
            ran == scripts.len(),
            "{ran} of {} tests ran ({}): {}",
            scripts.len(),
            output.status,
            String::from_utf8_lossy(&output.stderr)
        );
        Ok(())
    })
}

/// The command's libraries, and then piglit's.
fn with_search_path(command: &Command, lib: &Path) -> Result<std::ffi::OsString> {
    let own = command
        .get_envs()
        .find(|(name, _)| *name == "LD_LIBRARY_PATH")
        .and_then(|(_, value)| value);
    let search =
        env::split_paths(own.unwrap_or_default()).chain([lib.to_owned(), lib.join("piglit/lib")]);
    Ok(env::join_paths(search)?)
}
