//! A journal: the rows and entries of a pack that is yet to be written, in the order they came.
//!
//! ```text
//! record: row | date | checksum of both | the row's entry, if it has one
//! ```
//!
//! A journal is never synced, so any tail of it may be missing or garbage.

use alloc::vec::Vec;

use super::date::Date;
use super::entry::Entry;
use super::limits::ROW_LEN;
use super::row::{Row, RowKind};
use crate::container::Label;
use crate::reader::{Reader, pack};

const FIELDS_LEN: usize = ROW_LEN + 8;
/// The key of each record's checksum. It stands in for a magic number and a version.
const FORMAT: &[u8; 32] = b"pipewarm journal, format 1......";

/// Appends one record to `journal`. `entry` is `None` for a removal or a use row.
pub fn append(journal: &mut Vec<u8>, date: Date, row: &Row, entry: Option<&Entry>) {
    let fields: [u8; FIELDS_LEN] = pack(&[
        &Row { offset: 0, ..*row }.encode(),
        &date.day.to_le_bytes(),
        &date.clock.to_le_bytes(),
    ]);
    journal.extend(fields);
    journal.extend(blake3::keyed_hash(FORMAT, &fields).as_bytes());
    journal.extend(entry.map_or(&[][..], Entry::stored));
}

/// The records before the first that is cut short or damaged.
pub fn records<'a>(
    label: &'a Label,
    journal: &'a [u8],
) -> impl Iterator<Item = (Date, Row, Option<Entry>)> + 'a {
    let mut rest = Reader::new(journal);
    let next = move || {
        let fields: [u8; FIELDS_LEN] = rest.array()?;
        if blake3::keyed_hash(FORMAT, &fields) != rest.array::<32>()? {
            return None;
        }
        let (row, date) = fields.split_at(ROW_LEN);
        let (row, mut date) = (Row::decode(row, &(0..u64::MAX)).ok()?, Reader::new(date));
        let date = Date {
            day: date.u32_le()?,
            clock: date.u32_le()?,
        };
        let entry = match row.kind {
            RowKind::Entry => {
                let stored = rest.take(row.len as usize)?.to_vec();
                Some(Entry::verify(label, &row, stored).ok()?)
            }
            _ => None,
        };
        Some((date, row, entry))
    };
    core::iter::from_fn(next).fuse()
}
