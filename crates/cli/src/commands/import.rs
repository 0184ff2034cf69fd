//! `pipewarm import`: merges other engines' caches into this GPU's.
//!
//! Most formats have no checksum, and a damaged payload can kill the driver. So each file gets a
//! process of its own, and the parent never loads Vulkan.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::ExitStatus;

use pipewarm_ash::{Options, Saved};
use pipewarm_workload::{Gpu, GpuOptions};
use serde_json::{Value, json};

use crate::child;
use crate::either_cache::open_blob;
use crate::failure::{Failure, Status};
use crate::location::{self, Location};
use crate::output::{Reply, lossy, note};

/// The crash guard quarantines a cache after two crashes in a row, so a third load succeeds.
const LOAD_ATTEMPTS: usize = 3;
const NOT_IMPORTED: &str = "it was not imported, and the cache is as it was";

#[derive(clap::Args)]
pub struct Args {
    /// Pipeline caches of any format that inspect reads; they are never changed
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    #[command(flatten)]
    pub target: Target,
}

/// The cache to import into.
#[derive(Clone, clap::Args)]
pub struct Target {
    #[command(flatten)]
    pub location: Location,
    /// The cache's name, as the engine gives it in its options
    #[arg(long, value_name = "NAME", default_value = "default", value_parser = location::name)]
    name: String,
    /// The content version, as the engine gives it in its options
    #[arg(long, value_name = "N", default_value_t = 0)]
    content_version: u64,
}

impl Target {
    fn options(&self) -> Options {
        self.location
            .options()
            .name(&self.name)
            .content_version(self.content_version)
    }

    /// The same flags for a child process, joined with `=` since a value may start with a hyphen.
    fn arguments(&self) -> Vec<OsString> {
        let others = [
            format!("--name={}", self.name),
            format!("--content-version={}", self.content_version),
        ];
        [self.location.arguments(), others.map(OsString::from).into()].concat()
    }
}

pub fn run(args: &Args) -> Reply {
    let mut cache = Value::Null;
    let mut text = String::new();
    let mut files = Vec::new();
    let mut status = Status::Success;
    for file in &args.files {
        let outcome = import(file, &args.target, &mut cache);
        match &outcome {
            Ok(true) => text += &format!("{}: imported\n", file.display()),
            Ok(false) => text += &format!("{}: nothing new\n", file.display()),
            Err(failure) => {
                note(failure);
                status = status.max(failure.status);
            }
        }
        files.push(json!({
            "path": lossy(file),
            "imported": outcome.is_ok(),
            "saved": matches!(outcome, Ok(true)),
            "error": outcome.err().map(|failure| failure.to_string()),
        }));
    }
    if let Some(cache) = cache.as_str().filter(|_| !text.is_empty()) {
        text += &format!("The cache is {cache}");
    }
    let json = json!({ "path": cache, "files": files });
    Reply { text, json, status }
}

/// Returns whether the file held anything new. `cache` gets the path of the cache file.
fn import(file: &Path, target: &Target, cache: &mut Value) -> Result<bool, Failure> {
    import_into_scratch(file, target)?;
    let mut attempt = Attempt::run(file, target)?;
    for _ in 1..LOAD_ATTEMPTS {
        if attempt.crashed() && attempt.opened.is_none() {
            attempt = Attempt::run(file, target)?;
        }
    }
    if let Some(path) = &attempt.opened {
        cache.clone_from(path);
    }
    attempt.outcome(file)
}

/// Imports into an empty scratch cache, only to see whether the driver crashes. A crash with the
/// real cache loaded would also count against an earlier import that is still unproven.
fn import_into_scratch(file: &Path, target: &Target) -> Result<(), Failure> {
    // This step can be skipped, since the crash guard protects the real cache anyway.
    let Ok(scratch) = tempfile::tempdir() else {
        return Ok(());
    };
    let mut target = target.clone();
    target.location.dir = Some(scratch.path().into());
    let attempt = Attempt::run(file, &target)?;
    if attempt.crashed() && attempt.opened.is_some() {
        return Err(attempt.crash_failure(file, NOT_IMPORTED));
    }
    Ok(())
}

/// The result of one child's attempt to import a file.
struct Attempt {
    /// The cache file's path, once it was loaded.
    opened: Option<Value>,
    last: Value,
    exit: ExitStatus,
}

impl Attempt {
    fn run(file: &Path, target: &Target) -> Result<Self, Failure> {
        let mut command = child::command("import-child")?;
        command.args(target.arguments()).arg("--").arg(file);
        let (mut opened, mut last) = (None, Value::Null);
        let exit = child::run(&mut command, |message| match message.get("opened") {
            Some(path) => opened = Some(path.clone()),
            None => last = message,
        })?;
        Ok(Self { opened, last, exit })
    }

    fn crashed(&self) -> bool {
        !self.exit.success() && Failure::from_child(&self.last, self.exit).is_none()
    }

    fn outcome(&self, file: &Path) -> Result<bool, Failure> {
        if let Some(failure) = Failure::from_child(&self.last, self.exit) {
            return Err(failure);
        }
        match self.last["saved"].as_bool() {
            Some(saved) if self.exit.success() => Ok(saved),
            Some(true) => {
                Err(self.crash_failure(file, "it is undone if the next two starts crash too"))
            }
            _ if self.opened.is_some() => Err(self.crash_failure(file, NOT_IMPORTED)),
            _ => Err(Failure::bad_call(format!(
                "the driver crashed ({}) before it was given {}",
                self.exit,
                file.display()
            ))),
        }
    }

    fn crash_failure(&self, file: &Path, result: &str) -> Failure {
        let why = format!("the file crashed the driver ({}): {result}", self.exit);
        Failure::bad_cache(file, why)
    }
}

#[derive(clap::Args)]
pub struct ChildArgs {
    file: PathBuf,
    #[command(flatten)]
    target: Target,
}

/// Sends `opened` before the driver is given the file, and `saved` once it has been imported.
pub fn run_child(args: &ChildArgs) -> Result<(), Failure> {
    let gpu = Gpu::new(&GpuOptions::default())?;
    // SAFETY: the cache is dropped before `gpu`.
    let mut cache = unsafe { open_blob(&gpu, &args.target.options()) }?;
    child::send(&json!({ "opened": cache.report().path().map(lossy) }));

    // SAFETY: by naming the file, the user promises that a driver wrote it. If that is wrong, only
    // this child can crash, and the crash guard protects the cache.
    let imported = unsafe { cache.import(&args.file) };
    if let Ok(saved) = imported {
        child::send(&json!({ "saved": saved == Saved::Written }));
    }
    // An import saves by itself. Closing would mark earlier imports as proven before any pipeline
    // has been created from them, and a damaged one could then crash every start.
    cache.discard();
    imported?;
    Ok(())
}
