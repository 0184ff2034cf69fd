//! Keeping unsaved entries across an exit that allows no save, as on Windows.
//!
//! An append is one write and no sync, so the program's own thread can make it. Whoever next opens
//! the cache turns the journal of an ended process into an ordinary pack.

use std::io::Write;
use std::path::{Path, PathBuf};

use pipewarm_core::internal::pack::{Date, journal};

use super::entries::Entries;
use super::unsaved::Unsaved;
use super::write::PackWriter;
use crate::fs::folder::Folder;
use crate::fs::lock::{self, Lockable, Mode};
use crate::fs::names::{FileName, Role};
use crate::location::Location;
use crate::{Error, former, fs};

/// A journal takes no more once it is this long, until a save empties it. A shard is written whole
/// each time that it grows, so one shader in thousands of states would otherwise cost quadratic I/O.
const MAX_BYTES: u64 = 64 << 20;

/// This process's journal of one cache.
#[derive(Default)]
pub(super) struct Journal {
    /// The file is locked for as long as it is open.
    file: Option<(PathBuf, Lockable)>,
    len: u64,
    /// The revision of the unsaved entries that the file is up to date with.
    revision: u64,
}

impl Journal {
    /// Work that can be done again leaves half of the room to work that cannot.
    pub(super) fn has_room(&self, is_optional: bool) -> bool {
        self.len < MAX_BYTES >> u8::from(is_optional)
    }

    /// Appends what is unsaved and not in the file yet.
    pub(super) fn append(&mut self, location: &Location, entries: &Entries) {
        let state = entries.state.lock();
        let (mut records, today) = (state.unsaved.since(self.revision), state.today);
        self.revision = state.unsaved.revision().unwrap_or(self.revision);
        drop(state);
        if records.is_empty() || !self.has_room(false) {
            return;
        }
        // Entries go first, so that no torn write removes one without its replacement.
        records.sort_by_key(|(row, _)| (row.kind, row.order));
        let mut bytes = Vec::new();
        for (row, entry) in &records {
            journal::append(&mut bytes, today, row, entry.as_deref());
        }
        self.len = match fs::optional(self.write(location, &bytes)) {
            Some(()) => self.len + bytes.len() as u64,
            // Nothing after a torn record could be read. The next save reports what is wrong.
            None => MAX_BYTES,
        };
    }

    fn write(&mut self, location: &Location, bytes: &[u8]) -> Result<(), Error> {
        let (path, file) = match &mut self.file {
            Some(open) => open,
            none => {
                location.folder.create()?;
                former::record(location);
                let name = location.stem.numbered(Role::Journal, fs::unique_id());
                let path = location.folder.join(&name);
                let mut file = Lockable::new(fs::create_new(&path)?);
                file.try_lock(Mode::Exclusive);
                none.insert((path, file))
            }
        };
        fs::run("write", path, || file.file().write_all(bytes))
    }

    /// Drops what a save has written, and keeps what has come since that save began.
    pub(super) fn restart(&mut self, location: &Location, entries: &Entries) {
        if self.len == 0 {
            return;
        }
        let old = std::mem::take(self);
        self.append(location, entries);
        if let Some((path, _locked)) = old.file {
            fs::optional(fs::remove(&path));
        }
    }
}

/// Turns the journals that ended processes left in an app's folder into packs.
pub fn recover_journals(folder: &Path) {
    let folder = Folder::new(folder.to_owned());
    recover(&folder, fs::optional(folder.names()).iter().flatten());
}

/// Does that for the journals among `files`. Returns whether the folder has changed.
pub(super) fn recover<'a>(folder: &Folder, files: impl Iterator<Item = &'a FileName>) -> bool {
    let journals = files.filter(|file| file.role == Role::Journal);
    let recovered = journals.filter(|name| fs::optional(recover_one(folder, name)) == Some(true));
    recovered.count() > 0
}

fn recover_one(folder: &Folder, name: &FileName) -> Result<bool, Error> {
    let path = folder.join(name);
    // Probing an empty journal could take the lock just as its owner asks for it.
    let len = std::fs::metadata(&path).map_or(0, |it| it.len());
    let Some(ended) = (len > 0).then(|| lock::open_ended(&path)).flatten() else {
        return Ok(false);
    };
    // The append that fills a journal may be of any size.
    let bytes = fs::read_start(ended.file(), &path, len.min(4 * MAX_BYTES))?;
    let (label, mut unsaved, mut date) = (name.stem.label, Unsaved::default(), Date::default());
    for (today, row, entry) in journal::records(&label, &bytes) {
        unsaved.add(row, entry);
        date = today;
    }
    drop(bytes);

    // The pack takes the journal's id, so that two processes at this point write one pack.
    let pack = folder.join(&FileName {
        role: Role::Pack,
        ..name.clone()
    });
    let mut records = unsaved.all();
    if !records.is_empty() && !pack.exists() {
        records.sort_by_key(|(row, _)| row.order);
        let temp = folder.join(&name.stem.numbered(Role::PackTemp, fs::unique_id()));
        let mut writer = PackWriter::new(&temp, &pack, label, date)?;
        for (row, entry) in &records {
            writer.add(*row, entry.as_deref())?;
        }
        // The cache may have been cleared meanwhile.
        if path.exists() {
            writer.finish()?;
        }
    }
    fs::optional(fs::remove(&path));
    Ok(true)
}
