//! `pipewarm merge-recipes`: merges testers' recordings into one file to ship with the game.

use std::collections::{HashMap, HashSet};
use std::fmt::Display;
use std::path::PathBuf;

use pipewarm_recipe::{DecodeError, Id};
use pipewarm_replay::internal::{
    CACHE_NAME_KEY, CacheName, Index, Launch, PipelineRef, RecipeDb, Route, WIDTHS_KEY,
    executable_key, interleaved,
};
use pipewarm_store::internal::pack::{Key, PackWriter};
use serde_json::json;

use crate::compress::CompressedWriter;
use crate::contents::{self, Build, Catalogue, Contents, app_infos};
use crate::failure::{Failure, Status};
use crate::files;
use crate::location::Target;
use crate::output::{Reply, counted, lossy, note};
use crate::recordings::Recordings;
use crate::width::Width;

#[derive(clap::Args)]
pub struct Args {
    /// App folders, merged files and Fossilize's archives [default: the app's own recipes]. With
    /// these, --app and --name say whose the merged file is [default: the inputs']
    #[arg(value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Where to write the merged file; it may be one of the inputs
    #[arg(long, short, value_name = "OUT")]
    output: PathBuf,
    /// Keep only what this build created: a content version, or that, `:` and an applicationVersion,
    /// as inspect prints them. It may be repeated
    #[arg(long = "build", value_name = "BUILD")]
    builds: Vec<Build>,
    /// Keep only the pipelines that have this label; '' is those that have none. It may be repeated
    #[arg(long = "label", value_name = "LABEL")]
    labels: Vec<String>,
    #[command(flatten)]
    pub target: Target,
}

pub fn run(args: &Args) -> Result<Reply, Failure> {
    let (output, destination) = (&args.output, files::destination(&args.output)?);
    let mut inputs = Recordings::gather(&args.files)?;
    if args.files.is_empty() {
        inputs.add_app(&args.target.options())?;
    }
    let worst = inputs.status();
    let refuse = |status, why: &str| {
        let message = format!("{} was not written: {why}", output.display());
        Failure::new(worst.max(status), message)
    };
    let is_output = |(file, _): &(PathBuf, _)| files::are_same(file, output);
    if inputs.unusable.iter().any(is_output) {
        let why = "it is an input that could not be merged";
        return Err(refuse(Status::BadCache, why));
    }
    select(args, &mut inputs).map_err(|why| refuse(Status::BadCall, &why))?;

    let mut writer = CompressedWriter::create(&destination)?;
    let (pipelines, damaged) = copy_pipelines(&inputs, &mut writer.pack)?;
    copy_routes_and_labels(&inputs, &pipelines, &mut writer.pack)?;
    for (hash, why) in &inputs.refused {
        note(format_args!("pipeline {hash:016x} is left out: {why}"));
    }
    if pipelines.is_empty() {
        return Err(refuse(Status::BadCache, "no pipeline was found"));
    }
    if let Some(cache) = cache_name(args, &inputs) {
        writer.pack.put(CACHE_NAME_KEY, &[], &cache.encode())?;
    }
    let widths = widths(args, &inputs);
    if widths.contains(&(Width::Bits32 as u8)) {
        writer.pack.put(WIDTHS_KEY, &[], &widths)?;
    }
    let (left_out, unusable) = (damaged + inputs.refused.len(), inputs.unusable_json());
    // The output may be one of the inputs, and Windows cannot replace a file that is open.
    drop(inputs);
    writer.finish()?;

    let contents = Contents::of_file(&destination)?;
    if contents.debug_shaders > 0 {
        note(format_args!(
            "warning: debug information, such as source code, is in {}. A build without it has \
             other shaders, and gains nothing from these: check with `pipewarm coverage`",
            counted(contents.debug_shaders as u64, "shader")
        ));
    }
    Ok(Reply {
        text: format!(
            "Wrote {}: {}",
            output.display(),
            counted(pipelines.len() as u64, "pipeline")
        ),
        json: json!({
            "output": lossy(output),
            "pipelines": pipelines.len(),
            "left_out": left_out,
            "unusable": unusable,
            "recipes": contents.json(),
        }),
        status: match damaged {
            0 => worst,
            _ => worst.max(Status::BadCache),
        },
    })
}

