//! `pipewarm start --libraries`. Of eight pipelines, six are graphics.

use std::fs;

use serde_json::json;
use xtask::drivers::Driver::{Radv22, Radv25};

use crate::support::{Run, assert_contains, assert_fields, on, path_of, start, temp};

#[test]
fn the_second_start_hits_on_every_pipeline_and_writes_nothing() {
    for (driver, linked) in [(Radv25, 6), (Radv22, 0)] {
        let dir = temp();
        let run = || start(driver, dir.path(), "--count 8 --libraries").json();
        let first = run();
        assert_fields(
            &first,
            json!({ "load": "cold", "linked": linked, "hits": 0, "saved": true }),
        );
        let file = fs::read(path_of(&first)).unwrap();

        assert_fields(
            &run(),
            json!({ "load": "warm", "linked": linked, "hits": 8, "saved": false }),
        );
        assert!(fs::read(path_of(&first)).unwrap() == file);
    }
}

#[test]
fn a_warm_up_after_a_driver_update_goes_through_the_libraries() {
    let dir = temp();
    let recorded = start(Radv22, dir.path(), "--count 8").json();
    assert_eq!(recorded.get("linked"), None);

    let run = || start(Radv25, dir.path(), "--count 8 --libraries --warm-up").json();
    assert_fields(
        &run(),
        json!({ "load": "cold", "warmed": 8, "linked": 6, "hits": 8, "saved": true }),
    );
    assert_fields(
        &run(),
        json!({ "load": "warm", "warmed": 8, "linked": 6, "hits": 8, "saved": false }),
    );
}

#[test]
fn the_text_says_how_many_were_linked() {
    let dir = temp();
    let ran = on(Radv25, "start --count 4 --libraries --dir")
        .arg(dir.path())
        .exits(0);
    assert_contains(&ran.stdout, "3 pipelines from libraries");
}
