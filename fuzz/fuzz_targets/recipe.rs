//! Recipes: each alone, and together as a pipeline that goes to memory and back.

#![no_main]

use std::collections::HashMap;
use std::sync::Arc;

use libfuzzer_sys::fuzz_target;
use pipewarm_recipe::{Damage, Id, Known, Plan, Program, Recipe, Unrecordable, encode};

/// Ends a recipe.
const END: u8 = 0xfd;
/// Stands for the name of an earlier recipe, which no fuzzer could guess. The next byte says which.
const NAME: u8 = 0xfc;

fuzz_target!(|data: &[u8]| {
    if let Ok(program) = Program::decode(data) {
        assert_eq!(program.encode(), data);
        program.feature_chain(program.api_version);
    }
    let (mut ids, mut recipes) = (Vec::new(), HashMap::new());
    for piece in data.split(|byte| *byte == END) {
        if let Ok(recipe) = Recipe::decode(&with_names(piece, &ids)) {
            assert_normalises(&recipe);
            ids.push(recipe.id());
            recipes.insert(recipe.id(), Arc::new(recipe));
        }
    }
    let mut load = |id| recipes.get(&id).cloned().ok_or_else(Damage::missing);
    if let Some(Ok(plan)) = ids.last().map(|id| Plan::new(*id, &mut load)) {
        plan.needs().iter().for_each(|need| drop(need.to_string()));
        for (place, recipe) in plan.steps().iter().enumerate() {
            let is_earlier = |id| plan.steps()[..place].iter().any(|it| it.id() == id);
            assert!(recipe.parts().into_iter().all(|(_, id)| is_earlier(id)));
        }
    }
});

fn with_names(piece: &[u8], ids: &[Id]) -> Vec<u8> {
    let (mut bytes, mut rest) = (Vec::new(), piece.iter());
    while let Some(&byte) = rest.next() {
        match (byte == NAME).then(|| ids.get(usize::from(*rest.next()?))) {
            Some(Some(id)) => bytes.extend(id.0),
            _ => bytes.push(byte),
        }
    }
    bytes
}

/// Encoding its create info drops what Vulkan ignores, after which nothing more changes.
fn assert_normalises(recipe: &Recipe) {
    let again = |recipe: &Recipe| {
        let parts = recipe.parts();
        let place = |id| parts.iter().position(|part| part.1 == id).unwrap() as u64;
        let native = recipe.native(&|id| place(id) + 1);
        let known = |kind, handle: u64| {
            let part = parts.get(handle.wrapping_sub(1) as usize);
            part.map(|part| Known::module(part.1))
                .ok_or(Unrecordable::Handle(kind))
        };
        // SAFETY: each pointer in it is null, or leads to as many values as its count says.
        unsafe { encode(native.info(), &known) }.map(|it| it.bytes.into_owned())
    };
    if let Ok(bytes) = again(recipe) {
        assert_eq!(again(&Recipe::decode(&bytes).unwrap()), Ok(bytes));
    }
}
