//! `pipewarm list`: lists an app's files, from what their names encode.

use std::time::SystemTime;

use pipewarm_ash::{Entry, Store};
use serde_json::{Value, json};

use super::all_apps;
use crate::failure::Failure;
use crate::identity::Identity;
use crate::location::Location;
use crate::output::{Reply, ago, counted, lossy, size};
use crate::pack_counts::PackCounts;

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
    pipewarm_store::internal::pack::recover_journals(store.folder());
    let entries = store.list()?;
    let packs = PackCounts::of(&entries);
    let mut text: String = entries
        .iter()
        .map(|entry| entry_text(entry, &packs))
        .collect();
    text += &format!("{} in {}", total(&entries), store.folder().display());
    let json = json!({ "folder": lossy(store.folder()), "files": entries_json(&entries, &packs) });
    Ok(Reply::success(text, json))
}

/// The number and size of some files, such as `2 files (1.3 MiB)`.
pub fn total(entries: &[Entry]) -> String {
    let bytes = entries.iter().map(Entry::bytes).sum();
    let files = counted(entries.len() as u64, "file");
    format!("{files} ({})", size(bytes))
}

fn entry_text(entry: &Entry, packs: &PackCounts) -> String {
    let used = ago(entry.last_used());
    let (name, kind, bytes) = (entry.name(), entry.kind(), size(entry.bytes()));
    let counts = packs.text(entry.path());
    let mut text = format!("{name}: {kind}, {bytes}{counts}, last used {used}\n");
    if let Some(identity) = entry.identity() {
        let version = entry.content_version();
        text += &format!("  {identity}, content version {version}\n");
    }
    text + &format!("  {}\n", entry.path().display())
}

pub fn entries_json(entries: &[Entry], packs: &PackCounts) -> Value {
    let json = |entry: &Entry| {
        let used = entry.last_used().duration_since(SystemTime::UNIX_EPOCH);
        json!({
            "path": lossy(entry.path()),
            "name": entry.name(),
            "kind": entry.kind().name(),
            "bytes": entry.bytes(),
            "last_used": used.unwrap_or_default().as_secs(),
            "device": entry.identity().map(|identity| Identity::Full(identity).json()),
            "content_version": entry.identity().map(|_| entry.content_version()),
        })
    };
    entries
        .iter()
        .map(|entry| packs.json(entry.path(), json(entry)))
        .collect()
}
