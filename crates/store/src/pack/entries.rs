//! The entries of one cache: those in its packs, and those not yet saved.

use std::fmt;
use std::sync::{Arc, Weak};

use pipewarm_core::container::Label;
use pipewarm_core::internal::pack::{Date, Entry, Key, Row};

use super::file::PackFile;
use super::live;
use super::note_keys::row_tombstone;
use super::unsaved::Unsaved;
use super::view::View;
use super::write::too_large;
use crate::sync::{Mutex, Rank};
use crate::{Error, fs};

/// An entry as the index describes it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct EntryInfo {
    /// The entry's key.
    pub key: Key,
    /// The entry's position in the order of first use.
    pub order: u32,
    /// The day of last use: see [`Date`].
    pub day: u32,
    /// The entry's size as stored.
    pub bytes: u32,
}

/// The result of looking up one key.
#[derive(Default)]
pub(crate) struct Lookup {
    /// The intact entries, oldest first. Processes that saved concurrently leave several.
    pub(crate) entries: Vec<Arc<Entry>>,
    /// The rows that a merged entry replaces. A row is left out if an I/O error hid its entry.
    pub(crate) rows: Vec<Row>,
}

/// A lookup in the packs alone, made before it is needed. [`Entries::if_current`] gives it up.
pub(crate) struct EarlyLookup {
    found: Lookup,
    view: Weak<View>,
    /// The size of its entries.
    pub(crate) bytes: usize,
}

/// Gets and puts entries, from any thread. No lock is held while a file is read.
pub struct Entries {
    pub(super) label: Label,
    /// False if saving is off on purpose, so that new entries need not be held in memory.
    writable: bool,
    pub(super) state: Mutex<State>,
    /// The read-only packs under the folder's own.
    pub(super) shipped: Vec<Arc<PackFile>>,
}

pub(super) struct State {
    pub(super) view: Arc<View>,
    pub(super) unsaved: Unsaved,
    pub(super) today: Date,
    next_order: u32,
}

impl State {
    /// Switches to a newer view, and takes the date and the next order from its packs.
    pub(super) fn set_view(&mut self, view: View) {
        let headers = || view.packs.iter().map(|pack| pack.header);
        self.today = Date::after(headers().map(|it| it.date).max(), fs::day());
        self.next_order = headers()
            .map(|it| it.next_order)
            .fold(self.next_order, u32::max);
        self.view = Arc::new(view);
    }
}

/// Where a row's entry is read from.
#[derive(Clone)]
enum RowSource {
    Pack(Arc<PackFile>),
    Unsaved(Option<Arc<Entry>>),
}

impl Entries {
    pub(super) fn new(label: Label, view: View, writable: bool) -> Self {
        let mut state = State {
            view: Arc::default(),
            unsaved: Unsaved::default(),
            today: Date::default(),
            next_order: 0,
        };
        state.set_view(view);
        Self {
            label,
            writable,
            state: Mutex::new(Rank::PackEntries, state),
            shipped: Vec::new(),
        }
    }

    pub(crate) fn is_writable(&self) -> bool {
        self.writable
    }

    /// The entries' kind, device identity and content version.
    pub fn label(&self) -> &Label {
        &self.label
    }

    pub(super) fn view(&self) -> Arc<View> {
        Arc::clone(&self.state.lock().view)
    }

    fn live(&self, key: &Key) -> Vec<(Row, RowSource)> {
        self.over_shipped(key, self.own(key))
    }

    /// Puts the key's shipped entries before `own`, as the older ones.
    fn over_shipped(&self, key: &Key, mut own: Vec<(Row, RowSource)>) -> Vec<(Row, RowSource)> {
        let shipped = self.shipped_rows(key);
        own.splice(
            ..0,
            shipped.map(|(row, pack)| (row, RowSource::Pack(Arc::clone(pack)))),
        );
        own
    }

    pub(super) fn own_rows(&self, key: &Key) -> Vec<Row> {
        self.own(key).into_iter().map(|(row, _)| row).collect()
    }

