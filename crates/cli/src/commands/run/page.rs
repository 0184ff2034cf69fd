//! A run as one page that needs no other file. `page.js` draws it from the data given here.

use serde_json::{Value, json};

use super::timeline::Timeline;
use crate::output::ms;

pub fn render(timeline: &Timeline) -> String {
    let processes = timeline.processes.iter().map(|process| {
        let presents: Vec<f64> = process.presents.iter().copied().map(ms).collect();
        json!({ "id": process.id, "name": process.name, "presents": presents })
    });
    let pipelines = timeline.pipelines.iter().enumerate().map(|(index, it)| {
        let (kind, source, label) = (it.kind_name(), it.source_name(), it.label(index));
        json!([
            it.process,
            it.thread,
            ms(it.start),
            ms(it.time),
            kind,
            source,
            label
        ])
    });
    let run = json!({
        "command": timeline.command,
        "length": ms(timeline.length),
        "warnings": timeline.warnings,
        "processes": processes.collect::<Value>(),
        "pipelines": pipelines.collect::<Value>(),
    });
    // Only a `<` can end a script element. The data goes in last, so that nothing in it is replaced.
    include_str!("page.html")
        .replace("@STYLE@", include_str!("page.css"))
        .replace("@SCRIPT@", include_str!("page.js"))
        .replace("@RUN@", &run.to_string().replace('<', "\\u003c"))
}
