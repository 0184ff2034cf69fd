//! Vulkan's two cache headers, spelled out byte by byte.

mod support;

use pipewarm_core::data_graph::{self, AcceptedModels};
use pipewarm_core::header::{
    CacheHeader, CacheType, DataGraphHeader, HeaderError, HeaderOne, ToolchainVersion,
};
use proptest::collection::vec;
use proptest::prelude::*;

#[rustfmt::skip]
const ONE: [u8; 32] = [
    32, 0, 0, 0,            // headerSize
    1, 0, 0, 0,             // headerVersion
    0x02, 0x10, 0, 0,       // vendorID
    0xbf, 0x73, 0, 0,       // deviceID
    0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, // pipelineCacheUUID
];

#[rustfmt::skip]
const DATA_GRAPH: [u8; 28] = [
    28, 0, 0, 0,            // headerSize
    0x08, 0x63, 0xa4, 0x3b, // headerVersion, 1000629000
    0, 0, 0, 0,             // cacheType
    3, 0, 0, 0,             // cacheVersion
    2, 0, 0, 0, 38, 0, 0, 0, 1, 0, 0, 0, // toolchainVersion
];

fn model() -> DataGraphHeader {
    DataGraphHeader {
        cache_type: CacheType::GenericBinary,
        cache_version: 3,
        toolchain_version: ToolchainVersion::from_numbers([2, 38, 1]),
    }
}

fn with(header: &[u8], offset: usize, value: u32) -> Vec<u8> {
    let mut bytes = header.to_vec();
    bytes[offset..offset + 4].copy_from_slice(&value.to_le_bytes());
    bytes
}

#[track_caller]
fn assert_says<T: std::fmt::Debug>(result: Result<T, impl ToString>, parts: &[&str]) {
    let message = result.map_err(|error| error.to_string()).unwrap_err();
    for part in parts {
        assert!(message.contains(part), "{message:?} lacks {part:?}");
    }
}

#[test]
fn version_one_has_the_specified_layout() {
    let uuid = std::array::from_fn(|i| i as u8);
    let header = HeaderOne {
        vendor_id: 0x1002,
        device_id: 0x73bf,
        uuid,
    };
    assert_eq!(header.encode(), ONE);
    assert_eq!(CacheHeader::decode(&ONE), Ok(CacheHeader::One(header)));
}

#[test]
fn data_graph_has_the_specified_layout() {
    assert_eq!(model().encode(), DATA_GRAPH);
    assert_eq!(
        CacheHeader::decode(&DATA_GRAPH),
        Ok(CacheHeader::DataGraph(model()))
    );
}

#[test]
fn a_wrong_size_names_the_values_and_the_rule() {
    assert_says(
        CacheHeader::decode(&with(&ONE, 0, 48)),
        &["48", "32", "04967"],
    );
    assert_says(
        CacheHeader::decode(&with(&DATA_GRAPH, 0, 32)),
        &["32", "28", "11836"],
    );
}

#[test]
fn the_other_header_names_the_values_and_the_rule() {
    assert_says(
        HeaderOne::decode(&DATA_GRAPH),
        &["1000629000", "be 1 ", "04968"],
    );
    assert_says(
        DataGraphHeader::decode(&ONE),
        &["is 1,", "1000629000", "11837"],
    );
}

#[test]
fn a_header_must_fit_in_the_data() {
    for len in 0..ONE.len() {
        assert_says(
            CacheHeader::decode(&ONE[..len]),
            &[&format!("has {len} "), "08990"],
        );
    }
    for len in 8..DATA_GRAPH.len() {
        assert_says(
            CacheHeader::decode(&DATA_GRAPH[..len]),
            &[&format!("has {len} "), "11838"],
        );
    }
}

#[test]
fn vulkan_sc_is_reported_as_unknown() {
    let found = 1_000_298_001;
    let decoded = CacheHeader::decode(&with(&ONE, 4, found));
    assert_eq!(decoded, Err(HeaderError::UnknownVersion { found }));
}

#[test]
fn generic_binary_is_the_only_cache_type() {
    assert_says(
        CacheHeader::decode(&with(&DATA_GRAPH, 8, 7)),
        &["7", "cacheType-parameter"],
    );
}

#[test]
fn a_toolchain_version_reads_both_ways() {
    let text = ToolchainVersion::from_text("2.38").unwrap();
    assert_eq!(text.0, *b"2.38\0\0\0\0\0\0\0\0");
    assert_eq!(
        (text.text(), text.numbers()),
        (Some("2.38"), [0x3833_2e32, 0, 0])
    );
    assert_eq!(ToolchainVersion([0xff; 12]).text(), None);
    assert!(ToolchainVersion::from_text("eleven-long").is_some());
    for unfit in ["twelve--long", "thirteen-long", "a\0b"] {
        assert_eq!(ToolchainVersion::from_text(unfit), None);
    }
}

#[test]
fn a_wrapped_model_is_its_header_then_its_bytes() {
    assert_eq!(
        data_graph::wrap(&model(), b"graph"),
        [&DATA_GRAPH[..], b"graph"].concat()
    );
}

#[test]
fn a_model_mismatch_shows_both_values() {
    let other = ToolchainVersion::from_numbers([2, 40, 0]);
    let accepted = |versions| AcceptedModels::new(CacheType::GenericBinary, versions, other);
    assert_says(accepted(4..=5).check(&model()), &["is 3", "4..=5"]);
    assert_says(accepted(3..=3).check(&model()), &["2.38.1", "2.40.0"]);
    assert_eq!(
        accepted(3..=3)
            .or_toolchain(model().toolchain_version)
            .check(&model()),
        Ok(())
    );
}

proptest! {
    #![proptest_config(support::seeded())]

    #[test]
    fn version_one_round_trips(vendor_id: u32, device_id: u32, uuid: [u8; 16], data: Vec<u8>) {
        let header = HeaderOne { vendor_id, device_id, uuid };
        let blob = [&header.encode()[..], &data].concat();
        prop_assert_eq!(CacheHeader::decode(&blob), Ok(CacheHeader::One(header)));
    }

    #[test]
    fn data_graph_round_trips(cache_version: u32, toolchain: [u8; 12], data: Vec<u8>) {
        let toolchain_version = ToolchainVersion(toolchain);
        let header = DataGraphHeader { cache_version, toolchain_version, ..model() };
        let blob = data_graph::wrap(&header, &data);
        prop_assert_eq!(CacheHeader::decode(&blob), Ok(CacheHeader::DataGraph(header)));
    }

    #[test]
    fn whatever_decodes_encodes_to_the_same_bytes(
        start in prop::sample::select(vec![&ONE[..8], &DATA_GRAPH[..12], &[][..]]),
        rest in vec(any::<u8>(), 0..40),
    ) {
        let bytes = [start, &rest].concat();
        match CacheHeader::decode(&bytes) {
            Ok(CacheHeader::One(header)) => prop_assert!(bytes.starts_with(&header.encode())),
            Ok(CacheHeader::DataGraph(header)) => prop_assert!(bytes.starts_with(&header.encode())),
            other => prop_assert!(other.is_err()),
        }
    }
}
