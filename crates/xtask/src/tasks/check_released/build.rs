//! One version of the workspace, built.
//!
//! The checks call rustc and rustdoc themselves on the libraries that cargo made, since a cargo project
//! of their own would unify features differently, and so build wgpu again.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use serde_json::Value;
use xtask::layer;
use xtask::once::{once, recreate};
use xtask::shell::{self, cargo, target_dir, workspace_root};

use crate::tasks::packages::{self, list, text};

const COUNT_HITS: &str = "crates/xtask/programs/count_hits.rs";

pub struct Build {
    /// A release's commit, or `today`.
    pub name: &'static str,
    pub source: PathBuf,
    /// The `pipewarm` command, with the layer beside it.
    pub program: PathBuf,
    /// The workspace's packages, as `cargo metadata` gives them.
    packages: Vec<Value>,
    /// Each library's file, by its crate's name.
    libraries: BTreeMap<String, PathBuf>,
    /// Where rustc finds what those libraries depend on.
    search_path: Vec<PathBuf>,
}

impl Build {
    pub fn today() -> Result<Self> {
        // With the examples, features are unified as for the tests, whose build is then reused.
        let mut build = cargo();
        let mut artifacts =
            artifacts(build.args(["build", "--workspace", "--bins", "--examples"]))?;
        copy_out(&mut artifacts, "today", false)?;
        Self::new("today", workspace_root(), &artifacts)
    }

    /// Builds the command line, the layer and what they link. Today's libraries serve for the rest.
    pub fn release(commit: &'static str, today: &Self) -> Result<Self> {
        let dir = dir_of(commit);
        let (source, record) = (dir.join("source"), dir.join("artifacts.json"));
        let rustc = shell::output(
            Command::new("rustc")
                .arg("-vV")
                .current_dir(workspace_root()),
        )?;
        once(&dir, &rustc, || {
            let artifacts = build_release(commit, &source)?;
            Ok(fs::write(&record, Value::from(artifacts).to_string())?)
        })?;
        let artifacts: Vec<_> = serde_json::from_slice(&fs::read(record)?)?;
        let mut release = Self::new(commit, &source, &artifacts)?;
        for (name, file) in today.libraries.clone() {
            release.libraries.entry(name).or_insert(file);
        }
        release.search_path.extend_from_slice(&today.search_path);
        if release.has_layer() {
            let mut rustc = release.with_libraries("rustc", "count_hits");
            rustc.args([COUNT_HITS, "--edition=2024", "-o"]);
            shell::output(rustc.arg(release.count_hits()))?;
        }
        Ok(release)
    }

    fn new(name: &'static str, source: &Path, artifacts: &[Value]) -> Result<Self> {
        let mut libraries = BTreeMap::new();
        for artifact in artifacts {
            for file in list(&artifact["filenames"]).map(text) {
                if file.ends_with(".rlib") {
                    libraries.insert(text(&artifact["target"]["name"]).to_owned(), file.into());
                }
            }
        }
        let folders = libraries.values().map(|it: &PathBuf| it.with_file_name(""));
        let mut search_path: Vec<_> = folders.collect();
        search_path.sort();
        search_path.dedup();
        Ok(Self {
            name,
            source: source.to_owned(),
            program: dir_of(name).join("bin/pipewarm"),
            packages: packages::describe(source)?,
            libraries,
            search_path,
        })
    }

    /// Whether this version has the layer, and with it the hook, shards and recipes.
    pub fn has_layer(&self) -> bool {
        self.layer().exists()
    }

    pub fn layer(&self) -> PathBuf {
        self.program.with_file_name(layer::file_name())
    }

    /// The program `count_hits.rs`, which is built for each release that has the layer.
    pub fn count_hits(&self) -> PathBuf {
        self.program.with_file_name("count_hits")
    }

    /// Each target of this kind, with its package.
    pub fn targets(&self, kind: &str) -> impl Iterator<Item = (&Value, &Value)> {
        let packages = self.packages.iter();
        packages
            .flat_map(|package| list(&package["targets"]).map(move |target| (package, target)))
            .filter(move |(_, target)| target["kind"][0] == kind)
    }

