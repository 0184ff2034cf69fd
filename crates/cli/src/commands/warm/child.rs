//! The process that compiles. It goes through the hook, as the program did, and so finds the same shards.

use std::io::stdin;
use std::path::PathBuf;
use std::process::Command;
use std::sync::Arc;

use pipewarm_ash::Saved;
use pipewarm_hook::Settings;
use pipewarm_hook::recipes::{Library, Outcome};
use pipewarm_recipe::Id;
use serde_json::json;

use super::args::Target;
use super::device::Device;
use super::protocol::{self, Task};
use crate::child::{self, send};
use crate::failure::Failure;

#[derive(clap::Args)]
pub struct ChildArgs {
    #[command(flatten)]
    target: Target,
    content_version: u64,
    /// The program's name, as JSON.
    program: String,
    packs: Vec<PathBuf>,
}

pub fn command(
    target: &Target,
    content_version: u64,
    program: Id,
    packs: &[PathBuf],
) -> Result<Command, Failure> {
    let mut command = child::command("warm-child")?;
    command
        .args(target.location.arguments())
        .arg(format!("--name={}", target.name));
    command
        .args([
            "--",
            &content_version.to_string(),
            &json!(program.0).to_string(),
        ])
        .args(packs);
    Ok(command)
}

pub fn run_child(args: &ChildArgs) -> Result<(), Failure> {
    let options = args.target.options().content_version(args.content_version);
    let mut library = Library::of_app(&options)?;
    args.packs
        .iter()
        .try_for_each(|pack| library.add_file(pack))?;
    let program = Id(serde_json::from_str(&args.program).map_err(Failure::bad_call)?);
    let program = library.program(program).map_err(Failure::bad_call)?;

    let settings = Settings::new(&options).record(false).replay(false);
    // SAFETY: the system's Vulkan loader is trusted to be one.
    let (entry, hook) = unsafe { pipewarm_hook::hook(pipewarm_workload::load()?, settings) }?;
    let device = Device::like(&program, &entry)?;
    if hook.flush()? == Saved::Off {
        let why = hook
            .report()
            .map(|report| report.to_string())
            .unwrap_or_default();
        return Err(Failure::bad_call(format!("nothing can be saved: {why}")));
    }
    // SAFETY: the device has no callbacks, and is dropped after the maker.
    let mut maker = unsafe { hook.replay().maker(Arc::new(library)) }.map_err(Failure::bad_call)?;
    send(&json!({ "ready": device.name }));
    for task in stdin().lines().map_while(|line| Task::parse(&line.ok()?)) {
        send(&protocol::tell(&match task {
            Task::Make(link) => maker.make(link),
            Task::Condemn(link) => {
                maker.condemn(link);
                Outcome::Current
            }
        }));
    }
    hook.flush()?;
    send(&json!({ "saved": true }));
    Ok(())
}
