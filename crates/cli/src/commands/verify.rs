//! `pipewarm verify`: checks files, and prints one line for each.

use std::path::PathBuf;

use serde_json::{Value, json};

use crate::failure::Status;
use crate::inspection::Inspection;
use crate::output::Reply;

#[derive(clap::Args)]
pub struct Args {
    /// Files of any format that inspect reads
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
}

pub fn run(args: &Args) -> Reply {
    let found: Vec<_> = args.files.iter().map(|file| Inspection::of(file)).collect();
    Reply {
        text: found.iter().map(|file| file.summary() + "\n").collect(),
        json: json!({ "files": found.iter().map(Inspection::json).collect::<Value>() }),
        status: Status::worst(found.iter().map(Inspection::status)),
    }
}