/// The pointer widths of the game, by which a player's `warm` compiles for it before any launch.
fn widths(args: &Args, inputs: &Recordings) -> Vec<u8> {
    let mut widths = inputs.widths();
    if args.files.is_empty()
        && let Ok(Some((launch, _))) = Launch::last(&args.target.options())
    {
        widths.extend(Width::tested(&launch));
    }
    widths.into_iter().map(|width| width as u8).collect()
}

/// Whose the merged file is: what the arguments say, and otherwise the inputs.
fn cache_name(args: &Args, inputs: &Recordings) -> Option<CacheName> {
    let (target, of_inputs) = (&args.target, inputs.cache());
    let app = match (&target.location.app, &of_inputs) {
        (Some(app), _) if !is_escaped(app) => app.clone(),
        // A folder's name would lead a player's `warm` to another folder than the game's.
        (Some(app), _) => match Launch::last(&target.options()) {
            Ok(Some((launch, _))) if !is_escaped(&launch.cache.app) => launch.cache.app,
            _ => {
                note(format_args!(
                    "the file names no app: {app} is a folder's name, and not the engine's"
                ));
                return None;
            }
        },
        (None, Ok(cache)) => cache.as_ref()?.app.clone(),
        (None, Err(why)) => {
            note(format_args!("the file names no app without --app: {why}"));
            return None;
        }
    };
    let name = match (&target.name, of_inputs) {
        (None, Ok(Some(cache))) => cache.name.clone(),
        _ => target.name().to_owned(),
    };
    Some(CacheName { app, name })
}

/// Whether a name ends as that of a folder does whose app's name had to be escaped.
fn is_escaped(app: &str) -> bool {
    let hash = app.rsplit_once('+').map_or("", |(_, hash)| hash);
    hash.len() == 12 && hash.bytes().all(|byte| byte.is_ascii_hexdigit())
}

/// Takes out of each source what `--build` and `--label` do not keep. One that matches nothing is an error.
fn select(args: &Args, inputs: &mut Recordings) -> Result<(), String> {
    fn unknown(what: &str, name: impl Display, known: impl Iterator<Item: Display>) -> String {
        let known = known.map(|it| it.to_string());
        let known = known.reduce(|a, b| format!("{a}, {b}"));
        let known = known.unwrap_or_else(|| "none".into());
        format!("no input has the {what} {name}. They have {known}")
    }
    if args.builds.is_empty() && args.labels.is_empty() {
        return Ok(());
    }
    let Catalogue { builds, labels } = Catalogue::of(&inputs.db, inputs.indexes());
    for wanted in &args.builds {
        if !builds.keys().any(|build| wanted.includes(*build)) {
            return Err(unknown("build", wanted, builds.keys()));
        }
    }
    let mut labelled = HashSet::<u64>::new();
    for wanted in args.labels.iter().filter(|label| !label.is_empty()) {
        let pipelines = labels.get(wanted);
        labelled.extend(pipelines.ok_or_else(|| unknown("label", wanted, labels.keys()))?);
    }
    let keeps_unlabelled = args.labels.iter().any(String::is_empty);
    let with_any: HashSet<_> = labels.into_values().flatten().collect();
    let has_label = |it: u64| labelled.contains(&it) || keeps_unlabelled && !with_any.contains(&it);

    let all = inputs.indexes().flat_map(|it| &it.pipelines);
    let mut kept = app_infos(&inputs.db, all.map(|it| &it.0));
    kept.retain(|_, (_, it)| {
        args.builds
            .iter()
            .any(|build| build.includes(Build::of(it)))
    });
    for source in &mut inputs.sources {
        source.index.pipelines.retain(|(pipeline, _)| {
            (args.builds.is_empty() || kept.contains_key(&pipeline.app_info()))
                && (args.labels.is_empty() || has_label(pipeline.short()))
        });
    }
    Ok(())
}

