//! Reading the caches of wgpu, Godot and Qt, raw blobs, and our own files as sources.

mod support;

use pipewarm_core::container::{ContainerError, Label, PayloadKind};
use pipewarm_core::foreign::{Damage, DeviceMismatch, Format, Source, SourceError};
use pipewarm_core::header::{CacheHeader, HeaderError};
use pipewarm_core::identity::DeviceIdentity;
use pipewarm_core::internal::wgpu;
use proptest::collection::vec;
use proptest::prelude::*;

const UUID: &[u8; 16] = b"0123456789abcdef";

const BLOB: &[&[u8]] = &[
    &[32, 0, 0, 0],      // headerSize
    &[1, 0, 0, 0],       // headerVersion
    &[0x02, 0x10, 0, 0], // vendorID
    &[0xbf, 0x73, 0, 0], // deviceID
    UUID,                // pipelineCacheUUID
    b"shaders",
];

const MODEL: &[&[u8]] = &[
    &[28, 0, 0, 0],            // headerSize
    &[0x08, 0x63, 0xa4, 0x3b], // headerVersion
    &[0, 0, 0, 0],             // cacheType
    &[3, 0, 0, 0],             // cacheVersion
    b"2.38\0\0\0\0\0\0\0\0",   // toolchainVersion
    b"weights",
];

const WGPU: &[&[u8]] = &[
    b"WGPUPLCH",   // magic
    &[0, 0, 0, 1], // header_version
    &[0, 0, 0, 8], // cache_abi
    &[1],          // backend
    &[0xff; 3],    // adapter_key: filler, vendor, device, filler
    &[0, 0, 0x10, 0x02],
    &[0, 0, 0x73, 0xbf],
    &[0xff; 4],
    &[0x06, 0x40, 0, 0x07], // validation_key: driver version, zeros
    &[0; 12],
    &[0, 0, 0, 0, 0, 0, 0, 39],                        // data_size
    &[0xfe, 0xdc, 0xba, 0x98, 0x76, 0x54, 0x32, 0x10], // hash_space
];

const GODOT: &[&[u8]] = &[
    &[0x65, 0x03, 0, 0],                               // magic
    &[39, 0, 0, 0],                                    // data_size
    &[0xa6, 0x58, 0x3d, 0x2e, 0x00, 0x00, 0x00, 0x00], // data_hash, from the reference MurmurHash3
    &[0x02, 0x10, 0, 0],                               // vendor_id
    &[0xbf, 0x73, 0, 0],                               // device_id
    &[0x07, 0, 0x40, 0x06],                            // driver_version
    UUID,                                              // uuid
    &[8],                                              // driver_abi
    &[0xaa, 0xbb, 0xcc],                               // padding
];

const QT: &[&[u8]] = &[
    &[2, 8, 6, 1],          // rhiId: Qt 6.8.2, Vulkan
    &[8, 0, 0, 0],          // arch
    &[0x07, 0, 0x40, 0x06], // driverVersion
    &[0x02, 0x10, 0, 0],    // vendorId
    &[0xbf, 0x73, 0, 0],    // deviceId
    &[39, 0, 0, 0],         // dataSize
    &[16, 0, 0, 0],         // uuidSize
    &[0, 0, 0, 0],          // reserved
    UUID,
];

const FORMATS: &[Format] = &[
    Format::Pipewarm,
    Format::Raw,
    Format::Wgpu,
    Format::Godot,
    Format::Qt,
];

fn device() -> DeviceIdentity {
    changed(
        DeviceIdentity::new(0x1002, 0x73bf, 0x0640_0007, *UUID),
        |device| device.pointer_width = 64,
    )
}

fn changed<T>(mut value: T, change: impl FnOnce(&mut T)) -> T {
    change(&mut value);
    value
}

fn ours(kind: PayloadKind, payload: &[u8]) -> Vec<u8> {
    Label::new(kind, device(), 0).wrap(payload)
}

fn file(format: Format) -> Vec<u8> {
    let wrapper = match format {
        Format::Pipewarm => return ours(PayloadKind::Vulkan, &BLOB.concat()),
        Format::Wgpu => WGPU,
        Format::Godot => GODOT,
        Format::Qt => QT,
        _ => &[],
    };
    [wrapper, BLOB].concat().concat()
}

