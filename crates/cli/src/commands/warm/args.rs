//! What `warm` is told.

use std::num::NonZeroUsize;
use std::path::PathBuf;

use crate::location::{self, Target};
use crate::width::Width;

#[derive(clap::Args)]
pub struct Args {
    /// More recipes: merged files, app folders and Fossilize's archives. They are trusted as a
    /// game's own files are. A merged file that names its app needs no --app, and is remembered
    #[arg(value_name = "FILE")]
    pub files: Vec<PathBuf>,
    #[command(flatten)]
    pub target: Target,
    /// Warm every app in the folder as its last launch ran, the most recently played first. This
    /// waits while any game is running
    #[arg(long, conflicts_with_all = ["files", "app", "name", "content_version", "progress", "bits"])]
    pub all: bool,
    /// The GPU to compile for: part of its name, or VENDOR:DEVICE in hexadecimal [default: the one
    /// that the app last ran on]
    #[arg(long, value_name = "GPU", value_parser = location::name)]
    pub gpu: Option<String>,
    /// The pointer width to compile for [default: each that the game has had here, or else that a
    /// merged file's testers had]
    #[arg(long, value_name = "BITS")]
    pub bits: Option<Width>,
    /// The content version to compile for [default: the last launch's, or a merged file's if that
    /// is higher]
    #[arg(long, value_name = "N")]
    pub content_version: Option<u64>,
    /// How many pipelines to compile at once, at low priority [default: one for each core]
    #[arg(long, value_name = "N")]
    pub threads: Option<NonZeroUsize>,
    /// How long one pipeline may take before it counts as hung. Time that the process spends stopped,
    /// or waiting for a core, does not count
    #[arg(long, value_name = "SECONDS", default_value_t = 60)]
    #[arg(value_parser = clap::value_parser!(u64).range(1..=86_400))]
    pub timeout: u64,
    /// Print progress on standard output, as lines of JSON: {"done": N, "total": N}
    #[arg(long)]
    pub progress: bool,
}
