//! Files that released versions wrote, which every later one must open. Never edit or regenerate
//! them: a new format gets a new folder. The two caches and the two packs hold one of our compute shaders each, as
//! RADV 25.0.7 compiled it.

use pipewarm_core::container::PayloadKind;
use pipewarm_core::foreign::Source;
use pipewarm_core::header::DataGraphHeader;
use pipewarm_core::identity::DeviceIdentity;
use pipewarm_store::internal::Request;
use pipewarm_store::internal::pack::Packs;
use pipewarm_store::{Options, Store, WarmUpList};

fn format_1() -> Options {
    let dir = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/format-1");
    Options::for_app("Studio", "Game").dir(dir).read_only(true)
}

fn radv(device_id: u32) -> DeviceIdentity {
    let uuid = 0x080b7eb0bbaf49edac5e4b3a8f97f741_u128.to_be_bytes();
    let mut identity = DeviceIdentity::new(0x1002, device_id, 0x640_0007, uuid);
    (identity.architecture, identity.pointer_width) = (62, 64);
    identity
}

#[test]
fn format_1_caches_are_found_by_name_and_load_whole() {
    for (kind, identity, size) in [
        (PayloadKind::Vulkan, radv(0x73a0), 4060),
        (PayloadKind::Wgpu, radv(0x73bf), 1504),
    ] {
        let request = Request::new(&format_1(), kind, identity, |_, _| Ok(())).unwrap();
        let (loaded, payload) = request.preload().seed(|payload| Ok(payload.to_vec()));
        let payload = payload.unwrap_or_else(|| panic!("{}", loaded.into_report()));
        assert_eq!(payload.len(), size);
        Source::read(&payload)
            .unwrap()
            .check_device(&identity)
            .unwrap();
    }
}

#[test]
fn a_format_1_warm_up_list_opens() {
    assert_eq!(WarmUpList::open(&format_1()).unwrap().keys(), [b"3"]);
}

#[test]
fn a_format_1_model_opens() {
    let model = Store::open(&format_1())
        .unwrap()
        .load_model("upscaler")
        .unwrap();
    let header = DataGraphHeader::decode(&model).unwrap();
    assert_eq!(
        (header.cache_version, header.toolchain_version.text()),
        (3, Some("2.38"))
    );
    assert_eq!(&model[DataGraphHeader::SIZE..], b"weights");
}

#[test]
fn format_1_packs_are_found_by_name_and_give_each_keys_shard() {
    let dir = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/pack-1");
    let packs = Packs::open(
        &format_1().dir(dir),
        PayloadKind::Shards,
        Some(radv(0x73a0)),
    )
    .unwrap();
    let keys = [b"3", b"7"].map(|key| *blake3::hash(key).as_bytes());
    assert_eq!(Vec::from_iter(packs.list().iter().map(|it| it.key)), keys);
    for key in keys {
        let shard = packs.get(&key).unwrap();
        Source::read(shard.data())
            .unwrap()
            .check_device(&radv(0x73a0))
            .unwrap();
    }
}
