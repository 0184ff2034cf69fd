//! Gathering a cache's launch history: its journal, then the markers of launches that ended since.

use std::collections::HashSet;
use std::io::Write;
use std::path::Path;

use pipewarm_core::internal::guard::{Launch, RECORD_LEN, Span, Verdict};

use super::marker::{self, Contents};
use crate::Error;
use crate::fs::names::{FileName, Role};
use crate::location::Location;
use crate::{fs, sys};

/// A journal restarts at this many launches, which lets a faulty driver crash four more times.
const MAX_LAUNCHES: usize = 4096;

/// Decides on the next launch from the history.
pub(super) type Policy = fn(&[Launch]) -> Verdict;

pub(super) struct Evaluation {
    pub(super) verdict: Verdict,
    /// The id of the history's last launch, or 0.
    pub(super) last: u64,
    /// Whether the journal has every launch that still matters, so that their markers can go.
    pub(super) journaled: bool,
}

/// Judges the history, with `ending` appended. Unless the cache is read-only, the markers are moved
/// into the journal, or deleted with it if the history no longer matters.
pub(super) fn evaluate(
    location: &Location,
    listing: &[FileName],
    ending: Option<&Launch>,
    judge: Policy,
) -> Evaluation {
    let ours = || listing.iter().filter(|file| file.stem == location.stem);
    // Markers are read before the journal, since another process may be moving them into it.
    let markers = ours().filter(|file| file.role == Role::Running);
    let mut ended: Vec<_> = markers
        .filter_map(|file| {
            let path = location.folder.join(file);
            let (time, contents) = marker::read_ended(&path)?;
            Some((time, contents, file.id?, path))
        })
        .collect();
    ended.sort_by_key(|(time, ..)| *time);

    let journal = location.path(Role::History);
    let has_journal = ours().any(|file| matches!(file.role, Role::History | Role::Running));
    let mut history = if has_journal {
        read(&journal)
    } else {
        Vec::new()
    };
    let journal_len = history.len();
    for (_, contents, id, _) in &ended {
        let after = history.last().map_or(0, |launch| launch.id);
        history.extend(match contents {
            Contents::Record(launch) => Some(launch.clone()),
            &Contents::Site(site) => Some(Launch {
                id: *id,
                after,
                open: vec![Span {
                    site,
                    suspect: None,
                }],
                ..Launch::default()
            }),
            Contents::Garbage => None,
        });
    }
    history.extend(ending.cloned());
    let new = history[journal_len..].to_vec();
    let mut seen = HashSet::new();
    history.retain(|launch| seen.insert(launch.id));

    let verdict = judge(&history);
    let journaled = !location.options.read_only
        && fs::optional(match verdict.unresolved && journal_len < MAX_LAUNCHES {
            true => append(&journal, &new),
            false if journal_len > 0 => fs::remove(&journal),
            false => Ok(()),
        })
        .is_some();
    for (.., path) in ended.iter().filter(|_| journaled) {
        fs::optional(fs::remove(path));
    }
    let last = history.last().map_or(0, |launch| launch.id);
    Evaluation {
        verdict,
        last,
        journaled,
    }
}

fn read(journal: &Path) -> Vec<Launch> {
    let limit = (2 * MAX_LAUNCHES * RECORD_LEN) as u64;
    let read = |(file, len): (_, u64)| fs::read_start(&file, journal, len.min(limit));
    let bytes = fs::open(journal).and_then(|file| file.map(read).transpose());
    let bytes = fs::optional(bytes).flatten().unwrap_or_default();
    bytes
        .chunks(RECORD_LEN)
        .filter_map(Launch::decode)
        .collect()
}

fn append(journal: &Path, launches: &[Launch]) -> Result<(), Error> {
    if launches.is_empty() {
        return Ok(());
    }
    let len = fs::open_or_create(journal)?
        .metadata()
        .map_or(0, |it| it.len());
    // A truncated record is padded, so that the records after it stay aligned.
    let mut records = vec![0xff; (len.next_multiple_of(RECORD_LEN as u64) - len) as usize];
    records.extend(launches.iter().flat_map(Launch::encode));
    fs::run("write", journal, || {
        sys::write_options()
            .append(true)
            .open(journal)?
            .write_all(&records)
    })
}
