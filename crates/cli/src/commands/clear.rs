//! `pipewarm clear`: removes whatever the app can rebuild.

use pipewarm_ash::{PayloadKind, Store};
use serde_json::json;

use super::list::{entries_json, total};
use crate::failure::Failure;
use crate::location::Location;
use crate::output::{Reply, lossy};
use crate::pack_counts::Census;

pub fn run(location: &Location) -> Result<Reply, Failure> {
    let store = Store::open(&location.options())?;
    let census = Census::of(&store.list()?);
    let removed = store.clear()?;
    let kept = store.list()?;

    let folder = store.folder();
    let mut text = format!("Removed {} from {}", total(&removed), folder.display());
    text += &census.total();
    for entry in &kept {
        let why = match entry.kind() {
            PayloadKind::DataGraph => "a data-graph model cannot be rebuilt on the device",
            _ => "it is a later release's, or was saved just now",
        };
        text += &format!("\nKept {}: {why}", entry.path().display());
    }
    let json = json!({
        "folder": lossy(folder),
        "removed": entries_json(&removed, &census),
        "kept": entries_json(&kept, &census),
    });
    Ok(Reply::fine(text, json))
}
