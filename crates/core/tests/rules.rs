//! The rules for creation flags and merges, and the device identity.

use pipewarm_core::identity::DeviceIdentity;
use pipewarm_core::internal::same_hardware;
use pipewarm_core::rules::{CacheFlags, Features, RuleError, check_flags, check_merge};

const EXTERNAL: CacheFlags = CacheFlags::EXTERNALLY_SYNCHRONIZED;
const MERGE: CacheFlags = CacheFlags::INTERNALLY_SYNCHRONIZED_MERGE;

#[track_caller]
fn assert_breaks(result: Result<(), RuleError>, rule: &str) {
    let message = result.unwrap_err().to_string();
    assert!(
        message.contains("VUID-") && message.contains(rule),
        "{message}"
    );
}

#[test]
fn each_flag_needs_its_own_feature() {
    assert_eq!((EXTERNAL.bits(), MERGE.bits()), (0x1, 0x8));
    assert_eq!(check_flags(CacheFlags::empty(), Features::empty()), Ok(()));
    assert_eq!(check_flags(EXTERNAL, Features::CACHE_CONTROL), Ok(()));
    assert_eq!(check_flags(MERGE, Features::MAINTENANCE_8), Ok(()));
    assert_breaks(check_flags(EXTERNAL, !Features::CACHE_CONTROL), "02892");
    assert_breaks(check_flags(MERGE, !Features::MAINTENANCE_8), "10200");
}

#[test]
fn the_flags_exclude_each_other() {
    assert_breaks(check_flags(EXTERNAL | MERGE, Features::all()), "10201");
}

#[test]
fn unknown_bits_are_named() {
    assert_breaks(
        check_flags(CacheFlags::from_bits_retain(0x7), Features::all()),
        "0x6",
    );
}

#[test]
fn a_cache_is_not_merged_into_itself() {
    assert_breaks(check_merge(&7, MERGE, true, &[1, 7]), "00770");
}

#[test]
fn a_shared_cache_is_merged_into_only_with_the_flag() {
    assert_breaks(check_merge(&7, CacheFlags::empty(), false, &[1]), "10202");
    assert_eq!(check_merge(&7, MERGE, false, &[1]), Ok(()));
    assert_eq!(check_merge(&7, CacheFlags::empty(), true, &[1]), Ok(()));
}

#[test]
fn an_identity_holds_more_than_the_uuid() {
    let ours = DeviceIdentity::new(0x1002, 0x73bf, 1, [9; 16]);
    let updated = DeviceIdentity::new(0x1002, 0x73bf, 2, [9; 16]);
    let (mut narrow, mut emulated) = (ours, ours);
    narrow.pointer_width /= 2;
    emulated.architecture += 1;
    for other in [updated, narrow, emulated] {
        assert_eq!(other.header(), ours.header());
        assert_ne!(other, ours);
    }
    assert!(same_hardware(&ours, &updated));
    assert!(!same_hardware(&ours, &narrow) && !same_hardware(&ours, &emulated));
}
