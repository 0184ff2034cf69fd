//! `inspect` and `verify` on Fossilize's archives.

use serde_json::json;

use crate::support::{Run, assert_contains, assert_fields, column, pipewarm, temp, write};

const ARCHIVE: &[u8] = include_bytes!("../../../recipe/tests/fixtures/workload-12.foz");

#[test]
fn an_archive_is_described_also_when_it_is_cut_short() {
    let dir = temp();
    for (cut, entries, pipelines) in [(0, 41, 12), (1, 40, 11)] {
        let file = write(dir.path(), "game.foz", &ARCHIVE[..ARCHIVE.len() - cut]);
        let archive = json!({
            "application": "pipewarm", "entries": entries, "modules": 3, "pipelines": pipelines,
            "left_out": 0, "cut_short": cut == 1,
        });
        assert_fields(
            &pipewarm("inspect --json").arg(&file).json(),
            json!({ "format": "fossilize", "sound": true, "verified": true, "archive": archive }),
        );
        let text = pipewarm("inspect").arg(&file).exits(0).stdout;
        assert_contains(&text, "a Fossilize archive");
        assert_eq!(text.contains("cut short"), cut == 1);
    }
}

#[test]
fn a_damaged_archive_or_a_later_one_fails_verification_with_the_cause() {
    let dir = temp();
    let changed = |name, at: usize| {
        let mut bytes = ARCHIVE.to_vec();
        bytes[at] += 1;
        write(dir.path(), name, &bytes)
    };
    let files = [changed("shader.foz", 1000), changed("later.foz", 15)];
    let found = pipewarm("verify --json").args(files).exits(1).json();
    assert_eq!(
        column(&found["files"], "format"),
        json!(["fossilize", "fossilize"])
    );
    let [damaged, later] = [0, 1].map(|index| &found["files"][index]);
    assert_contains(damaged["error"].as_str().unwrap(), "checksum is wrong");
    assert_fields(
        &damaged["archive"],
        json!({ "pipelines": 3, "left_out": 9 }),
    );
    assert_contains(later["error"].as_str().unwrap(), "version 7");
}
