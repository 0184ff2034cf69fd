//! Both Vulkan cache headers.

#![no_main]

use libfuzzer_sys::fuzz_target;
use pipewarm_core::header::{CacheHeader, DataGraphHeader, HeaderOne, ToolchainVersion};

fuzz_target!(|data: &[u8]| {
    check(data);

    let one = [32, 1].map(u32::to_le_bytes);
    assert_eq!(
        check(&[one.as_flattened(), data].concat()),
        data.len() >= 24
    );
    let model = [28, 1_000_629_000, 0].map(u32::to_le_bytes);
    assert_eq!(
        check(&[model.as_flattened(), data].concat()),
        data.len() >= 16
    );
});

/// Returns whether `data` was accepted.
fn check(data: &[u8]) -> bool {
    let (one, model) = (HeaderOne::decode(data), DataGraphHeader::decode(data));
    match CacheHeader::decode(data) {
        Ok(CacheHeader::One(header)) => {
            assert!(one == Ok(header) && model.is_err());
            assert!(data.starts_with(&header.encode()));
        }
        Ok(CacheHeader::DataGraph(header)) => {
            assert!(model == Ok(header) && one.is_err());
            assert!(data.starts_with(&header.encode()));
            check_toolchain(header.toolchain_version);
        }
        Ok(other) => panic!("this target does not know {other:?}"),
        Err(error) => {
            assert!(one.is_err() && model.is_err());
            let message = error.to_string();
            assert!(message.contains("VUID-") || message.contains("unknown"));
            return false;
        }
    }
    true
}

fn check_toolchain(version: ToolchainVersion) {
    assert_eq!(ToolchainVersion::from_numbers(version.numbers()), version);
    if let Some(text) = version.text() {
        assert!(version.0.starts_with(text.as_bytes()));
        assert_eq!(
            ToolchainVersion::from_text(text).unwrap().text(),
            Some(text)
        );
    }
}
