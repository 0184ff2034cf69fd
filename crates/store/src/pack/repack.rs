//! Merging packs into one, without what is damaged, replaced or evicted.
//!
//! The new pack is durable before any old one is removed, and a read that fails stops the repack.
//! So whatever goes wrong, the worst that it leaves is an entry in two packs.

use std::collections::{HashMap, HashSet};

use pipewarm_core::internal::pack::{Date, Key, MAX_ROWS, ROW_COST, Row};

use super::evict::{self, Candidate};
use super::file::PackFile;
use super::live;
use super::plan::{Limits, PackStats, Plan};
use super::view::View;
use super::write::PackWriter;
use crate::{Error, fs};

type PackRow<'a> = (Row, &'a PackFile);

pub(super) fn stats(view: &View, today: Date) -> Vec<PackStats> {
    let stats_of = |pack: &PackFile| PackStats {
        bytes: pack.header.file_len(),
        rows: pack.header.rows() as u64,
        removed_bytes: pack.header.removed_bytes,
        age: today.day.saturating_sub(pack.header.oldest_day),
        damaged: pack.is_damaged(),
    };
    view.packs.iter().map(|pack| stats_of(pack)).collect()
}

/// Carries out a plan. `start` creates the new pack, and is not called if no row survives.
pub(super) fn run(
    view: &View,
    plan: &Plan,
    limits: Limits,
    today: Date,
    start: impl FnOnce() -> Result<PackWriter, Error>,
) -> Result<(), Error> {
    let (mut merged, mut others) = (Vec::new(), View::default());
    for (index, pack) in view.packs.iter().enumerate() {
        match plan {
            Plan::Merge(indices) if !indices.contains(&index) => others.packs.push(pack.clone()),
            _ => merged.push(&**pack),
        }
    }
    let (mut entries, metadata) = gather(&merged, &others)?;
    if let Plan::Evict(room) = *plan {
        let oldest_day = today.day.saturating_sub(limits.days);
        let candidates = candidates(&entries, room.map_or(0, |_| limits.bytes))?;
        let kept = evict::survivors(&candidates, room.unwrap_or(u64::MAX), oldest_day);
        entries.retain(|(row, _)| kept.contains_key(&row.key));
        for (row, _) in &mut entries {
            row.day = kept[&row.key];
        }
    }
    if !entries.is_empty() || !metadata.is_empty() {
        let mut writer = start()?;
        copy(entries, &mut writer)?;
        metadata
            .into_iter()
            .try_for_each(|row| writer.add(row, None))?;
        if !writer.is_empty() {
            writer.finish()?;
        }
    }
    let old = merged.iter().map(|pack| pack.remove());
    let broken = view.broken.iter().map(|path| fs::remove(path));
    old.chain(broken).fold(Ok(()), Result::and)
}

/// The live entries of `merged`, and its removal and use rows that still apply to `others`.
fn gather<'a>(
    merged: &[&'a PackFile],
    others: &View,
) -> Result<(Vec<PackRow<'a>>, Vec<Row>), Error> {
    let mut rows = Vec::new();
    for pack in merged {
        for page in pack.pages() {
            let page = pack.unless_damaged(page)?.unwrap_or_default();
            rows.extend(page.into_iter().map(|row| (row, Some(*pack))));
        }
    }
    let (mut entries, mut metadata) = (Vec::new(), Vec::new());
    for own in live::by_key(&mut rows) {
        let elsewhere: Vec<_> = others.rows_of(&own[0].0.key).map(|(row, _)| row).collect();
        let own_rows = own.iter().map(|(row, _)| *row);
        metadata.extend(live::still_needed(own_rows, &elsewhere));
        let mut all = own.to_vec();
        all.extend(elsewhere.iter().map(|row| (*row, None)));
        let live = live::entries(&all).into_iter();
        entries.extend(live.filter_map(|(row, pack)| Some((row, pack?))));
    }
    Ok((entries, metadata))
}

/// Groups entries by key for eviction. Each counts as at least `limit / MAX_ROWS` bytes, so that a
/// pack within the byte limit is within the row limit too.
fn candidates(entries: &[PackRow<'_>], limit: u64) -> Result<HashMap<Key, Candidate>, Error> {
    let mut all = HashMap::<_, Candidate>::new();
    let mut counted = HashSet::new();
    for (row, pack) in entries {
        let candidate = all.entry(row.key).or_default();
        if counted.insert((row.key, row.id)) {
            let bytes = (u64::from(row.len) + ROW_COST).max(limit / u64::from(MAX_ROWS));
            candidate.bytes = candidate.bytes.saturating_add(bytes);
        }
        (candidate.day, candidate.order) = (row.day, row.order);
        if row.references > 0
            && let Some(entry) = pack.unless_damaged(pack.entry(row))?
        {
            candidate.references.extend(entry.references());
        }
    }
    Ok(all)
}

/// Copies the entries in the order of first use, which is how a launch will read them. Of identical
/// entries, only the first is kept.
fn copy(mut entries: Vec<PackRow<'_>>, writer: &mut PackWriter) -> Result<(), Error> {
    entries.sort_by_key(|(row, _)| row.order);
    let mut copied = HashSet::new();
    for (row, pack) in entries {
        if let Some(entry) = pack.unless_damaged(pack.entry(&row))?
            && copied.insert(entry.checksum())
        {
            writer.add(row, Some(&entry))?;
        }
    }
    Ok(())
}
