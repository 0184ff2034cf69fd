//! Recipes that release 83e35c0 encoded must keep their hashes and their meaning under any later table.

use std::collections::BTreeSet;
use std::fmt::Write;

use super::generate::encoded;
use crate::wire::Cursor;
use crate::{Id, Recipe};

/// Random create infos that together hold every structure of that release's table, and a value behind
/// every pointer. Each recipe follows its length.
const RECIPES: &[u8] = include_bytes!("../../tests/fixtures/released-83e35c0.bin");

fn recipes() -> impl Iterator<Item = &'static [u8]> {
    let mut input = Cursor(RECIPES);
    std::iter::from_fn(move || {
        let len = input.varint(u64::MAX).ok()?;
        Some(input.take(len).unwrap())
    })
}

#[test]
fn a_released_recipe_decodes_to_the_same_members() {
    let (mut text, mut structures) = (String::new(), BTreeSet::new());
    for bytes in recipes() {
        for node in Recipe::decode(bytes).unwrap().node().unwrap().descendants() {
            structures.insert(node.def.name);
            for (member, value) in node.def.members.iter().zip(&node.values) {
                let (s_type, name) = (node.def.s_type, member.name);
                writeln!(text, "{s_type:?} {name} {value:?}").unwrap();
            }
        }
    }
    let digest = Id::of(text.as_bytes()).to_string();
    assert_eq!(
        (structures.len(), digest.as_str()),
        (115, "35cb8c5c62cdf5d3")
    );
}

#[test]
fn the_create_info_of_a_released_recipe_gets_the_same_hash_today() {
    for bytes in recipes() {
        let recipe = Recipe::decode(bytes).unwrap();
        assert_eq!(Id::of(&encoded(recipe.node().unwrap(), 1)), recipe.id());
    }
}
