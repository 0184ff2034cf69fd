//! The compressed pack: any bytes, any frame under a checksum that holds, and sound files with any change.

#![no_main]

use std::ops::Range;

use libfuzzer_sys::fuzz_target;
use pipewarm_core::internal::pack::HEADER_LEN;
use pipewarm_core::internal::pack::compressed::{BlockTable, Builder, Header};
use ruzstd::encoding::{CompressionLevel, compress_to_vec};

fuzz_target!(|input: (Vec<(u16, u8)>, &[u8])| {
    let (changes, data) = input;
    let change = |bytes: &mut [u8]| {
        for (at, bits) in &changes {
            bytes[usize::from(*at) % bytes.len()] ^= bits;
        }
    };
    read(data);
    read(&file_of(changes.len(), data));

    let mut frame = compress_to_vec(data, CompressionLevel::Fastest);
    let mut file = file_of(data.len(), &frame);
    assert_eq!(read(&file).as_deref(), Some(data));
    change(&mut file);
    assert!(read(&file).is_none_or(|bytes| bytes == data));

    // With the checksums made to hold again, the changes reach the checks behind them.
    let table_checksum = blake3::hash(&file[HEADER_LEN + frame.len()..]);
    file[128..160].copy_from_slice(table_checksum.as_bytes());
    let checksum = blake3::hash(&file[..160]);
    file[160..HEADER_LEN].copy_from_slice(checksum.as_bytes());
    read(&file);
    change(&mut frame);
    assert!(read(&file_of(data.len(), &frame)).is_none_or(|bytes| bytes.len() == data.len()));
});

fn file_of(len: usize, frame: &[u8]) -> Vec<u8> {
    let mut builder = Builder::default();
    builder.add(len, frame);
    let (header, table) = builder.finish().unwrap();
    [&header[..], frame, &table].concat()
}

/// Returns the whole pack. Nothing that passes a check may point outside the file or a block.
fn read(file: &[u8]) -> Option<Vec<u8>> {
    let part = |range: Range<u64>| &file[range.start as usize..range.end as usize];
    let header = Header::decode(file, file.len() as u64).ok()?;
    let table = BlockTable::decode(&header, part(header.table())).ok()?;
    let mut bytes = Vec::new();
    for (block, wanted) in table.covering(0..table.unpacked_len()).ok()? {
        bytes.extend(&block.unpack(part(block.frame.clone())).ok()?[wanted]);
    }
    Some(bytes)
}
