//! What became of each pipeline, and the report of it.

use std::collections::{BTreeMap, HashMap};
use std::fmt::Write;
use std::io::{self, Write as _};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use pipewarm_recipe::Id;
use pipewarm_recipe::fossilize::EntryError;
use pipewarm_replay::internal::{CacheName, Outcome, PipelineRef};
use serde_json::{Value, json};

use crate::contents::described;
use crate::failure::Status;
use crate::output::{Reply, counted, ms};
use crate::recordings::Recordings;
use crate::width::Width;

pub struct Tally {
    outcomes: HashMap<(Width, Id), Outcome>,
    /// The width that is being compiled for. A pipeline counts once for each.
    pub width: Width,
    pub bar: ProgressBar,
    pub device: Option<String>,
    prints_progress: bool,
}

/// A pipeline that several programs recorded counts once, as the highest of its outcomes.
fn rank(outcome: &Outcome) -> u8 {
    match outcome {
        Outcome::Skipped(_) => 0,
        Outcome::Current => 1,
        Outcome::Replayed => 2,
        Outcome::Failed(_) | Outcome::Hung(_) => 3,
    }
}

impl Tally {
    /// With `prints_progress`, each step is a line of JSON on standard output, in place of a bar.
    pub fn new(total: usize, prints_progress: bool) -> Self {
        let style = ProgressStyle::with_template("{wide_bar} {pos}/{len} pipelines, {eta} left");
        let bar = if prints_progress {
            ProgressBar::hidden()
        } else {
            ProgressBar::no_length()
        };
        let bar = bar
            .with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()))
            .with_finish(ProgressFinish::AndClear);
        bar.set_length(total as u64);
        let tally = Self {
            outcomes: HashMap::new(),
            width: Width::OWN,
            bar,
            device: None,
            prints_progress,
        };
        tally.show_progress();
        tally
    }

    fn show_progress(&self) {
        self.bar.set_position(self.outcomes.len() as u64);
        if self.prints_progress {
            // An installer that has stopped reading is no reason to stop compiling.
            let _ = writeln!(
                io::stdout(),
                "{}",
                json!({ "done": self.outcomes.len(), "total": self.bar.length() })
            );
        }
    }

    pub fn add(&mut self, pipeline_ref: PipelineRef, outcome: Outcome) {
        // What is current takes no time, and would make the rest seem as quick.
        if outcome == Outcome::Current {
            self.bar.reset_eta();
        }
        let key = (self.width, pipeline_ref.pipeline());
        let before = self.outcomes.get(&key);
        let is_new = before.is_none();
        if before.is_none_or(|before| rank(before) < rank(&outcome)) {
            self.outcomes.insert(key, outcome);
        }
        if is_new {
            self.show_progress();
        }
    }

    pub fn reply(&self, cache: &CacheName, inputs: &Recordings, time: Duration) -> Reply {
        self.bar.finish_and_clear();
        let (mut replayed, mut current) = (0, 0);
        let (mut reasons, mut failures) = (BTreeMap::<&str, u64>::new(), BTreeMap::new());
        for ((_, id), outcome) in &self.outcomes {
            match outcome {
                Outcome::Replayed => replayed += 1,
                Outcome::Current => current += 1,
                Outcome::Skipped(why) => *reasons.entry(why).or_default() += 1,
                Outcome::Failed(why) => _ = failures.insert(id.to_string(), why.clone()),
                Outcome::Hung(time) => {
                    _ = failures.insert(
                        id.to_string(),
                        format!("compiling it hung for {} s", time.as_secs()),
                    )
                }
            }
        }
        for (hash, refusal) in &inputs.refused {
            match refusal {
                EntryError::Unsupported(why) => *reasons.entry(why).or_default() += 1,
                EntryError::Damaged(why) => {
                    _ = failures.insert(format!("{hash:016x}"), why.clone())
                }
            }
        }
        let (skipped, failed) = (reasons.values().sum::<u64>(), failures.len());

        let mut text = self
            .device
            .iter()
            .map(|name| format!("Device    {name}\n"))
            .collect::<String>();
        let _ = writeln!(
            text,
            "Replayed  {} in {:.1} s",
            counted(replayed, "pipeline"),
            time.as_secs_f64()
        );
        let _ = writeln!(text, "Current   {current}\nSkipped   {skipped}");
        reasons
            .iter()
            .for_each(|(why, count)| _ = writeln!(text, "  {count}: {why}"));
        let _ = writeln!(text, "Failed    {failed}");
        failures
            .iter()
            .for_each(|(id, why)| _ = writeln!(text, "  {id}: {why}"));
        if self.outcomes.is_empty() && inputs.refused.is_empty() {
            text =
                "No recipes were found. A program records them under the hook or `pipewarm run`.\n\
                 Name its app with --app, or take every app with --all."
                    .to_owned();
        }
        text.insert_str(0, &format!("App       {}\n", described(cache)));
        let reasons: Value = reasons
            .iter()
            .map(|(why, count)| json!({ "reason": why, "pipelines": count }))
            .collect();
        let failures: Value = failures
            .iter()
            .map(|(id, why)| json!({ "pipeline": id, "error": why }))
            .collect();
        Reply {
            text,
            json: json!({
                "app": cache.app,
                "name": cache.name,
                "replayed": replayed,
                "current": current,
                "skipped": skipped,
                "failed": failed,
                "reasons": reasons,
                "failures": failures,
                "unusable": inputs.unusable_json(),
                "device": self.device,
                "time_ms": ms(time),
            }),
            status: inputs.status().max(if failed > 0 {
                Status::BadCache
            } else {
                Status::Success
            }),
        }
    }
}
