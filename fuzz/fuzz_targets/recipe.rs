//! Recipes: each alone, and together as a pipeline that goes to memory and back.

#![no_main]

use std::collections::HashMap;
use std::sync::Arc;

use libfuzzer_sys::fuzz_target;
use pipewarm_recipe::debug_info::{has_source, stripped_hash};
use pipewarm_recipe::{
    AppInfo, DecodeError, EncodeError, Id, ObjectInfo, Recipe, ResolvedPipeline, encode,
};

/// The byte that separates recipes in the input.
const END: u8 = 0xfd;
/// The byte that stands for an earlier recipe's id, which no fuzzer could guess. The next byte says
/// which recipe.
const EARLIER_ID: u8 = 0xfc;

fuzz_target!(|data: &[u8]| {
    if let Ok(program) = AppInfo::decode(data) {
        assert_eq!(program.encode(), data);
        program.feature_chain(program.api_version);
    }
    // An `OpNoLine` after SPIR-V's header is debug information, and holds no source.
    if let Some((header, rest)) = data.split_at_checked(20) {
        let marked = [header, &0x1_013d_u32.to_le_bytes(), rest].concat();
        assert_eq!(stripped_hash(&marked), stripped_hash(data));
        assert_eq!(has_source(&marked), has_source(data));
    }
    let (mut ids, mut recipes) = (Vec::new(), HashMap::new());
    for piece in data.split(|byte| *byte == END) {
        if let Ok(recipe) = Recipe::decode(&with_ids(piece, &ids)) {
            assert_normalises(&recipe);
            ids.push(recipe.id());
            recipes.insert(recipe.id(), Arc::new(recipe));
        }
    }
    let mut load = |id| recipes.get(&id).cloned().ok_or_else(DecodeError::missing);
    if let Some(Ok(plan)) = ids.last().map(|id| ResolvedPipeline::new(*id, &mut load)) {
        plan.requirements()
            .iter()
            .for_each(|need| drop(need.to_string()));
        for (place, recipe) in plan.recipes().iter().enumerate() {
            let is_earlier = |id| plan.recipes()[..place].iter().any(|it| it.id() == id);
            assert!(
                recipe
                    .dependencies()
                    .into_iter()
                    .all(|(_, id)| is_earlier(id))
            );
        }
    }
});

fn with_ids(piece: &[u8], ids: &[Id]) -> Vec<u8> {
    let (mut bytes, mut rest) = (Vec::new(), piece.iter());
    while let Some(&byte) = rest.next() {
        match (byte == EARLIER_ID).then(|| ids.get(usize::from(*rest.next()?))) {
            Some(Some(id)) => bytes.extend(id.0),
            _ => bytes.push(byte),
        }
    }
    bytes
}

/// Encoding a recipe's create info drops what Vulkan ignores, so a second pass must change nothing.
fn assert_normalises(recipe: &Recipe) {
    let again = |recipe: &Recipe| {
        let parts = recipe.dependencies();
        let place = |id| parts.iter().position(|part| part.1 == id).unwrap() as u64;
        let native = recipe.create_info(&|id| place(id) + 1, &|_| None);
        let known = |kind, handle: u64| {
            let part = parts.get(handle.wrapping_sub(1) as usize);
            part.map(|part| ObjectInfo::module(part.1))
                .ok_or(EncodeError::Handle(kind))
        };
        // SAFETY: each pointer in `native` is null, or leads to as many values as its count says.
        unsafe { encode(native.info(), &known) }.map(|it| it.bytes.into_owned())
    };
    if let Ok(bytes) = again(recipe) {
        assert_eq!(again(&Recipe::decode(&bytes).unwrap()), Ok(bytes));
    }
}
