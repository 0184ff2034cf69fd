//! `pipewarm merge-recipes`: testers' recordings, as one file to ship with the game.

use std::collections::HashSet;
use std::path::PathBuf;

use pipewarm_ash::PayloadKind;
use pipewarm_hook::recipes::{Library, Link};
use pipewarm_recipe::{Damage, Id, Plan};
use pipewarm_store::pack::{Key, PackWriter};
use serde_json::json;

use crate::failure::{Failure, Status};
use crate::files;
use crate::location::{self, Location};
use crate::output::{Reply, counted, lossy, note};
use crate::recordings::Recordings;

#[derive(clap::Args)]
pub struct Args {
    /// App folders, merged files and Fossilize's archives [default: the app's own recipes]
    #[arg(value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Where to write the merged file; it may be one of the inputs
    #[arg(long, short, value_name = "OUT")]
    output: PathBuf,
    #[command(flatten)]
    pub location: Location,
    /// The cache's name, as the engine gives it in its options
    #[arg(long, value_name = "NAME", default_value = "default", value_parser = location::name)]
    name: String,
}

pub fn run(args: &Args) -> Result<Reply, Failure> {
    let (output, destination) = (&args.output, files::destination(&args.output)?);
    let mut library = match args.files.is_empty() {
        true => Library::of_app(&args.location.options().name(&args.name).read_only(true))?,
        false => Library::default(),
    };
    let inputs = Recordings::gather(&args.files, &mut library);
    let refuse = |status, why| {
        Failure::new(
            inputs.status().max(status),
            format!("{} was not written: {why}", output.display()),
        )
    };
    if inputs
        .unusable
        .iter()
        .any(|(file, _)| files::are_same(file, output))
    {
        return Err(refuse(
            Status::BadCache,
            "it is an input that could not be merged",
        ));
    }

    let mut writer = PackWriter::stand_alone(&destination, PayloadKind::Recipes)?;
    let (mut written, mut pipelines, mut damaged) = (HashSet::new(), HashSet::new(), 0);
    for link in library.links() {
        let copy = |key: &Key| library.entry(key).map(|entry| (*key, entry));
        let entries = keys_of(&library, link).and_then(|keys| {
            let new = keys.iter().filter(|key| !written.contains(*key));
            new.map(copy).collect::<Result<Vec<_>, _>>()
        });
        match entries {
            Ok(entries) => {
                for (key, entry) in entries {
                    writer.put(key, entry.references(), entry.data())?;
                    written.insert(key);
                }
                pipelines.insert(link.pipeline());
            }
            Err(why) => {
                note(format_args!(
                    "pipeline {} is left out: {why}",
                    link.pipeline()
                ));
                damaged += 1;
            }
        }
    }
    inputs
        .refused
        .iter()
        .for_each(|(hash, why)| note(format_args!("pipeline {hash:016x} is left out: {why}")));
    let status = if damaged > 0 {
        Status::BadCache
    } else {
        Status::Fine
    };
    if pipelines.is_empty() {
        return Err(refuse(Status::BadCache, "no pipeline was found"));
    }
    // Windows replaces no file that is open.
    drop(library);
    writer.finish()?;
    Ok(Reply {
        text: format!(
            "Wrote {}: {}",
            output.display(),
            counted(pipelines.len() as u64, "pipeline")
        ),
        json: json!({
            "output": lossy(output),
            "pipelines": pipelines.len(),
            "left_out": damaged + inputs.refused.len(),
            "unusable": inputs.unusable_json(),
        }),
        status: inputs.status().max(status),
    })
}

/// The link's key, after those of all that it needs, which is checked as replay would check it.
fn keys_of(library: &Library, link: Link) -> Result<Vec<Key>, Damage> {
    let [pipeline, program] = library.follow(link)?;
    library.program(program)?;
    let plan = Plan::new(pipeline, &mut |id| library.recipe(id))?;
    let ids = plan
        .steps()
        .iter()
        .map(|recipe| recipe.id())
        .chain([program]);
    Ok(ids.map(|Id(key)| key).chain([link.0]).collect())
}
