//! The names that tell pipewarm's files from anyone else's.

#![no_main]

use libfuzzer_sys::arbitrary::{Result, Unstructured};
use libfuzzer_sys::fuzz_target;
use pipewarm_core::container::PayloadKind;
use pipewarm_store::FileName;

fuzz_target!(|data: &[u8]| {
    parse(&String::from_utf8_lossy(data));
    let _ = edit_a_real_name(Unstructured::new(data));
});

/// Returns whether `text` was accepted.
fn parse(text: &str) -> bool {
    let Some(name) = FileName::parse(text) else {
        return false;
    };
    assert_eq!(name.to_string(), text);
    assert!(!text.starts_with('.') && !text.contains(['/', '\\', ':', '\0']));
    true
}

fn edit_a_real_name(mut input: Unstructured<'_>) -> Result<()> {
    let kind = input.choose(PayloadKind::ALL)?;
    let mut text = format!("game.{}", kind.name());
    if kind.has_device() {
        let (vendor, device, uuid, driver): (u32, u32, u128, u32) = input.arbitrary()?;
        let (architecture, width, content): (u16, u16, u64) = input.arbitrary()?;
        text += &format!(".{vendor:04x}-{device:04x}-{uuid:032x}-{driver:x}");
        text += &format!("-{architecture:x}-{width:x}.v{content}");
    }
    text += &match input.arbitrary::<Option<u64>>()? {
        Some(id) => format!(".{id:016x}.tmp"),
        None => ".pwc".into(),
    };
    assert!(parse(&text), "{text}");

    let start = input.int_in_range(0..=text.len())?;
    let end = input.int_in_range(start..=text.len())?;
    text.replace_range(start..end, &String::from_utf8_lossy(input.take_rest()));
    parse(&text);
    Ok(())
}