fn with_byte(format: Format, at: usize, byte: u8) -> Vec<u8> {
    changed(file(format), |file| file[at] = byte)
}

#[track_caller]
fn damage(file: &[u8], expected: Format) -> Damage {
    match Source::read(file) {
        Err(SourceError::Damaged { format, damage }) if format == expected => damage,
        other => panic!("not a damaged {expected}: {other:?}"),
    }
}

#[test]
fn every_format_gives_its_blob_and_what_it_records() {
    for (format, name, verified, wrapped) in [
        (Format::Pipewarm, "pipewarm", true, true),
        (Format::Raw, "raw", false, false),
        (Format::Wgpu, "wgpu", false, true),
        (Format::Godot, "godot", true, true),
        (Format::Qt, "qt", false, true),
    ] {
        let file = file(format);
        let source = Source::read(&file).unwrap();
        assert_eq!((source.format(), format.name()), (format, name));
        assert_eq!(source.is_verified(), verified, "{format}");
        assert_eq!(source.blob(), BLOB.concat());
        assert_eq!(source.header(), CacheHeader::One(device().header()));
        assert_eq!(source.driver_version(), wrapped.then_some(0x0640_0007));
        assert_eq!(source.pointer_width(), wrapped.then_some(64));
        assert_eq!(source.label().is_some(), format == Format::Pipewarm);
        assert_eq!(source.check_device(&device()), Ok(()));
    }
}

#[test]
fn our_wgpu_file_gives_the_blob_without_wgpus_header() {
    let file = ours(PayloadKind::Wgpu, &file(Format::Wgpu));
    let source = Source::read(&file).unwrap();
    assert_eq!(
        (source.format(), source.is_verified()),
        (Format::Pipewarm, true)
    );
    assert_eq!(source.label().unwrap().kind, PayloadKind::Wgpu);
    assert_eq!(source.blob(), BLOB.concat());
}

#[test]
fn a_model_is_read_and_suits_no_device() {
    let model = MODEL.concat();
    for file in [
        &model,
        &Label::without_device(PayloadKind::DataGraph).wrap(&model),
    ] {
        let source = Source::read(file).unwrap();
        assert!(
            matches!(source.header(), CacheHeader::DataGraph(found) if found.cache_version == 3)
        );
        assert_eq!((source.blob(), source.driver_version()), (&model[..], None));
        assert_eq!(
            source.check_device(&device()),
            Err(DeviceMismatch::DataGraph)
        );
    }
}

#[test]
fn a_warm_up_list_has_no_blob() {
    let kind = PayloadKind::Keys;
    let file = Label::without_device(kind).wrap(&[0; 4]);
    assert_eq!(
        Source::read(&file).unwrap_err(),
        SourceError::NoBlob { kind }
    );
}

#[test]
fn our_label_must_agree_with_the_payload() {
    for (kind, payload) in [
        (PayloadKind::Vulkan, with_byte(Format::Raw, 16, 0)), // UUID
        (PayloadKind::Wgpu, with_byte(Format::Wgpu, 15, 4)),  // pointer size
        (PayloadKind::Wgpu, with_byte(Format::Wgpu, 35, 8)),  // driver version
        (PayloadKind::Wgpu, with_byte(Format::Wgpu, 80, 0)),  // UUID
    ] {
        let found = damage(&ours(kind, &payload), Format::Pipewarm);
        assert!(matches!(found, Damage::Disagreement { .. }), "{found}");
    }
    for (kind, payload) in [(PayloadKind::Vulkan, MODEL), (PayloadKind::DataGraph, BLOB)] {
        let found = damage(&ours(kind, &payload.concat()), Format::Pipewarm);
        assert!(
            matches!(found, Damage::Header(HeaderError::Version { .. })),
            "{found}"
        );
    }
}

#[test]
fn a_wrapper_must_agree_with_the_vulkan_header() {
    for (format, vendor_device_uuid) in [
        (Format::Wgpu, &[23, 27][..]),
        (Format::Godot, &[16, 20, 28]),
        (Format::Qt, &[12, 16, 32]),
    ] {
        for at in vendor_device_uuid {
            let found = damage(&with_byte(format, *at, 0x99), format);
            assert!(matches!(found, Damage::Disagreement { .. }), "{found}");
        }
    }
}

