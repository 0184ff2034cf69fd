//! The checksummed container.

mod support;

use pipewarm_core::container::{Container, ContainerError, Label, PayloadKind};
use pipewarm_core::identity::DeviceIdentity;
use proptest::collection::vec;
use proptest::prelude::*;

fn label() -> Label {
    let mut identity = DeviceIdentity::new(0x1002, 0x73bf, 0x0640_0007, [0xaa; 16]);
    (identity.pointer_width, identity.architecture) = (64, 62);
    Label::new(PayloadKind::Vulkan, identity, 5)
}

fn open(file: &[u8]) -> Result<(Label, &[u8]), ContainerError> {
    let verified = Container::parse(file)?.verify()?;
    Ok((*verified.label(), verified.payload()))
}

/// A file as a later release might write it: edited, with a longer header and a right checksum.
fn from_a_later_release(offset: usize, value: u8) -> Vec<u8> {
    let mut fields = label().wrap(b"blob")[..96].to_vec();
    fields[12] = 192;
    fields[offset] = value;
    let extension = [0x55; 64];
    let checksum =
        blake3::hash(&[&fields, &extension[..], blake3::hash(b"blob").as_bytes()].concat());
    [&fields, &checksum.as_bytes()[..], &extension, b"blob"].concat()
}

#[test]
fn the_header_has_the_documented_layout() {
    #[rustfmt::skip]
    let fields: Vec<u8> = [
        &b"PIPEWARM"[..],
        &[1, 0, 0, 0],              // format version
        &[128, 0, 0, 0],            // header length
        &[0, 0, 0, 0],              // flags
        &[1, 0, 0, 0],              // payload kind
        &[0x02, 0x10, 0, 0],        // vendor
        &[0xbf, 0x73, 0, 0],        // device
        &[0x07, 0, 0x40, 0x06],     // driver version
        &[64, 0],                   // pointer width
        &[62, 0],                   // architecture
        &[0xaa; 16],                // UUID
        &[5, 0, 0, 0, 0, 0, 0, 0],  // content version
        &[4, 0, 0, 0, 0, 0, 0, 0],  // payload length
        &[0; 24],                   // reserved
    ].concat();
    let checksum = blake3::hash(&[&fields[..], blake3::hash(b"blob").as_bytes()].concat());
    assert_eq!(
        label().wrap(b"blob"),
        [&fields, &checksum.as_bytes()[..], b"blob"].concat()
    );
}

#[test]
fn every_flipped_bit_is_damage_and_never_a_later_format() {
    let file = label().wrap(b"some payload");
    for bit in 0..file.len() * 8 {
        let mut damaged = file.clone();
        damaged[bit / 8] ^= 1 << (bit % 8);
        let error = open(&damaged).unwrap_err();
        assert!(
            !matches!(error, ContainerError::UnknownFormat { .. }),
            "bit {bit}"
        );
    }
}

#[test]
fn added_fields_and_optional_flags_are_ignored() {
    for reserved_or_optional in [80, 18] {
        assert_eq!(
            open(&from_a_later_release(reserved_or_optional, 1)),
            Ok((label(), &b"blob"[..]))
        );
    }
}

#[test]
fn a_later_version_required_flag_or_kind_is_an_unknown_format() {
    for (offset, (version, flags, kind)) in [(8, (9, 0, 1)), (16, (1, 9, 1)), (20, (1, 0, 9))] {
        let expected = ContainerError::UnknownFormat {
            version,
            flags,
            kind,
        };
        assert_eq!(open(&from_a_later_release(offset, 9)), Err(expected));
    }
}

proptest! {
    #![proptest_config(support::seeded())]

    #[test]
    fn a_file_round_trips(
        kind in prop::sample::select(PayloadKind::ALL),
        (vendor, device, driver, uuid, content) in any::<(u32, u32, u32, [u8; 16], u64)>(),
        payload in vec(any::<u8>(), 0..3000),
    ) {
        let label = Label::new(kind, DeviceIdentity::new(vendor, device, driver, uuid), content);
        let file = label.wrap(&payload);
        prop_assert_eq!(Label::peek(&file), Ok(label));
        prop_assert_eq!(open(&file), Ok((label, &payload[..])));
    }

    #[test]
    fn any_changed_or_missing_byte_is_caught(
        payload in vec(any::<u8>(), 0..3000), at: prop::sample::Index, change in 1..=255u8,
    ) {
        let mut file = label().wrap(&payload);
        let at = at.index(file.len());
        let truncated = matches!(open(&file[..at]), Err(ContainerError::Truncated { .. }));
        prop_assert!(truncated);
        prop_assert!(open(&[&file[..at], &file[at + 1..]].concat()).is_err());
        file[at] ^= change;
        prop_assert!(open(&file).is_err());
    }

    #[test]
    fn appended_bytes_are_caught(extra in vec(any::<u8>(), 1..100)) {
        let file = [label().wrap(b"blob"), extra].concat();
        let expected = ContainerError::TrailingBytes { expected: 132, found: file.len() as u64 };
        prop_assert_eq!(open(&file), Err(expected));
    }

    #[test]
    fn noise_is_refused_without_a_panic(kept in 0..96usize, noise in vec(any::<u8>(), 0..300)) {
        prop_assert!(open(&[&label().wrap(b"")[..kept], &noise].concat()).is_err());
    }
}
