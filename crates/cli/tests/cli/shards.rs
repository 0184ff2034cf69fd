//! `start --shards`, and what the other commands make of its packs.

use std::fs;
use std::path::Path;

use serde_json::{Value, json};
use xtask::drivers::Driver::Radv25;

use crate::support::*;

fn in_folder(words: &str, dir: &Path) -> Value {
    pipewarm(words).args(["--json", "--dir"]).arg(dir).json()
}

#[test]
fn the_second_start_is_warm_and_writes_no_pack() {
    let dir = temp();
    let start = |words| start(Radv25, dir.path(), words).arg("--shards").json();
    let cold = start("--count 4");
    assert_fields(
        &cold,
        json!({ "load": "cold", "reason": "no file", "hits": 0, "saved": true }),
    );
    let warm = start("--first 1 --count 3");
    assert_fields(
        &warm,
        json!({ "load": "warm", "path": path_of(&cold), "hits": 3, "saved": false }),
    );
    assert_eq!(
        fields(&warm),
        "load reason path pipelines hits saved open_ms create_ms save_ms"
    );
    assert_fields(
        &start("--count 1 --libraries"),
        json!({ "linked": 1, "saved": true }),
    );
}

#[test]
fn the_tools_count_a_packs_sound_entries() {
    let dir = temp();
    let pack = path_of(&start(Radv25, dir.path(), "--shards --count 3").json());
    let inspect = || pipewarm("inspect --json").arg(&pack).run();
    let sound = json!({ "kind": "shards", "entries": 3, "sound_entries": 3 });
    assert_fields(&inspect().json(), sound.clone());
    assert_fields(
        &inspect().json(),
        json!({ "format": "pipewarm", "sound": true, "verified": true }),
    );
    assert_fields(&in_folder("list", dir.path())["files"][1], sound);
    assert_contains(
        &pipewarm("export")
            .arg(&pack)
            .arg(dir.path().join("out"))
            .exits(1)
            .stderr,
        "pack",
    );

    let mut bytes = fs::read(&pack).unwrap();
    bytes[300] ^= 1;
    fs::write(&pack, bytes).unwrap();
    let damaged = json!({ "entries": 3, "sound_entries": 2 });
    assert_fields(&inspect().json(), damaged.clone());
    assert_contains(
        &pipewarm("verify").arg(&pack).exits(1).stdout,
        "2 of 3 entries are sound",
    );
    assert_fields(&in_folder("clear", dir.path())["removed"][1], damaged);
    assert!(!pack.exists());
}

#[test]
fn pruning_takes_all_the_packs_of_a_cache_together() {
    let dir = temp();
    for words in ["--shards --count 1", "--shards --count 2"] {
        start(Radv25, dir.path(), words).json();
    }
    assert_fields(&in_folder("prune", dir.path()), json!({ "removed": [] }));
    let removed = &in_folder("prune --max-identities 0", dir.path())["removed"];
    let sound = column(removed, "sound_entries");
    assert_eq!(
        sound
            .as_array()
            .unwrap()
            .iter()
            .filter(|it| **it == 1)
            .count(),
        2
    );
    assert_eq!(
        column(&in_folder("list", dir.path())["files"], "kind"),
        json!(["keys"])
    );
}
