//! The few lines on standard error after a run.

use std::io::{self, Write};
use std::path::Path;

use serde_json::json;

use super::timeline::Timeline;
use crate::output::{counted, lossy, ms, note};

const NEVER_LOADED: &str = "the layer was never loaded: the program created no Vulkan instance, \
    or ran where the layer cannot follow (a sandbox, a cleared environment, another architecture)";

pub fn print(timeline: &Timeline, report: Option<&Path>, as_json: bool) {
    let counts = timeline.counts;
    if as_json {
        let summary = json!({
            "loaded": !timeline.processes.is_empty(),
            "pipelines": counts.pipelines,
            "from_shards": counts.from_shards,
            "unsharded": counts.unsharded,
            "ms": ms(counts.time),
            "compile_ms": ms(counts.compile_time),
            "warnings": timeline.warnings,
            "report": report.map(lossy),
        });
        // The line break ends whatever the program left unfinished.
        let _ = writeln!(io::stderr(), "\n{summary}");
        return;
    }

    for warning in &timeline.warnings {
        note(format_args!("warning: {warning}"));
    }
    let rest = counts.pipelines - counts.from_shards;
    if timeline.processes.is_empty() {
        note(NEVER_LOADED);
    } else {
        note(format_args!(
            "{} created, {} from a shard in {:.1} ms",
            counted(counts.pipelines, "pipeline"),
            counts.from_shards,
            ms(counts.time - counts.compile_time),
        ));
    }
    if rest > 0 {
        note(format_args!(
            "the other {rest} took {:.1} ms",
            ms(counts.compile_time)
        ));
    }
    if counts.unsharded > 0 {
        note(format_args!(
            "{} of those used the program's own cache, or passed through untouched",
            counts.unsharded
        ));
    }
    if let Some(report) = report {
        note(format_args!("wrote {}", report.display()));
    }
}
