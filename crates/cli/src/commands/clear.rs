//! `pipewarm clear`: removes whatever the app can rebuild, under each name that it has had.

use pipewarm_ash::{PayloadKind, Store};
use pipewarm_store::internal::{former, options_of, remove_if_empty};
use serde_json::json;

use super::list::{entries_json, total};
use crate::apps;
use crate::failure::Failure;
use crate::location::Location;
use crate::output::{Reply, lossy};
use crate::pack_counts::PackCounts;

pub fn run(location: &Location) -> Result<Reply, Failure> {
    let named = Store::open(&location.options())?;
    let (stores, shared) = folders(&named)?;
    let mut listed = Vec::new();
    for store in &stores {
        listed.extend(store.list()?);
    }
    let packs = PackCounts::of(&listed);
    let (mut removed, mut kept) = (Vec::new(), Vec::new());
    // The named app goes last, so that after a failure its records still lead to the others.
    for store in stores.iter().rev() {
        removed.extend(store.clear()?);
        kept.extend(store.list()?);
        remove_if_empty(store)?;
    }

    let folders: Vec<_> = stores.iter().map(|store| lossy(store.folder())).collect();
    let mut text = format!("Removed {} from {}", total(&removed), folders.join(" and "));
    text += &packs.total();
    for entry in &kept {
        let why = match entry.kind() {
            PayloadKind::DataGraph => "a data-graph model cannot be rebuilt on the device",
            _ => "it is a later release's, or was saved just now",
        };
        text += &format!("\nKept {}: {why}", entry.path().display());
    }
    for store in &shared {
        let folder = store.folder().display();
        text += &format!("\nKept {folder}: the app reads it, but other games may too");
    }
    let json = json!({
        "folder": lossy(named.folder()),
        "removed": entries_json(&removed, &packs),
        "kept": entries_json(&kept, &packs),
    });
    Ok(Reply::success(text, json))
}

/// The folders to clear, and those that the app reads but may share with others.
fn folders(named: &Store) -> Result<(Vec<Store>, Vec<Store>), Failure> {
    let has =
        |stores: &[Store], store: &Store| stores.iter().any(|it| it.folder() == store.folder());
    let mut stores = vec![named.clone()];
    // A root that cannot be listed hides other names, and need not stop this one.
    stores.extend(apps::successors(named).unwrap_or_default());
    let mut shared = Vec::new();
    for app in stores.clone() {
        for name in former::recorded(app.folder()) {
            let old = Store::open(&options_of(&app, Some(name.folder())))?;
            if has(&stores, &old) || has(&shared, &old) || !old.folder().is_dir() {
                continue;
            }
            match name.is_wrapper || apps::successors(&old)?.iter().any(|it| !has(&stores, it)) {
                true => shared.push(old),
                false => stores.push(old),
            }
        }
    }
    Ok((stores, shared))
}
