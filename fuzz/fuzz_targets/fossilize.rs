//! Fossilize's archives: any bytes, and any payloads in well-formed entries.

#![no_main]

use std::collections::HashMap;
use std::io::Cursor;
use std::sync::Arc;

use libfuzzer_sys::fuzz_target;
use pipewarm_recipe::{Recipe, ResolvedPipeline, fossilize};

const START: &[u8] = b"\x81FOSSILIZEDB\0\0\0\x06";

/// A small archive's payloads, a line each. No fuzzer would guess this much JSON.
const PAYLOADS: &str = include_str!("fossilize.jsonl");
const TAGS: [u8; 9] = [0, 1, 2, 3, 4, 5, 6, 7, 9];

fuzz_target!(|data: &[u8]| {
    read(&[START, data].concat());

    // Each edit is a line, an offset in it, the counts of bytes to remove and insert, and those
    // bytes.
    let mut payloads: Vec<Vec<u8>> = PAYLOADS.lines().map(Vec::from).collect();
    let mut edits = data;
    while let [line, low, high, gone, new, rest @ ..] = edits {
        let payload = &mut payloads[usize::from(*line) % TAGS.len()];
        let start = usize::from(u16::from_le_bytes([*low, *high])) % (payload.len() + 1);
        let end = payload.len().min(start + usize::from(*gone));
        let inserted;
        (inserted, edits) = rest.split_at(rest.len().min(usize::from(*new)));
        payload.splice(start..end, inserted.iter().copied());
    }
    let mut file = START.to_vec();
    for (tag, payload) in TAGS.iter().zip(&payloads) {
        let len = payload.len() as u32;
        file.extend(format!("{tag:024x}{:016x}", 1).bytes());
        file.extend([len, 1, 0, len].map(u32::to_le_bytes).as_flattened());
        file.extend(payload);
    }
    let pipelines = read(&file);
    assert!(data.len() >= 5 || pipelines == 3, "the payloads are stale");
});

fn read(file: &[u8]) -> usize {
    let mut recipes = HashMap::new();
    let archive = fossilize::read(Cursor::new(file), &mut |id, parts, bytes| {
        assert!(parts.iter().all(|part| recipes.contains_key(part)));
        let recipe = Recipe::decode(bytes).unwrap();
        assert_eq!(recipe.id(), id);
        assert!(recipes.insert(id, Arc::new(recipe)).is_none());
    });
    let pipelines = archive.map(|it| it.pipelines).unwrap_or_default();
    for id in &pipelines {
        drop(
            ResolvedPipeline::new(*id, &mut |id| Ok(Arc::clone(&recipes[&id])))
                .map(|plan| plan.requirements()),
        );
    }
    pipelines.len()
}
