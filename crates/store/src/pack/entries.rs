//! The entries under one name: those in its packs, and those not yet saved.

use std::fmt;
use std::sync::{Arc, Mutex};

use pipewarm_core::container::Label;
use pipewarm_core::pack::{Date, Entry, Key, Row};

use super::file::PackFile;
use super::live;
use super::unsaved::Unsaved;
use super::view::View;
use super::write::too_large;
use crate::sync::lock;
use crate::{Error, disk};

/// An entry as the index describes it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Listed {
    /// What it is found by.
    pub key: Key,
    /// Its place in the order of first use.
    pub order: u32,
    /// The day of its last use, in the app's own calendar.
    pub day: u32,
    /// Its size as stored.
    pub bytes: u32,
}

/// All that one key has.
#[derive(Default)]
pub(crate) struct Found {
    /// Those that are sound, earliest first. There are several if processes wrote side by side.
    pub(crate) entries: Vec<Arc<Entry>>,
    /// What an entry that holds all of these replaces. One that could not be read is not among them.
    pub(crate) rows: Vec<Row>,
}

/// Gets and puts entries, from any thread. No lock is held while a file is read.
pub struct Entries {
    pub(super) label: Label,
    /// Whether anything that is put could ever be saved.
    writable: bool,
    pub(super) state: Mutex<State>,
}

pub(super) struct State {
    pub(super) view: Arc<View>,
    pub(super) unsaved: Unsaved,
    pub(super) today: Date,
    next_order: u32,
}

impl State {
    /// Takes a newer view, with its calendar and its order of first use.
    pub(super) fn see(&mut self, view: View) {
        let headers = || view.packs.iter().map(|pack| pack.header);
        self.today = Date::after(headers().map(|it| it.date).max(), disk::day());
        self.next_order = headers()
            .map(|it| it.next_order)
            .fold(self.next_order, u32::max);
        self.view = Arc::new(view);
    }
}

/// Where a row's entry is.
#[derive(Clone)]
enum Place {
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
        state.see(view);
        Self {
            label,
            writable,
            state: Mutex::new(state),
        }
    }

    pub(crate) fn is_writable(&self) -> bool {
        self.writable
    }

    /// What the entries are, and whose.
    pub fn label(&self) -> &Label {
        &self.label
    }

    pub(super) fn view(&self) -> Arc<View> {
        Arc::clone(&lock(&self.state).view)
    }

    fn live(&self, key: &Key) -> Vec<(Row, Place)> {
        let state = lock(&self.state);
        let unsaved = state.unsaved.of(key).cloned();
        let mut rows: Vec<_> = unsaved
            .map(|(row, entry)| (row, Place::Unsaved(entry)))
            .collect();
        let view = Arc::clone(&state.view);
        drop(state);
        rows.extend(
            view.rows_of(key)
                .map(|(row, pack)| (row, Place::Pack(Arc::clone(pack)))),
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

    /// The key's latest sound entry. This does not count as a use.
    pub fn get(&self, key: &Key) -> Option<Arc<Entry>> {
        self.find(key).entries.pop()
    }

    pub(crate) fn find(&self, key: &Key) -> Found {
        let mut found = Found::default();
        for (row, place) in self.live(key) {
            let entry = match place {
                Place::Unsaved(entry) => entry,
                Place::Pack(pack) => match pack.sound(pack.entry(&row)) {
                    Ok(entry) => entry.map(Arc::new),
                    Err(error) => {
                        log::warn!("{error}");
                        continue;
                    }
                },
            };
            let is_new = |entry: &Arc<Entry>| {
                found
                    .entries
                    .iter()
                    .all(|it| it.checksum() != entry.checksum())
            };
            found.entries.extend(entry.filter(is_new));
            found.rows.push(row);
        }
        found
    }

    /// Says that the key was used today, and gives [`Entries::contains`].
    pub fn touch(&self, key: &Key) -> bool {
        let rows = self.rows(key);
        self.mark_used(&rows);
        !rows.is_empty()
    }

    /// `rows` are one key's. Returns whether this is its first use today.
    pub(crate) fn mark_used(&self, rows: &[Row]) -> bool {
        let mut state = lock(&self.state);
        let day = state.today.day;
        let stale = rows.first().filter(|row| self.writable && row.day < day);
        stale
            .map(|row| state.unsaved.add(Row::used(row.key, day), None))
            .is_some()
    }

    /// Replaces what the key has. What is under `references` is kept for as long as this is.
    pub fn put(&self, key: Key, references: &[Key], data: &[u8]) -> Result<(), Error> {
        self.replace(&self.rows(&key), key, references, data)
            .map(drop)
    }

    /// Adds an entry in place of `old`, and gives its row.
    pub(crate) fn replace(
        &self,
        old: &[Row],
        key: Key,
        references: &[Key],
        data: &[u8],
    ) -> Result<Row, Error> {
        let entry = Entry::new(&self.label, &key, references, data).map_err(too_large)?;
        let id = disk::unique_id();
        let mut state = lock(&self.state);
        let order = old.first().map_or(state.next_order, |row| row.order);
        state.next_order = state.next_order.max(order.saturating_add(1));
        let row = Row::entry(key, &entry, id, order, state.today.day);
        if self.writable {
            old.iter()
                .for_each(|row| state.unsaved.add(row.removal(), None));
            state.unsaved.add(row, Some(entry));
        }
        Ok(row)
    }

    /// Removes all that the key has.
    pub(crate) fn remove(&self, key: &Key) {
        for row in self.rows(key).iter().filter(|_| self.writable) {
            lock(&self.state).unsaved.add(row.removal(), None);
        }
    }

    /// Every key, in the order of first use. This reads the whole of each index, and no entry.
    pub fn list(&self) -> Vec<Listed> {
        let state = lock(&self.state);
        let mut rows: Vec<_> = state
            .unsaved
            .all()
            .into_iter()
            .map(|(row, _)| (row, ()))
            .collect();
        let view = Arc::clone(&state.view);
        drop(state);
        for pack in &view.packs {
            let pages = pack.pages().filter_map(|page| pack.usable(page));
            rows.extend(pages.flatten().map(|row| (row, ())));
        }
        let first = |rows| {
            live::entries(rows).first().map(|(row, ())| Listed {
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

    /// The same for as long as the same entries are saved, unless they are repacked. It reads nothing.
    pub fn digest(&self) -> Key {
        let view = self.view();
        let with_entries = view.packs.iter().filter(|pack| pack.header.next_order > 0);
        let mut headers: Vec<_> = with_entries.map(|pack| pack.header.encode()).collect();
        headers.sort_unstable();
        blake3::hash(headers.as_flattened()).into()
    }

    /// `None` if there is nothing to save. Otherwise a number that changes with each addition.
    pub fn pending(&self) -> Option<u64> {
        lock(&self.state).unsaved.revision()
    }

    /// The size of the entries that wait in memory for a save.
    pub fn pending_bytes(&self) -> u64 {
        lock(&self.state).unsaved.bytes()
    }
}

impl fmt::Debug for Entries {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Entries")
            .field("label", &self.label)
            .finish_non_exhaustive()
    }
}
