//! Laying out a pack, whose entries the caller writes as it goes.

use alloc::vec::Vec;

use super::date::Date;
use super::error::{PackError, check_limit};
use super::header::{Header, page_checksum};
use super::limits::{HEADER_LEN, MAX_ROWS, PAGE_ROWS};
use super::row::{Row, RowKind};
use super::table;
use crate::container::Label;

/// Collects a pack's rows. The file is the header, then the entries in the order of their rows
/// here, then the index.
#[derive(Debug)]
pub struct Builder {
    header: Header,
    rows: Vec<Row>,
}

impl Builder {
    /// A pack with nothing in it.
    pub fn new(label: Label, date: Date) -> Self {
        let header = Header {
            label,
            date,
            oldest_day: date.day,
            next_order: 0,
            removed_bytes: 0,
            rows: 0,
            index_at: HEADER_LEN as u64,
            table_checksum: [0; 32],
        };
        Self {
            header,
            rows: Vec::new(),
        }
    }

    /// Adds a row. An entry's row is given the next offset in the file.
    pub fn add(&mut self, mut row: Row) {
        let header = &mut self.header;
        match row.kind {
            RowKind::Entry => {
                row.offset = header.index_at;
                header.index_at += u64::from(row.len);
                header.oldest_day = header.oldest_day.min(row.day);
                header.next_order = header.next_order.max(row.order.saturating_add(1));
            }
            RowKind::Removal => header.removed_bytes += u64::from(row.len),
            RowKind::Use => {}
        }
        self.rows.push(row);
    }

    /// Returns the header, and the bytes of the index followed by its table.
    ///
    /// # Errors
    ///
    /// [`PackError::TooLarge`]
    pub fn finish(self) -> Result<(Header, Vec<u8>), PackError> {
        let Self {
            mut header,
            mut rows,
        } = self;
        check_limit("the number of its rows", rows.len() as u64, MAX_ROWS.into())?;
        rows.sort_unstable();
        let (mut index, mut lines) = (Vec::new(), Vec::new());
        for (number, page) in rows.chunks(PAGE_ROWS).enumerate() {
            let start = index.len();
            page.iter().for_each(|row| index.extend(row.encode()));
            index.extend(page_checksum(number, &index[start..]));
            lines.extend(table::line(page));
        }
        header.rows = rows.len() as u32;
        header.table_checksum = blake3::hash(&lines).into();
        index.append(&mut lines);
        Ok((header, index))
    }
}
