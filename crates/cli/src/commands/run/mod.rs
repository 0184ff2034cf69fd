//! `pipewarm run`: runs any program under the layer.
//!
//! | File | Job |
//! | --- | --- |
//! | `layer` | Finds the layer, and turns it on for one command |
//! | `elevated` | Tells when Windows will not let it |
//! | `program` | Runs the program, and forwards its signals and exit code |
//! | `container` | Carries the layer into Steam's runtime and Flatpak |
//! | `orphans` | Waits for a game whose launcher has exited |
//! | `watch_32` | Notices a 32-bit game that has no layer |
//! | `timeline` | Reads what the layer traced |
//! | `summary`, `page`, `perfetto` | Show the trace as text, as HTML, or for Perfetto |

mod container;
mod elevated;
mod layer;
mod orphans;
mod page;
mod perfetto;
mod program;
mod summary;
mod timeline;
mod watch_32;

use std::ffi::OsString;
use std::io::{self, BufReader};
use std::path::{self, Path, PathBuf};
use std::process::{Command, ExitCode};
use std::time::SystemTime;
use std::{env, fs};

use pipewarm_ash::{Options, Store};
use pipewarm_hook::internal::layer::{
    APP_VARIABLE, LAUNCHED_VARIABLE, RECIPES_VARIABLE, SHARDS_VARIABLE, file_name,
};
use pipewarm_hook::internal::trace::{DETAIL_VARIABLE, FILE_VARIABLE};
use pipewarm_replay::internal::RecipeDb;
use pipewarm_store::internal::create_folder;

use crate::failure::Failure;
use crate::files;
use crate::location::{self, DIR_VARIABLE};
use crate::output::note;
use timeline::Timeline;
use watch_32::Watch;

const EXIT_CODES: &str = "\
Standard input and output, signals and the exit code are the program's. The summary goes to
standard error, as one JSON object with --json. If the program cannot be started, the exit code is
127 (not found), 126 (not executable) or 2 (a bad call, or no layer).";

#[derive(clap::Args)]
#[command(after_help = EXIT_CODES)]
pub struct Args {
    /// The folder that holds each app's folder [default: PIPEWARM_DIR, else pipewarm in the
    /// system's cache folder]
    #[arg(long, value_name = "DIR")]
    dir: Option<PathBuf>,
    /// The app whose files these are [default: PIPEWARM_APP, else Steam's app id, else the
    /// game's name]
    #[arg(long, value_name = "NAME", value_parser = location::name)]
    app: Option<String>,
    /// Compile ahead from this file too, which merge-recipes wrote [default: PIPEWARM_RECIPES]
    #[arg(long, value_name = "FILE")]
    recipes: Option<PathBuf>,
    /// Use the compiled pipelines in this file, which export-shards wrote, if it is for this GPU and
    /// driver build; it may be repeated [default: PIPEWARM_SHARDS]
    #[arg(long, value_name = "FILE")]
    shards: Vec<PathBuf>,
    /// Write what stuttered, and when: a page (FILE.html), or a trace for Perfetto (FILE.json)
    #[arg(long, value_name = "FILE")]
    report: Option<PathBuf>,
    /// The program, and its arguments
    #[arg(required = true, trailing_var_arg = true, value_name = "PROGRAM")]
    command: Vec<OsString>,
}

type Render = fn(&Timeline) -> String;

pub fn run(args: &Args, json: bool) -> Result<ExitCode, Failure> {
    let report = args.report.as_deref().map(check_report).transpose()?;
    let scratch = files::temporary_folder("pipewarm-run-")?;
    let trace = path::absolute(scratch.path().join("trace")).map_err(cannot("find the trace"))?;
    fs::write(&trace, "").map_err(cannot("make a temporary file"))?;

    let mut command = command(args)?;
    command.env(FILE_VARIABLE, &trace);
    if let Some(file) = &args.recipes {
        RecipeDb::default().add_file(file)?;
        let file = path::absolute(file).map_err(cannot("find the recipes"))?;
        command.env(RECIPES_VARIABLE, file);
    }
    if !args.shards.is_empty() {
        command.env(SHARDS_VARIABLE, shards_list(&args.shards)?);
    }
    match report {
        Some(_) => command.env(DETAIL_VARIABLE, "1"),
        None => command.env_remove(DETAIL_VARIABLE),
    };

    let layer = add_layer_and_arguments(&mut command, &args.command, &trace.with_file_name(""))?;
    let mut watch = None;
    let on_start = || watch = layer.library_32.is_none().then(Watch::start).flatten();

    let started = now();
    let status = match program::run(&mut command, on_start) {
        Ok(status) => status,
        Err(error) => {
            let program = args.command[0].display();
            note(format_args!("cannot run {program}: {error}"));
            let missing = error.kind() == io::ErrorKind::NotFound;
            return Ok(ExitCode::from(if missing { 127 } else { 126 }));
        }
    };

    // The exit code must be the program's, so errors from here on are only printed.
    let words: Vec<_> = args
        .command
        .iter()
        .map(|word| word.to_string_lossy())
        .collect();
    let read = || {
        let file = BufReader::new(fs::File::open(&trace)?);
        io::Result::Ok(Timeline::read(words.join(" "), started..now(), file))
    };
    let left_running = match status.code() {
        Some(_) => orphans::wait(&trace, || read().is_ok_and(|it| !it.pipelines.is_empty())),
        None => program::has_orphans(),
    };
    match read() {
        Ok(mut timeline) => {
            if let Some(watch) = watch {
                watch.finish(&mut timeline);
            }
            if timeline.processes.is_empty() && elevated::is_elevated() {
                timeline.warnings.push(elevated::EXPLANATION.to_owned());
            }
            let written = report.and_then(|(path, render)| {
                if let Err(failure) = files::replace(path, render(&timeline).as_bytes()) {
                    note(failure);
                    return None;
                }
                Some(path)
            });
            summary::print(&timeline, written, json, left_running);
        }
        Err(error) => note(format_args!("cannot read {}: {error}", trace.display())),
    }
    if left_running && scratch.path().join(layer::MANIFEST_FOLDER).exists() {
        // A game that starts later still needs the manifest.
        let _ = (fs::remove_file(&trace), scratch.keep());
    } else {
        drop(scratch);
    }
    Ok(program::exit_like(status))
}

