//! The process that compiles. It replays on a device like the program's, into the program's shards.

use std::io::stdin;
use std::path::PathBuf;
use std::process::Command;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, LazyLock, mpsc};
use std::time::Duration;
use std::{mem, thread};

use pipewarm_replay::internal::{
    Config, Controls, Gpu, Observer, Outcome, PipelineRef, RecipeDb, ReplayStatus, Replayer, Scope,
    ShaderCache, Status,
};
use pipewarm_store::internal::launches;
use serde_json::json;

use super::device::{self, Device};
use super::protocol::{Report, Task};
use crate::child::{self, send};
use crate::failure::Failure;
use crate::location::Target;
use crate::output::note;
use crate::width::Width;

/// New shards are saved within six of these, which bounds what a crash can lose.
const AUTOSAVE: Duration = Duration::from_millis(500);
/// A child is replaced once it has compiled this many, which bounds whatever a driver keeps or leaks.
const MAX_PIPELINES: usize = 1024;

#[derive(clap::Args)]
pub struct ChildArgs {
    #[command(flatten)]
    target: Target,
    #[arg(long)]
    list_gpus: bool,
    #[arg(long)]
    shards: Vec<PathBuf>,
    packs: Vec<PathBuf>,
}

pub fn command(
    width: Width,
    target: &Target,
    packs: &[PathBuf],
    shards: &[PathBuf],
) -> Result<Command, Failure> {
    let mut command = child::command_of(width, "warm-child")?;
    command
        .args(target.location.arguments())
        .arg(format!("--name={}", target.name()));
    for file in shards {
        command.arg("--shards").arg(file);
    }
    command.arg("--").args(packs);
    Ok(command)
}

/// Tells the parent of each pipeline, and the main thread when there have been enough.
struct Reporter {
    replayed: AtomicUsize,
    stop: mpsc::Sender<()>,
}

impl Observer for Reporter {
    fn warn(&self, message: &str) {
        note(message);
    }

    fn started(&self, pipeline: PipelineRef) {
        send(&Report::Started.json(pipeline));
    }

    fn finished(&self, pipeline: PipelineRef, outcome: Option<&Outcome>, _: Duration) {
        send(
            &outcome
                .cloned()
                .map_or(Report::PutBack, Report::Finished)
                .json(pipeline),
        );
        if outcome == Some(&Outcome::Replayed)
            && self.replayed.fetch_add(1, Relaxed) + 1 == MAX_PIPELINES
        {
            let _ = self.stop.send(());
        }
    }
}

pub fn run_child(args: &ChildArgs) -> Result<(), Failure> {
    if args.list_gpus {
        let gpus = device::list(&pipewarm_workload::internal::load()?)?;
        send(&json!({ "gpus": gpus.iter().map(Gpu::encode).collect::<Vec<_>>() }));
        return Ok(());
    }
    let task = stdin()
        .lines()
        .next()
        .and_then(|line| Task::parse(&line.ok()?));
    let task = task.ok_or_else(|| Failure::bad_call("there is no task"))?;
    let options = args
        .target
        .options()
        .content_version(task.app_info.content_version)
        .budget(launches::budget(task.limits))
        .autosave(AUTOSAVE);
    let options = args
        .shards
        .iter()
        .cloned()
        .fold(options, pipewarm_store::internal::add_shipped_shards);
    let mut db = RecipeDb::of_app(&options)?;
    args.packs.iter().try_for_each(|pack| db.add_file(pack))?;

    let entry = pipewarm_workload::internal::load()?;
    let device = Device::like(&task.app_info, &task.gpu, &entry, &options)?;
    if device.shards.guard().verdict().on_trial {
        // Only the program can show whether the shards were what crashed it.
        device.shards.discard();
        return Err(Failure::bad_call(
            "nothing can be saved: the program has crashed twice, and must run once first",
        ));
    }
    if !device.shards.can_save() {
        return Err(Failure::bad_call(format!(
            "nothing can be saved: {}",
            device.report
        )));
    }
    let status = ReplayStatus::new(Arc::clone(&device.shards), &device.app_info);
    for pipeline in task.fatal {
        status.set(pipeline.pipeline(), Status::Fatal, None, 0);
    }
    // A folder that cannot be written fails here, before anything is compiled for nothing.
    device.shards.flush()?;
    send(&json!({ "ready": device.name }));

    let (stop, stopped) = mpsc::channel();
    let config = Config {
        db: Arc::new(LazyLock::new(Box::new(|| db))),
        status,
        // SAFETY: all three are this device's. The parent has named the program's executable in a variable.
        shader_cache: unsafe {
            ShaderCache::new(&device.shards, &device.query, &device.app_info, &[], "")
        },
        query: device.query.clone(),
        app_info: device.app_info.clone(),
        scope: Ok(Scope::Tool(task.pipelines)),
        threads: task.threads,
        timeout: task.timeout,
        observer: Box::new(Reporter {
            replayed: AtomicUsize::new(0),
            stop: stop.clone(),
        }),
    };
    // SAFETY: the device has no callbacks, and is leaked unless `stop` returns `true`.
    let replayer = unsafe { Replayer::start(config, Controls::default()) };
    let (waiting, on_finish) = (Arc::clone(&replayer), stop.clone());
    thread::spawn(move || {
        waiting.wait(&[]);
        on_finish.send(())
    });
    thread::spawn(move || {
        stdin().lines().map_while(Result::ok).for_each(drop);
        stop.send(())
    });
    let _ = stopped.recv();
    let is_idle = replayer.stop(None);
    let saved = device.shards.save_at_exit();
    if saved.is_ok() {
        send(&json!({ "saved": true }));
    }
    if !is_idle {
        mem::forget((device, entry));
    }
    Ok(saved.map(drop)?)
}
