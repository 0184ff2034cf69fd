//! `pipewarm list`: an app's files, as their names describe them.

use std::time::SystemTime;

use pipewarm_ash::{Entry, Store};
use serde_json::{Value, json};

use super::all_apps;
use crate::device::Device;
use crate::failure::Failure;
use crate::location::Location;
use crate::output::{Reply, ago, counted, lossy, size};
use crate::pack_counts::Census;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    pub location: Location,
    /// Show every app under the folder, with its size and last use
    #[arg(long, conflicts_with = "app")]
    all: bool,
}

pub fn run(args: &Args) -> Result<Reply, Failure> {
    let options = args.location.options();
    match args.all {
        true => all_apps::run(&options, false, list),
        false => list(&Store::open(&options)?),
    }
}

fn list(store: &Store) -> Result<Reply, Failure> {
    let entries = store.list()?;
    let census = Census::of(&entries);
    let mut text: String = entries
        .iter()
        .map(|entry| paragraph(entry, &census))
        .collect();
    text += &format!("{} in {}", total(&entries), store.folder().display());
    let json = json!({ "folder": lossy(store.folder()), "files": entries_json(&entries, &census) });
    Ok(Reply::fine(text, json))
}

/// `2 files (1.3 MiB)`.
pub fn total(entries: &[Entry]) -> String {
    let bytes = entries.iter().map(Entry::bytes).sum();
    format!(
        "{} ({})",
        counted(entries.len() as u64, "file"),
        size(bytes)
    )
}

fn paragraph(entry: &Entry, census: &Census) -> String {
    let used = ago(entry.last_used());
    let (name, kind, bytes) = (entry.name(), entry.kind(), size(entry.bytes()));
    let counts = census.text(entry.path());
    let mut text = format!("{name}: {kind}, {bytes}{counts}, last used {used}\n");
    if let Some(identity) = entry.identity() {
        text += &format!(
            "  {identity}, content version {}\n",
            entry.content_version()
        );
    }
    text + &format!("  {}\n", entry.path().display())
}

pub fn entries_json(entries: &[Entry], census: &Census) -> Value {
    let json = |entry: &Entry| {
        let used = entry.last_used().duration_since(SystemTime::UNIX_EPOCH);
        json!({
            "path": lossy(entry.path()),
            "name": entry.name(),
            "kind": entry.kind().name(),
            "bytes": entry.bytes(),
            "last_used": used.unwrap_or_default().as_secs(),
            "device": entry.identity().map(|identity| Device::Whole(identity).json()),
            "content_version": entry.identity().map(|_| entry.content_version()),
        })
    };
    entries
        .iter()
        .map(|entry| census.json(entry.path(), json(entry)))
        .collect()
}
