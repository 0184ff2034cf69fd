//! The pack and its journal: any bytes, and sound files with any change made to them.

#![no_main]

use std::ops::Range;

use libfuzzer_sys::arbitrary::{Result, Unstructured};
use libfuzzer_sys::fuzz_target;
use pipewarm_core::container::{Label, PayloadKind};
use pipewarm_core::internal::pack::{
    Builder, Date, Entry, HEADER_LEN, Header, Key, Row, RowKind, Table, journal,
};

fuzz_target!(|data: &[u8]| {
    read(data);
    journal::records(&Label::without_device(PayloadKind::Recipes), data).for_each(drop);
    let _ = build_and_change(Unstructured::new(data));
});

fn part(file: &[u8], range: Range<u64>) -> &[u8] {
    &file[range.start as usize..range.end as usize]
}

/// Returns every intact entry. Nothing that passes a check may point outside the file.
fn read(file: &[u8]) -> Vec<(Key, Entry)> {
    let Ok(header) = Header::decode(file, file.len() as u64) else {
        return Vec::new();
    };
    let table = Table::decode(&header, part(file, header.table()).to_vec());
    let mut found = Vec::new();
    for page in 0..header.pages() {
        let rows = header.decode_page(page, part(file, header.page(page)));
        for row in rows
            .iter()
            .flatten()
            .filter(|row| row.kind == RowKind::Entry)
        {
            let entry = Entry::verify(&header.label, row, part(file, row.range()).to_vec());
            let is_found = table
                .as_ref()
                .is_ok_and(|table| table.pages_with(&row.key).any(|it| it == page));
            found.extend(
                entry
                    .ok()
                    .filter(|_| is_found)
                    .map(|entry| (row.key, entry)),
            );
        }
    }
    found
}

fn build_and_change(mut input: Unstructured<'_>) -> Result<()> {
    let label = Label::without_device(PayloadKind::Recipes);
    let changes: Vec<(u16, u8)> = input.arbitrary()?;
    let (mut builder, mut body, mut model) =
        (Builder::new(label, Date::default()), Vec::new(), Vec::new());
    let mut journaled = Vec::new();
    for (order, entry) in input.arbitrary_take_rest_iter()?.enumerate() {
        let (key, references, data): (Key, Vec<Key>, &[u8]) = entry?;
        let entry = Entry::new(&label, &key, &references, data).unwrap();
        assert_eq!((entry.references(), entry.data()), (&references[..], data));
        let row = Row::entry(key, &entry, 0, order as u32, 0);
        builder.add(row);
        journal::append(&mut journaled, Date::default(), &row, Some(&entry));
        body.extend(entry.stored());
        model.push((key, entry));
    }
    for (at, bits) in &changes {
        if let Some(byte) = journaled.get_mut(usize::from(*at)) {
            *byte ^= bits;
        }
    }
    let kept = journal::records(&label, &journaled).map(|(_, row, it)| (row.key, it.unwrap()));
    assert!(model.starts_with(&kept.collect::<Vec<_>>()));

    let (header, index) = builder.finish().unwrap();
    let mut file = [&header.encode()[..], &body, &index].concat();
    model.sort_by_key(|(key, _)| *key);
    assert_eq!(read(&file), model);

    let len = file.len();
    changes
        .iter()
        .for_each(|(at, bits)| file[usize::from(*at) % len] ^= bits);
    assert!(read(&file).iter().all(|entry| model.contains(entry)));

    // With the checksums made to hold again, the changes reach the checks behind them.
    for page in 0..header.pages() {
        let range = header.page(page);
        let (rows, checksum) = file[range.start as usize..range.end as usize]
            .split_last_chunk_mut()
            .unwrap();
        let mut key = [0; 32];
        key[..8].copy_from_slice(&(page as u64).to_le_bytes());
        *checksum = blake3::keyed_hash(&key, rows).into();
    }
    let (fields, checksum) = file[..HEADER_LEN].split_last_chunk_mut().unwrap();
    *checksum = blake3::hash(fields).into();
    assert!(read(&file).iter().all(|entry| model.contains(entry)));
    Ok(())
}
