//! Packs of shards that a game ships: a read-only layer under the player's own.
//!
//! A shipped entry cannot be removed, so an empty entry in the player's packs, a *tombstone*, hides
//! it. A removal row would not do, since a repack drops those that name no entry in the folder.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use pipewarm_core::container::PayloadKind;
use pipewarm_core::internal::guard::{Blame, CacheMode, Verdict};
use pipewarm_core::internal::pack::{Key, Row, RowKind};

use super::entries::Entries;
use super::file::PackFile;
use super::note_keys::{is_note, note_key, row_tombstone};
use super::set::Packs;
use super::write::PackWriter;
use crate::fs::container::read::mismatch;
use crate::miss::Miss;
use crate::{Error, Reason, fs};

fn file_tombstone(pack: &PackFile) -> Key {
    note_key(blake3::hash(&pack.header.encode()).into())
}

fn open(path: &Path) -> Result<PackFile, Error> {
    let pack = PackFile::require(path)?;
    match pack.header.label.kind {
        PayloadKind::Shards => Ok(pack),
        kind => {
            let why = format!("it is a {kind}, not of shards");
            Err(Miss::new(Reason::UnknownFormat, why).into_error(Some(path)))
        }
    }
}

/// Fails unless the file is a pack of shards, for any device, whose header and table are intact.
pub fn check_shipped(path: &Path) -> Result<(), Error> {
    open(path).map(drop)
}

impl Packs {
    /// Takes those of `paths` that are for this device, unless the guard's verdict withholds them.
    /// Returns a warning for each file that is not used.
    pub(crate) fn add_shipped(&mut self, paths: &[PathBuf], verdict: &Verdict) -> Vec<String> {
        let (mut warnings, mut foreign) = (Vec::new(), Vec::new());
        let not_used = |path: &Path, why: &dyn std::fmt::Display| {
            format!("the shards in {} are not used: {why}", path.display())
        };
        for path in paths {
            let pack = match open(path) {
                Ok(pack) => pack,
                Err(error) => {
                    warnings.push(format!("shipped shards are not used: {error}"));
                    continue;
                }
            };
            if let Some(miss) = mismatch(&pack.header.label, &self.label) {
                foreign.push(not_used(path, &why_foreign(&miss)));
            } else if verdict.cache_mode != CacheMode::Stored || self.is_blamed(&pack, verdict) {
                warnings.push(not_used(path, &"launches with them have crashed"));
            } else if !self.shipped.iter().any(|it| it.header == pack.header) {
                self.report.add(path, pack.header.file_len());
                self.entries.shipped.push(Arc::new(pack));
            }
        }
        // A game may ship a file for each of several devices, and then only one can match.
        match self.shipped.is_empty() {
            true => warnings.append(&mut foreign),
            false => foreign.iter().for_each(|why| log::info!("{why}")),
        }
        warnings
    }

    /// Where the player's own packs are deleted, because a trial blamed them all, a file gets a tombstone.
    fn is_blamed(&self, pack: &PackFile, verdict: &Verdict) -> bool {
        let tombstone = file_tombstone(pack);
        if self.touch(&tombstone) {
            return true;
        }
        if verdict.blame == Blame::All {
            fs::optional(self.put(tombstone, &[], &[]));
        }
        verdict.blame == Blame::All
    }
}

fn why_foreign(miss: &Miss) -> String {
    let what = match miss.reason {
        Reason::DriverChanged => "build of the driver",
        Reason::ContentVersionChanged => "content version",
        _ => "device",
    };
    format!("they are for another {what} ({})", miss.detail)
}

impl Entries {
    /// The key's shipped entries that no tombstone hides. They never age, so their use writes nothing.
    pub(super) fn shipped_rows(&self, key: &Key) -> impl Iterator<Item = (Row, &Arc<PackFile>)> {
        let rows = self.shipped.iter().flat_map(move |pack| {
            pack.rows_of(key).map(move |mut row| {
                row.day = u32::MAX;
                (row, pack)
            })
        });
        rows.filter(|(row, _)| row.kind == RowKind::Entry && !self.is_hidden(row))
    }

    /// A tombstone that is found counts as used, so it lasts for as long as it is needed.
    pub(super) fn is_hidden(&self, row: &Row) -> bool {
        let tombstones = self.own_rows(&row_tombstone(row));
        self.mark_used(&tombstones);
        !tombstones.is_empty()
    }

