//! The warm-up list.

#![no_main]

use libfuzzer_sys::arbitrary::{Result, Unstructured};
use libfuzzer_sys::fuzz_target;
use pipewarm_core::keys::{KeyList, MAX_KEY_LEN};

fuzz_target!(|data: &[u8]| {
    if let Ok(list) = KeyList::decode(data) {
        assert_eq!(list.encode(), data);
    }
    let _ = record_and_merge(Unstructured::new(data));
});

/// Compares a list with the plainest model of one.
fn record_and_merge(mut input: Unstructured<'_>) -> Result<()> {
    let split: u8 = input.arbitrary()?;
    let mut model: Vec<(&[u8], u32)> = Vec::new();
    let [mut whole, mut early, mut late] = std::array::from_fn(|_| KeyList::new());
    for (index, used) in input.arbitrary_take_rest_iter()?.enumerate() {
        let (key, day): (&[u8], u32) = used?;
        let recorded = whole.record(key, day);
        if !(1..=MAX_KEY_LEN).contains(&key.len()) {
            assert!(recorded.is_err());
            continue;
        }
        let changed = match model.iter_mut().find(|(known, _)| *known == key) {
            Some((_, last)) => std::mem::replace(last, day.max(*last)) < day,
            None => {
                model.push((key, day));
                true
            }
        };
        assert_eq!(recorded, Ok(changed));
        let half = if index < split.into() {
            &mut early
        } else {
            &mut late
        };
        half.record(key, day).unwrap();
    }
    assert!(whole.iter().eq(model));

    let was_whole = early == whole;
    assert_eq!(early.merge(&late), !was_whole);
    assert_eq!(early, whole);

    let encoded = whole.encode();
    assert_eq!(KeyList::decode(&encoded), Ok(whole));
    assert!(KeyList::decode(&encoded[..usize::from(split) % encoded.len()]).is_err());
    Ok(())
}
