//! `pipewarm coverage`: what share of some runs' pipelines a shipped file has.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::fmt::{Display, Write};
use std::path::PathBuf;
use std::slice;

use pipewarm_recipe::{Id, Kind, ResolvedPipeline, debug_info};
use pipewarm_replay::internal::{PipelineRef, RecipeDb, interleaved};
use serde_json::{Value, json};

use crate::contents::{self, Catalogue};
use crate::failure::{Failure, Status};
use crate::output::{Reply, counted, note};
use crate::recordings::Recordings;

/// The text names this many of the missing pipelines. The JSON names them all.
const MAX_LISTED: usize = 100;

#[derive(clap::Args)]
pub struct Args {
    /// The lowest share that passes
    #[arg(long, value_name = "PERCENT", default_value_t = 100.0, value_parser = percent)]
    min: f64,
    /// The file that merge-recipes wrote
    shipped: PathBuf,
    /// App folders and merged files, recorded by the build that ships
    #[arg(required = true, value_name = "RUN")]
    runs: Vec<PathBuf>,
}

fn percent(text: &str) -> Result<f64, &'static str> {
    let number = text.parse().ok().filter(|it| (0.0..=100.0).contains(it));
    number.ok_or("it is not a number from 0 to 100")
}

struct Missing {
    pipeline: Id,
    builds: Vec<String>,
    labels: Vec<String>,
    /// Whether the file has its shaders, with other debug information.
    is_debug_info: bool,
}

/// The pipelines that a file can replay, and their shaders.
#[derive(Default)]
struct Shipped {
    pipelines: HashSet<Id>,
    shaders: HashSet<Id>,
    damaged: usize,
}

fn shaders(pipeline: &ResolvedPipeline) -> impl Iterator<Item = Id> {
    let modules = pipeline.recipes().iter();
    let modules = modules.filter(|recipe| recipe.kind() == Kind::Module);
    modules.map(|recipe| recipe.id())
}

impl Shipped {
    fn of(file: &Recordings) -> Self {
        let (mut this, mut damaged) = (Self::default(), HashMap::new());
        for pipeline_ref in interleaved(file.indexes()) {
            let id = pipeline_ref.pipeline();
            if this.pipelines.contains(&id) {
                continue;
            }
            match contents::load(&file.db, pipeline_ref) {
                Ok((pipeline, _)) => {
                    this.shaders.extend(shaders(&pipeline));
                    this.pipelines.insert(id);
                    damaged.remove(&id);
                }
                Err(why) => _ = damaged.insert(id, why),
            }
        }
        this.damaged = damaged.len();
        for (id, why) in damaged {
            note(format_args!("the shipped pipeline {id} is damaged: {why}"));
        }
        this
    }
}

pub fn run(args: &Args) -> Result<Reply, Failure> {
    let file = Recordings::gather(slice::from_ref(&args.shipped))?;
    if file.sources.is_empty() {
        let why = format!("{} cannot be checked", args.shipped.display());
        return Err(Failure::new(file.status(), why));
    }
    let (shipped, runs) = (Shipped::of(&file), Recordings::gather(&args.runs)?);
    let (mut created, mut used) = (interleaved(runs.indexes()), HashSet::new());
    created.retain(|pipeline| used.insert(pipeline.pipeline()));
    if created.is_empty() {
        let status = runs.status().max(Status::BadCache);
        return Err(Failure::new(status, "the runs created no pipeline"));
    }
    created.retain(|pipeline| !shipped.pipelines.contains(&pipeline.pipeline()));
    let missing = explain(&created, &runs, &file.db, &shipped);

    let (total, unused) = (used.len(), shipped.pipelines.difference(&used).count());
    let covered = total - missing.len();
    let percent = covered as f64 * 100.0 / total as f64;
    let is_sound = shipped.damaged == 0 && percent >= args.min;
    let mut status = file.status().max(runs.status());
    if !is_sound {
        status = status.max(Status::BadCache);
    }

    // The share is rounded down, so that only all of them show as 100%.
    let shown = (covered as u64 * 10_000 / total as u64) as f64 / 100.0;
    let mut text = format!(
        "Covered   {covered} of {} ({shown}%)\n",
        counted(total as u64, "pipeline")
    );
    text += &describe(&missing);
    let _ = writeln!(text, "Unused    {unused}");
    if percent < args.min {
        let _ = writeln!(text, "That is below the minimum of {}%.", args.min);
    }
    let missing = missing.iter().map(|it| {
        json!({
            "pipeline": it.pipeline.to_string(),
            "builds": it.builds,
            "labels": it.labels,
            "debug_info": it.is_debug_info,
        })
    });
    let unusable = [file.unusable_json(), runs.unusable_json()];
    let json = json!({
        "pipelines": total,
        "covered": covered,
        "percent": percent,
        "min": args.min,
        "passed": status == Status::Success,
        "missing": missing.collect::<Value>(),
        "unused": unused,
        "unusable": unusable.iter().flat_map(Value::as_array).flatten().collect::<Vec<_>>(),
    });
    Ok(Reply { text, json, status })
}

