//! The job as a task of Windows' Task Scheduler.

use std::process::Command;
use std::{env, fs};

use super::job::{DESCRIPTION, Job, NAME, Scheduler, tool};
use crate::failure::Failure;
use crate::files;

/// Plug and Play's events for a driver that was installed, and for a device that was configured.
const DRIVER_EVENTS: &str = "<QueryList><Query Id='0' Path='System'>\
    <Select Path='System'>*[System[Provider[@Name='Microsoft-Windows-UserPnp'] and (EventID=20001 or EventID=20003)]]</Select>\
    <Select Path='Microsoft-Windows-Kernel-PnP/Configuration'>*[System[EventID=400]]</Select>\
    </Query></QueryList>";

pub struct TaskScheduler {
    /// `DOMAIN\name`.
    user: String,
    /// All users' tasks are in one list, so this has the user's name in it.
    task: String,
}

impl TaskScheduler {
    pub fn of_user() -> Result<Self, Failure> {
        let variable =
            |name| env::var(name).map_err(|error| Failure::bad_call(format!("{name}: {error}")));
        let (domain, name) = (variable("USERDOMAIN")?, variable("USERNAME")?);
        Ok(Self {
            user: format!("{domain}\\{name}"),
            task: format!("{NAME}-{name}"),
        })
    }

    fn schtasks(&self, verb: &str) -> Command {
        let mut command = Command::new("schtasks");
        command.args([verb, "/TN", &self.task]);
        command
    }

    fn change(&self, command: &mut Command) -> Result<(), Failure> {
        let refused =
            |why| Failure::bad_call(format!("cannot change the task {}: {why}", self.task));
        tool(command.arg("/F"))?.map(drop).map_err(refused)
    }
}

impl Scheduler for TaskScheduler {
    fn install(&self, job: &Job) -> Result<(), Failure> {
        let scratch = files::temporary_folder("pipewarm-schedule-")?;
        let path = scratch.path().join("task.xml");
        let text = format!("\u{feff}{}", definition(job, &self.user)?);
        let bytes: Vec<_> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
        fs::write(&path, bytes).map_err(files::cannot("write", &path))?;
        self.change(self.schtasks("/Create").arg("/XML").arg(path))
    }

    fn definitions(&self) -> Result<Vec<(String, String)>, Failure> {
        let found = tool(self.schtasks("/Query").arg("/XML"))?.ok();
        let found = found.filter(|text| !text.is_empty());
        Ok(found
            .map(|text| (self.task.clone(), text))
            .into_iter()
            .collect())
    }

    fn remove(&self) -> Result<(), Failure> {
        // Ending the task fails when it is not running.
        let _ = tool(&mut self.schtasks("/End"));
        self.change(&mut self.schtasks("/Delete"))
    }
}

/// The task's XML. Priority 10 is the idle class, and `PT0S` means no time limit.
fn definition(job: &Job, user: &str) -> Result<String, Failure> {
    let mut words = job.arguments.iter().chain([&job.program]);
    if let Some(word) = words.find(|word| word.contains('"') || word.matches('%').count() > 1) {
        return Err(Failure::bad_call(format!(
            "{word}: a task cannot name a path with a quote, or with %text%, which it would expand"
        )));
    }
    // Backslashes before a closing quote are doubled, or they would escape it.
    let quote = |word: &String| format!("\"{word}{}\"", &word[word.trim_end_matches('\\').len()..]);
    let arguments = job.arguments.each_ref().map(quote).join(" ");
    let [user, events, program, arguments] =
        [user, DRIVER_EVENTS, &quote(&job.program), &arguments].map(|text| {
            text.replace('&', "&amp;")
                .replace('<', "&lt;")
                .replace('>', "&gt;")
        });
    Ok(format!(
        r#"<?xml version="1.0" encoding="UTF-16"?>
<Task version="1.2" xmlns="http://schemas.microsoft.com/windows/2004/02/mit/task">
  <RegistrationInfo><Description>{DESCRIPTION}</Description></RegistrationInfo>
  <Triggers>
    <LogonTrigger><UserId>{user}</UserId><Delay>PT2M</Delay></LogonTrigger>
    <EventTrigger><Subscription>{events}</Subscription><Delay>PT2M</Delay></EventTrigger>
  </Triggers>
  <Principals>
    <Principal id="User">
      <UserId>{user}</UserId>
      <LogonType>InteractiveToken</LogonType>
      <RunLevel>LeastPrivilege</RunLevel>
    </Principal>
  </Principals>
  <Settings>
    <MultipleInstancesPolicy>Queue</MultipleInstancesPolicy>
    <DisallowStartIfOnBatteries>true</DisallowStartIfOnBatteries>
    <StopIfGoingOnBatteries>true</StopIfGoingOnBatteries>
    <ExecutionTimeLimit>PT0S</ExecutionTimeLimit>
    <Priority>10</Priority>
  </Settings>
  <Actions Context="User">
    <Exec><Command>{program}</Command><Arguments>{arguments}</Arguments></Exec>
  </Actions>
</Task>
"#
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn job(dir: &str) -> Job {
        Job {
            program: r"C:\R&D <1>\pipewarm.exe".into(),
            arguments: ["warm".into(), "--all".into(), format!("--dir={dir}")],
        }
    }

    #[test]
    fn paths_survive_xml_and_the_command_line() {
        let text = definition(&job(r"D:\100% games\"), r"PC\a&b").unwrap();
        for part in [
            r#"<Command>"C:\R&amp;D &lt;1&gt;\pipewarm.exe"</Command>"#,
            r#"<Arguments>"warm" "--all" "--dir=D:\100% games\\"</Arguments>"#,
            r"<LogonTrigger><UserId>PC\a&amp;b</UserId>",
            "<Subscription>&lt;QueryList&gt;",
        ] {
            assert!(text.contains(part), "{part} is not in {text}");
        }
    }

    #[test]
    fn a_path_that_the_scheduler_would_expand_is_refused() {
        let error = definition(&job(r"D:\%TEMP%"), "user").unwrap_err();
        assert!(error.to_string().contains("%TEMP%"));
    }
}