#[test]
fn a_field_with_an_impossible_value_is_named() {
    for (format, at, field) in [
        (Format::Wgpu, 11, "header_version"),
        (Format::Wgpu, 15, "cache_abi"),
        (Format::Wgpu, 16, "backend"),
        (Format::Wgpu, 17, "adapter_key"),
        (Format::Wgpu, 47, "validation_key"),
        (Format::Wgpu, 63, "hash_space"),
        (Format::Godot, 44, "driver_abi"),
        (Format::Qt, 4, "arch"),
        (Format::Qt, 24, "uuidSize"),
    ] {
        let found = damage(&with_byte(format, at, 0x63), format);
        assert!(
            matches!(found, Damage::Field { name, .. } if name == field),
            "{found}"
        );
        assert!(found.to_string().contains("63"), "{found}");
    }
}

#[test]
fn a_cut_file_keeps_its_format() {
    for format in FORMATS {
        let file = file(*format);
        // Nothing says how long a raw blob should be.
        let end = if *format == Format::Raw {
            32
        } else {
            file.len()
        };
        for len in 4..end {
            let error = Source::read(&file[..len]).unwrap_err();
            assert_eq!(error.format(), Some(*format), "{len}: {error}");
            assert!(
                error.to_string().contains(&format!("has {len} bytes")),
                "{error}"
            );
        }
    }
}

#[test]
fn bytes_after_the_blob_are_allowed_only_where_the_writer_leaves_them() {
    let longer = |format| changed(file(format), |file| file.push(0));
    for format in [Format::Godot, Format::Qt] {
        assert_eq!(Source::read(&longer(format)).unwrap().blob(), BLOB.concat());
    }
    let expected = Damage::TrailingBytes {
        expected: 103,
        found: 104,
    };
    assert_eq!(damage(&longer(Format::Wgpu), Format::Wgpu), expected);
}

#[test]
fn a_huge_length_is_a_truncation() {
    let file = changed(file(Format::Wgpu), |file| file[48..56].fill(0xff));
    let expected = Damage::Truncated {
        expected: u64::MAX,
        found: 103,
    };
    assert_eq!(damage(&file, Format::Wgpu), expected);
}

#[test]
fn a_raw_blob_with_a_bad_header_gets_the_headers_error() {
    let size = damage(&with_byte(Format::Raw, 0, 33), Format::Raw);
    assert!(size.to_string().contains("headerSize-04967"), "{size}");
    let vulkan_sc = [[56, 0, 0, 0], 1_000_298_001u32.to_le_bytes()].concat();
    for (file, found) in [
        (with_byte(Format::Raw, 4, 2), 2),
        (vulkan_sc, 1_000_298_001),
    ] {
        let expected = Damage::Header(HeaderError::UnknownVersion { found });
        assert_eq!(damage(&file, Format::Raw), expected);
    }
}

#[test]
fn qts_other_back_ends_are_refused_by_name() {
    for (number, back_end) in [
        (2, "OpenGL"),
        (3, "Direct3D 11"),
        (4, "Metal"),
        (5, "Direct3D 12"),
    ] {
        let error = Source::read(&with_byte(Format::Qt, 3, number)).unwrap_err();
        assert_eq!(error, SourceError::QtBackEnd { back_end });
    }
}

#[test]
fn other_files_are_unknown() {
    assert_eq!(Source::read(b"").unwrap_err(), SourceError::Empty);
    for file in [
        &b"P"[..],
        b"plain text, of some length",
        b"\x89PNG\r\n\x1a\n",
        &[0; 4096],
    ] {
        assert_eq!(Source::read(file).unwrap_err(), SourceError::UnknownFormat);
    }
}

