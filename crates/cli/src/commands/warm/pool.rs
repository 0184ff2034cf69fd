//! Handing one program's pipelines to children, and replacing those that die.

use std::collections::VecDeque;
use std::io::{BufRead, BufReader, Write};
use std::process::{Child, Command, Stdio};
use std::sync::Mutex;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::time::Duration;
use std::{panic, thread};

use indicatif::ProgressBar;
use pipewarm_hook::recipes::{Link, Outcome};
use serde_json::Value;

use super::protocol::{self, Task};
use super::tally::{Tally, lock};
use crate::child::cannot_run;
use crate::failure::Failure;
use crate::output::note;

/// A child is replaced after compiling this many, which bounds whatever a driver keeps or leaks.
const MOST_FOR_A_CHILD: usize = 512;
/// How long a child may take to start, or to save.
const PATIENCE: Duration = Duration::from_secs(300);

/// Each with whether this is its first time.
type Tasks = Mutex<VecDeque<(Task, bool)>>;

pub struct Pool<'a> {
    pub command: &'a (dyn Fn() -> Result<Command, Failure> + Sync),
    pub timeout: Duration,
    pub tally: &'a Mutex<Tally>,
}

impl Pool<'_> {
    /// Fails only if a child cannot start or save.
    pub fn run(&self, links: Vec<Link>, children: usize) -> Result<(), Failure> {
        let children = children.min(links.len());
        let tasks: Tasks = Mutex::new(
            links
                .into_iter()
                .map(|link| (Task::Make(link), true))
                .collect(),
        );
        let work = || {
            while !lock(&tasks).is_empty() {
                self.use_one_child(&tasks)
                    .inspect_err(|_| lock(&tasks).clear())?;
            }
            Ok(())
        };
        thread::scope(|scope| {
            let threads: Vec<_> = (0..children).map(|_| scope.spawn(work)).collect();
            threads
                .into_iter()
                .try_for_each(|it| it.join().unwrap_or_else(|why| panic::resume_unwind(why)))
        })
    }

    fn use_one_child(&self, tasks: &Tasks) -> Result<(), Failure> {
        let bar = lock(self.tally).bar.clone();
        let mut child = Compiling::start((self.command)()?, bar)?;
        let ready = child
            .answer(PATIENCE)?
            .map_err(|how| Failure::bad_call(format!("opening the GPU {how}")))?;
        lock(self.tally).device = ready["ready"].as_str().map(str::to_owned);

        // The child saves as it goes, so after a crash most of these turn out to be current.
        let mut at_risk = Vec::new();
        while at_risk.len() < MOST_FOR_A_CHILD {
            let Some((task, new)) = lock(tasks).pop_front() else {
                break;
            };
            child.send(task);
            match (task, child.answer(self.timeout)?) {
                (Task::Condemn(_), Ok(_)) => at_risk.push(task),
                (Task::Condemn(_), Err(how)) => {
                    return Err(Failure::bad_call(format!("an idle process {how}")));
                }
                (Task::Make(link), Ok(message)) => {
                    let outcome = protocol::hear(&message);
                    at_risk.extend((outcome == Outcome::Replayed).then_some(task));
                    lock(self.tally).add(link, outcome, new);
                }
                (Task::Make(link), Err(how)) => {
                    lock(self.tally).add(link, Outcome::Failed(format!("compiling it {how}")), new);
                    let again = at_risk.into_iter().chain([Task::Condemn(link)]).rev();
                    again.for_each(|task| lock(tasks).push_front((task, false)));
                    return Ok(());
                }
            }
        }
        child.finish()
    }
}

/// A running child. Dropping it kills it.
struct Compiling {
    child: Child,
    messages: Receiver<Value>,
}

impl Compiling {
    fn start(mut command: Command, bar: ProgressBar) -> Result<Self, Failure> {
        let mut child = command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .map_err(cannot_run)?;
        let ((sender, messages), output) = (mpsc::channel(), child.stdout.take());
        thread::spawn(move || {
            let lines = output
                .into_iter()
                .flat_map(|output| BufReader::new(output).split(b'\n'));
            for line in lines.map_while(Result::ok).filter(|line| !line.is_empty()) {
                match serde_json::from_slice(&line)
                    .ok()
                    .filter(protocol::is_message)
                {
                    Some(message) => _ = sender.send(message),
                    // A driver's or a layer's, which must not get among our own output.
                    None => bar.suspend(|| note(String::from_utf8_lossy(&line))),
                }
            }
        });
        Ok(Self { child, messages })
    }

    fn send(&mut self, task: Task) {
        // If it has died, its missing answer says so.
        let _ = self
            .child
            .stdin
            .as_mut()
            .map(|input| input.write_all(format!("{}\n", task.json()).as_bytes()));
    }

    /// Its next message, or how it died. The outer error is one that it reported.
    fn answer(&mut self, timeout: Duration) -> Result<Result<Value, String>, Failure> {
        Ok(match self.messages.recv_timeout(timeout) {
            Ok(message) => match message["error"].as_str() {
                Some(error) => return Err(Failure::bad_call(error)),
                None => Ok(message),
            },
            Err(RecvTimeoutError::Timeout) => Err(format!("hung for {} s", timeout.as_secs())),
            Err(RecvTimeoutError::Disconnected) => Err(format!(
                "crashed ({})",
                self.child.wait().map_err(cannot_run)?
            )),
        })
    }

    fn finish(mut self) -> Result<(), Failure> {
        self.child.stdin = None;
        self.answer(PATIENCE)?
            .map_err(|how| Failure::bad_call(format!("saving the shards {how}")))?;
        // Lets it tidy the packs and destroy its device. Whatever that comes to, all is saved.
        self.answer(PATIENCE).map(drop)
    }
}

impl Drop for Compiling {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
