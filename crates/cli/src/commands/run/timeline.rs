//! What happened in one run, from the lines that its processes traced.

use std::collections::HashMap;
use std::io::BufRead;
use std::ops::Range;
use std::time::Duration;

use pipewarm_hook::Counts;
use pipewarm_hook::trace::{Event, Kind, Source, What};

/// Times count from the program's start.
#[derive(Default)]
pub struct Timeline {
    pub command: String,
    pub length: Duration,
    /// Those that loaded the layer, in that order.
    pub processes: Vec<Process>,
    /// In order of their start.
    pub pipelines: Vec<Pipeline>,
    pub counts: Counts,
    /// Each only once.
    pub warnings: Vec<String>,
}

pub struct Process {
    pub id: u32,
    pub name: String,
    /// When it presented, in order.
    pub presents: Vec<Duration>,
}

pub struct Pipeline {
    /// An index into [`Timeline::processes`].
    pub process: usize,
    pub thread: u32,
    pub start: Duration,
    pub time: Duration,
    pub kind: Kind,
    pub source: Source,
    pub name: Option<String>,
}

impl Timeline {
    /// `span` is the run, in time since 1970. A line that a kill or a full disk cut short is skipped.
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
            match event.what {
                What::Loaded(name) => timeline.processes[process].name = name,
                What::Frame => timeline.processes[process].presents.push(start),
                What::Warning(text) if timeline.warnings.contains(&text) => {}
                What::Warning(text) => timeline.warnings.push(text),
                What::Name { handle, name } => {
                    if let Some(&index) = latest.get(&(process, handle)) {
                        let pipeline: &mut Pipeline = &mut timeline.pipelines[index];
                        pipeline.name = Some(name).filter(|name| !name.is_empty());
                    }
                }
                What::Pipeline {
                    handle,
                    kind,
                    source,
                    time,
                } => {
                    latest.insert((process, handle), timeline.pipelines.len());
                    timeline.counts.add(source, time);
                    timeline.pipelines.push(Pipeline {
                        process,
                        thread: event.thread,
                        start,
                        time,
                        kind,
                        source,
                        name: None,
                    });
                }
            }
        }
        timeline.pipelines.sort_by_key(|pipeline| pipeline.start);
        for process in &mut timeline.processes {
            process.presents.sort();
        }
        timeline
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

impl Pipeline {
    /// Its debug name, or else its kind and its place in the run, which is `index`.
    pub fn label(&self, index: usize) -> String {
        let unnamed = || format!("{} pipeline {}", self.kind_name(), index + 1);
        self.name.clone().unwrap_or_else(unnamed)
    }

    pub fn kind_name(&self) -> &'static str {
        match self.kind {
            Kind::Graphics => "graphics",
            Kind::Compute => "compute",
            Kind::RayTracing => "ray-tracing",
        }
    }

    pub fn source_name(&self) -> &'static str {
        match self.source {
            Source::Shard => "shard",
            Source::Compiled => "compiled",
            Source::OwnCache => "own cache",
            Source::PassedThrough => "passed through",
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_goes_to_the_latest_pipeline_with_that_handle_in_that_process() {
        let trace = "1 1 10 pipeline 7 0 1 5\n1 1 20 name 7 61\n1 1 30 pipeline 7 1 0 5\n\
                     2 1 40 pipeline 7 1 0 5\n1 1 50 name 7 62\n1 1 60 name 8 63\n2 1 70 pipel";
        let span = Duration::ZERO..Duration::from_nanos(100);
        let timeline = Timeline::read(String::new(), span, trace.as_bytes());
        let labels: Vec<_> = (timeline.pipelines.iter().enumerate())
            .map(|(index, pipeline)| pipeline.label(index))
            .collect();
        assert_eq!(labels, ["a", "b", "compute pipeline 3"]);
        assert_eq!(timeline.counts.from_shards, 2);
    }
}
