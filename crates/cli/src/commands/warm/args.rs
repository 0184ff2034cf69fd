//! What `warm` is told.

use std::num::NonZeroUsize;
use std::path::PathBuf;

use pipewarm_ash::Options;

use crate::location::{self, Location};

#[derive(clap::Args)]
pub struct Args {
    /// More recipes: merged files, app folders and Fossilize's archives. They are trusted as a
    /// game's own files are
    #[arg(value_name = "FILE")]
    pub files: Vec<PathBuf>,
    #[command(flatten)]
    pub target: Target,
    /// The content version to compile for [default: the one that was recorded last]
    #[arg(long, value_name = "N")]
    pub content_version: Option<u64>,
    /// How many pipelines to compile at once, each in a process at low priority [default: one for
    /// each core]
    #[arg(long, value_name = "N")]
    pub threads: Option<NonZeroUsize>,
    /// How long one pipeline may take before it counts as hung
    #[arg(long, value_name = "SECONDS", default_value_t = 60)]
    #[arg(value_parser = clap::value_parser!(u64).range(1..=86_400))]
    pub timeout: u64,
}

/// Whose recipes and shards.
#[derive(clap::Args)]
pub struct Target {
    #[command(flatten)]
    pub location: Location,
    /// The cache's name, as the engine gives it in its options
    #[arg(long, value_name = "NAME", default_value = "default", value_parser = location::name)]
    pub name: String,
}

impl Target {
    pub fn options(&self) -> Options {
        self.location.options().name(&self.name)
    }
}
