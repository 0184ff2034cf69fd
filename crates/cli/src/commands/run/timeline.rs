//! What happened in one run, from the lines that its processes traced.

use std::collections::HashMap;
use std::io::BufRead;
use std::ops::Range;
use std::time::Duration;

use pipewarm_hook::Counts;
use pipewarm_hook::internal::trace::{Cause, Event, EventKind, Kind, Source};
use serde_json::{Value, json};

/// One run. Times count from the program's start.
#[derive(Default)]
pub struct Timeline {
    pub command: String,
    pub length: Duration,
    /// The processes that loaded the layer, in the order that they did.
    pub processes: Vec<Process>,
    /// The pipeline creations, sorted by start time.
    pub pipelines: Vec<Pipeline>,
    /// The pipelines that replay created, in each thread's order.
    pub replays: Vec<Slice>,
    /// Each GPU that a device was created on, without duplicates.
    pub devices: Vec<Device>,
    pub counts: Counts,
    /// The warnings, without duplicates.
    pub warnings: Vec<String>,
}

pub struct Process {
    pub id: u32,
    pub name: String,
    /// The times of its `vkQueuePresentKHR` calls, sorted.
    pub presents: Vec<Duration>,
}

#[derive(PartialEq)]
pub struct Device {
    pub gpu: String,
    pub driver: String,
}

/// A stretch of one thread's time. No two of one thread overlap.
#[derive(Clone, Copy)]
pub struct Slice {
    /// An index into [`Timeline::processes`].
    pub process: usize,
    pub thread: u32,
    pub start: Duration,
    pub time: Duration,
}

pub struct Pipeline {
    pub slice: Slice,
    pub kind: Kind,
    pub source: Source,
    /// Why the program compiled it, if it is known to have.
    pub cause: Option<Cause>,
    pub name: Option<String>,
}

impl Timeline {
    /// Parses a trace. `span` is the run in Unix time. A truncated line is skipped.
    pub fn read(command: String, span: Range<Duration>, trace: impl BufRead) -> Self {
        let mut timeline = Self {
            command,
            length: span.end.saturating_sub(span.start),
            ..Self::default()
        };
        let mut latest = HashMap::new();
        let lines = trace.split(b'\n').map_while(Result::ok);
        for event in lines.filter_map(|line| Event::parse(str::from_utf8(&line).ok()?)) {
            let process = timeline.process(event.process);
            let start = event.at.saturating_sub(span.start);
            let thread = event.thread;
            let slice = |time| Slice {
                process,
                thread,
                start,
                time,
            };
            match event.kind {
                EventKind::Loaded(name) => timeline.processes[process].name = name,
                EventKind::Frame => timeline.processes[process].presents.push(start),
                EventKind::Warning(text) if timeline.warnings.contains(&text) => {}
                EventKind::Warning(text) => timeline.warnings.push(text),
                EventKind::Replayed { time } => timeline.replays.push(slice(time)),
                EventKind::Device { gpu, driver } => {
                    let device = Device { gpu, driver };
                    if !timeline.devices.contains(&device) {
                        timeline.devices.push(device);
                    }
                }
                EventKind::Name { handle, name } => {
                    if let Some(&index) = latest.get(&(process, handle)) {
                        let pipeline: &mut Pipeline = &mut timeline.pipelines[index];
                        pipeline.name = Some(name).filter(|name| !name.is_empty());
                    }
                }
                EventKind::Pipeline {
                    handle,
                    kind,
                    source,
                    cause,
                    time,
                } => {
                    latest.insert((process, handle), timeline.pipelines.len());
                    source.count(&mut timeline.counts, cause, time);
                    timeline.pipelines.push(Pipeline {
                        slice: slice(time),
                        kind,
                        source,
                        cause,
                        name: None,
                    });
                }
            }
        }
        separate(timeline.pipelines.iter_mut().map(|it| &mut it.slice));
        separate(timeline.replays.iter_mut());
        timeline.pipelines.sort_by_key(|it| it.slice.start);
        for process in &mut timeline.processes {
            process.presents.sort();
        }
        timeline
    }

    pub fn devices_json(&self) -> Value {
        let devices = self.devices.iter();
        devices
            .map(|it| json!({ "device": it.gpu, "driver": it.driver }))
            .collect()
    }

