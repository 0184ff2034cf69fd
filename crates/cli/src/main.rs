//! The `pipewarm` command line. Each command has a file in [`commands`].

mod commands;
mod failure;
mod location;
mod output;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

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
    Start(commands::start::Args),
}

impl Command {
    fn location(&self) -> Option<&Location> {
        match self {
            Self::Start(args) => Some(&args.location),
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
        Command::Start(args) => commands::start::run(args),
    };
    reply.unwrap_or_else(Into::into).print(json).into()
}