#[test]
fn a_file_that_shares_one_field_with_a_format_is_unknown() {
    for start in [
        b"PLDP\x01\0\0\0",         // libplacebo's: a magic, then version 1
        b"\0\x10\x02\0\x01\0\0\0", // a length, then version 1
        b"\x20\0\0\0ftyp",         // a size of 32, then a tag
        b"RIFF\x00\xca\x9a\x3b",   // a magic, then a length among the extensions' values
        b"ab\x06\x01cdef",         // two bytes of Qt's `rhiId`
    ] {
        let file = [&start[..], &[7; 100]].concat();
        let error = Source::read(&file).unwrap_err();
        assert_eq!(error, SourceError::UnknownFormat, "{start:?}");
    }
}

#[test]
fn the_device_is_compared_on_all_that_the_format_records() {
    let others = [
        changed(device(), |other| other.vendor_id = 0x10de),
        changed(device(), |other| other.device_id += 1),
        changed(device(), |other| other.uuid[15] ^= 1),
        changed(device(), |other| other.driver_version += 1),
        changed(device(), |other| other.pointer_width = 32),
        changed(device(), |other| other.architecture += 1),
    ];
    for (format, recorded) in FORMATS.iter().zip([6, 3, 5, 5, 5]) {
        let file = file(*format);
        for (index, other) in others.iter().enumerate() {
            let checked = Source::read(&file).unwrap().check_device(other);
            assert_eq!(checked.is_err(), index < recorded, "{format}, {other}");
            if let Err(error) = checked {
                let both = [device().header().to_string(), other.to_string()];
                assert!(
                    both.iter().all(|one| error.to_string().contains(one)),
                    "{error}"
                );
            }
        }
    }
}

#[test]
fn wgpus_header_is_written_as_wgpu_writes_it() {
    assert_eq!(wgpu::header(&device(), 39)[..], WGPU.concat());
}

#[test]
fn unwrap_takes_only_wgpus_data_for_this_device() {
    let found = wgpu::unwrap(&file(Format::Pipewarm), &device()).unwrap_err();
    assert!(found.to_string().contains("WGPUPLCH"), "{found}");
    let updated = changed(device(), |device| device.driver_version += 1);
    let found = wgpu::unwrap(&file(Format::Wgpu), &updated).unwrap_err();
    assert!(matches!(found, SourceError::Device(_)), "{found}");
}

proptest! {
    #![proptest_config(support::seeded())]

    #[test]
    fn wgpu_data_round_trips_and_no_header_byte_may_change(
        (vendor, id, driver, uuid) in any::<(u32, u32, u32, [u8; 16])>(),
        rest in vec(any::<u8>(), 0..300), change in 1..=255u8,
    ) {
        let device = DeviceIdentity::new(vendor, id, driver, uuid);
        let blob = [&device.header().encode()[..], &rest].concat();
        let data = [&wgpu::header(&device, blob.len() as u64)[..], &blob].concat();
        prop_assert_eq!(wgpu::unwrap(&data, &device), Ok(&blob[..]));
        for at in 0..wgpu::HEADER_LEN + 32 {
            let data = changed(data.clone(), |data| data[at] ^= change);
            prop_assert!(wgpu::unwrap(&data, &device).is_err());
        }
    }

    #[test]
    fn a_checksum_catches_any_changed_byte_of_the_blob(from_end in 1..=39usize, change in 1..=255u8) {
        let hit = |format| changed(file(format), |file| *file.iter_mut().nth_back(from_end - 1).unwrap() ^= change);
        let caught = matches!(damage(&hit(Format::Godot), Format::Godot), Damage::WrongChecksum { .. });
        prop_assert!(caught);
        let error = Source::read(&hit(Format::Pipewarm)).unwrap_err();
        prop_assert_eq!(error, SourceError::Container(ContainerError::WrongChecksum));
    }

    #[test]
    fn whatever_is_accepted_is_a_valid_blob_inside_the_file(
        format in prop::sample::select(FORMATS),
        hits in vec(any::<(prop::sample::Index, u8)>(), 0..4), noise in vec(any::<u8>(), 0..3),
    ) {
        let mut file = [file(format), noise].concat();
        for (at, byte) in hits {
            *at.get_mut(&mut file) = byte;
        }
        if let Ok(source) = Source::read(&file) {
            prop_assert_eq!(CacheHeader::decode(source.blob()), Ok(source.header()));
            prop_assert!(file.as_ptr_range().contains(&source.blob().as_ptr()));
        }
    }
}
