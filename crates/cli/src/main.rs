//! The `pipewarm` command line. Each command has a file in [`commands`].

mod archive;
mod child;
mod commands;
mod device;
mod driver_cache;
mod either_cache;
mod failure;
mod files;
mod inspection;
mod json_help;
mod location;
mod output;
mod pack_counts;
mod recordings;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

use crate::commands::{
    bench, clear, export, import, inspect, list, merge_lists, merge_recipes, prune, run, start,
    verify, warm,
};
use crate::location::Location;

const EXIT_CODES: &str = "\
Exit codes:
  0  fine
  1  a bad cache: a file is damaged, is not a cache, or is for another GPU
  2  a bad call: wrong arguments, a missing file, no GPU, or nowhere to write";

/// Measures a warm start, and looks after Vulkan pipeline cache files.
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
    /// Measure a cold, a warm and a replayed start on this GPU, in a temporary folder
    #[command(after_long_help = json_help::BENCH)]
    Bench(bench::Args),
    /// Run any Vulkan program, and its children, with their pipelines cached
    #[command(after_long_help = json_help::RUN)]
    Run(run::Args),
    /// Compile recorded pipelines for this GPU, without the game
    Warm(warm::Args),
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
    MergeRecipes(merge_recipes::Args),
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
            Self::MergeRecipes(args) => Some(&args.location),
            Self::Prune(args) => Some(&args.location),
            Self::List(args) => Some(&args.location),
            Self::Clear(location) => Some(location),
            _ => None,
        }
    }
}

fn main() -> ExitCode {
    let Cli { json, command } = Cli::parse();
    if let Some(location) = command.location() {
        // SAFETY: no other thread has been started.
        unsafe { location.override_environment() };
    }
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
        Command::MergeRecipes(args) => merge_recipes::run(args),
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
