//! Renders a run as one self-contained HTML page. `page.js` draws it from the data given here.

use serde_json::{Value, json};

use super::timeline::{Slice, Timeline, cause_name};
use crate::output::ms;

pub fn render(timeline: &Timeline) -> String {
    let processes = timeline.processes.iter().enumerate().map(|(index, process)| {
        let presents: Vec<f64> = process.presents.iter().copied().map(ms).collect();
        let replays = timeline.replays.iter().filter(|it| it.process == index);
        let replays: Value = replays.map(|it| json!([it.thread, ms(it.start), ms(it.time)])).collect();
        json!({ "id": process.id, "name": process.name, "presents": presents, "replays": replays })
    });
    let pipelines = timeline.pipelines.iter().enumerate().map(|(index, it)| {
        let Slice {
            process,
            thread,
            start,
            time,
        } = it.slice;
        let (kind, source, label) = (it.kind_name(), it.source_name(), it.label(index));
        let cause = it.cause.map(cause_name).unwrap_or_default();
        json!([
            process,
            thread,
            ms(start),
            ms(time),
            kind,
            source,
            label,
            cause
        ])
    });
    let devices = timeline
        .devices
        .iter()
        .map(|it| format!("{}, {}", it.gpu, it.driver));
    let run = json!({
        "command": timeline.command,
        "length": ms(timeline.length),
        "devices": devices.collect::<Value>(),
        "warnings": timeline.warnings,
        "processes": processes.collect::<Value>(),
        "pipelines": pipelines.collect::<Value>(),
    });
    // Escaping `<` keeps the data from ending its script element. The data is inserted last, so
    // that a placeholder inside it is not replaced.
    include_str!("page.html")
        .replace("@STYLE@", include_str!("page.css"))
        .replace("@SCRIPT@", include_str!("page.js"))
        .replace("@RUN@", &run.to_string().replace('<', "\\u003c"))
}
