//! `pipewarm prune`: brings an app's folder within a budget.

use std::time::Duration;

use pipewarm_ash::{Budget, Entry, PruneCause, Pruned, Store};
use pipewarm_store::internal;
use serde_json::{Value, json};

use super::all_apps;
use super::list::entries_json;
use crate::failure::Failure;
use crate::location::Location;
use crate::output::{Reply, SECONDS_PER_DAY, counted, lossy, size};
use crate::pack_counts::PackCounts;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    pub location: Location,
    /// Trim every app under the folder. One unused for --max-age-days loses its caches, shards and
    /// recipes
    #[arg(long, conflicts_with = "app")]
    all: bool,
    /// Show what would be removed, and remove nothing
    #[arg(long)]
    dry_run: bool,
    /// The most that all of the app's caches may take, such as 500M; K, M and G are powers of 1024 [default: 8G]
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    max_total_bytes: Option<u64>,
    /// The most GPUs, drivers and content versions under one cache name [default: 32]
    #[arg(long, value_name = "N")]
    max_identities: Option<usize>,
    /// How long an unused cache is kept [default: 365]
    #[arg(long, value_name = "DAYS")]
    max_age_days: Option<u32>,
    /// Also name the caches over this size; they stay, since the engine's next save replaces them
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    max_file_bytes: Option<u64>,
}

impl Args {
    fn budget(&self) -> Budget {
        let mut budget = Budget::default();
        if let Some(bytes) = self.max_file_bytes {
            budget = budget.max_file_bytes(bytes);
        }
        if let Some(bytes) = self.max_total_bytes {
            budget = budget.max_total_bytes(bytes);
        }
        if let Some(identities) = self.max_identities {
            budget = budget.max_identities(identities);
        }
        if let Some(days) = self.max_age_days {
            budget = budget.max_age(Duration::from_secs(u64::from(days) * SECONDS_PER_DAY));
        }
        budget
    }

    fn is_oversized(&self, entry: &Entry) -> bool {
        entry.kind().has_device() && self.max_file_bytes.is_some_and(|max| entry.bytes() > max)
    }
}

pub fn run(args: &Args) -> Result<Reply, Failure> {
    let options = args.location.options().budget(args.budget());
    match args.all {
        true => all_apps::run(&options, true, |store| prune(args, store)),
        false => prune(args, &Store::open(&options)?),
    }
}

fn prune(args: &Args, store: &Store) -> Result<Reply, Failure> {
    let remove = |dry_run| match (args.all, dry_run) {
        (true, _) => internal::prune_or_retire(store, dry_run),
        (false, true) => store.prune_dry_run(),
        (false, false) => store.prune(),
    };
    let planned = remove(true)?;
    let is_planned = |entry: &&Entry| planned.iter().any(|file| file.path == entry.path());
    let packs = PackCounts::of(store.list()?.iter().filter(is_planned));
    let (verb, removed) = match args.dry_run {
        true => ("Would remove", planned),
        false => ("Removed", remove(false)?),
    };
    let mut oversized = store.list()?;
    oversized.retain(|entry| {
        args.is_oversized(entry) && removed.iter().all(|file| file.path != entry.path())
    });

    let mut text = String::new();
    for file in &removed {
        let counts = packs.text(&file.path);
        text += &format!("{}: {}{counts}\n", file.path.display(), file.cause);
    }
    for entry in &oversized {
        text += &format!("{}: over the size limit, kept\n", entry.path().display());
    }
    text += &format!(
        "{verb} {} ({}) from {}",
        counted(removed.len() as u64, "file"),
        size(removed.iter().map(|file| file.bytes).sum()),
        store.folder().display()
    );
    let json = json!({
        "folder": lossy(store.folder()),
        "dry_run": args.dry_run,
        "removed": removed.iter().map(|file| packs.json(&file.path, pruned_json(file))).collect::<Value>(),
        "oversized": entries_json(&oversized, &packs),
    });
    Ok(Reply::success(text, json))
}

fn pruned_json(file: &Pruned) -> Value {
    let cause = match file.cause {
        PruneCause::TooOld => "age",
        PruneCause::TooManyIdentities => "identities",
        PruneCause::OverTotal => "total",
        PruneCause::Litter => "litter",
        _ => "other",
    };
    json!({ "path": lossy(&file.path), "bytes": file.bytes, "cause": cause })
}

/// Parses a number of bytes, or a whole number of K, M or G, which are powers of 1024.
fn parse_size(text: &str) -> Result<u64, &'static str> {
    let digits = text.trim_end_matches(char::is_alphabetic);
    let unit = match text[digits.len()..].to_ascii_lowercase().as_str() {
        "" => Some(1),
        "k" | "kib" => Some(1 << 10),
        "m" | "mib" => Some(1 << 20),
        "g" | "gib" => Some(1 << 30),
        _ => None,
    };
    unit.zip(digits.parse().ok())
        .and_then(|(unit, number)| u64::checked_mul(number, unit))
        .ok_or("expected a number of bytes, or a whole number followed by K, M or G")
}

#[cfg(test)]
mod tests {
    use super::parse_size;

    #[test]
    fn sizes_take_binary_suffixes() {
        let sizes = ["0", "12", "3k", "500M", "2GiB"].map(parse_size);
        assert_eq!(sizes, [0, 12, 3 << 10, 500 << 20, 2 << 30].map(Ok));
    }

    #[test]
    fn a_malformed_or_overflowing_size_is_rejected() {
        for text in ["", "M", "1.5G", "-1", "1MB", "1é", "99999999999G"] {
            assert!(parse_size(text).is_err(), "{text}");
        }
    }
}