    fn own(&self, key: &Key) -> Vec<(Row, RowSource)> {
        let state = self.state.lock();
        let unsaved = state.unsaved.of(key).cloned();
        let mut rows: Vec<_> = unsaved
            .map(|(row, entry)| (row, RowSource::Unsaved(entry)))
            .collect();
        let view = Arc::clone(&state.view);
        drop(state);
        rows.extend(
            view.rows_of(key)
                .map(|(row, pack)| (row, RowSource::Pack(Arc::clone(pack)))),
        );
        live::entries(&rows)
    }

    fn rows(&self, key: &Key) -> Vec<Row> {
        self.live(key).into_iter().map(|(row, _)| row).collect()
    }

    /// Whether the index has the key. Its entry is not read.
    pub fn contains(&self, key: &Key) -> bool {
        !self.live(key).is_empty()
    }

    /// The key's newest intact entry. Reading it does not count as a use.
    pub fn get(&self, key: &Key) -> Option<Arc<Entry>> {
        self.find(key).entries.pop()
    }

    pub(crate) fn find(&self, key: &Key) -> Lookup {
        Self::read(self.live(key))
    }

    /// `None` if the packs have no intact entry of the key, or more than `max_bytes` of them.
    pub(crate) fn find_early(&self, key: &Key, max_bytes: usize) -> Option<EarlyLookup> {
        let view = self.view();
        let rows: Vec<_> = (view.rows_of(key))
            .map(|(row, pack)| (row, RowSource::Pack(Arc::clone(pack))))
            .collect();
        let live = self.over_shipped(key, live::entries(&rows));
        let bytes = (live.iter()).fold(0, |sum, (row, _)| {
            usize::saturating_add(sum, row.len as usize)
        });
        if bytes > max_bytes {
            return None;
        }
        let (found, view) = (Self::read(live), Arc::downgrade(&view));
        (!found.entries.is_empty()).then_some(EarlyLookup { found, view, bytes })
    }

    /// What `early` found, if that is what [`Entries::find`] would find now.
    pub(crate) fn if_current(&self, key: &Key, early: EarlyLookup) -> Option<Lookup> {
        let state = self.state.lock();
        let is_unchanged = |key: &Key| state.unsaved.of(key).next().is_none();
        let is_shown = |row| self.shipped.is_empty() || is_unchanged(&row_tombstone(row));
        let is_current = early.view.as_ptr() == Arc::as_ptr(&state.view)
            && is_unchanged(key)
            && early.found.rows.iter().all(is_shown);
        is_current.then_some(early.found)
    }

    fn read(live: Vec<(Row, RowSource)>) -> Lookup {
        let mut found = Lookup::default();
        for (row, source) in live {
            let entry = match source {
                RowSource::Unsaved(entry) => entry,
                RowSource::Pack(pack) => match pack.unless_damaged(pack.entry(&row)) {
                    Ok(entry) => entry.map(Arc::new),
                    Err(error) => {
                        log::warn!("{error}");
                        continue;
                    }
                },
            };
            if let Some(entry) = entry
                && !(found.entries.iter()).any(|it| it.checksum() == entry.checksum())
            {
                found.entries.push(entry);
            }
            found.rows.push(row);
        }
        found
    }

    /// Marks the key as used today, and returns whether the index has it.
    pub fn touch(&self, key: &Key) -> bool {
        let rows = self.rows(key);
        self.mark_used(&rows);
        !rows.is_empty()
    }

    /// Marks the key of `rows` as used today. Returns whether this is its first use today.
    pub(crate) fn mark_used(&self, rows: &[Row]) -> bool {
        let mut state = self.state.lock();
        let day = state.today.day;
        let Some(row) = rows.last().filter(|row| self.writable && row.day < day) else {
            return false;
        };
        state.unsaved.add(Row::used(row.key, day), None);
        true
    }