fn command(args: &Args) -> Result<Command, Failure> {
    let given = |name| env::var_os(name).filter(|value| !value.is_empty());
    let program = Path::new(&args.command[0]);
    let mut command = Command::new(program);
    // The layer names the app, since only it runs in the game's own process.
    command.env(LAUNCHED_VARIABLE, file_name(program));
    if let Some(app) = &args.app {
        command.env(APP_VARIABLE, app);
    }
    if let Some(dir) = args.dir.clone().or(given(DIR_VARIABLE).map(PathBuf::from)) {
        // The path is made absolute, since a launcher may change its working directory.
        let dir = path::absolute(dir).map_err(cannot("use --dir"))?;
        command.env(DIR_VARIABLE, dir);
    }
    Ok(command)
}

/// Turns the layer on, also inside the containers that the command line `words` may start.
fn add_layer_and_arguments(
    command: &mut Command,
    words: &[OsString],
    scratch: &Path,
) -> Result<layer::Layer, Failure> {
    let flatpak = container::after_flatpak_run(words);
    let layer = match flatpak {
        Some(_) => layer::find(scratch, container::in_flatpak)?,
        None => layer::find(scratch, Path::to_owned)?,
    };
    layer::enable(command, &layer)?;

    let dir = layer::value(command, DIR_VARIABLE).map(PathBuf::from);
    let default = || {
        Some(
            Store::open(&Options::for_app("", "pipewarm"))
                .ok()?
                .folder()
                .parent()?
                .to_owned(),
        )
    };
    let shards = layer::value(command, SHARDS_VARIABLE).unwrap_or_default();
    let recipes = layer::value(command, RECIPES_VARIABLE).map(PathBuf::from);
    let shipped = recipes.into_iter().chain(env::split_paths(&shards));
    let shared = container::Shared {
        read_only: shipped.flat_map(path::absolute).collect(),
        scratch: scratch.components().collect(),
        is_default: dir.is_none(),
        // A container shares only what exists. If this fails, so will the layer's save, which says why.
        caches: dir
            .or_else(default)
            .filter(|dir| create_folder(dir).is_ok()),
    };
    container::for_steam(command, &shared);
    let (before, after) = words.split_at(flatpak.unwrap_or(words.len()));
    command.args(&before[1..]);
    if flatpak.is_some() {
        command.args(container::flatpak_options(&layer, &shared));
    }
    command.args(after);
    Ok(layer)
}

/// Checks each file of `--shards`, and joins their paths as the layer's variable has them.
fn shards_list(files: &[PathBuf]) -> Result<OsString, Failure> {
    let mut paths = Vec::new();
    for file in files {
        pipewarm_store::internal::pack::check_shipped(file)?;
        paths.push(path::absolute(file).map_err(cannot("find the shards"))?);
    }
    env::join_paths(paths)
        .map_err(|error| Failure::bad_call(format!("cannot use --shards: {error}")))
}

/// Checks the report's name and folder first, so that a mistake does not lose an hour of play.
fn check_report(path: &Path) -> Result<(&Path, Render), Failure> {
    let extension = path.extension().unwrap_or_default().to_ascii_lowercase();
    let render: Render = match extension.to_str() {
        Some("html" | "htm") => page::render,
        Some("json") => perfetto::render,
        _ => {
            return Err(Failure::bad_call(format!(
                "{}: a report's name ends in .html or .json",
                path.display()
            )));
        }
    };
    let folder = files::destination(path)?.with_file_name("");
    tempfile::tempfile_in(folder).map_err(files::cannot("write", path))?;
    Ok((path, render))
}

fn now() -> std::time::Duration {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
}

fn cannot(what: &str) -> impl Fn(io::Error) -> Failure {
    move |error| Failure::bad_call(format!("cannot {what}: {error}"))
}
