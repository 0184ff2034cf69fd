//! The warm-up list's codec and merge.

mod support;

use pipewarm_core::keys::{KeyError, KeyList, MAX_KEY_LEN, MAX_KEYS};
use proptest::collection::vec;
use proptest::prelude::*;

fn list<K: AsRef<[u8]>>(uses: impl IntoIterator<Item = (K, u32)>) -> KeyList {
    let mut list = KeyList::new();
    for (key, day) in uses {
        list.record(key.as_ref(), day).unwrap();
    }
    list
}

fn any_list() -> impl Strategy<Value = KeyList> {
    vec((vec(0..4u8, 1..4), 0..9u32), 0..30).prop_map(list)
}

#[test]
fn the_payload_has_the_documented_layout() {
    #[rustfmt::skip]
    let expected = [
        2, 0, 0, 0,                     // count
        9, 1, 0, 0, 2, 0, b'z', b'z',   // day, length, key
        7, 0, 0, 0, 1, 0, b'a',
    ];
    assert_eq!(list([("zz", 1), ("a", 7), ("zz", 265)]).encode(), expected);
}

#[test]
fn a_merge_keeps_first_use_order_and_the_latest_day() {
    let mut ours = list([("b", 5), ("a", 9)]);
    assert!(ours.merge(&list([("c", 1), ("a", 2), ("b", 6)])));
    assert_eq!(ours, list([("b", 6), ("a", 9), ("c", 1)]));
    assert!(!ours.merge(&list([("c", 1), ("a", 2)])));
}

#[test]
fn a_full_list_drops_the_keys_unused_for_longest() {
    let day = |n| if n == 5 { 1 } else { 2 };
    let mut full = list((0..MAX_KEYS as u32).map(|n| (n.to_le_bytes(), day(n))));
    assert_eq!(full.record(b"no room", 3), Ok(false));
    assert!(!full.merge(&list([("older", 0)])));
    assert!(full.merge(&list([("newer", 3)])));
    assert_eq!(full.len(), MAX_KEYS);
    assert!(full.iter().all(|(_, day)| day >= 2));
    assert_eq!(full.iter().last(), Some((&b"newer"[..], 3)));
}

#[test]
fn each_malformed_list_has_its_own_error() {
    for found in [0, MAX_KEY_LEN + 1] {
        assert_eq!(
            KeyList::new().record(&vec![0; found], 0),
            Err(KeyError::KeyLength { found })
        );
    }
    let entry = [0, 0, 0, 0, 1, 0, b'a'];
    let decode = |count: u32, entries| {
        KeyList::decode(&[&count.to_le_bytes()[..], &entry.repeat(entries)].concat())
    };
    assert_eq!(decode(2, 1), Err(KeyError::Truncated { index: 1 }));
    assert_eq!(decode(2, 2), Err(KeyError::Repeated { index: 1 }));
    assert_eq!(decode(1, 2), Err(KeyError::TrailingBytes { found: 7 }));
    assert_eq!(
        decode(1 << 30, 1),
        Err(KeyError::TooManyKeys { found: 1 << 30 })
    );
}

proptest! {
    #![proptest_config(support::seeded())]

    #[test]
    fn a_list_round_trips(list in any_list()) {
        prop_assert_eq!(KeyList::decode(&list.encode()), Ok(list));
    }

    #[test]
    fn whatever_decodes_encodes_to_the_same_bytes(
        list in any_list(), at: prop::sample::Index, byte: u8,
    ) {
        let mut bytes = list.encode();
        let at = at.index(bytes.len());
        prop_assert!(KeyList::decode(&bytes[..at]).is_err());
        bytes[at] = byte;
        if let Ok(decoded) = KeyList::decode(&bytes) {
            prop_assert_eq!(decoded.encode(), bytes);
        }
    }

    #[test]
    fn a_merge_loses_nothing_and_says_whether_it_changed(ours in any_list(), theirs in any_list()) {
        let mut merged = ours.clone();
        prop_assert_eq!(merged.merge(&theirs), merged != ours);
        for (key, day) in ours.iter().chain(theirs.iter()) {
            prop_assert!(merged.iter().any(|kept| kept.0 == key && kept.1 >= day));
        }
    }
}
