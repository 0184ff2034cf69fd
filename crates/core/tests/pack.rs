//! The pack format.

mod support;

use std::ops::Range;

use pipewarm_core::container::{Label, PayloadKind};
use pipewarm_core::identity::DeviceIdentity;
use pipewarm_core::internal::pack::{
    Builder, Date, Entry, HEADER_LEN, Header, Key, MAX_ENTRY_LEN, MAX_REFERENCES, MAX_ROWS,
    PackError, Row, Table,
};
use proptest::prelude::*;

fn label() -> Label {
    let mut identity = DeviceIdentity::new(0x1002, 0x73bf, 7, [0xab; 16]);
    (identity.pointer_width, identity.architecture) = (64, 62);
    Label::new(PayloadKind::Shards, identity, 3)
}

fn build(entries: &[(Key, Vec<u8>)]) -> Vec<u8> {
    let mut builder = Builder::new(label(), Date { day: 9, clock: 10 });
    let mut body = Vec::new();
    for (order, (key, data)) in entries.iter().enumerate() {
        let entry = Entry::new(&label(), key, &[], data).unwrap();
        builder.add(Row::entry(
            *key,
            &entry,
            order as u64 + 0x11,
            order as u32,
            8,
        ));
        body.extend(entry.stored());
    }
    let (header, index) = builder.finish().unwrap();
    [&header.encode()[..], &body, &index].concat()
}

fn get(file: &[u8], key: &Key) -> Result<Vec<Vec<u8>>, PackError> {
    let part = |range: Range<u64>| file[range.start as usize..range.end as usize].to_vec();
    let header = Header::decode(file, file.len() as u64)?;
    let mut found = Vec::new();
    for page in Table::decode(&header, part(header.table()))?.pages_with(key) {
        for row in header.decode_page(page, &part(header.page(page)))? {
            if row.key == *key {
                found.push(
                    Entry::verify(&header.label, &row, part(row.range()))?
                        .data()
                        .to_vec(),
                );
            }
        }
    }
    Ok(found)
}

/// Changes the header, and makes its checksum hold again.
fn forged(mut file: Vec<u8>, at: usize, bytes: &[u8]) -> Vec<u8> {
    file[at..at + bytes.len()].copy_from_slice(bytes);
    let checksum = blake3::hash(&file[..160]);
    file[160..HEADER_LEN].copy_from_slice(checksum.as_bytes());
    file
}

/// Entries whose keys use few byte values, so that keys repeat and share their first eight bytes.
fn entries() -> impl Strategy<Value = Vec<(Key, Vec<u8>)>> {
    let key = (0..4u8, 0..4u8).prop_map(|(first, rest)| {
        let mut key = [rest; 32];
        key[..8].fill(first);
        key
    });
    prop::collection::vec((key, prop::collection::vec(any::<u8>(), 0..20)), 1..80)
}

#[test]
fn the_layout_is_as_specified() {
    let key = [5; 32];
    let context = [
        &[5, 0, 0, 0][..],
        &[2, 0x10, 0, 0, 0xbf, 0x73, 0, 0, 7, 0, 0, 0, 64, 0, 62, 0],
        &[0xab; 16],
        &3u64.to_le_bytes(),
        &key,
        &[0, 0],
        &[4, 0, 0, 0],
    ];
    let checksum = blake3::keyed_hash(blake3::hash(&context.concat()).as_bytes(), b"data");
    let row = [
        &key[..],
        &[1, 0],                // kind
        &[0, 0],                // references
        &[0; 4],                // order
        &0x11u64.to_le_bytes(), // id
        &[8, 0, 0, 0],          // day
        &[36, 0, 0, 0],         // length
        &192u64.to_le_bytes(),  // offset
    ]
    .concat();
    let table = [&key[..8], &(1u128 << 5).to_le_bytes()].concat();
    let fields = [
        &b"PIPEPACK"[..],
        &[1, 0, 0, 0], // version
        &[0; 4],       // flags
        &context[..3].concat(),
        &[1, 0, 0, 0],         // rows
        &3u64.to_le_bytes(),   // content version
        &228u64.to_le_bytes(), // the index's offset
        &[0; 8],               // removed bytes
        &[1, 0, 0, 0],         // next order
        &[8, 0, 0, 0],         // oldest day
        &[9, 0, 0, 0],         // day
        &[10, 0, 0, 0],        // clock
        &[0; 32],
        blake3::hash(&table).as_bytes(),
    ]
    .concat();
    let expected = [
        &fields[..],
        blake3::hash(&fields).as_bytes(),
        checksum.as_bytes(),
        b"data",
        &row,
        blake3::keyed_hash(&[0; 32], &row).as_bytes(),
        &table,
    ]
    .concat();
    assert_eq!(build(&[(key, b"data".to_vec())]), expected);
}

