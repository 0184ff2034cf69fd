//! The manual's chart, as SVG.

use std::fmt::Write;

use anyhow::{Context, Result};
use xtask::drivers::Driver;

use crate::results::{Results, rounded};

const WIDTH: f64 = 760.0;
const BAR_START_X: f64 = 210.0;
const MAX_BAR_LENGTH: f64 = 440.0;
const ROW: f64 = 24.0;

struct Panel {
    title: &'static str,
    group: &'static str,
    metric: &'static str,
    /// Each contender and its label.
    bars: &'static [(&'static str, &'static str)],
}

const PANELS: &[Panel] = &[
    Panel {
        title: "First start after a driver update: 200 pipelines",
        group: "recipes, update",
        metric: "start_ms",
        bars: &[
            ("cold", "no usable cache"),
            ("first start", "pipewarm, compiled ahead"),
        ],
    },
    Panel {
        title: "A start that uses 300 pipelines of a 100 MB cache",
        group: "shards, 300 of 100 MB",
        metric: "start_ms",
        bars: &[
            ("naive", "fs::read, unchecked"),
            ("shards", "pipewarm's shards"),
        ],
    },
    Panel {
        title: "Warm start on a blob: open, and create 1,000 pipelines",
        group: "warm start",
        metric: "start_ms",
        bars: &[
            ("none", "no cache"),
            ("driver", "the driver's disk cache"),
            ("naive", "fs::read, unchecked"),
            ("pipewarm", "pipewarm"),
        ],
    },
    Panel {
        title: "Open a 100 MB blob",
        group: "100 MB",
        metric: "open_ms",
        bars: &[
            ("naive", "fs::read, unchecked"),
            ("pipewarm", "pipewarm"),
            ("floor", "bytes already in memory"),
            ("background", "pipewarm, in the background"),
        ],
    },
    Panel {
        title: "Shut down with nothing new, 100 MB",
        group: "100 MB",
        metric: "save_ms",
        bars: &[("naive", "fs::write"), ("pipewarm", "pipewarm")],
    },
];

pub fn draw(results: &Results) -> Result<String> {
    let (mut body, mut y) = (String::new(), 8.0);
    for panel in PANELS {
        let median = |(contender, _): &(&str, _)| {
            results.median(Driver::Radv25, panel.group, contender, panel.metric)
        };
        let values: Vec<f64> = panel
            .bars
            .iter()
            .map(median)
            .collect::<Option<_>>()
            .context(panel.title)?;
        // A start with no cache would flatten every other bar, so it runs off the scale.
        let on_scale = panel
            .bars
            .iter()
            .zip(&values)
            .filter(|((contender, _), _)| *contender != "none");
        let scale = 0.9 * MAX_BAR_LENGTH / on_scale.map(|(_, value)| *value).fold(0.0, f64::max);

        y += ROW;
        writeln!(
            body,
            r#"<text x="16" y="{y}" font-weight="bold">{}</text>"#,
            panel.title
        )?;
        for ((_, label), value) in panel.bars.iter().zip(values) {
            y += ROW;
            let colour = if label.starts_with("pipewarm") {
                "#d9480f"
            } else {
                "#868e96"
            };
            let (length, top) = ((value * scale).clamp(1.0, MAX_BAR_LENGTH), y - 13.0);
            writeln!(
                body,
                r#"<text x="{}" y="{y}" text-anchor="end">{label}</text>"#,
                BAR_START_X - 8.0
            )?;
            writeln!(
                body,
                r#"<rect x="{BAR_START_X}" y="{top}" width="{length:.1}" height="17" fill="{colour}"/>"#
            )?;
            if value * scale > MAX_BAR_LENGTH {
                let x = BAR_START_X + MAX_BAR_LENGTH - 24.0;
                writeln!(body, r#"<path d="M{x} {top}h6l-8 17h-6z" fill="white"/>"#)?;
            }
            writeln!(
                body,
                r#"<text x="{:.1}" y="{y}">{} ms</text>"#,
                BAR_START_X + length + 6.0,
                rounded(value)
            )?;
        }
        y += ROW / 2.0;
    }
    let (caption_y, height) = (y + ROW, y + ROW + 14.0);
    Ok(format!(
        r##"<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{height}" viewBox="0 0 {WIDTH} {height}" font-family="sans-serif" font-size="13" fill="#212529">
<rect width="100%" height="100%" fill="white"/>
{body}<text x="16" y="{caption_y}" fill="#495057" font-size="12">Time that the caller waits. Medians on {}, warm page cache. Shorter is better.</text>
</svg>
"##,
        Driver::Radv25
    ))
}