fn explain(
    missing: &[PipelineRef],
    runs: &Recordings,
    file: &RecipeDb,
    shipped: &Shipped,
) -> Vec<Missing> {
    fn having(all: &BTreeMap<impl Display, HashSet<u64>>, pipeline: &PipelineRef) -> Vec<String> {
        let names = all.iter().filter(|(_, it)| it.contains(&pipeline.short()));
        names.map(|(name, _)| name.to_string()).collect()
    }
    if missing.is_empty() {
        return Vec::new();
    }
    let stripped = |db: &RecipeDb, shader: &Id| {
        let code = db.entry(&shader.0).ok()?;
        Some(debug_info::stripped_hash(code.data()))
    };
    let all = shipped.shaders.iter();
    let in_file: HashSet<_> = all.filter_map(|it| stripped(file, it)).collect();
    let mut has_twin = HashMap::new();
    let mut is_debug_info = |pipeline: &PipelineRef| {
        let Ok((pipeline, _)) = contents::load(&runs.db, *pipeline) else {
            return false;
        };
        let lacking = shaders(&pipeline).filter(|it| !shipped.shaders.contains(it));
        let twins = lacking.map(|shader| {
            let is_in_file = || stripped(&runs.db, &shader).is_some_and(|it| in_file.contains(&it));
            *has_twin.entry(shader).or_insert_with(is_in_file)
        });
        twins.reduce(|a, b| a && b).unwrap_or(false)
    };
    let catalogue = Catalogue::of(&runs.db, runs.indexes());
    let explained = missing.iter().map(|pipeline| Missing {
        pipeline: pipeline.pipeline(),
        builds: having(&catalogue.builds, pipeline),
        labels: having(&catalogue.labels, pipeline),
        is_debug_info: is_debug_info(pipeline),
    });
    explained.collect()
}

fn describe(missing: &[Missing]) -> String {
    let mut text = format!("Missing   {}\n", missing.len());
    for it in missing.iter().take(MAX_LISTED) {
        let _ = write!(text, "  {}: build {}", it.pipeline, it.builds.join(", "));
        if !it.labels.is_empty() {
            let _ = write!(text, "; labels {}", it.labels.join(", "));
        }
        text += match it.is_debug_info {
            true => "; other debug information\n",
            false => "\n",
        };
    }
    if missing.len() > MAX_LISTED {
        let more = missing.len() - MAX_LISTED;
        let _ = writeln!(text, "  and {more} more, which --json names");
    }
    let twins = missing.iter().filter(|it| it.is_debug_info).count();
    if twins > 0 {
        let _ = writeln!(
            text,
            "  For {twins} of them, the file has the same shaders with other debug information. \
             Record with the build that ships."
        );
    }
    text
}