    pub(super) fn is_shipped(&self, row: &Row) -> bool {
        let mut rows = self.shipped.iter().flat_map(|pack| pack.rows_of(&row.key));
        rows.any(|it| it.id == row.id)
    }

    /// Hides those of `rows` that are shipped, and returns the others.
    pub(super) fn hide_shipped(&self, rows: &[Row]) -> Vec<Row> {
        let (shipped, own): (Vec<Row>, _) = rows.iter().partition(|row| self.is_shipped(row));
        for row in &shipped {
            fs::optional(self.put(row_tombstone(row), &[], &[]));
        }
        own
    }

    /// A hash that stands for the shipped files in use, if there are any. It needs no I/O.
    pub(crate) fn shipped_digest(&self) -> Option<Key> {
        let mut files: Vec<_> = self.shipped.iter().map(|it| file_tombstone(it)).collect();
        files.sort_unstable();
        (!files.is_empty()).then(|| blake3::hash(files.as_flattened()).into())
    }

    /// Writes every intact entry as one pack to ship, and returns how many shards it holds. With no
    /// shard, it writes nothing.
    pub fn export(&self, path: &Path) -> Result<u64, Error> {
        let (mut writer, mut shards) = (PackWriter::outside_folder(path, self.label)?, 0);
        for (order, listed) in (0..).zip(self.list()) {
            let found = self.find(&listed.key).entries;
            // Only a note's newest entry counts, where a shard's are merged.
            let skipped = if is_note(&listed.key) {
                found.len().saturating_sub(1)
            } else {
                shards += u64::from(!found.is_empty());
                0
            };
            for entry in &found[skipped..] {
                // The id follows the bytes, so a tombstone outlives a patch only if the entry does.
                let id = u64::from_le_bytes(std::array::from_fn(|at| entry.checksum()[at]));
                writer.add(Row::entry(listed.key, entry, id, order, 0), Some(entry))?;
            }
        }
        if shards > 0 {
            writer.finish()?;
        }
        Ok(shards)
    }
}

#[cfg(test)]
mod tests {
    use pipewarm_core::identity::DeviceIdentity;

    use super::*;
    use crate::fs::fault;
    use crate::{Options, Saved};

    fn key(number: u8) -> Key {
        blake3::hash(&[number]).into()
    }

    fn open(dir: &Path, app: &str, shipped: &[PathBuf]) -> Packs {
        let (options, device) = (
            Options::for_app("", app).dir(dir),
            DeviceIdentity::default(),
        );
        let mut packs = Packs::open(&options, PayloadKind::Shards, Some(device)).unwrap();
        assert!(packs.add_shipped(shipped, &Verdict::default()).is_empty());
        packs
    }

    /// Ships entries 1 and 2, which both hold `data`.
    fn ship(dir: &Path, data: &[u8]) -> [PathBuf; 1] {
        let (studio, file) = (open(dir, "studio", &[]), dir.join("shipped"));
        for number in [1, 2] {
            studio.put(key(number), &[], data).unwrap();
        }
        assert_eq!(studio.export(&file).unwrap(), 2);
        [file]
    }

    #[test]
    fn using_a_shipped_entry_writes_nothing() {
        let dir = tempfile::tempdir().unwrap();
        let player = open(dir.path(), "player", &ship(dir.path(), b"old"));
        assert!(player.report().is_warm() && player.touch(&key(1)));
        assert_eq!(player.get(&key(1)).unwrap().data(), b"old");
        assert_eq!(player.save().unwrap(), Saved::Unchanged);
    }

    #[test]
    fn a_removed_entry_stays_hidden_through_repacks_and_years_until_a_patch_changes_it() {
        let dir = tempfile::tempdir().unwrap();
        let shipped = ship(dir.path(), b"old");
        for launch in 0..40 {
            fault::on_day(20_000 + 20 * u32::from(launch), || {
                let player = open(dir.path(), "player", &shipped);
                if launch == 0 {
                    player.remove(&key(1));
                }
                assert!(!player.contains(&key(1)) && player.contains(&key(2)));
                player.put(key(10 + launch), &[], b"own").unwrap();
                player.save().unwrap();
                player.maintain();
            });
        }
        let player = open(dir.path(), "player", &ship(dir.path(), b"new"));
        assert!(!player.contains(&key(10)), "nothing has aged out");
        assert_eq!(player.get(&key(1)).unwrap().data(), b"new");
    }
}
