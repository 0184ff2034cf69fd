//! A run in the Trace Event Format, which Perfetto and `chrome://tracing` open.

use std::collections::BTreeSet;
use std::time::Duration;

use serde_json::{Value, json};

use super::timeline::Timeline;

/// The track of a process's frames. No real thread has so high a number.
const FRAMES: u32 = 1 << 30;

pub fn render(timeline: &Timeline) -> String {
    let mut events = Vec::new();
    let naming = |what: &str, pid: u32, tid: u32, name: &str| json!({ "ph": "M", "name": what, "pid": pid, "tid": tid, "args": { "name": name } });
    for process in &timeline.processes {
        events.push(naming("process_name", process.id, FRAMES, &process.name));
        events.push(naming("thread_name", process.id, FRAMES, "frames"));
        for (number, pair) in (1..).zip(process.presents.windows(2)) {
            let name = format!("frame {number}");
            events.push(slice(
                &name,
                "frame",
                (process.id, FRAMES),
                pair[0],
                pair[1],
            ));
        }
    }
    let mut threads = BTreeSet::new();
    for (index, pipeline) in timeline.pipelines.iter().enumerate() {
        let (pid, tid) = (timeline.processes[pipeline.process].id, pipeline.thread);
        if threads.insert((pid, tid)) {
            events.push(naming("thread_name", pid, tid, &format!("thread {tid}")));
        }
        let (name, end) = (pipeline.label(index), pipeline.start + pipeline.time);
        let mut event = slice(&name, "pipeline", (pid, tid), pipeline.start, end);
        event["args"] = json!({ "kind": pipeline.kind_name(), "source": pipeline.source_name() });
        events.push(event);
    }
    json!({ "displayTimeUnit": "ms", "traceEvents": events }).to_string()
}

/// Both ends are rounded down alike, since Perfetto drops a slice that overlaps its neighbour.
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
