//! Prints the summary of a run on standard error.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::path::Path;
use std::time::Duration;

use pipewarm_hook::internal::trace::Cause;
use pipewarm_replay::NotReplayed;
use serde_json::{Value, json};

use super::timeline::{Timeline, cause_name};
use crate::output::{counted, json_line, lossy, ms, note};

const NEVER_LOADED: &str = "the layer was never loaded: the program created no Vulkan instance, \
    handed the game to a launcher that was already running, or ran where the layer cannot follow \
    (an unknown sandbox, a cleared environment, another architecture, such as a 32-bit \
    program without `install --with-32-bit`)";
const NOT_YET_LOADED: &str = "no process has loaded the layer so far";
const STILL_RUNNING: &str = "the program has left processes running: what they create from \
    now on is cached, but not counted";

pub fn print(timeline: &Timeline, report: Option<&Path>, as_json: bool, left_running: bool) {
    if as_json {
        // The line break ends any line that the program left unfinished.
        let _ = writeln!(
            io::stderr(),
            "\n{}",
            json_line(&json(timeline, report, left_running))
        );
    } else {
        print_text(timeline, report, left_running);
    }
}

/// How many pipelines the program compiled for each cause, and the time that they took.
fn by_cause(timeline: &Timeline) -> BTreeMap<Cause, (u64, Duration)> {
    let mut totals = BTreeMap::<_, (u64, Duration)>::new();
    for pipeline in &timeline.pipelines {
        if let Some(cause) = pipeline.cause {
            let (count, time) = totals.entry(cause).or_default();
            *count += 1;
            *time += pipeline.slice.time;
        }
    }
    totals
}

fn reason_name(reason: NotReplayed) -> &'static str {
    match reason {
        NotReplayed::LeftOut => "left_out",
        NotReplayed::Unsupported => "unsupported",
        NotReplayed::Failed => "failed",
        NotReplayed::Crashed => "crashed",
        NotReplayed::CannotSave => "cannot_save",
        _ => "off",
    }
}

fn json(timeline: &Timeline, report: Option<&Path>, left_running: bool) -> Value {
    let counts = timeline.counts;
    let reasons = by_cause(timeline)
        .into_iter()
        .filter_map(|(cause, (count, _))| match cause {
            Cause::NotReplayed(reason) => {
                Some(json!({ "reason": reason_name(reason), "pipelines": count }))
            }
            _ => None,
        });
    json!({
        "loaded": !timeline.processes.is_empty(),
        "left_running": left_running,
        "pipelines": counts.pipelines,
        "from_shards": counts.from_shards,
        "unsharded": counts.unsharded,
        "ms": ms(counts.time),
        "compile_ms": ms(counts.compile_time),
        "warnings": timeline.warnings,
        "report": report.map(lossy),
        "causes": {
            "never_recorded": counts.never_recorded,
            "not_replayed": counts.not_replayed,
            "replay_too_late": counts.replay_too_late,
            "replay_missed": counts.replay_missed,
            "not_cacheable": counts.not_cacheable,
        },
        "not_replayed_reasons": reasons.collect::<Value>(),
        "waited_for_replay": counts.waited_for_replay,
        "replayed": timeline.replays.len(),
        "devices": timeline.devices_json(),
    })
}

fn print_text(timeline: &Timeline, report: Option<&Path>, left_running: bool) {
    let counts = timeline.counts;
    for warning in &timeline.warnings {
        note(format_args!("warning: {warning}"));
    }
    let rest = counts.pipelines - counts.from_shards;
    if timeline.processes.is_empty() {
        // Only on Linux is it known whether the program left a process behind.
        let is_over = cfg!(target_os = "linux") && !left_running;
        note(if is_over {
            NEVER_LOADED
        } else {
            NOT_YET_LOADED
        });
    } else {
        note(format_args!(
            "{} created, {} from a shard in {:.1} ms",
            counted(counts.pipelines, "pipeline"),
            counts.from_shards,
            ms(counts.time - counts.compile_time),
        ));
    }
    if counts.waited_for_replay > 0 {
        note(format_args!(
            "  {} after a wait for replay",
            counts.waited_for_replay
        ));
    }
    if rest > 0 {
        note(format_args!(
            "the other {rest} took {:.1} ms",
            ms(counts.compile_time)
        ));
    }
    for (cause, (count, time)) in by_cause(timeline) {
        note(format_args!(
            "  {count} in {:.1} ms: {}",
            ms(time),
            cause_name(cause)
        ));
    }
    if counts.unsharded > 0 {
        note(format_args!(
            "{} of those used the program's own cache, or passed through untouched",
            counts.unsharded
        ));
    }
    if !timeline.replays.is_empty() {
        let replayed = counted(timeline.replays.len() as u64, "pipeline");
        note(format_args!("replay created {replayed} meanwhile"));
    }
    if left_running {
        note(STILL_RUNNING);
    }
    if let Some(report) = report {
        note(format_args!("wrote {}", report.display()));
    }
}
