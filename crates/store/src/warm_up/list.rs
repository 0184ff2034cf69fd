//! The keys of the pipelines that an app uses, kept across runs, GPUs and drivers.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use pipewarm_core::container::{Container, Label, PayloadKind};
use pipewarm_core::identity::DeviceIdentity;
use pipewarm_core::keys::KeyList;

use crate::blob::backend::{Backend, Merged, Snapshot};
use crate::blob::load::Request;
use crate::blob::session::Session;
use crate::fs::container::{read, write};
use crate::miss::Miss;
use crate::sync::{Mutex, MutexGuard, Rank};
use crate::{Budget, Error, Flusher, Options, Reason, Report, Saved, fs, sys};

/// The keys of the pipelines that an app has used, in order of first use, for a
/// [`WarmUp`](crate::WarmUp) to compile ahead of time. Dropping it saves.
///
/// A key is 1 to 256 bytes that mean something to the engine alone: a material's ID and its
/// variant, say. A list keeps 250,000 of them, and drops those unused for longest beyond that. It
/// belongs to the app and the cache name, so it outlives a driver update, a new GPU and a new
/// content version.
///
/// ```
/// # use pipewarm_store::{Options, WarmUpList};
/// # let dir = tempfile::tempdir()?;
/// # let options = Options::for_app("Studio", "Game").dir(dir.path());
/// let list = WarmUpList::open(&options)?;
/// list.record(b"water/high")?;
/// list.close()?;
///
/// assert_eq!(WarmUpList::open(&options)?.keys(), [b"water/high"]);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct WarmUpList {
    keys: Arc<Keys>,
    shipped: KeyList,
    session: Session,
}

/// New keys go into `recorded`, which has its own lock, so that recording never waits for a save.
struct Keys {
    recorded: Mutex<KeyList>,
    all: Mutex<VersionedList>,
}

struct VersionedList {
    list: KeyList,
    revision: u64,
}

impl Keys {
    /// Moves the newly recorded keys into the whole list, and returns it.
    fn current(&self) -> MutexGuard<'_, VersionedList> {
        let mut all = self.all.lock();
        let recorded = std::mem::take(&mut *self.recorded.lock());
        if !recorded.is_empty() && all.list.merge(&recorded) {
            all.revision += 1;
        }
        all
    }
}

impl WarmUpList {
    /// Loads the list. A missing or damaged file gives an empty list, and a report that says why.
    ///
    /// # Errors
    ///
    /// Only for the caller's own mistake: [`Error::InvalidName`] or [`Error::InvalidOptions`].
    pub fn open(options: &Options) -> Result<Self, Error> {
        let no_device = DeviceIdentity::default();
        let request = Request::new(options, PayloadKind::Keys, no_device, |_, _| Ok(()))?;
        let (loaded, list) = request.preload().seed(decode);
        let (list, revision) = (list.unwrap_or_default(), 0);
        let keys = Arc::new(Keys {
            recorded: Mutex::new(Rank::WarmUpRecorded, KeyList::new()),
            all: Mutex::new(Rank::WarmUpKeys, VersionedList { list, revision }),
        });
        let session = loaded.start(ListBackend {
            keys: Arc::clone(&keys),
            read: 0,
            saved: 0,
        });
        Ok(Self {
            keys,
            shipped: KeyList::new(),
            session,
        })
    }

    /// What opening found.
    pub fn report(&self) -> &Report {
        self.session.report()
    }

    /// Adds a list that ships with the game, given as its file's bytes, so that a first launch is
    /// covered. Its keys run after the player's own, and are not saved.
    ///
    /// # Errors
    ///
    /// [`Error::BadFile`] if it is not a sound warm-up list.
    pub fn add_shipped(&mut self, file: &[u8]) -> Result<(), Error> {
        self.shipped
            .merge(&decode_file(file).map_err(|miss| miss.into_error(None))?);
        Ok(())
    }

    /// Notes that the engine uses this pipeline today. It is a lookup in memory, cheap enough for
    /// the render thread. Record a pipeline once it has been created.
    ///
    /// # Errors
    ///
    /// [`Error::Key`] if the key is empty or longer than 256 bytes.
    pub fn record(&self, key: &[u8]) -> Result<(), Error> {
        let day = fs::day();
        self.keys.recorded.lock().record(key, day)?;
        Ok(())
    }

