//! Renders a run in the Trace Event Format, which Perfetto and `chrome://tracing` open.

use std::collections::BTreeSet;
use std::time::Duration;

use serde_json::{Value, json};

use super::timeline::{Slice, Timeline, cause_name};

/// The thread id of the track for a process's frames. No real thread has so high an id.
const FRAME_TID: u32 = 1 << 30;

pub fn render(timeline: &Timeline) -> String {
    let mut events = Vec::new();
    let metadata = |what: &str, pid: u32, tid: u32, name: &str| json!({ "ph": "M", "name": what, "pid": pid, "tid": tid, "args": { "name": name } });
    for process in &timeline.processes {
        events.push(metadata(
            "process_name",
            process.id,
            FRAME_TID,
            &process.name,
        ));
        events.push(metadata("thread_name", process.id, FRAME_TID, "frames"));
        for (number, pair) in (1..).zip(process.presents.windows(2)) {
            let name = format!("frame {number}");
            let track = (process.id, FRAME_TID);
            events.push(slice(&name, "frame", track, pair[0], pair[1]));
        }
    }
    let mut threads = BTreeSet::new();
    let mut add = |noun: &str, it: Slice, name: &str, category: &str, args: Value| {
        let (pid, tid) = (timeline.processes[it.process].id, it.thread);
        if threads.insert((pid, tid)) {
            events.push(metadata("thread_name", pid, tid, &format!("{noun} {tid}")));
        }
        let mut event = slice(name, category, (pid, tid), it.start, it.start + it.time);
        event["args"] = args;
        events.push(event);
    };
    for (index, it) in timeline.pipelines.iter().enumerate() {
        let cause = it.cause.map(cause_name);
        let args = json!({ "kind": it.kind_name(), "source": it.source_name(), "cause": cause });
        add("thread", it.slice, &it.label(index), "pipeline", args);
    }
    for &it in &timeline.replays {
        add("replay thread", it, "replay", "replay", json!({}));
    }
    json!({
        "displayTimeUnit": "ms",
        "traceEvents": events,
        "metadata": { "devices": timeline.devices_json() },
    })
    .to_string()
}

/// One complete event. Both ends round down, since Perfetto drops slices that overlap.
fn slice(
    name: &str,
    category: &str,
    (pid, tid): (u32, u32),
    start: Duration,
    end: Duration,
) -> Value {
    let [start, end] = [start, end].map(|time| time.as_micros() as u64);
    json!({
        "ph": "X", "name": name, "cat": category, "pid": pid, "tid": tid,
        "ts": start, "dur": end - start,
    })
}
