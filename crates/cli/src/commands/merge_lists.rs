//! `pipewarm merge-lists`: merges testers' warm-up lists into one to ship with the game.

use std::path::{Path, PathBuf};

use pipewarm_ash::{PayloadKind, WarmUpList};
use serde_json::{Value, json};

use crate::failure::{Failure, Status};
use crate::files;
use crate::inspection::Inspection;
use crate::output::{Reply, counted, lossy, note};

#[derive(clap::Args)]
pub struct Args {
    /// Warm-up lists; earlier ones decide the order of the keys
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Where to write the merged list; it may be one of the inputs
    #[arg(long, short, value_name = "OUT")]
    output: PathBuf,
}

pub fn run(Args { files, output }: &Args) -> Result<Reply, Failure> {
    let destination = files::destination(output)?;
    let mut lists = Vec::new();
    let mut skipped = Vec::new();
    for file in files {
        match check(file) {
            Ok(()) => lists.push(file),
            Err(why) => {
                note(&why);
                skipped.push((file, why));
            }
        }
    }
    let status = Status::worst(skipped.iter().map(|(_, why)| why.status));
    let refuse = |why| {
        Failure::new(
            status,
            format!("{} was not written: {why}", output.display()),
        )
    };
    if lists.is_empty() {
        return Err(refuse("no input is a sound warm-up list"));
    }
    if skipped
        .iter()
        .any(|(file, _)| files::are_same(file, output))
    {
        return Err(refuse("it is an input that could not be merged"));
    }

    let keys = WarmUpList::merge_files(&lists, destination)?;
    let skipped: Value = skipped
        .iter()
        .map(|(file, why)| json!({ "path": lossy(file), "error": why.to_string() }))
        .collect();
    Ok(Reply {
        text: format!(
            "Wrote {}: {} from {}",
            output.display(),
            counted(keys as u64, "key"),
            counted(lists.len() as u64, "list")
        ),
        json: json!({ "output": lossy(output), "keys": keys, "skipped": skipped }),
        status,
    })
}

fn check(file: &Path) -> Result<(), Failure> {
    let found = Inspection::of(file);
    match (found.error, found.kind) {
        (Some(error), _) => Err(error),
        (None, Some(PayloadKind::Keys)) => Ok(()),
        (None, _) => Err(Failure::bad_cache(file, "it is not a warm-up list")),
    }
}
