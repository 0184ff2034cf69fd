//! Opening packs: apply the crash guard's verdict, then read each pack's header and table.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Instant;

use pipewarm_core::container::{Label, PayloadKind};
use pipewarm_core::identity::DeviceIdentity;
use pipewarm_core::internal::guard::{Blame, CacheMode, Verdict};

use super::file::PackFile;
use super::journal;
use super::set::Packs;
use super::view::View;
use crate::fs::container::read;
use crate::fs::names::{FileName, Role};
use crate::location::{Disabled, Location, SavingOff};
use crate::miss::Miss;
use crate::{Error, Options, Report, fs};

impl Packs {
    /// Opens packs without the crash guard, so their bytes must not go straight to a driver.
    /// `identity` is needed if `kind` belongs to a device.
    pub fn open(
        options: &Options,
        kind: PayloadKind,
        identity: Option<DeviceIdentity>,
    ) -> Result<Self, Error> {
        let started = Instant::now();
        Ok(
            match Location::new(options, kind, identity.unwrap_or_default())? {
                Ok(location) => {
                    let listing = location.listing();
                    Self::open_at(location, &listing, &Verdict::default(), started)
                }
                Err(disabled) => Self::disabled(kind, disabled, started),
            },
        )
    }

    /// Opens one pack read-only, such as the file that a game ships.
    pub fn open_file(path: &Path) -> Result<Self, Error> {
        let started = Instant::now();
        let pack = PackFile::require(path)?;
        let (label, bytes) = (pack.header.label, pack.header.file_len());
        let view = View {
            packs: vec![Arc::new(pack)],
            ..View::default()
        };
        let report = Report {
            outcome: Ok(bytes),
            path: Some(path.to_owned()),
            elapsed: started.elapsed(),
        };
        Ok(Self::new(label, view, Err(SavingOff::READ_ONLY), report, 0))
    }

    /// Opens packs read-only and as one, so that each one's removals apply to the others. This also
    /// gives the error of each that is left out.
    pub fn open_files(paths: &[PathBuf], kind: PayloadKind) -> (Self, Vec<Error>) {
        let (started, label) = (Instant::now(), Label::without_device(kind));
        let (mut view, mut errors) = (View::default(), Vec::new());
        for path in paths {
            match PackFile::require(path) {
                Ok(pack) => match read::mismatch(&pack.header.label, &label) {
                    Some(miss) => errors.push(miss.into_error(Some(path))),
                    None => view.packs.push(Arc::new(pack)),
                },
                Err(error) => errors.push(error),
            }
        }
        let report = Report {
            outcome: Ok(view.bytes()),
            path: None,
            elapsed: started.elapsed(),
        };
        let packs = Self::new(label, view, Err(SavingOff::READ_ONLY), report, 0);
        (packs, errors)
    }

    pub(crate) fn disabled(
        kind: PayloadKind,
        Disabled { miss, off, .. }: Disabled,
        started: Instant,
    ) -> Self {
        let report = Report {
            outcome: Err(miss),
            path: None,
            elapsed: started.elapsed(),
        };
        let label = Label::without_device(kind);
        Self::new(label, View::default(), Err(off), report, 0)
    }

    /// Opens the packs in a folder that the caller has already listed.
    pub(crate) fn open_at(
        location: Location,
        listing: &[FileName],
        verdict: &Verdict,
        started: Instant,
    ) -> Self {
        let ours = listing.iter().filter(|file| file.stem == location.stem);
        let has_changed = !location.options.read_only && journal::recover(&location.folder, ours);
        let relisted = has_changed.then(|| location.listing());
        let listing = relisted.as_deref().unwrap_or(listing);
        apply_verdict(verdict, &location, listing);
        let view = match Miss::from_verdict(verdict) {
            Some(miss) => View::empty(miss),
            None => View::default()
                .refreshed(&location, listing)
                .unwrap_or_else(View::unreadable),
        };
        let next_id = fs::unique_id();
        let (outcome, path) = match view.packs.iter().max_by_key(|pack| pack.header.file_len()) {
            Some(largest) => (Ok(view.bytes()), largest.path.clone()),
            None => {
                let absent = || location.explain_missing(Role::Pack, listing);
                let miss = view.last_miss.clone().unwrap_or_else(absent);
                let name = location.stem.numbered(Role::Pack, next_id);
                (Err(miss), location.folder.join(&name))
            }
        };
        let report = Report {
            outcome,
            path: Some(path),
            elapsed: started.elapsed(),
        };
        let label = location.stem.label;
        let location = match verdict.cache_mode {
            CacheMode::Disabled => Err(SavingOff::KEEPS_CRASHING),
            _ if location.options.read_only => Err(SavingOff::READ_ONLY),
            _ => Ok(location),
        };
        Self::new(label, view, location, report, next_id)
    }
}

/// Renames packs as the verdict says. During a trial they are set aside, so that new pipelines are
/// saved apart. They come back unless the trial blames them all, and are then deleted later.
fn apply_verdict(verdict: &Verdict, location: &Location, listing: &[FileName]) {
    let (from, to) = match (verdict.cache_mode, verdict.blame) {
        _ if location.options.read_only => return,
        (CacheMode::Empty, _) => (Role::Pack, Role::PackQuarantined),
        (_, Blame::All) => (Role::PackQuarantined, Role::PackCrashed),
        (CacheMode::Stored, _) => (Role::PackQuarantined, Role::Pack),
        (CacheMode::Disabled, _) => return,
    };
    for file in listing.iter().filter(|file| file.stem == location.stem) {
        let path = || location.folder.join(file);
        if file.role == from {
            let renamed = FileName {
                role: to,
                ..file.clone()
            };
            fs::optional(fs::rename(&path(), &location.folder.join(&renamed)));
        } else if file.role == Role::PackCrashed && !verdict.unresolved {
            // The rebuilt packs have proved harmless, so the blamed ones can go.
            fs::optional(fs::remove(&path()));
        }
    }
}
