//! The record of a launch, and the name of a merged file's app.

#![no_main]

use libfuzzer_sys::fuzz_target;
use pipewarm_replay::internal::{CacheName, Gpu, Launch};

fuzz_target!(|data: &[u8]| {
    // No fuzzer finds a checksum, so the input is also tried behind a right one.
    let sealed = [b"PWLAUNCH", &blake3::hash(data).as_bytes()[..], data].concat();
    for bytes in [data, &sealed] {
        if let Ok(launch) = Launch::decode(bytes) {
            assert_eq!(Launch::decode(&launch.encode()), Ok(launch));
        }
    }
    if let Some(name) = CacheName::decode(data) {
        assert!(data.starts_with(&name.encode()));
    }
    if let Some(gpu) = Gpu::decode(data) {
        assert_eq!(Gpu::decode(&gpu.encode()), Some(gpu));
    }
});
