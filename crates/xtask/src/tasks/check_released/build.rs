//! One version of the workspace, built.
//!
//! The checks call rustc and rustdoc themselves on the libraries that cargo made, since a cargo project
//! of their own would unify features differently, and so build wgpu again.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use serde_json::Value;
use xtask::shell::{cargo, workspace_root};

use crate::tasks::packages::{self, list, text};

pub struct Build {
    pub source: PathBuf,
    /// The `pipewarm` command.
    pub program: PathBuf,
    /// As `cargo metadata` gives them.
    packages: Vec<Value>,
    /// Each library's file, by its crate's name.
    libraries: BTreeMap<String, PathBuf>,
    folders: Vec<PathBuf>,
}

impl Build {
    pub fn today() -> Result<Self> {
        // With the examples, features are unified as for the tests, whose build is then reused.
        let mut build = cargo();
        build.args(["build", "--workspace", "--bins", "--examples"]);
        Self::new(workspace_root(), build)
    }

    /// Builds the command line and what it links into `dir`. Today's libraries serve for the rest.
    pub fn release(source: &Path, dir: &Path, today: &Self) -> Result<Self> {
        let mut build = cargo();
        build
            .env("CARGO_TARGET_DIR", dir)
            .env("CARGO_INCREMENTAL", "0")
            .env("CARGO_PROFILE_DEV_DEBUG", "false")
            .args(["build", "--quiet", "--locked", "--package=pipewarm-cli"]);
        let mut release = Self::new(source, build)?;
        for (name, file) in today.libraries.clone() {
            release.libraries.entry(name).or_insert(file);
        }
        release.folders.extend_from_slice(&today.folders);
        Ok(release)
    }

    fn new(source: &Path, mut build: Command) -> Result<Self> {
        build.current_dir(source).stderr(Stdio::inherit());
        let built = build
            .arg("--message-format=json-render-diagnostics")
            .output()?;
        ensure!(built.status.success(), "cannot build {}", source.display());
        let messages = String::from_utf8(built.stdout)?;
        let mut messages =
            (messages.lines().map(serde_json::from_str::<Value>)).collect::<Result<Vec<_>, _>>()?;
        // Of a crate's two versions, the later wins.
        messages.sort_by_key(|message| message["package_id"].to_string());

        let (mut libraries, mut program) = (BTreeMap::new(), None);
        for message in &messages {
            let name = text(&message["target"]["name"]);
            for file in list(&message["filenames"]).map(text) {
                if file.ends_with(".rlib") {
                    libraries.insert(name.to_owned(), PathBuf::from(file));
                } else if name == "pipewarm" && message["executable"] == file {
                    program = Some(PathBuf::from(file));
                }
            }
        }
        let program = program.context("cargo built no `pipewarm`")?;
        Ok(Self {
            source: source.to_owned(),
            folders: vec![program.with_file_name("deps")],
            program,
            packages: packages::describe(source)?,
            libraries,
        })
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
        let name = text(&target["name"]);
        let manifest = Path::new(text(&package["manifest_path"]));
        let mut command = Command::new(tool);
        command
            .current_dir(workspace_root())
            .env("CARGO_MANIFEST_DIR", manifest.with_file_name(""))
            .env("CARGO_PKG_VERSION", text(&package["version"]))
            .args([text(&target["src_path"]), "--crate-name", name])
            .args(["--cap-lints=allow", "--edition", text(&target["edition"])]);
        for folder in &self.folders {
            command.arg(format!("-Ldependency={}", folder.display()));
        }
        for (library, file) in self.libraries.iter().filter(|(other, _)| *other != name) {
            command.arg(format!("--extern={library}={}", file.display()));
        }
        command
    }
}
