//! Gathering a cache's history: its journal, then the markers of launches that have since ended.

use std::collections::HashSet;
use std::io::Write;
use std::path::Path;

use pipewarm_core::guard::{Launch, RECORD_LEN, Span, Verdict, judge};

use super::marker::{self, Left};
use crate::Error;
use crate::disk::names::{FileName, Role};
use crate::disk::{self, sys};
use crate::place::Place;

/// A journal is begun again at this length, which costs a guilty driver four more deaths.
const MOST_LAUNCHES: usize = 4096;

pub(super) struct Judged {
    pub(super) verdict: Verdict,
    /// The id of the history's last launch, or 0.
    pub(super) last: u64,
    /// The journal has all that still matters.
    pub(super) filed: bool,
}

/// Judges the history, with `ending` added to it. Unless the place is read-only, the markers move
/// into the journal, or go with it if none of it matters any more.
pub(super) fn settle(place: &Place, listing: &[FileName], ending: Option<&Launch>) -> Judged {
    let ours = || listing.iter().filter(|file| file.stem == place.stem);
    // Markers first, since another process may be moving them into the journal.
    let markers = ours().filter(|file| file.role == Role::Running);
    let mut ended: Vec<_> = markers
        .filter_map(|file| {
            let path = place.folder.join(file);
            let (time, left) = marker::read_ended(&path)?;
            Some((time, left, file.id?, path))
        })
        .collect();
    ended.sort_by_key(|(time, ..)| *time);

    let journal = place.path(Role::History);
    let has_journal = ours().any(|file| matches!(file.role, Role::History | Role::Running));
    let mut history = if has_journal {
        read(&journal)
    } else {
        Vec::new()
    };
    let filed = history.len();
    for (_, left, id, _) in &ended {
        let after = history.last().map_or(0, |launch| launch.id);
        history.extend(match left {
            Left::Record(launch) => Some(launch.clone()),
            &Left::Site(site) => Some(Launch {
                id: *id,
                after,
                open: vec![Span {
                    site,
                    suspect: None,
                }],
                ..Launch::default()
            }),
            Left::Noise => None,
        });
    }
    history.extend(ending.cloned());
    let new = history[filed..].to_vec();
    let mut seen = HashSet::new();
    history.retain(|launch| seen.insert(launch.id));

    let verdict = judge(&history);
    let filed = !place.options.read_only
        && disk::optional(match verdict.pending && filed < MOST_LAUNCHES {
            true => append(&journal, &new),
            false if filed > 0 => disk::remove(&journal),
            false => Ok(()),
        })
        .is_some();
    for (.., path) in ended.iter().filter(|_| filed) {
        disk::optional(disk::remove(path));
    }
    let last = history.last().map_or(0, |launch| launch.id);
    Judged {
        verdict,
        last,
        filed,
    }
}

fn read(journal: &Path) -> Vec<Launch> {
    let limit = (2 * MOST_LAUNCHES * RECORD_LEN) as u64;
    let read = |(file, len): (_, u64)| disk::read_start(&file, journal, len.min(limit));
    let bytes = disk::open(journal).and_then(|file| file.map(read).transpose());
    let bytes = disk::optional(bytes).flatten().unwrap_or_default();
    bytes
        .chunks(RECORD_LEN)
        .filter_map(Launch::decode)
        .collect()
}

fn append(journal: &Path, launches: &[Launch]) -> Result<(), Error> {
    if launches.is_empty() {
        return Ok(());
    }
    let len = disk::open_or_create(journal)?
        .metadata()
        .map_or(0, |it| it.len());
    // A record that was cut short is filled out, so that those after it stay in step.
    let mut records = vec![0xff; (len.next_multiple_of(RECORD_LEN as u64) - len) as usize];
    records.extend(launches.iter().flat_map(Launch::encode));
    disk::run("write", journal, || {
        sys::write_options()
            .append(true)
            .open(journal)?
            .write_all(&records)
    })
}
