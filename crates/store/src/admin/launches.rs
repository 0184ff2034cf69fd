//! What `pipewarm warm --all` needs of an app's folder: the record of its last launch, whether it
//! has been warmed since, and whether it is running.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use pipewarm_core::container::PayloadKind;
use pipewarm_core::identity::DeviceIdentity;

use super::store::Store;
use crate::fs::folder::Folder;
use crate::fs::names::Role;
use crate::fs::temp::Temp;
use crate::guard::marker;
use crate::location::Location;
use crate::{Budget, Error, Options, Reason, fs, sys};

const MAX_RECORD_LEN: u64 = 1 << 20;

/// The names of the app and of the cache, as `--app` and `--name` take them.
pub fn names(options: &Options) -> [String; 2] {
    let app = match options.studio.as_str() {
        "" => options.app.clone(),
        studio => format!("{studio}/{}", options.app),
    };
    [app, options.name.clone()]
}

/// The options' limits on one file, on all files, on identities, and on age in seconds.
pub fn limits(options: &Options) -> [u64; 4] {
    let budget = options.budget;
    [
        budget.file_bytes,
        budget.total_bytes,
        budget.identities as u64,
        budget.age.as_secs(),
    ]
}

/// The budget that has these [`limits`].
pub fn budget([file_bytes, total_bytes, identities, seconds]: [u64; 4]) -> Budget {
    Budget {
        file_bytes,
        total_bytes,
        identities: identities.try_into().unwrap_or(usize::MAX),
        age: Duration::from_secs(seconds),
    }
}

fn location(options: &Options) -> Option<Location> {
    Location::new(options, PayloadKind::Recipes, DeviceIdentity::default())
        .ok()?
        .ok()
}

/// Where the record of this cache's last launch is, unless caching is off.
pub fn path(options: &Options) -> Option<PathBuf> {
    Some(location(options)?.path(Role::Launch))
}

/// The records in an app's folder, one for each cache name. A folder that cannot be read has none.
pub fn paths_in(folder: &Path) -> Vec<PathBuf> {
    let folder = Folder::new(folder.to_owned());
    let names = fs::optional(folder.names()).unwrap_or_default();
    let records = names.iter().filter(|name| name.role == Role::Launch);
    records.map(|name| folder.join(name)).collect()
}

/// A record's bytes and the time of its launch. `None` if there is no file.
pub fn read(path: &Path) -> Result<Option<(Vec<u8>, SystemTime)>, Error> {
    let Some((file, len)) = fs::open(path)? else {
        return Ok(None);
    };
    if len > MAX_RECORD_LEN {
        let why = format_args!("it has {len} bytes, and may have {MAX_RECORD_LEN}");
        return Err(Error::bad_file(Some(path.into()), Reason::TooLarge, why));
    }
    let time = fs::run("read", path, || file.metadata()?.modified())?;
    Ok(Some((fs::read_start(&file, path, len)?, time)))
}

/// Records a launch. If it is like the last one, only the file's time changes.
pub fn write(options: &Options, record: &[u8]) -> Result<(), Error> {
    let Some(location) = location(options).filter(|_| !options.read_only) else {
        return Ok(());
    };
    let path = location.path(Role::Launch);
    if matches!(read(&path), Ok(Some((old, _))) if old == record) {
        let file = fs::open_or_create(&path)?;
        return fs::run("write", &path, || file.set_modified(SystemTime::now()));
    }
    location.folder.create()?;
    let temp = location.stem.numbered(Role::PackTemp, fs::unique_id());
    let (mut file, temp) = Temp::create(&location.folder.join(&temp))?;
    fs::run("write", temp.path(), || file.write_all(record))?;
    temp.publish(file, &path)
}

/// A hash of the names of this cache's packs of one kind, on every device. A pack is never
/// modified, so the same names mean the same entries.
pub fn pack_digest(options: &Options, kind: PayloadKind) -> [u8; 32] {
    let mut names = Vec::new();
    if let Some(location) = location(options) {
        crate::pack::recover_journals(location.folder.path());
        let packs = location.listing().into_iter().filter(|file| {
            let stem = &file.stem;
            file.role == Role::Pack && stem.name == location.stem.name && stem.label.kind == kind
        });
        names.extend(packs.map(|file| file.to_string()));
    }
    names.sort_unstable();
    blake3::hash(names.join("/").as_bytes()).into()
}

/// Whether [`set_warmed`] was last given this digest.
pub fn is_warmed(options: &Options, digest: &[u8; 32]) -> bool {
    let stored = location(options).map(|location| read(&location.path(Role::Warmed)));
    matches!(stored, Some(Ok(Some((stored, _)))) if stored == digest)
}

/// Records the digest of a state in which there is nothing to compile. Losing it costs one more
/// look at the recipes, so it is not synced, and a failure is only logged.
pub fn set_warmed(options: &Options, digest: &[u8; 32]) {
    let Some(path) = location(options).map(|location| location.path(Role::Warmed)) else {
        return;
    };
    fs::optional(fs::open_or_create(&path).and_then(|file| {
        fs::run("write", &path, || {
            sys::write_at_start(&file, digest)?;
            file.set_len(digest.len() as u64)?;
            // The newest file's time is the app's last use, and this is no use.
            file.set_modified(SystemTime::UNIX_EPOCH)
        })
    }));
}

/// How many of the app's caches are open in live processes.
pub fn open_caches(store: &Store) -> usize {
    let names = fs::optional(store.folder.names()).unwrap_or_default();
    let markers = names
        .iter()
        .filter(|name| name.role == Role::Running && !name.stem.name.is_companion());
    markers
        .filter(|name| marker::is_live(&store.folder.join(name)))
        .count()
}