    fn process(&mut self, id: u32) -> usize {
        let known = self.processes.iter().rposition(|process| process.id == id);
        known.unwrap_or_else(|| {
            self.processes.push(Process {
                id,
                name: "process".into(),
                presents: Vec::new(),
            });
            self.processes.len() - 1
        })
    }
}

pub fn cause_name(cause: Cause) -> String {
    match cause {
        Cause::NeverRecorded => "never recorded".into(),
        Cause::NotReplayed(reason) => format!("not replayed: {reason}"),
        Cause::TooLate => "replay was too late".into(),
        Cause::Missed => "replayed but missed".into(),
        Cause::NotCacheable => "not cacheable".into(),
    }
}

/// Moves each slice back until it ends before the next of its thread. They come in the trace's order.
///
/// The pipelines of a batch that went to the driver whole each get a share of its time, and all are
/// traced when it ends. A change of the system's clock also makes slices overlap.
fn separate<'a>(slices: impl DoubleEndedIterator<Item = &'a mut Slice>) {
    let mut next_starts = HashMap::new();
    for slice in slices.rev() {
        let next_start = next_starts
            .entry((slice.process, slice.thread))
            .or_insert(Duration::MAX);
        let end = (slice.start + slice.time).min(*next_start);
        slice.start = end.saturating_sub(slice.time);
        slice.time = end - slice.start;
        *next_start = slice.start;
    }
}

impl Pipeline {
    /// The pipeline's debug name, or else its kind and its `index` in the run.
    pub fn label(&self, index: usize) -> String {
        let unnamed = || format!("{} pipeline {}", self.kind_name(), index + 1);
        self.name.clone().unwrap_or_else(unnamed)
    }

    pub fn kind_name(&self) -> &'static str {
        match self.kind {
            Kind::Graphics => "graphics",
            Kind::Compute => "compute",
            Kind::RayTracing => "ray-tracing",
            Kind::ShaderObjects => "shader-object",
        }
    }

    pub fn source_name(&self) -> &'static str {
        match self.source {
            Source::Shard => "shard",
            Source::Waited => "waited",
            Source::Compiled => "compiled",
            Source::OwnCache => "own cache",
            Source::PassedThrough => "passed through",
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(events: impl IntoIterator<Item = (u32, u32, u64, EventKind)>) -> Timeline {
        let line = |(process, thread, at, kind)| {
            let at = Duration::from_nanos(at);
            format!(
                "{}\n",
                Event {
                    process,
                    thread,
                    at,
                    kind
                }
            )
        };
        let trace = events.into_iter().map(line).collect::<String>() + "2 1 70 pipel";
        let span = Duration::ZERO..Duration::from_nanos(100);
        Timeline::read(String::new(), span, trace.as_bytes())
    }

    fn created(source: Source) -> EventKind {
        let (handle, kind, time) = (7, Kind::Compute, Duration::from_nanos(5));
        EventKind::Pipeline {
            handle,
            kind,
            source,
            cause: None,
            time,
        }
    }

    #[test]
    fn a_name_goes_to_the_latest_pipeline_with_that_handle_in_that_process() {
        let named = |handle, name: &str| EventKind::Name {
            handle,
            name: name.into(),
        };
        let timeline = read([
            (1, 1, 10, created(Source::Compiled)),
            (1, 1, 20, named(7, "a")),
            (1, 1, 30, created(Source::Shard)),
            (2, 1, 40, created(Source::Shard)),
            (1, 1, 50, named(7, "b")),
            (1, 1, 60, named(8, "c")),
        ]);
        let labels: Vec<_> = (timeline.pipelines.iter().enumerate())
            .map(|(index, pipeline)| pipeline.label(index))
            .collect();
        assert_eq!(labels, ["a", "b", "compute pipeline 3"]);
        assert_eq!(timeline.counts.from_shards, 2);
    }

    #[test]
    fn a_batch_that_is_traced_at_its_end_is_laid_out_over_its_whole_time() {
        let batch = [(1, 50), (1, 51), (2, 51), (1, 52)];
        let timeline =
            read(batch.map(|(thread, at)| (1, thread, at, created(Source::PassedThrough))));
        let slices: Vec<_> = (timeline.pipelines.iter().map(|it| it.slice))
            .map(|it| (it.thread, it.start.as_nanos(), it.time.as_nanos()))
            .collect();
        assert_eq!(slices, [(1, 42, 5), (1, 47, 5), (2, 51, 5), (1, 52, 5)]);
    }
}
