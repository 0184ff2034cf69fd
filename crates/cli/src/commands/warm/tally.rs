//! What became of each pipeline, and the report of it.

use std::collections::{BTreeMap, HashMap};
use std::fmt::Write;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use indicatif::ProgressBar;
use pipewarm_hook::recipes::{Link, Outcome};
use pipewarm_recipe::Id;
use pipewarm_recipe::fossilize::Refusal;
use serde_json::{Value, json};

use crate::failure::Status;
use crate::output::{Reply, counted, ms};
use crate::recordings::Recordings;

pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

pub struct Tally {
    outcomes: HashMap<Id, Outcome>,
    pub bar: ProgressBar,
    pub device: Option<String>,
}

/// A pipeline that several programs recorded counts once, as the highest of its outcomes.
fn rank(outcome: &Outcome) -> u8 {
    match outcome {
        Outcome::Skipped(_) => 0,
        Outcome::Current => 1,
        Outcome::Replayed => 2,
        Outcome::Failed(_) => 3,
    }
}

impl Tally {
    pub fn new(bar: ProgressBar) -> Self {
        Self {
            outcomes: HashMap::new(),
            bar,
            device: None,
        }
    }

    /// A link that is done again, since a crash lost it, is not `new`.
    pub fn add(&mut self, link: Link, outcome: Outcome, new: bool) {
        self.bar.inc(new.into());
        // What is current takes no time, and would make the rest seem as quick.
        if outcome == Outcome::Current {
            self.bar.reset_eta();
        }
        let before = self.outcomes.get(&link.pipeline());
        if before.is_none_or(|before| rank(before) < rank(&outcome)) {
            self.outcomes.insert(link.pipeline(), outcome);
        }
    }

    pub fn reply(&self, inputs: &Recordings, time: Duration) -> Reply {
        self.bar.finish_and_clear();
        let (mut replayed, mut current) = (0, 0);
        let (mut reasons, mut failures) = (BTreeMap::<&str, u64>::new(), BTreeMap::new());
        for (id, outcome) in &self.outcomes {
            match outcome {
                Outcome::Replayed => replayed += 1,
                Outcome::Current => current += 1,
                Outcome::Skipped(why) => *reasons.entry(why).or_default() += 1,
                Outcome::Failed(why) => _ = failures.insert(id.to_string(), why),
            }
        }
        for (hash, refusal) in &inputs.refused {
            match refusal {
                Refusal::Unknown(why) => *reasons.entry(why).or_default() += 1,
                Refusal::Damaged(why) => _ = failures.insert(format!("{hash:016x}"), why),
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
                "No recipes were found. A program records them under the hook or `pipewarm run`."
                    .to_owned();
        }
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
                Status::Fine
            }),
        }
    }
}