    /// Every key: the player's in order of first use, then the shipped ones.
    pub fn keys(&self) -> Vec<Vec<u8>> {
        self.keys_used_within(u32::MAX)
    }

    /// The keys last used at most `days` days ago, and all the shipped ones: what a compaction
    /// should keep.
    pub fn keys_used_within(&self, days: u32) -> Vec<Vec<u8>> {
        let since = fs::day().saturating_sub(days);
        let all = self.keys.current();
        let recent = all.list.iter().filter(|(_, day)| *day >= since);
        let mut seen = std::collections::HashSet::new();
        let keys = recent.chain(self.shipped.iter()).map(|(key, _)| key);
        keys.filter(|key| seen.insert(*key))
            .map(Vec::from)
            .collect()
    }

    /// Merges with what other processes have saved, and writes. If every key recorded was already
    /// used today, it writes nothing.
    ///
    /// # Errors
    ///
    /// If the file cannot be locked, read or replaced.
    pub fn save(&self) -> Result<Saved, Error> {
        self.session.save(false)
    }

    /// A handle that saves this list from a pause callback.
    pub fn flusher(&self) -> Flusher {
        self.session.flusher()
    }

    /// Saves for the last time.
    ///
    /// # Errors
    ///
    /// As for [`WarmUpList::save`].
    pub fn close(mut self) -> Result<Saved, Error> {
        self.session.close()
    }

    /// Merges list files, testers' say, into one at `output` to ship with the game. Earlier inputs
    /// decide the order. Returns the number of keys.
    ///
    /// # Errors
    ///
    /// If an input is not a sound warm-up list, or the output cannot be written. It is then as it
    /// was.
    pub fn merge_files(
        inputs: &[impl AsRef<Path>],
        output: impl AsRef<Path>,
    ) -> Result<usize, Error> {
        let mut merged = KeyList::new();
        for path in inputs.iter().map(AsRef::as_ref) {
            let file = fs::read_foreign(path, Budget::default().file_limit())?;
            merged.merge(&decode_file(&file).map_err(|miss| miss.into_error(Some(path)))?);
        }
        let output = output.as_ref();
        let temp = output.with_extension(format!("{:016x}.tmp", fs::unique_id()));
        let label = Label::without_device(PayloadKind::Keys);
        write::replace(&temp, output, &label, &merged.encode())?;
        fs::run("set the mode of", output, || {
            sys::make_world_readable(output)
        })?;
        Ok(merged.len())
    }
}

impl fmt::Debug for WarmUpList {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("WarmUpList")
            .field("report", self.report())
            .finish_non_exhaustive()
    }
}

fn decode(payload: &[u8]) -> Result<KeyList, Miss> {
    KeyList::decode(payload).map_err(|error| Miss::new(Reason::UnknownFormat, error))
}

fn decode_file(file: &[u8]) -> Result<KeyList, Miss> {
    let file = Container::parse(file)?.verify()?;
    match read::mismatch(file.label(), &Label::without_device(PayloadKind::Keys)) {
        Some(miss) => Err(miss),
        None => decode(file.payload()),
    }
}

struct ListBackend {
    keys: Arc<Keys>,
    /// The revisions last read, and last saved.
    read: u64,
    saved: u64,
}

impl Backend for ListBackend {
    fn poll(&mut self) -> Result<Option<u64>, Error> {
        Ok(Some(self.keys.current().revision).filter(|revision| *revision != self.saved))
    }

    fn read(&mut self) -> Result<Snapshot, Error> {
        let all = self.keys.current();
        self.read = all.revision;
        Ok(Snapshot {
            data: all.list.encode(),
            repeatable: true,
        })
    }

    fn merge(&mut self, own: Vec<u8>, stored: &[u8]) -> Result<Merged, Error> {
        let mut stored = match decode(stored) {
            Ok(stored) => stored,
            Err(miss) => return Ok(Merged::Refused(own, miss)),
        };
        stored.merge(&self.keys.all.lock().list);
        Ok(Merged::Both(stored.encode()))
    }

    fn saved(&mut self) {
        self.saved = self.read;
    }
}
