//! The job, and what each system's scheduler must do with it.

use std::env;
use std::path::Path;
use std::process::{Command, Stdio};

use pipewarm_ash::{Error, Options, Store};

use crate::failure::Failure;

/// What the job is called, to systemd and to the Task Scheduler.
pub const NAME: &str = "pipewarm-warm";
pub const DESCRIPTION: &str = "Compile recorded Vulkan pipelines after a driver update";

/// The command that the job runs.
pub struct Job {
    pub program: String,
    pub arguments: [String; 3],
}

/// One of the system's ways to run a job.
pub trait Scheduler {
    fn install(&self, job: &Job) -> Result<(), Failure>;
    /// The name and the text of each installed unit or task.
    fn definitions(&self) -> Result<Vec<(String, String)>, Failure>;
    fn remove(&self) -> Result<(), Failure>;
}

impl Job {
    /// The job has none of the shell's variables, so it is given the folder that they mean now.
    pub fn new(dir: Option<&Path>) -> Result<Self, Failure> {
        let dir = match dir {
            Some(dir) => std::path::absolute(dir)
                .map_err(|error| Failure::bad_call(format!("cannot use --dir: {error}")))?,
            None => {
                let store = Store::open(&Options::for_app("", "pipewarm"))?;
                store.folder().parent().ok_or(Error::NoFolder)?.to_owned()
            }
        };
        let program = env::current_exe()
            .map_err(|error| Failure::bad_call(format!("cannot find this command: {error}")))?;
        Ok(Self {
            program: text(&program)?,
            arguments: [
                "warm".into(),
                "--all".into(),
                format!("--dir={}", text(&dir)?),
            ],
        })
    }
}

fn text(path: &Path) -> Result<String, Failure> {
    match path.to_str() {
        Some(text) if !text.contains(char::is_control) => Ok(text.to_owned()),
        _ => Err(Failure::bad_call(format!(
            "{}: a job cannot name a path that has control characters, or is not UTF-8",
            path.display()
        ))),
    }
}

/// Runs the scheduler's own tool. The inner result is its output, or what it said when it failed.
pub fn tool(command: &mut Command) -> Result<Result<String, String>, Failure> {
    let output = command.stdin(Stdio::null()).output().map_err(|error| {
        let program = command.get_program().display();
        Failure::bad_call(format!(
            "cannot run {program}: {error}. Have another scheduler run `pipewarm warm --all`"
        ))
    })?;
    let lossy = |bytes: &[u8]| String::from_utf8_lossy(bytes).trim().replace('\r', "");
    Ok(match output.status.success() {
        true => Ok(lossy(&output.stdout)),
        false => Err(lossy(&output.stderr)),
    })
}
