//! The job as systemd user units: a service, and a timer and a path unit that start it.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs, io};

use super::job::{DESCRIPTION, Job, NAME, Scheduler, tool};
use crate::failure::Failure;
use crate::files;
use crate::output::{lossy, note};

const KINDS: [&str; 3] = ["service", "timer", "path"];

/// A user's manager starts at login. The calendar makes up for a start that fell on battery power.
const TIMER: &str = "\
[Timer]
OnStartupSec=1min
OnCalendar=00/6:00

[Install]
WantedBy=timers.target
";

/// Installing a driver rewrites its manifest, in one of the folders where the loader looks.
const PATH: &str = "\
[Path]
PathChanged=/usr/share/vulkan/icd.d
PathChanged=/usr/local/share/vulkan/icd.d
PathChanged=/etc/vulkan/icd.d
PathChanged=%h/.local/share/vulkan/icd.d

[Install]
WantedBy=paths.target
";

pub struct Systemd {
    folder: PathBuf,
}

impl Systemd {
    pub fn of_user() -> Result<Self, Failure> {
        let absolute = |name| {
            env::var_os(name)
                .map(PathBuf::from)
                .filter(|it| it.is_absolute())
        };
        let config = absolute("XDG_CONFIG_HOME")
            .or_else(|| Some(absolute("HOME")?.join(".config")))
            .ok_or_else(|| Failure::bad_call("neither XDG_CONFIG_HOME nor HOME names a folder"))?;
        Ok(Self {
            folder: config.join("systemd/user"),
        })
    }

    fn unit(&self, kind: &str) -> PathBuf {
        self.folder.join(format!("{NAME}.{kind}"))
    }

    /// The link that enables a timer or a path unit. `systemctl enable` would make the same, but
    /// needs a running manager.
    fn link(&self, kind: &str) -> PathBuf {
        self.folder
            .join(format!("{kind}s.target.wants/{NAME}.{kind}"))
    }
}

impl Scheduler for Systemd {
    fn install(&self, job: &Job) -> Result<(), Failure> {
        let texts = [service(job)?, format!("\n{TIMER}"), format!("\n{PATH}")];
        // Without systemd, nothing would ever read the units.
        systemctl(&["--version"])?.map_err(Failure::bad_call)?;
        fs::create_dir_all(&self.folder).map_err(files::cannot("create", &self.folder))?;
        for (kind, text) in KINDS.into_iter().zip(texts) {
            let text = format!("[Unit]\nDescription={DESCRIPTION}\n{text}");
            files::replace(&self.unit(kind), text.as_bytes())?;
        }
        for kind in &KINDS[1..] {
            let link = self.link(kind);
            remove_file(&link)?;
            let made = fs::create_dir_all(link.with_file_name(""));
            #[cfg(unix)]
            let made = made.and_then(|()| std::os::unix::fs::symlink(self.unit(kind), &link));
            made.map_err(files::cannot("create", &link))?;
        }
        let [_, timer, path] = KINDS.map(|kind| format!("{NAME}.{kind}"));
        let started = match systemctl(&["daemon-reload"])? {
            Ok(_) => systemctl(&["restart", &timer, &path])?,
            failed => failed,
        };
        if let Err(why) = started {
            note(format_args!(
                "warning: the job is off until the next login: {why}"
            ));
        }
        Ok(())
    }

    fn definitions(&self) -> Result<Vec<(String, String)>, Failure> {
        let mut found = Vec::new();
        for path in KINDS.map(|kind| self.unit(kind)) {
            if path.symlink_metadata().is_ok() {
                // A masked unit is a link to `/dev/null`, and must still be removable.
                let text = files::open(&path)
                    .ok()
                    .and_then(|it| io::read_to_string(it).ok());
                found.push((lossy(&path), text.unwrap_or_default()));
            }
        }
        Ok(found)
    }

    fn remove(&self) -> Result<(), Failure> {
        // With no manager running there is nothing to stop, and nothing to reload.
        let [service, timer, path] = KINDS.map(|kind| format!("{NAME}.{kind}"));
        let _ = systemctl(&["stop", &timer, &path, &service]);
        for kind in &KINDS[1..] {
            remove_file(&self.link(kind))?;
        }
        for kind in KINDS {
            remove_file(&self.unit(kind))?;
        }
        let _ = systemctl(&["daemon-reload"]);
        Ok(())
    }
}

/// The service, from the second line of its `[Unit]` section on.
///
/// The sleep lets a package manager finish. The colon turns off the expansion of `$`. A nice value
/// ranks processes only within a control group, so the group gets the least weight too.
fn service(job: &Job) -> Result<String, Failure> {
    if job.program.contains(['"', '\'', '\\']) {
        return Err(Failure::bad_call(format!(
            "{}: systemd runs no program with a quote or a backslash in its path",
            job.program
        )));
    }
    let quote = |word: &String| {
        let word = word.replace('\\', r"\\").replace('"', "\\\"");
        format!("\"{}\"", word.replace('%', "%%"))
    };
    let (program, arguments) = (
        quote(&job.program),
        job.arguments.each_ref().map(quote).join(" "),
    );
    Ok(format!(
        "\
ConditionACPower=true
StartLimitIntervalSec=0

[Service]
Type=oneshot
ExecStartPre=sleep 60
ExecStart=:{program} {arguments}
Slice=background.slice
CPUWeight=1
Nice=19
CPUSchedulingPolicy=idle
IOSchedulingClass=idle
"
    ))
}

fn systemctl(arguments: &[&str]) -> Result<Result<String, String>, Failure> {
    tool(Command::new("systemctl").arg("--user").args(arguments))
}

fn remove_file(path: &Path) -> Result<(), Failure> {
    match fs::remove_file(path) {
        Err(error) if error.kind() != io::ErrorKind::NotFound => {
            Err(files::cannot("remove", path)(error))
        }
        _ => Ok(()),
    }
}
