//! `pipewarm inspect`: prints a file's format, GPU and state.

use std::path::PathBuf;

use crate::inspection::Inspection;
use crate::output::{Reply, note};

#[derive(clap::Args)]
pub struct Args {
    /// One of pipewarm's files, a raw Vulkan blob, a Fossilize archive, or a cache of wgpu, Godot 4 or Qt 6
    file: PathBuf,
}

pub fn run(args: &Args) -> Reply {
    let found = Inspection::of(&args.file);
    if let Some(error) = &found.error {
        note(error);
    }
    Reply {
        text: found.text(),
        json: found.json(),
        status: found.status(),
    }
}
