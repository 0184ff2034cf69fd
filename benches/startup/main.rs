//! Cold and warm starts as whole processes, against baselines measured in the same run.
//!
//! Run it with `cargo xtask bench`. Under `cargo test --benches` it only checks that every part
//! runs, on tiny caches.
//!
//! | File | Job |
//! | --- | --- |
//! | `suite` | What is compared with what |
//! | `fixture` | The real caches, kept under `target/bench` |
//! | `job`, `child/` | What one process is asked to do, and the code that does it |
//! | `dolphin`, `usage` | Starts Dolphin; runs any program and reads its CPU time and memory |
//! | `results`, `targets`, `chart` | Medians and JSON, ratios, and the manual's chart |

mod chart;
mod child;
mod dolphin;
mod fixture;
mod job;
mod results;
mod suite;
mod targets;
mod usage;

use std::{env, fs};

use anyhow::Result;
use xtask::shell::{target_dir, workspace_root};

fn main() -> Result<()> {
    if let Some(job) = job::Job::of_this_process()? {
        return child::run(&job);
    }
    let (flags, filters): (Vec<_>, Vec<_>) =
        env::args().skip(1).partition(|arg| arg.starts_with('-'));
    let full = flags.iter().any(|flag| flag == "--bench");
    let folder = target_dir().join(if full { "bench" } else { "bench-check" });
    let (results, ended) = suite::run(&folder, full, &filters);

    let ratios = targets::evaluate(&results);
    if full {
        println!("{results}\n{}", targets::table(&ratios));
    }
    let json = folder.join("results.json");
    let report = serde_json::json!({ "measurements": results.series, "ratios": ratios });
    fs::write(&json, serde_json::to_string_pretty(&report)?)?;
    println!("Wrote {}", json.display());
    ended?;
    if filters.is_empty() {
        anyhow::ensure!(
            ratios.len() == targets::count(full),
            "some ratio lacks its measurements"
        );
        let chart = if full {
            workspace_root().join("docs")
        } else {
            folder
        }
        .join("benchmark.svg");
        fs::write(&chart, chart::draw(&results)?)?;
        println!("Wrote {}", chart.display());
    }
    Ok(())
}
