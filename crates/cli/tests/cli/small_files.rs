//! The compressed file that `merge-recipes` writes.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use pipewarm_ash::PayloadKind;
use pipewarm_recipe::Id;
use pipewarm_replay::internal::{RecipeDb, interleaved};
use pipewarm_store::internal::pack::{PackWriter, Packs};
use serde_json::json;
use xtask::drivers::Driver::Radv25;

use crate::support::*;
use crate::warm::{counts, warm};

const WORKLOAD: &str = "../recipe/tests/fixtures/workload-12.foz";

fn fixture(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

fn merge(input: &Path, dir: &Path) -> PathBuf {
    let output = dir.join("game.recipes");
    pipewarm("merge-recipes -o").args([&output, input]).exits(0);
    output
}

#[test]
fn a_merged_file_is_no_larger_than_fossilizes_archive() {
    for archive in [WORKLOAD, "tests/fixtures/libraries.foz"].map(fixture) {
        let dir = temp();
        let [ours, theirs] =
            [merge(&archive, dir.path()), archive].map(|it| it.metadata().unwrap());
        println!("{} bytes against {}", ours.len(), theirs.len());
        assert!(ours.len() <= theirs.len());
        assert_eq!(ours.permissions().mode() & 0o044, 0o044);
        assert_eq!(names_in(dir.path()), ["game.recipes"]);
    }
}

#[test]
fn a_file_of_more_blocks_than_are_cached_reads_in_any_order_and_damage_costs_one_block() {
    let dir = temp();
    let small = merge(&fixture(WORKLOAD), dir.path());
    let mut db = RecipeDb::default();
    db.add_file(&small).unwrap();
    let small = Packs::open_file(&small).unwrap();

    // Routes are the entries that may hold any bytes, and these are 3 MiB in all.
    let plain = dir.path().join("plain");
    let mut writer = PackWriter::standalone(&plain, PayloadKind::Recipes).unwrap();
    let mut keys: Vec<_> = small.list().iter().map(|it| it.key).collect();
    for key in &keys {
        let entry = small.get(key).unwrap();
        writer.put(*key, entry.references(), entry.data()).unwrap();
    }
    let pipelines: Vec<_> = interleaved(db.indexes().iter())
        .iter()
        .map(|it| it.short())
        .collect();
    let routes: Vec<_> = (0..64)
        .map(|n| pipewarm_replay::internal::Route(pipelines.repeat(500 + n)).encode())
        .collect();
    for (key, data) in &routes {
        writer.put(*key, &[], data).unwrap();
    }
    writer.finish().unwrap();
    let large = merge(&plain, dir.path());

    let (plain, packed) = [&plain, &large]
        .map(|it| Packs::open_file(it).unwrap())
        .into();
    keys.extend(routes.iter().map(|(key, _)| *key));
    keys.sort_by_key(|key| Id::of(key).0);
    for key in keys.iter().chain(&keys) {
        assert_eq!(packed.get(key).unwrap(), plain.get(key).unwrap());
    }

    // The second block's frame follows the first, whose length is in the block table.
    let mut bytes = fs::read(&large).unwrap();
    let table = u64::from_le_bytes(*bytes[24..].first_chunk().unwrap()) as usize;
    let first_len = u32::from_le_bytes(*bytes[table + 4..].first_chunk().unwrap()) as usize;
    bytes[192 + first_len] ^= 1;
    let damaged = write(dir.path(), "damaged", &bytes);
    let found = pipewarm("inspect --json").arg(&damaged).exits(1).json();
    let [all, sound] = ["entries", "sound_entries"].map(|name| found[name].as_u64().unwrap());
    assert!((1..=4).contains(&(all - sound)), "{found:#}");
    let replayed = warm(Radv25, dir.path(), "").arg(&damaged).json();
    assert_eq!(counts(&replayed), [12, 0, 0, 0]);
}

#[test]
fn a_cut_or_damaged_file_is_refused_with_the_cause() {
    let dir = temp();
    let merged = merge(&fixture(WORKLOAD), dir.path());
    let found = pipewarm("inspect --json").arg(&merged).json();
    assert_fields(&found, json!({ "kind": "recipes", "sound": true }));
    let whole = fs::read(merged).unwrap();
    let flipped = |at: usize| {
        let mut bytes = whole.clone();
        bytes[at] ^= 1;
        bytes
    };
    let last = whole.len() - 1;
    for (bytes, cause) in [
        (whole[..last].to_vec(), &*format!("it has {last} bytes of")),
        (flipped(30), "its header does not match"),
        (flipped(200), "a compressed block does not match"),
        (flipped(last), "its block table does not match"),
    ] {
        let file = write(dir.path(), "bad", &bytes);
        let refused = pipewarm("inspect --json").arg(file).exits(1).json();
        assert_contains(refused["error"].as_str().unwrap(), cause);
    }
}