#[test]
fn a_later_version_flag_or_kind_is_an_unknown_format() {
    for at in [8, 12, 16] {
        let file = forged(build(&[]), at, &[99]);
        assert!(matches!(
            get(&file, &[0; 32]),
            Err(PackError::UnknownFormat { .. })
        ));
    }
    assert_eq!(get(&forged(build(&[]), 14, &[1]), &[0; 32]), Ok(vec![]));
}

#[test]
fn counts_and_sizes_beyond_the_limits_are_refused() {
    let too_large = |error| matches!(error, Some(PackError::TooLarge { .. }));
    let key = [1; 32];
    let file = build(&[(key, vec![1])]);
    assert!(too_large(
        get(
            &forged(file.clone(), 52, &(MAX_ROWS + 1).to_le_bytes()),
            &key
        )
        .err()
    ));
    assert!(too_large(
        Entry::new(&label(), &key, &vec![key; MAX_REFERENCES + 1], &[]).err()
    ));

    let header = Header::decode(&file, file.len() as u64).unwrap();
    let with_len = |len: u32| {
        let mut row = file[header.page(0).start as usize..][..64].to_vec();
        row[52..56].copy_from_slice(&len.to_le_bytes());
        let page = [&row[..], blake3::keyed_hash(&[0; 32], &row).as_bytes()].concat();
        header.decode_page(0, &page).err()
    };
    assert_eq!(with_len(33), None);
    assert!(too_large(with_len(MAX_ENTRY_LEN + 1)));
    for len in [31, 34] {
        assert!(matches!(with_len(len), Some(PackError::Malformed(_))));
    }
}

#[test]
fn an_entry_is_bound_to_its_key_and_label() {
    let entry = Entry::new(&label(), &[1; 32], &[[9; 32]], b"data").unwrap();
    let verify = |label: Label, key| {
        Entry::verify(
            &label,
            &Row::entry(key, &entry, 0, 0, 0),
            entry.stored().to_vec(),
        )
    };
    let sound = verify(label(), [1; 32]).unwrap();
    assert_eq!(
        (sound.references(), sound.data()),
        (&[[9; 32]][..], &b"data"[..])
    );
    assert!(verify(label(), [2; 32]).is_err());
    assert!(verify(Label::without_device(PayloadKind::Shards), [1; 32]).is_err());
}

#[test]
fn the_checksums_padding_hides_no_change() {
    let checksum = |data: &[u8]| {
        Entry::new(&label(), &[1; 32], &[], data)
            .unwrap()
            .checksum()
    };
    for len in [1024, 1025, 7000, 8192, 9300] {
        let mut data = vec![0; len];
        let before = checksum(&data);
        assert_ne!(checksum(&vec![0; len + 1]), before);
        data[len - 1] = 1;
        assert_ne!(checksum(&data), before);
    }
}

#[test]
fn the_calendar_follows_the_clock_but_never_jumps_or_runs_backwards() {
    let latest = Some(Date {
        day: 100,
        clock: 500,
    });
    let days = [500, 503, 50_000, 0].map(|clock| Date::after(latest, clock).day);
    assert_eq!(days, [100, 103, 130, 101]);
    assert_eq!(Date::after(None, 500).day, 500);
}

proptest! {
    #![proptest_config(support::seeded())]

    #[test]
    fn a_key_gives_exactly_its_entries(entries in entries(), which: prop::sample::Index) {
        let key = which.get(&entries).0;
        let expected = entries.iter().filter(|it| it.0 == key).map(|it| it.1.clone()).collect();
        prop_assert_eq!(get(&build(&entries), &key), Ok(expected));
    }

    #[test]
    fn a_flipped_bit_is_noticed_and_changes_no_answer(
        entries in entries(), at: prop::sample::Index, bit in 0..8,
    ) {
        let sound = build(&entries);
        let mut file = sound.clone();
        file[at.index(sound.len())] ^= 1u8 << bit;
        let keys: std::collections::BTreeSet<_> = entries.iter().map(|it| it.0).collect();
        prop_assert!(keys.iter().any(|key| get(&file, key).is_err()));
        for key in &keys {
            let found = get(&file, key);
            prop_assert!(found.is_err() || found == get(&sound, key));
        }
    }

    #[test]
    fn a_file_of_another_length_is_refused(entries in entries(), len in 0..9000usize) {
        let mut file = build(&entries);
        prop_assume!(len != file.len());
        file.resize(len, 0);
        prop_assert!(Header::decode(&file, len as u64).is_err());
    }

    #[test]
    fn no_forged_header_leads_outside_the_file(entries in entries(), at in 8..96usize, bytes: [u8; 4]) {
        let (key, sound) = (entries[0].0, build(&entries));
        let found = get(&forged(sound.clone(), at, &bytes), &key);
        prop_assert!(found.is_err() || found == get(&sound, &key));
    }
}
