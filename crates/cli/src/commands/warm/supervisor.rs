//! Gives one program's pipelines to a child process, and replaces a child that crashes or hangs.

use std::collections::HashSet;
use std::mem;
use std::process::{Command, ExitStatus};
use std::sync::mpsc::RecvTimeoutError;
use std::time::{Duration, Instant};

use pipewarm_recipe::Id;
use pipewarm_replay::internal::{Outcome, PipelineRef};
use serde_json::Value;

use super::games::{Games, POLL};
use super::protocol::{self, Report, Task};
use super::tally::Tally;
use crate::child::Child;
use crate::failure::Failure;
use crate::output::note;

/// How many seconds a child may take to start, or to save. It times each pipeline itself.
const MAX_SILENT_SECONDS: u32 = 300;

pub struct Supervisor<'a> {
    pub command: &'a dyn Fn() -> Result<Command, Failure>,
    pub tally: &'a mut Tally,
    /// The games to give way to.
    pub games: Option<&'a Games>,
}

/// How a child ended.
enum Ending {
    Saved,
    /// It saved, after being told to stop for a game.
    Yielded,
    Hung(PipelineRef, Duration),
    /// It died with these pipelines in the driver.
    Died(Vec<PipelineRef>, ExitStatus),
}

impl Supervisor<'_> {
    /// Fails only if a child cannot start or save.
    pub fn run(&mut self, mut task: Task) -> Result<(), Failure> {
        // After a crash with several pipelines in the driver, a child with one thread tries each.
        let mut suspects = Vec::new();
        while !task.pipelines.is_empty() || !task.fatal.is_empty() {
            if let Some(games) = self.games {
                self.tally.bar.suspend(|| games.wait());
            }
            let mut next = task.clone();
            if !suspects.is_empty() {
                (next.pipelines, next.threads) = (mem::take(&mut suspects), 1);
            }
            let mut finished = HashSet::new();
            let culprit = match self.run_child(&next, &mut finished)? {
                Ending::Saved if finished.is_empty() && !next.pipelines.is_empty() => {
                    return Err(Failure::bad_call("no thread could be started to compile"));
                }
                Ending::Saved | Ending::Yielded => {
                    task.fatal.clear();
                    None
                }
                Ending::Hung(pipeline, time) => Some((pipeline, Outcome::Hung(time), true)),
                Ending::Died(active, status) => match *active {
                    [] => {
                        return Err(Failure::bad_call(format!(
                            "an idle process crashed ({status})"
                        )));
                    }
                    [only] if was_killed(status) => Some((
                        only,
                        Outcome::Failed(format!("compiling it was interrupted ({status})")),
                        false,
                    )),
                    [only] => Some((
                        only,
                        Outcome::Failed(format!("compiling it crashed ({status})")),
                        true,
                    )),
                    _ => {
                        suspects = active;
                        None
                    }
                },
            };
            if let Some((pipeline, outcome, is_fatal)) = culprit {
                self.tally.add(pipeline, outcome);
                finished.insert(pipeline.pipeline());
                task.fatal.extend(is_fatal.then_some(pipeline));
            }
            task.pipelines
                .retain(|pipeline| !finished.contains(&pipeline.pipeline()));
        }
        Ok(())
    }

    /// Adds to `finished` the pipelines that no later child need be given.
    fn run_child(&mut self, task: &Task, finished: &mut HashSet<Id>) -> Result<Ending, Failure> {
        let bar = self.tally.bar.clone();
        let print = move |line: &str| bar.suspend(|| note(line));
        let mut child = Child::spawn(&mut (self.command)()?, protocol::is_message, print)?;
        child.send(&task.json());
        let Some(ready) = receive(&mut child, false, None)? else {
            return Err(Failure::bad_call(format!(
                "opening the GPU crashed ({})",
                child.wait()?
            )));
        };
        self.tally.device = ready["ready"].as_str().map(str::to_owned);

        // The child saves as it goes, so after a crash most of the unsaved ones turn out to be current.
        let (mut active, mut unsaved) = (Vec::new(), Vec::new());
        let mut watch = self.games.map(|games| (games, Instant::now()));
        while let Some(message) = receive(&mut child, !active.is_empty(), watch.as_mut())? {
            let Some((pipeline, report)) = Report::parse(&message) else {
                finished.extend(unsaved);
                // The child may now repack and destroy its device. Whatever that comes to, all is saved.
                let _ = receive(&mut child, false, None);
                return Ok(match child.is_stdin_open() {
                    true => Ending::Saved,
                    false => Ending::Yielded,
                });
            };
            active.retain(|other| *other != pipeline);
            match report {
                Report::Started => active.push(pipeline),
                Report::PutBack => {}
                Report::Finished(Outcome::Hung(time)) => return Ok(Ending::Hung(pipeline, time)),
                Report::Finished(outcome) => {
                    match outcome {
                        Outcome::Replayed => unsaved.push(pipeline.pipeline()),
                        _ => _ = finished.insert(pipeline.pipeline()),
                    }
                    self.tally.add(pipeline, outcome);
                }
            }
        }
        Ok(Ending::Died(active, child.wait()?))
    }
}

/// The child's next message, or `None` once it has ended. Time is counted in short steps, so that
/// a stop or a sleeping machine counts as one. `watch` holds the games for which the child is told
/// to stop, and when they were last looked for.
pub fn receive(
    child: &mut Child,
    is_compiling: bool,
    mut watch: Option<&mut (&Games, Instant)>,
) -> Result<Option<Value>, Failure> {
    let limit = Duration::from_secs(MAX_SILENT_SECONDS.into());
    for _ in (0..).take_while(|step| is_compiling || POLL * *step < limit) {
        if let Some((games, looked)) = &mut watch
            && looked.elapsed() >= POLL
        {
            if games.any_besides_child() {
                child.close_stdin();
            }
            *looked = Instant::now();
        }
        match child.messages.recv_timeout(POLL) {
            Ok(message) => {
                return message["error"]
                    .as_str()
                    .map(Failure::bad_call)
                    .map_or(Ok(Some(message.clone())), Err);
            }
            Err(RecvTimeoutError::Disconnected) => return Ok(None),
            Err(RecvTimeoutError::Timeout) => {}
        }
    }
    Err(Failure::bad_call(format!(
        "opening the GPU or saving the shards hung for {MAX_SILENT_SECONDS} s"
    )))
}

/// Whether the user or the system ended the child, as for lack of memory. That is no fault of a recipe's.
fn was_killed(status: ExitStatus) -> bool {
    #[cfg(unix)]
    let signal = std::os::unix::process::ExitStatusExt::signal(&status);
    #[cfg(not(unix))]
    let signal = status.code().and(None);
    // These are SIGHUP, SIGINT, SIGKILL and SIGTERM, which have the same numbers everywhere.
    matches!(signal, Some(1 | 2 | 9 | 15))
}
