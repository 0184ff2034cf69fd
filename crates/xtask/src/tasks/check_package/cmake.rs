//! The C example in an engine's CMake project, which builds pipewarm from source.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::SystemTime;

use anyhow::{Context, Result, ensure};
use xtask::c_package;
use xtask::drivers::Driver;
use xtask::shell::{self, apt_install, workspace_root};

const SYSTEM_PACKAGES: &[(&str, &str)] = &[
    ("cmake", "cmake"),
    ("make", "make"),
    ("ninja", "ninja-build"),
];
/// What the build prints when it runs cargo.
const RAN_CARGO: &str = "Building libpipewarm";
const TARGETS: [&str; 2] = ["pipewarm", "static"];

/// Builds in `dir` from the git repository at `url`, with `cargo_dir` for cargo's own files.
pub fn check(url: &str, dir: &Path, cargo_dir: &Path) -> Result<()> {
    apt_install(SYSTEM_PACKAGES)?;
    eprintln!("Building the C example with FetchContent, and with add_subdirectory");
    let fetch = format!(
        "include(FetchContent)\n\
         FetchContent_Declare(pipewarm GIT_REPOSITORY \"{url}\" GIT_TAG origin/HEAD)\n\
         FetchContent_MakeAvailable(pipewarm)"
    );
    let fetched = Project::new(dir.join("fetch content"), &fetch)?;
    fetched.configure(cargo_dir, &["-GNinja Multi-Config"])?;
    let mut sizes = Vec::new();
    for config in ["Debug", "Release"] {
        (fetched.check(config, config)).with_context(|| format!("FetchContent, in {config}"))?;
        sizes.push(fs::metadata(fetched.program(config, "static"))?.len());
    }
    ensure!(
        sizes[1] < sizes[0] / 2,
        "Release links a debug library: {sizes:?}"
    );

    let source = fetched.0.join("build/_deps/pipewarm-src");
    let add = format!("add_subdirectory(\"{}\" pipewarm)", source.display());
    let added = Project::new(dir.join("subdirectory"), &add)?;
    added.configure(cargo_dir, &["-GUnix Makefiles", "-DCMAKE_BUILD_TYPE=Debug"])?;
    added.check("Debug", "").context("add_subdirectory")?;

    let edited = source.join("crates/c-api/src/lib.rs");
    fs::write(&edited, fs::read_to_string(&edited)? + "\n")?;
    let before = added.times("")?;
    ensure!(
        added.build("Debug")?.contains(RAN_CARGO) && added.times("")? != before,
        "a change of pipewarm's source was not built"
    );
    Ok(())
}

struct Project(PathBuf);

impl Project {
    /// A project with one program for each of pipewarm's targets, which `get` brings in.
    fn new(dir: PathBuf, get: &str) -> Result<Self> {
        fs::create_dir(&dir)?;
        for file in ["main.c", "gpu.c", "gpu.h", "scale.comp.spv"] {
            fs::copy(
                workspace_root().join("examples/c").join(file),
                dir.join(file),
            )?;
        }
        let mut lists = format!(
            "cmake_minimum_required(VERSION 3.20)\nproject(game C)\nfind_package(Vulkan REQUIRED)\n\
             {get}\nadd_compile_definitions(SHADER_PATH=\"scale.comp.spv\")\n"
        );
        for target in TARGETS {
            lists += &format!(
                "add_executable(with_{target} main.c gpu.c)\n\
                 target_link_libraries(with_{target} pipewarm::{target} Vulkan::Vulkan)\n"
            );
        }
        fs::write(dir.join("CMakeLists.txt"), lists)?;
        Ok(Self(dir))
    }

    fn configure(&self, cargo_dir: &Path, options: &[&str]) -> Result<()> {
        let mut cmake = c_package::cmake(&self.0, &self.0.join("build"))?;
        cmake.arg(format!(
            "-DPIPEWARM_CARGO_TARGET_DIR={}",
            cargo_dir.display()
        ));
        shell::output(cmake.args(options)).map(drop)
    }

    fn build(&self, config: &str) -> Result<String> {
        let mut cmake = Command::new("cmake");
        cmake.current_dir(&self.0);
        shell::output(cmake.args(["--build", "build", "--config", config]))
    }

    fn program(&self, folder: &str, target: &str) -> PathBuf {
        self.0.join(format!("build/{folder}/with_{target}"))
    }

    fn times(&self, folder: &str) -> Result<Vec<SystemTime>> {
        let time = |target| Ok(fs::metadata(self.program(folder, target))?.modified()?);
        TARGETS.into_iter().map(time).collect()
    }

    /// Builds `config` twice, and runs the programs, which land in `folder`.
    fn check(&self, config: &str, folder: &str) -> Result<()> {
        let first = self.build(config)?;
        ensure!(first.contains(RAN_CARGO), "the build printed:\n{first}");
        let built = self.times(folder)?;
        let second = self.build(config)?;
        ensure!(
            !second.contains(RAN_CARGO) && self.times(folder)? == built,
            "the second build did something:\n{second}"
        );
        for target in TARGETS {
            let caches = self.0.join(format!("caches/{config}-{target}"));
            for expected in ["\n0 hits in 8", "\n8 hits in 8"] {
                let mut game = Driver::Radv25.command(self.program(folder, target))?;
                let printed =
                    shell::output(game.current_dir(&self.0).env("PIPEWARM_DIR", &caches))?;
                ensure!(printed.contains(expected), "it printed {printed}");
            }
        }
        Ok(())
    }
}
