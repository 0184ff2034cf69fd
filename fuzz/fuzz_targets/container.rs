//! pipewarm's checksummed file.

#![no_main]

use libfuzzer_sys::arbitrary::{Result, Unstructured};
use libfuzzer_sys::fuzz_target;
use pipewarm_core::container::{Container, ContainerError, HEADER_LEN, Label, PayloadKind};
use pipewarm_core::identity::DeviceIdentity;

fuzz_target!(|data: &[u8]| {
    let _ = open(data);
    let _ = damage_a_sound_file(Unstructured::new(data));
    let _ = seal_any_header(Unstructured::new(data));
});

fn open(file: &[u8]) -> Result<(Label, &[u8]), ContainerError> {
    let peeked = Label::peek(file);
    let verified = Container::parse(file)?.verify()?;
    let (label, payload) = (*verified.label(), verified.payload());
    assert_eq!(peeked, Ok(label));
    let offset = file.len() - payload.len();
    assert!(offset >= HEADER_LEN && offset.is_multiple_of(64));
    assert!(std::ptr::eq(payload, &file[offset..]));
    Ok((label, payload))
}

fn damage_a_sound_file(mut input: Unstructured<'_>) -> Result<()> {
    let (vendor, device, driver, uuid) = input.arbitrary()?;
    let mut identity = DeviceIdentity::new(vendor, device, driver, uuid);
    (identity.pointer_width, identity.architecture) = input.arbitrary()?;
    let label = Label::new(
        *input.choose(PayloadKind::ALL)?,
        identity,
        input.arbitrary()?,
    );
    let (at, change): (u16, u8) = input.arbitrary()?;
    let payload = input.take_rest();

    let mut file = label.wrap(payload);
    assert_eq!(open(&file), Ok((label, payload)));
    let at = usize::from(at) % file.len();
    assert!(matches!(
        open(&file[..at]),
        Err(ContainerError::Truncated { .. })
    ));
    assert!(open(&[&file[..], &[change]].concat()).is_err());
    file[at] ^= change.max(1);
    // Damage must never pass for a later release's file, which would be left in place.
    assert!(!matches!(
        open(&file),
        Ok(_) | Err(ContainerError::UnknownFormat { .. })
    ));
    Ok(())
}

/// Builds a file as a later release might: any fields, with the right lengths and checksum.
fn seal_any_header(mut input: Unstructured<'_>) -> Result<()> {
    let mut header = vec![0; HEADER_LEN + 64 * input.int_in_range(0..=2)?];
    input.fill_buffer(&mut header[8..])?;
    let (header_len, payload) = (header.len() as u32, input.take_rest());
    header[..8].copy_from_slice(b"PIPEWARM");
    header[12..16].copy_from_slice(&header_len.to_le_bytes());
    header[64..72].copy_from_slice(&(payload.len() as u64).to_le_bytes());
    let payload_hash = blake3::hash(payload);
    let covered = [
        &header[..96],
        &header[HEADER_LEN..],
        payload_hash.as_bytes(),
    ]
    .concat();
    header[96..HEADER_LEN].copy_from_slice(blake3::hash(&covered).as_bytes());

    match open(&[&header, payload].concat()) {
        Ok((_, found)) => assert_eq!(found, payload),
        Err(error) => assert!(
            matches!(error, ContainerError::UnknownFormat { .. }),
            "{error}"
        ),
    }
    Ok(())
}
