//! `pipewarm run`: any program under the layer.
//!
//! | File | Job |
//! | --- | --- |
//! | `layer` | Finds the layer, and turns it on for one command |
//! | `program` | Runs it, with its signals and its exit code |
//! | `timeline` | Reads what the layer traced |
//! | `summary`, `page`, `perfetto` | Three ways to show that |

mod layer;
mod page;
mod perfetto;
mod program;
mod summary;
mod timeline;

use std::ffi::OsString;
use std::io::{self, BufReader};
use std::path::{self, Path, PathBuf};
use std::process::{Command, ExitCode};
use std::time::SystemTime;
use std::{env, fs};

use pipewarm_hook::layer::{APP_VARIABLE, RECIPES_VARIABLE, app_named_after};
use pipewarm_hook::recipes::Library;
use pipewarm_hook::trace::{DETAIL_VARIABLE, FILE_VARIABLE};

use crate::failure::Failure;
use crate::files;
use crate::location::{self, DIR_VARIABLE};
use crate::output::note;
use timeline::Timeline;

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
    /// The app whose files these are [default: PIPEWARM_APP, else the program's name]
    #[arg(long, value_name = "NAME", value_parser = location::name)]
    app: Option<String>,
    /// Compile ahead from this file too, which merge-recipes wrote [default: PIPEWARM_RECIPES]
    #[arg(long, value_name = "FILE")]
    recipes: Option<PathBuf>,
    /// Write what stuttered, and when: a page (FILE.html), or a trace for Perfetto (FILE.json)
    #[arg(long, value_name = "FILE")]
    report: Option<PathBuf>,
    /// The program, and its arguments
    #[arg(required = true, trailing_var_arg = true, value_name = "PROGRAM")]
    command: Vec<OsString>,
}

type Render = fn(&Timeline) -> String;

pub fn run(args: &Args, json: bool) -> Result<ExitCode, Failure> {
    let report = args.report.as_deref().map(plan_report).transpose()?;
    let scratch = tempfile::Builder::new().prefix("pipewarm-run-").tempdir();
    let scratch = scratch.map_err(cannot("make a temporary folder"))?;
    let trace = path::absolute(scratch.path().join("trace")).map_err(cannot("find the trace"))?;
    fs::write(&trace, "").map_err(cannot("make a temporary file"))?;

    let mut command = command(args)?;
    layer::enable(&mut command, &trace.with_file_name(""))?;
    command.env(FILE_VARIABLE, &trace);
    if let Some(file) = &args.recipes {
        Library::default().add_file(file)?;
        command.env(
            RECIPES_VARIABLE,
            path::absolute(file).map_err(cannot("find the recipes"))?,
        );
    }
    match report {
        Some(_) => command.env(DETAIL_VARIABLE, "1"),
        None => command.env_remove(DETAIL_VARIABLE),
    };

    let started = now();
    let status = match program::run(&mut command) {
        Ok(status) => status,
        Err(error) => {
            note(format_args!(
                "cannot run {}: {error}",
                args.command[0].display()
            ));
            let missing = error.kind() == io::ErrorKind::NotFound;
            return Ok(ExitCode::from(if missing { 127 } else { 126 }));
        }
    };

    // From here on nothing of ours may change the exit code.
    let words: Vec<_> = args
        .command
        .iter()
        .map(|word| word.to_string_lossy())
        .collect();
    match fs::File::open(&trace) {
        Ok(file) => {
            let timeline = Timeline::read(words.join(" "), started..now(), BufReader::new(file));
            let written = report.and_then(|(path, render)| {
                let wrote = files::replace(path, render(&timeline).as_bytes());
                wrote
                    .inspect_err(|failure| note(failure))
                    .ok()
                    .map(|()| path)
            });
            summary::print(&timeline, written, json);
        }
        Err(error) => note(format_args!("cannot read {}: {error}", trace.display())),
    }
    drop(scratch);
    Ok(program::end_like(status))
}

fn command(args: &Args) -> Result<Command, Failure> {
    let given = |name| env::var_os(name).filter(|value| !value.is_empty());
    let program = Path::new(&args.command[0]);
    let app = (args.app.clone().map(OsString::from))
        .or_else(|| given(APP_VARIABLE))
        .unwrap_or_else(|| app_named_after(program).into());
    let mut command = Command::new(program);
    command.args(&args.command[1..]).env(APP_VARIABLE, app);
    if let Some(dir) = args.dir.clone().or(given(DIR_VARIABLE).map(PathBuf::from)) {
        // A launcher may change its working directory.
        command.env(
            DIR_VARIABLE,
            path::absolute(dir).map_err(cannot("use --dir"))?,
        );
    }
    Ok(command)
}

/// Refuses now what would otherwise fail after an hour's play.
fn plan_report(path: &Path) -> Result<(&Path, Render), Failure> {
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
    tempfile::tempfile_in(folder).map_err(cannot(&format!("write {}", path.display())))?;
    Ok((path, render))
}

fn now() -> std::time::Duration {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
}

fn cannot(what: &str) -> impl Fn(io::Error) -> Failure {
    move |error| Failure::bad_call(format!("cannot {what}: {error}"))
}
