//! Every format that a blob is read from.

#![no_main]

use libfuzzer_sys::arbitrary::{Result, Unstructured};
use libfuzzer_sys::fuzz_target;
use pipewarm_core::container::{Label, PayloadKind};
use pipewarm_core::foreign::{Format, Source};
use pipewarm_core::header::CacheHeader;
use pipewarm_core::identity::DeviceIdentity;
use pipewarm_core::internal::wgpu;

fuzz_target!(|data: &[u8]| {
    read(data);
    let _ = build(Unstructured::new(data));
});

fn read(file: &[u8]) -> Option<Source<'_>> {
    let source = match Source::read(file) {
        Ok(source) => source,
        Err(error) => {
            assert!(!error.to_string().is_empty());
            return None;
        }
    };
    let (outer, inner) = (file.as_ptr_range(), source.blob().as_ptr_range());
    assert!(outer.start <= inner.start && inner.end <= outer.end);
    assert_eq!(CacheHeader::decode(source.blob()), Ok(source.header()));
    // What `export` writes can be read again.
    assert_eq!(Source::read(source.blob()).unwrap().format(), Format::Raw);
    Some(source)
}

fn build(mut input: Unstructured<'_>) -> Result<()> {
    let (vendor, id, driver, uuid) = input.arbitrary()?;
    let mut device = DeviceIdentity::new(vendor, id, driver, uuid);
    device.pointer_width = *input.choose(&[32, 64])?;
    let (at, change): (u16, u8) = input.arbitrary()?;
    let rest = input.take_rest();
    let blob = [&device.header().encode(), rest].concat();
    let ours = |kind, payload: &[u8]| Label::new(kind, device, 0).wrap(payload);

    // A valid checksum lets any payload through to the parser behind it.
    for kind in PayloadKind::ALL {
        read(&ours(*kind, rest));
    }
    read(&godot(&device, rest));

    let wgpu = [&wgpu::header(&device, blob.len() as u64)[..], &blob].concat();
    assert_eq!(wgpu::unwrap(&wgpu, &device), Ok(&blob[..]));
    for (format, mut file) in [
        (Format::Pipewarm, ours(PayloadKind::Vulkan, &blob)),
        (Format::Pipewarm, ours(PayloadKind::Wgpu, &wgpu)),
        (Format::Raw, blob.clone()),
        (Format::Wgpu, wgpu),
        (Format::Godot, godot(&device, &blob)),
        (Format::Qt, qt(&device, &blob)),
    ] {
        let source = read(&file).unwrap();
        assert_eq!((source.format(), source.blob()), (format, &blob[..]));
        assert_eq!(source.check_device(&device), Ok(()));

        let at = usize::from(at) % file.len();
        assert!(format == Format::Raw || read(&file[..at]).is_none());
        file[at] ^= change.max(1);
        if let Some(damaged) = read(&file).filter(Source::is_verified) {
            // Godot's checksum leaves out its header, whose driver version and padding may change.
            assert_eq!(
                (damaged.format(), damaged.blob()),
                (Format::Godot, &blob[..])
            );
        }
    }
    Ok(())
}

fn words(words: &[u32]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_le_bytes()).collect()
}

fn godot(device: &DeviceIdentity, blob: &[u8]) -> Vec<u8> {
    let hash = murmur3::murmur3_32(&mut &*blob, 0x07f0_7c65).unwrap();
    let start = words(&[869, blob.len() as u32, hash, 0]);
    let ids = words(&[device.vendor_id, device.device_id, device.driver_version]);
    let abi = words(&[u32::from(device.pointer_width / 8)]);
    [&start, &ids, &device.uuid[..], &abi, blob].concat()
}

fn qt(device: &DeviceIdentity, blob: &[u8]) -> Vec<u8> {
    let start = words(&[0x0106_0802, u32::from(device.pointer_width / 8)]);
    let ids = words(&[device.driver_version, device.vendor_id, device.device_id]);
    let sizes = words(&[blob.len() as u32, 16, 0]);
    [&start, &ids, &sizes, &device.uuid[..], blob].concat()
}
