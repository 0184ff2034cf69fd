//! The journal's format.

mod support;

use pipewarm_core::container::{Label, PayloadKind};
use pipewarm_core::internal::pack::{Date, Entry, Key, Row, journal};
use proptest::collection::vec;
use proptest::prelude::*;

type Record = (Date, Row, Option<Entry>);

fn label() -> Label {
    Label::without_device(PayloadKind::Recipes)
}

fn record() -> impl Strategy<Value = Record> {
    let parts = (any::<(Key, u64, u32, u32)>(), vec(any::<u8>(), 0..40), 0..3);
    parts.prop_map(|((key, id, day, clock), data, kind)| {
        let (date, entry) = (
            Date { day, clock },
            Entry::new(&label(), &key, &[key], &data).unwrap(),
        );
        let row = Row::entry(key, &entry, id, 5, day);
        match kind {
            0 => (date, row, Some(entry)),
            1 => (date, row.removal(), None),
            _ => (date, Row::used(key, day), None),
        }
    })
}

/// The journal, and where each record ends.
fn write(records: &[Record]) -> (Vec<u8>, Vec<usize>) {
    let mut bytes = Vec::new();
    let append = |(date, row, entry): &Record| {
        journal::append(&mut bytes, *date, row, entry.as_ref());
        bytes.len()
    };
    let ends = records.iter().map(append).collect();
    (bytes, ends)
}

fn read(bytes: &[u8]) -> Vec<Record> {
    journal::records(&label(), bytes).collect()
}

#[test]
fn a_record_is_a_row_a_date_and_their_checksum() {
    let (bytes, _) = write(&[(Date { day: 9, clock: 10 }, Row::used([7; 32], 8), None)]);
    let fields = [
        &[7; 32][..],   // the key
        &[3, 0, 0, 0],  // a use, with no references
        &[0; 12],       // no order and no id
        &[8, 0, 0, 0],  // the day of use
        &[0; 12],       // no length and no offset
        &[9, 0, 0, 0],  // the app's day
        &[10, 0, 0, 0], // the clock's
    ]
    .concat();
    let checksum = blake3::keyed_hash(b"pipewarm journal, format 1......", &fields);
    assert_eq!(bytes, [&fields[..], checksum.as_bytes()].concat());
}

#[test]
fn another_caches_entries_are_not_read() {
    let entry = Entry::new(&label(), &[1; 32], &[], b"data").unwrap();
    let row = Row::entry([1; 32], &entry, 1, 0, 0);
    let (bytes, _) = write(&[(Date::default(), row, Some(entry))]);
    let other = Label::without_device(PayloadKind::Shards);
    assert_eq!(
        (read(&bytes).len(), journal::records(&other, &bytes).count()),
        (1, 0)
    );
}

proptest! {
    #![proptest_config(support::seeded())]

    #[test]
    fn a_cut_or_a_flipped_bit_costs_only_the_records_from_there_on(
        records in vec(record(), 1..6),
        at in any::<prop::sample::Index>(),
        bit in 0..8_u8,
    ) {
        let (mut bytes, ends) = write(&records);
        prop_assert_eq!(&read(&bytes), &records);
        let at = at.index(bytes.len());
        let before = &records[..ends.iter().filter(|end| **end <= at).count()];
        prop_assert_eq!(&read(&bytes[..at]), before);
        bytes[at] ^= 1_u8 << bit;
        prop_assert_eq!(&read(&bytes), before);
    }
}
