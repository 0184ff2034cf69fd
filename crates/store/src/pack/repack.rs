//! Merging packs into one, without what is damaged, replaced or evicted.
//!
//! The new pack is durable before any old one is removed, and a read that fails stops the repack.
//! So whatever goes wrong, the worst that it leaves is an entry in two packs.

use std::collections::{HashMap, HashSet};

use pipewarm_core::pack::{Date, Key, MAX_ROWS, ROW_COST, Row};

use super::evict::{self, Candidate};
use super::file::PackFile;
use super::live;
use super::plan::{Limits, Outline, Plan};
use super::view::View;
use super::write::PackWriter;
use crate::{Error, disk};

type Placed<'a> = (Row, &'a PackFile);

/// What the plan needs to know of each pack.
pub(super) fn outlines(view: &View, today: Date) -> Vec<Outline> {
    let outline = |pack: &PackFile| Outline {
        bytes: pack.header.file_len(),
        rows: pack.header.rows() as u64,
        removed_bytes: pack.header.removed_bytes,
        age: today.day.saturating_sub(pack.header.oldest_day),
        damaged: pack.is_damaged(),
    };
    view.packs.iter().map(|pack| outline(pack)).collect()
}

/// Carries out a plan. `start` begins the new pack, if anything is left for one.
pub(super) fn run(
    view: &View,
    plan: &Plan,
    limits: Limits,
    today: Date,
    start: impl FnOnce() -> Result<PackWriter, Error>,
) -> Result<(), Error> {
    let (mut merged, mut others) = (Vec::new(), View::default());
    for (place, pack) in view.packs.iter().enumerate() {
        match plan {
            Plan::Merge(places) if !places.contains(&place) => others.packs.push(pack.clone()),
            _ => merged.push(&**pack),
        }
    }
    let (mut entries, remarks) = gather(&merged, &others)?;
    if let Plan::Evict(room) = *plan {
        let oldest_day = today.day.saturating_sub(limits.days);
        let candidates = candidates(&entries, room.map_or(0, |_| limits.bytes))?;
        let kept = evict::survivors(&candidates, room.unwrap_or(u64::MAX), oldest_day);
        entries.retain_mut(|(row, _)| kept.get(&row.key).map(|day| row.day = *day).is_some());
    }
    if !entries.is_empty() || !remarks.is_empty() {
        let mut writer = start()?;
        copy(entries, &mut writer)?;
        remarks
            .into_iter()
            .try_for_each(|row| writer.add(row, None))?;
        if !writer.is_empty() {
            writer.finish()?;
        }
    }
    let old = merged.iter().map(|pack| pack.remove());
    let broken = view.broken.iter().map(|path| disk::remove(path));
    old.chain(broken).fold(Ok(()), Result::and)
}

/// The live entries of `merged`, and its other rows that `others` still need.
fn gather<'a>(
    merged: &[&'a PackFile],
    others: &View,
) -> Result<(Vec<Placed<'a>>, Vec<Row>), Error> {
    let mut rows = Vec::new();
    for pack in merged {
        for page in pack.pages() {
            rows.extend(
                pack.sound(page)?
                    .into_iter()
                    .flatten()
                    .map(|row| (row, Some(*pack))),
            );
        }
    }
    let (mut entries, mut remarks) = (Vec::new(), Vec::new());
    for own in live::by_key(&mut rows) {
        let elsewhere: Vec<_> = others.rows_of(&own[0].0.key).map(|(row, _)| row).collect();
        remarks.extend(live::still_needed(
            own.iter().map(|(row, _)| *row),
            &elsewhere,
        ));
        let all: Vec<_> = own
            .iter()
            .copied()
            .chain(elsewhere.iter().map(|row| (*row, None)))
            .collect();
        entries.extend(
            live::entries(&all)
                .into_iter()
                .filter_map(|(row, pack)| Some((row, pack?))),
        );
    }
    Ok((entries, remarks))
}

/// Each entry weighs at least its share of `limit`, so that a pack within that has no more rows
/// than a pack may.
fn candidates(entries: &[Placed<'_>], limit: u64) -> Result<HashMap<Key, Candidate>, Error> {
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
            && let Some(entry) = pack.sound(pack.entry(row))?
        {
            candidate.references.extend(entry.references());
        }
    }
    Ok(all)
}

/// Copies in the order of first use, which is how a start will read them. Of the entries that are
/// the same byte for byte, only the first is kept.
fn copy(mut entries: Vec<Placed<'_>>, writer: &mut PackWriter) -> Result<(), Error> {
    entries.sort_by_key(|(row, _)| row.order);
    let mut copied = HashSet::new();
    for (row, pack) in entries {
        if let Some(entry) = pack.sound(pack.entry(&row))?
            && copied.insert(entry.checksum())
        {
            writer.add(row, Some(&entry))?;
        }
    }
    Ok(())
}
