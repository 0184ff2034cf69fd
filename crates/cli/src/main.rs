//! The `pipewarm` command line. Each command has a file in [`commands`].

mod apps;
mod archive;
mod child;
mod commands;
mod compress;
mod contents;
mod driver_cache;
mod either_cache;
mod failure;
mod files;
mod identity;
mod inspection;
mod json_help;
mod location;
mod output;
mod pack_counts;
mod recordings;
mod width;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

use crate::commands::{
    bench, clear, coverage, export, export_shards, import, inspect, list, merge_lists,
    merge_recipes, prune, run, schedule, start, verify, warm,
};
use crate::location::Location;

const EXIT_CODES: &str = "\
Exit codes:
  0  fine
  1  a bad cache: a file is damaged, is not a cache, or is for another GPU
  2  a bad call: wrong arguments, a missing file, no GPU, or nowhere to write";

/// Caches any Vulkan program's pipelines, compiles them ahead of play, and manages the cache files.
#[derive(Parser)]
#[command(name = "pipewarm", version, after_help = EXIT_CODES)]
struct Cli {
    /// Print one JSON value on standard output
    #[arg(long, global = true, display_order = 100)]
    json: bool,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run one engine start: open the cache, create sample pipelines, close it
    #[command(after_long_help = json_help::START)]
    Start(start::Args),
    /// Measure a first launch on a new driver, and a cold and a warm start, in a temporary folder
    #[command(after_long_help = json_help::BENCH)]
    Bench(bench::Args),
    /// Run any Vulkan program, and its children, with their pipelines cached
    #[command(after_long_help = json_help::RUN)]
    Run(run::Args),
    /// Compile recorded pipelines for this GPU, without the game
    #[command(after_long_help = json_help::WARM)]
    Warm(warm::Args),
    /// Install, show or remove a job that runs `warm --all` after a driver update and at login
    #[command(after_long_help = json_help::SCHEDULE)]
    Schedule(schedule::Args),
    /// Show what a file is, which GPU it is for, and whether it is sound
    #[command(after_long_help = json_help::INSPECT)]
    Inspect(inspect::Args),
    /// Check that files are sound
    #[command(after_long_help = json_help::INSPECT)]
    Verify(verify::Args),
    /// Write a file's raw Vulkan blob
    #[command(after_long_help = json_help::EXPORT)]
    Export(export::Args),
    /// Merge cache files into this GPU's cache
    #[command(after_long_help = json_help::IMPORT)]
    Import(import::Args),
    /// Merge warm-up lists into one, to ship with a game
    #[command(after_long_help = json_help::MERGE_LISTS)]
    MergeLists(merge_lists::Args),
    /// Merge recorded pipelines into one file, to ship with a game
    #[command(after_long_help = json_help::MERGE_RECIPES)]
    MergeRecipes(merge_recipes::Args),
    /// Write one GPU's compiled pipelines as a file, to ship with a game for fixed hardware
    #[command(after_long_help = json_help::EXPORT_SHARDS)]
    ExportShards(export_shards::Args),
    /// Check what share of some runs' pipelines a shipped file has
    #[command(after_long_help = json_help::COVERAGE)]
    Coverage(coverage::Args),
    /// List an app's caches, recipes, warm-up lists and models
    #[command(after_long_help = json_help::LIST)]
    List(list::Args),
    /// Remove an app's least recently used caches, down to a budget
    #[command(after_long_help = json_help::PRUNE)]
    Prune(prune::Args),
    /// Remove an app's caches, recipes and warm-up lists; data-graph models stay
    #[command(after_long_help = json_help::CLEAR)]
    Clear(Location),
    #[command(hide = true)]
    BenchChild(bench::ChildArgs),
    #[command(hide = true)]
    ImportChild(import::ChildArgs),
    #[command(hide = true)]
    WarmChild(warm::ChildArgs),
}

impl Command {
    fn location(&self) -> Option<&Location> {
        match self {
            Self::Start(args) => Some(&args.location),
            Self::Import(args) => Some(&args.target.location),
            Self::Warm(args) => Some(&args.target.location),
            Self::ExportShards(args) => Some(&args.location),
            Self::MergeRecipes(args) => Some(&args.target.location),
            Self::Prune(args) => Some(&args.location),
            Self::List(args) => Some(&args.location),
            Self::Clear(location) => Some(location),
            _ => None,
        }
    }

    /// `start` and `import` stand in for an engine, which has one name, and `clear` takes them all.
    fn follow_rename(&mut self) {
        match self {
            Self::Warm(args) => args.target.location.follow_rename(),
            Self::MergeRecipes(args) => args.target.location.follow_rename(),
            Self::ExportShards(args) => args.location.follow_rename(),
            Self::Prune(args) => args.location.follow_rename(),
            Self::List(args) => args.location.follow_rename(),
            _ => {}
        }
    }
}

fn main() -> ExitCode {
    let Cli { json, mut command } = match Cli::try_parse() {
        Ok(cli) => cli,
        Err(error) => return output::usage(&error),
    };
    if let Some(location) = command.location() {
        // SAFETY: the process still has one thread, since only argument parsing has run.
        unsafe { location.override_environment() };
    }
    command.follow_rename();
    output::show_warnings();
    let reply = match &command {
        Command::Start(args) => start::run(args),
        Command::Bench(args) => bench::run(args),
        Command::Run(args) => match run::run(args, json) {
            Ok(code) => return code,
            Err(failure) => Err(failure),
        },
        Command::Inspect(args) => Ok(inspect::run(args)),
        Command::Verify(args) => Ok(verify::run(args)),
        Command::Export(args) => export::run(args),
        Command::Import(args) => Ok(import::run(args)),
        Command::Warm(args) => warm::run(args),
        Command::Schedule(args) => schedule::run(args),
        Command::MergeRecipes(args) => merge_recipes::run(args),
        Command::ExportShards(args) => export_shards::run(args),
        Command::Coverage(args) => coverage::run(args),
        Command::MergeLists(args) => merge_lists::run(args),
        Command::List(args) => list::run(args),
        Command::Prune(args) => prune::run(args),
        Command::Clear(location) => clear::run(location),
        Command::BenchChild(args) => return child::finish(bench::run_child(args)).into(),
        Command::WarmChild(args) => return child::finish(warm::run_child(args)).into(),
        Command::ImportChild(args) => return child::finish(import::run_child(args)).into(),
    };
    reply.unwrap_or_else(Into::into).print(json).into()
}