/// Gives the pipelines that were written, by [`PipelineRef::short`], and the number of damaged ones.
fn copy_pipelines(
    inputs: &Recordings,
    writer: &mut PackWriter,
) -> Result<(HashMap<u64, Id>, usize), Failure> {
    let (mut written, mut pipelines, mut damaged) =
        (HashSet::new(), HashMap::new(), HashSet::new());
    let db = &inputs.db;
    for pipeline_ref in interleaved(inputs.indexes()) {
        let copy = |key: &Key| db.entry(key).map(|entry| (*key, entry));
        let entries = dependency_keys(db, pipeline_ref).and_then(|keys| {
            let new = keys.iter().filter(|key| !written.contains(*key));
            new.map(copy).collect::<Result<Vec<_>, _>>()
        });
        let pipeline = pipeline_ref.pipeline();
        match entries {
            Ok(entries) => {
                for (key, entry) in entries {
                    writer.put(key, entry.references(), entry.data())?;
                    written.insert(key);
                }
                pipelines.insert(pipeline_ref.short(), pipeline);
            }
            Err(why) => {
                if damaged.insert(pipeline) {
                    note(format_args!("pipeline {pipeline} is left out: {why}"));
                }
            }
        }
    }
    Ok((pipelines, damaged.len()))
}

/// Keeps each tester's routes through `pipelines`, and their labels.
fn copy_routes_and_labels(
    inputs: &Recordings,
    pipelines: &HashMap<u64, Id>,
    writer: &mut PackWriter,
) -> Result<(), Failure> {
    let (db, mut written) = (&inputs.db, HashSet::new());
    let mut put = |key: Key, references: &[Key], data: &[u8]| match written.insert(key) {
        true => writer.put(key, references, data),
        false => Ok(()),
    };
    let indexes = || inputs.indexes().filter(|index| !index.pipelines.is_empty());
    let is_alone = indexes().count() == 1;
    for index in indexes() {
        for mut route in routes(db, index, is_alone) {
            route.0.retain(|pipeline| pipelines.contains_key(pipeline));
            if !route.0.is_empty() {
                let (key, data) = route.encode();
                put(key, &[], &data)?;
            }
        }
    }
    for (pipeline, label) in inputs.indexes().flat_map(|index| &index.labels) {
        if let (Some(id), Ok(name)) = (pipelines.get(pipeline), db.entry(&label.name_key())) {
            put(label.name_key(), &[], name.data())?;
            put(label.ref_key(*id), &[label.name_key()], &[])?;
        }
    }
    Ok(())
}

/// A source's routes, the oldest first. Replay ignores the order of a file that has routes, so
/// the source's order of first use becomes the route of what its routes leave out.
fn routes(db: &RecipeDb, index: &Index, is_alone: bool) -> Vec<Route> {
    let mut routes: Vec<_> = index.routes.iter().rev().map(|key| db.route(key)).collect();
    if !is_alone || !routes.is_empty() {
        let mut seen: HashSet<_> = routes.iter().flat_map(|it| &it.0).copied().collect();
        let all = index.pipelines.iter().map(|(pipeline, _)| pipeline.short());
        let rest: Vec<_> = all.filter(|pipeline| seen.insert(*pipeline)).collect();
        routes.splice(..0, rest.chunks(Route::MAX_LEN).map(|it| Route(it.into())));
    }
    routes
}

/// The keys of a pipeline's entries, dependencies first.
fn dependency_keys(db: &RecipeDb, pipeline_ref: PipelineRef) -> Result<Vec<Key>, DecodeError> {
    let (pipeline, app_info) = contents::load(db, pipeline_ref)?;
    let ids = pipeline.recipes().iter().map(|recipe| recipe.id());
    let executable = db.executable(app_info).map(|_| executable_key(app_info));
    Ok(ids
        .chain([app_info])
        .map(|Id(key)| key)
        .chain(executable)
        .chain([pipeline_ref.0])
        .collect())
}
