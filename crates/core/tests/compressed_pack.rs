//! Compressed packs: any range reads back, and no change to the file gives other bytes.

mod support;

use std::ops::Range;

use pipewarm_core::internal::pack::compressed::{
    BlockTable, Builder, Header, MAX_BLOCK_LEN, MAX_READ_LEN,
};
use pipewarm_core::internal::pack::{self, HEADER_LEN, PackError};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::Index;
use ruzstd::encoding::{CompressionLevel, compress_to_vec};

fn frame(block: &[u8]) -> Vec<u8> {
    compress_to_vec(block, CompressionLevel::Fastest)
}

/// A file of frames, each with the size that it claims to hold.
fn file_of(frames: impl IntoIterator<Item = (usize, Vec<u8>)>) -> Vec<u8> {
    let (mut builder, mut body) = (Builder::default(), Vec::new());
    for (len, frame) in frames {
        builder.add(len, &frame);
        body.extend(frame);
    }
    let (header, table) = builder.finish().unwrap();
    [&header[..], &body, &table].concat()
}

fn compressed(blocks: &[Vec<u8>]) -> Vec<u8> {
    file_of(blocks.iter().map(|block| (block.len(), frame(block))))
}

fn read(file: &[u8], range: Range<usize>) -> Result<Vec<u8>, PackError> {
    let part = |range: Range<u64>| &file[range.start as usize..range.end as usize];
    let header = Header::decode(file, file.len() as u64)?;
    let table = BlockTable::decode(&header, part(header.table()))?;
    let mut bytes = Vec::new();
    for (block, wanted) in table.covering(range.start as u64..range.end as u64)? {
        bytes.extend(&block.unpack(part(block.frame.clone()))?[wanted]);
    }
    Ok(bytes)
}

fn blocks() -> impl Strategy<Value = Vec<Vec<u8>>> {
    vec(vec(0..4u8, 1..200), 1..4)
}

#[test]
fn the_file_is_laid_out_field_by_field() {
    let frame = frame(b"abc");
    let table = [
        &3u32.to_le_bytes()[..],
        &(frame.len() as u32).to_le_bytes(),
        &blake3::hash(&frame).as_bytes()[..16],
    ]
    .concat();
    let fields = [
        &b"PIPEPACK"[..],
        &[2, 0, 0, 0], // version
        &[0, 0, 0, 0], // flags
        &[7, 0, 0, 0], // kind
        &[1, 0, 0, 0], // blocks
        &(192 + frame.len() as u64).to_le_bytes(),
        &[0; 96],
        blake3::hash(&table).as_bytes(),
    ]
    .concat();
    let checksum = blake3::hash(&fields);
    let expected = [&fields[..], checksum.as_bytes(), &frame, &table].concat();
    assert_eq!(compressed(&[b"abc".to_vec()]), expected);
}

#[test]
fn a_reader_of_version_1_takes_it_for_a_later_releases() {
    let file = compressed(&[b"abc".to_vec()]);
    let refused = pack::Header::decode(&file, file.len() as u64);
    assert!(matches!(
        refused,
        Err(PackError::UnknownFormat { version: 2, .. })
    ));
}

#[test]
fn damage_to_one_block_costs_no_other() {
    let mut file = compressed(&[vec![1; 50], vec![2; 50]]);
    file[HEADER_LEN] ^= 1;
    let damaged = PackError::WrongChecksum("a compressed block");
    assert_eq!(read(&file, 49..51), Err(damaged));
    assert_eq!(read(&file, 50..100), Ok(vec![2; 50]));
}

#[test]
fn nothing_unpacks_to_more_than_the_limits() {
    let is_too_large = |read| matches!(read, Err(PackError::TooLarge { .. }));
    let zeros = frame(&[0; MAX_BLOCK_LEN]);
    let large_block = file_of([(MAX_BLOCK_LEN + 1, zeros.clone())]);
    assert!(is_too_large(read(&large_block, 0..1)));
    let large_frame = file_of([(1, vec![0; 2 * MAX_BLOCK_LEN])]);
    assert!(is_too_large(read(&large_frame, 0..1)));
    let many = file_of(vec![(MAX_BLOCK_LEN, zeros.clone()); 2000]);
    assert_eq!(read(&many, 200 << 20..(200 << 20) + 2), Ok(vec![0; 2]));
    assert!(is_too_large(read(&many, 0..MAX_READ_LEN as usize + 1)));
    for file in [file_of([(10, zeros)]), file_of([(10, frame(b"short"))])] {
        assert!(matches!(read(&file, 0..1), Err(PackError::Malformed(_))));
    }
}

proptest! {
    #![proptest_config(support::seeded())]

    #[test]
    fn any_range_reads_back(blocks in blocks(), ends: [Index; 2]) {
        let (file, whole) = (compressed(&blocks), blocks.concat());
        let [a, b] = ends.map(|end| end.index(whole.len() + 1));
        let range = a.min(b)..a.max(b);
        prop_assert_eq!(read(&file, range.clone()), Ok(whole[range].to_vec()));
        prop_assert!(read(&file, a..whole.len() + 1).is_err());
    }

    #[test]
    fn any_change_or_cut_is_refused(blocks in blocks(), at: Index, bits in 1..=u8::MAX) {
        let (mut file, len) = (compressed(&blocks), blocks.concat().len());
        let at = at.index(file.len());
        prop_assert!(read(&file[..at], 0..len).is_err());
        prop_assert!(read(&[&file[..], &[bits]].concat(), 0..len).is_err());
        file[at] ^= bits;
        prop_assert!(read(&file, 0..len).is_err());
    }

    #[test]
    fn a_forged_frame_gives_an_error_or_its_size(block in vec(0..4u8, 1..400), at: Index, bits: u8) {
        let mut forged = frame(&block);
        *at.get_mut(&mut forged) ^= bits;
        let read = read(&file_of([(block.len(), forged)]), 0..block.len());
        prop_assert!(read.map_or(bits != 0, |bytes| bytes.len() == block.len()));
    }
}
