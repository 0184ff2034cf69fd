//! `pipewarm schedule`: a job of this user's that runs `warm --all` after a driver update.

mod job;
mod systemd;
mod task_scheduler;

use std::env;
use std::path::PathBuf;

use serde_json::json;

use crate::failure::Failure;
use crate::output::Reply;
use job::{Job, Scheduler};

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    action: Option<Action>,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Install the job, or replace it
    Install {
        /// The folder that holds each app's folder [default: PIPEWARM_DIR, else pipewarm in the
        /// system's cache folder]
        #[arg(long, value_name = "DIR")]
        dir: Option<PathBuf>,
    },
    /// Show the job as it is installed [default]
    Show,
    /// Remove the job
    Remove,
}

pub fn run(args: &Args) -> Result<Reply, Failure> {
    let scheduler: &dyn Scheduler = match env::consts::OS {
        "linux" => &systemd::Systemd::of_user()?,
        "windows" => &task_scheduler::TaskScheduler::of_user()?,
        other => {
            return Err(Failure::bad_call(format!(
                "there is no scheduler for {other}: have the system run `pipewarm warm --all`"
            )));
        }
    };
    let action = args.action.as_ref().unwrap_or(&Action::Show);
    if let Action::Install { dir } = action {
        scheduler.install(&Job::new(dir.as_deref())?)?;
    }
    let definitions = scheduler.definitions()?;
    let is_removing = matches!(action, Action::Remove);
    if is_removing && !definitions.is_empty() {
        scheduler.remove()?;
    }

    let line = |(name, text): &(String, String)| match action {
        Action::Install { .. } => format!("Installed {name}\n"),
        Action::Show => format!("# {name}\n{text}\n"),
        Action::Remove => format!("Removed {name}\n"),
    };
    let text = match definitions.is_empty() {
        true => "No job is installed. `pipewarm schedule install` installs one".into(),
        false => definitions.iter().map(line).collect(),
    };
    let objects = definitions
        .iter()
        .map(|(name, text)| json!({ "name": name, "text": text }));
    let json = json!({
        "installed": !is_removing && !definitions.is_empty(),
        "definitions": objects.collect::<Vec<_>>(),
    });
    Ok(Reply::success(text, json))
}
