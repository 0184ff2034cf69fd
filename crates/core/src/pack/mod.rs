//! An immutable file of small entries, each under its own checksum, with a sorted index.
//!
//! ```text
//! header | entries | index: pages of 16 rows | table: a line for each page
//! ```
//!
//! A reader takes the [`Header`] and the [`Table`], and then for each key one page and its
//! entries. Every part is verified by itself, so damage costs only what it touches.
//!
//! ```
//! use pipewarm_core::container::{Label, PayloadKind};
//! use pipewarm_core::internal::pack::{Builder, Date, Entry, Header, Row, Table};
//!
//! let (label, key) = (Label::without_device(PayloadKind::Recipes), [7; 32]);
//! let entry = Entry::new(&label, &key, &[], b"data")?;
//! let mut builder = Builder::new(label, Date::default());
//! builder.add(Row::entry(key, &entry, 1, 0, 0));
//! let (header, index) = builder.finish()?;
//! let file = [&header.encode(), entry.stored(), &index].concat();
//!
//! let part = |range: std::ops::Range<u64>| &file[range.start as usize..range.end as usize];
//! let header = Header::decode(&file, file.len() as u64)?;
//! let table = Table::decode(&header, part(header.table()).to_vec())?;
//! let page = table.pages_with(&key).next().expect("the key is there");
//! let row = header.decode_page(page, part(header.page(page)))?[0];
//! assert_eq!(Entry::verify(&label, &row, part(row.range()).to_vec())?.data(), b"data");
//! # Ok::<(), pipewarm_core::internal::pack::PackError>(())
//! ```

mod build;
pub mod compressed;
mod date;
mod entry;
mod error;
mod header;
pub mod journal;
mod limits;
mod row;
mod table;

pub use build::Builder;
pub use date::Date;
pub use entry::Entry;
pub use error::PackError;
pub use header::{Header, is_pack};
pub use limits::{HEADER_LEN, Key, MAX_ENTRY_LEN, MAX_REFERENCES, MAX_ROWS, ROW_COST};
pub use row::{Row, RowKind};
pub use table::Table;
