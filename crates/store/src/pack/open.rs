//! Opening: the guard's verdict, then each pack's header and table.

use std::path::Path;
use std::sync::Arc;
use std::time::Instant;

use pipewarm_core::container::{Label, PayloadKind};
use pipewarm_core::guard::{Blame, Given, Verdict};
use pipewarm_core::identity::DeviceIdentity;

use super::file::PackFile;
use super::set::Packs;
use super::view::View;
use crate::disk::names::{FileName, Role};
use crate::miss::Miss;
use crate::place::{Nowhere, Off, Place};
use crate::{Error, Options, Report, disk};

impl Packs {
    /// For entries that reach no driver as they are. `identity` is that of a kind that has a device.
    pub fn open(
        options: &Options,
        kind: PayloadKind,
        identity: Option<DeviceIdentity>,
    ) -> Result<Self, Error> {
        let started = Instant::now();
        Ok(
            match Place::new(options, kind, identity.unwrap_or_default())? {
                Ok(place) => Self::at(
                    place.clone(),
                    &place.listing(),
                    &Verdict::default(),
                    started,
                ),
                Err(nowhere) => Self::nowhere(kind, nowhere, started),
            },
        )
    }

    /// A pack that stands alone, such as one that a game ships. It is never written.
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
        Ok(Self::new(label, view, Err(Off::READ_ONLY), report, 0))
    }

    pub(crate) fn nowhere(
        kind: PayloadKind,
        Nowhere { miss, off, .. }: Nowhere,
        started: Instant,
    ) -> Self {
        let report = Report {
            outcome: Err(miss),
            path: None,
            elapsed: started.elapsed(),
        };
        Self::new(
            Label::without_device(kind),
            View::default(),
            Err(off),
            report,
            0,
        )
    }

    /// `listing` is the folder's.
    pub(crate) fn at(
        place: Place,
        listing: &[FileName],
        verdict: &Verdict,
        started: Instant,
    ) -> Self {
        carry_out(verdict, &place, listing);
        let view = match Miss::of_verdict(verdict) {
            Some(miss) => View::empty(miss),
            None => View::default()
                .refreshed(&place, listing)
                .unwrap_or_else(View::unreadable),
        };
        let next_id = disk::unique_id();
        let (outcome, path) = match view.packs.iter().max_by_key(|pack| pack.header.file_len()) {
            Some(largest) => (Ok(view.bytes()), largest.path.clone()),
            None => (
                Err(view
                    .trouble
                    .clone()
                    .unwrap_or_else(|| place.why_absent(Role::Pack, listing))),
                place.folder.join(&place.stem.numbered(Role::Pack, next_id)),
            ),
        };
        let report = Report {
            outcome,
            path: Some(path),
            elapsed: started.elapsed(),
        };
        let label = place.stem.label;
        let place = match verdict.given {
            Given::Nothing => Err(Off::KEEPS_CRASHING),
            _ if place.options.read_only => Err(Off::READ_ONLY),
            _ => Ok(place),
        };
        Self::new(label, view, place, report, next_id)
    }
}

/// Packs that are withheld wait under another name, so that what is compiled meanwhile is saved
/// apart from them. They come back unless all of them are found guilty, and are then junk.
fn carry_out(verdict: &Verdict, place: &Place, listing: &[FileName]) {
    let (from, to) = match (verdict.given, verdict.blame) {
        _ if place.options.read_only => return,
        (Given::Fresh, _) => (Role::Pack, Role::PackAside),
        (_, Blame::All) => (Role::PackAside, Role::PackCondemned),
        (Given::Stored, _) => (Role::PackAside, Role::Pack),
        (Given::Nothing, _) => return,
    };
    for file in listing.iter().filter(|file| file.stem == place.stem) {
        let path = || place.folder.join(file);
        if file.role == from {
            let renamed = FileName {
                role: to,
                ..file.clone()
            };
            disk::optional(disk::rename(&path(), &place.folder.join(&renamed)));
        } else if file.role == Role::PackCondemned && !verdict.pending {
            // The driver has taken what replaced it.
            disk::optional(disk::remove(&path()));
        }
    }
}