    /// Replaces the key's entries. Eviction keeps `references` for as long as it keeps this entry.
    pub fn put(&self, key: Key, references: &[Key], data: &[u8]) -> Result<(), Error> {
        self.put_backdated(key, references, data, 0)
    }

    /// As [`Entries::put`], for an entry that is evicted as if it was last used `age` days ago.
    pub(crate) fn put_backdated(
        &self,
        key: Key,
        references: &[Key],
        data: &[u8],
        age: u32,
    ) -> Result<(), Error> {
        self.replace(&self.rows(&key), key, references, data, age)
            .map(drop)
    }

    /// Adds an entry in place of the rows `old`, and returns its row.
    pub(crate) fn replace(
        &self,
        old: &[Row],
        key: Key,
        references: &[Key],
        data: &[u8],
        age: u32,
    ) -> Result<Row, Error> {
        let entry = Entry::new(&self.label, &key, references, data).map_err(too_large)?;
        let (id, old) = (fs::unique_id(), &self.hide_shipped(old));
        let mut state = self.state.lock();
        let order = old.first().map_or(state.next_order, |row| row.order);
        state.next_order = state.next_order.max(order.saturating_add(1));
        let today = state.today.day;
        let day = old
            .iter()
            .map(|row| row.day.min(today))
            .fold(today.saturating_sub(age), u32::max);
        let row = Row::entry(key, &entry, id, order, day);
        if self.writable {
            for row in old {
                state.unsaved.add(row.removal(), None);
            }
            state.unsaved.add(row, Some(entry));
        }
        Ok(row)
    }

    /// Removes every entry of the key.
    pub fn remove(&self, key: &Key) {
        for row in self
            .hide_shipped(&self.rows(key))
            .iter()
            .filter(|_| self.writable)
        {
            self.state.lock().unsaved.add(row.removal(), None);
        }
    }

    /// Every key, in the order of first use. This reads the whole of each index, and no entry.
    pub fn list(&self) -> Vec<EntryInfo> {
        let state = self.state.lock();
        let (unsaved, view) = (state.unsaved.all(), Arc::clone(&state.view));
        drop(state);
        let mut rows: Vec<_> = unsaved.into_iter().map(|(row, _)| (row, ())).collect();
        for pack in &view.packs {
            let pages = pack.pages().filter_map(|page| pack.ok_or_log(page));
            rows.extend(pages.flatten().map(|row| (row, ())));
        }
        for pack in &self.shipped {
            let shipped = pack
                .pages()
                .filter_map(|page| pack.ok_or_log(page))
                .flatten();
            rows.extend(
                shipped
                    .filter(|row| !self.is_hidden(row))
                    .map(|row| (row, ())),
            );
        }
        let first = |rows| {
            live::entries(rows).first().map(|(row, ())| EntryInfo {
                key: row.key,
                order: row.order,
                day: row.day,
                bytes: row.len,
            })
        };
        let mut listed: Vec<_> = live::by_key(&mut rows).filter_map(first).collect();
        listed.sort_by_key(|listed| listed.order);
        listed
    }

    /// Whether anything that has been read so far failed its checksum.
    pub fn is_damaged(&self) -> bool {
        self.view().is_damaged()
    }

    /// A hash that changes only when entries are saved or repacked. It needs no I/O.
    pub fn digest(&self) -> Key {
        let view = self.view();
        let with_entries = view.packs.iter().filter(|pack| pack.header.next_order > 0);
        let mut headers: Vec<_> = with_entries.map(|pack| pack.header.encode()).collect();
        headers.sort_unstable();
        blake3::hash(headers.as_flattened()).into()
    }

    /// `None` if there is nothing to save. Otherwise a number that changes with each addition.
    pub fn pending(&self) -> Option<u64> {
        self.state.lock().unsaved.revision()
    }

    /// The size of the entries that wait in memory for a save.
    pub fn pending_bytes(&self) -> u64 {
        self.state.lock().unsaved.bytes()
    }
}

impl fmt::Debug for Entries {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Entries")
            .field("label", &self.label)
            .finish_non_exhaustive()
    }
}