    /// rustc or rustdoc on a target, which may be of another version, with this one's libraries.
    pub fn compiler(&self, tool: &str, package: &Value, target: &Value) -> Command {
        let manifest = Path::new(text(&package["manifest_path"]));
        let mut command = self.with_libraries(tool, text(&target["name"]));
        command
            .env("CARGO_MANIFEST_DIR", manifest.with_file_name(""))
            .env("CARGO_PKG_VERSION", text(&package["version"]))
            .arg(text(&target["src_path"]))
            .args(["--cap-lints=allow", "--edition", text(&target["edition"])]);
        command
    }

    fn with_libraries(&self, tool: &str, crate_name: &str) -> Command {
        let mut command = Command::new(tool);
        command
            .current_dir(workspace_root())
            .args(["--crate-name", crate_name]);
        for folder in &self.search_path {
            command.arg(format!("-Ldependency={}", folder.display()));
        }
        for (library, file) in self.libraries.iter().filter(|(it, _)| *it != crate_name) {
            command.arg(format!("--extern={library}={}", file.display()));
        }
        command
    }
}

fn dir_of(name: &str) -> PathBuf {
    target_dir().join("released").join(name)
}

/// All releases share one build folder, so that a third-party crate is compiled once. Their own crates
/// have the same file names there, so each release's are compiled afresh and then copied out.
fn build_release(commit: &str, source: &Path) -> Result<Vec<Value>> {
    check_out(commit, source)?;
    let mut build = cargo();
    build
        .current_dir(source)
        .env("CARGO_TARGET_DIR", dir_of("build"))
        .env("CARGO_INCREMENTAL", "0")
        .env("CARGO_PROFILE_DEV_DEBUG", "false")
        .args(["build", "--quiet", "--locked", "--package=pipewarm-cli"]);
    if source.join("crates/layer").exists() {
        build.arg("--package=pipewarm-layer");
    }
    let mut artifacts = artifacts(&mut build)?;
    let is_reused = |artifact: &Value| is_ours(artifact) && artifact["fresh"] == true;
    ensure!(
        !artifacts.iter().any(is_reused),
        "cargo took another release's crates for {commit}'s"
    );
    copy_out(&mut artifacts, commit, true)?;
    Ok(artifacts)
}

fn check_out(commit: &str, source: &Path) -> Result<()> {
    recreate(source)?;
    let archive = source.with_extension("tar");
    let mut git = Command::new("git");
    git.current_dir(workspace_root());
    shell::output(git.args(["archive", commit, "--output"]).arg(&archive))
        .context("this needs the project's history: in a shallow clone, `git fetch --unshallow`")?;
    // With `-m` the files are newer than any earlier build, which makes cargo compile them.
    let mut tar = Command::new("tar");
    shell::run(tar.arg("-xmf").arg(archive).current_dir(source))
}

/// Runs `build`, and returns cargo's message for each library and program.
fn artifacts(build: &mut Command) -> Result<Vec<Value>> {
    build.arg("--message-format=json-render-diagnostics");
    let printed = shell::output(build.stderr(Stdio::inherit()))?;
    let mut artifacts = Vec::new();
    for line in printed.lines() {
        let message: Value = serde_json::from_str(line)?;
        let kind = text(&message["target"]["kind"][0]);
        if message["reason"] == "compiler-artifact" && !["example", "custom-build"].contains(&kind)
        {
            artifacts.push(message);
        }
    }
    // Of a crate's two versions, the later comes last and so wins.
    artifacts.sort_by_key(|artifact| artifact["package_id"].to_string());
    Ok(artifacts)
}

fn is_ours(artifact: &Value) -> bool {
    text(&artifact["package_id"]).starts_with("path+")
}

/// Copies the command, the layer and, if asked, the workspace's rlibs into the `bin` folder of the
/// version `name`, and points `artifacts` at the copies.
fn copy_out(artifacts: &mut [Value], name: &str, with_rlibs: bool) -> Result<()> {
    let bin = dir_of(name).join("bin");
    recreate(&bin)?;
    for artifact in artifacts.iter_mut().filter(|artifact| is_ours(artifact)) {
        for file in artifact["filenames"].as_array_mut().into_iter().flatten() {
            let name = text(file).rsplit('/').next().unwrap_or_default();
            let is_program = name == "pipewarm" || name == layer::file_name();
            if is_program || with_rlibs && name.ends_with(".rlib") {
                let copy = bin.join(name);
                fs::copy(text(file), &copy)?;
                *file = copy.to_string_lossy().into();
            }
        }
    }
    Ok(())
}
