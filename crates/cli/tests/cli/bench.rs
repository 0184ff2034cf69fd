//! `bench`, on drivers that cache and on one that does not.

use serde_json::json;
use xtask::drivers::Driver::{Lavapipe, Radv25, Turnip};

use crate::support::*;

#[test]
fn the_warm_start_hits_on_every_pipeline() {
    for driver in RADV {
        let bench = on(driver, "bench --count 4 --json").json();
        assert_eq!(
            fields(&bench),
            "device driver pipelines cold warm caches speed_up driver_cache_off replayed new_driver"
        );
        assert_fields(
            &bench,
            json!({ "pipelines": 4, "caches": true, "driver_cache_off": true }),
        );
        assert_fields(&bench["cold"], json!({ "hits": 0 }));
        assert_fields(&bench["warm"], json!({ "hits": 4 }));
        assert_fields(&bench["replayed"], json!({ "hits": 4 }));
        assert_eq!(
            fields(&bench["replayed"]),
            "hits open_ms create_ms total_ms replay_ms"
        );

        assert_eq!(
            fields(&bench["new_driver"]),
            "hits open_ms create_ms total_ms stalls"
        );

        let number = |pointer: &str| bench.pointer(pointer).unwrap().as_f64().unwrap();
        // Whatever was not a hit stalled, and so did each hit that had to wait.
        let misses = 4.0 - number("/new_driver/hits");
        assert!(
            (misses..=4.0).contains(&number("/new_driver/stalls")),
            "{bench}"
        );
        let total = |run| number(&format!("/{run}/open_ms")) + number(&format!("/{run}/create_ms"));
        assert!((number("/warm/total_ms") - total("warm")).abs() < 0.001);
        assert!((number("/speed_up") - total("cold") / total("warm")).abs() < 0.06);
    }
}

#[test]
fn the_text_names_the_device_the_times_the_hits_and_the_speed_up() {
    let text = on(Radv25, "bench --count 2").exits(0).stdout;
    for part in [
        "NAVI21",
        "Mesa 25.0.7",
        "ms, 0 of 2 hits",
        "ms, 2 of 2 hits",
        " times\n",
        "2 of 2 hits, after ",
    ] {
        assert_contains(&text, part);
    }
    let first_figure = text.lines().nth(2).unwrap();
    assert!(
        first_figure.ends_with(" of 2 stalled, with nothing run first"),
        "{text}"
    );
}

#[test]
fn a_driver_that_caches_nothing_is_reported() {
    assert_contains(
        &on(Lavapipe, "bench --count 2").exits(0).stdout,
        "this driver caches nothing",
    );
    let bench = on(Lavapipe, "bench --count 2 --json").json();
    assert_fields(&bench, json!({ "caches": false, "speed_up": null }));
}

#[test]
fn a_driver_with_wrong_feedback_still_gets_its_speed_up() {
    let bench = on(Turnip, "bench --count 1 --json").json();
    assert_fields(&bench["warm"], json!({ "hits": null }));
    assert_fields(&bench, json!({ "caches": true }));
    assert!(bench["speed_up"].is_f64(), "{bench}");
}

#[test]
fn bench_ignores_the_users_settings_and_leaves_nothing_behind() {
    let dir = temp();
    let bench = on(Radv25, "bench --count 2 --json")
        .envs([
            ("PIPEWARM_DISABLE", "1"),
            ("MESA_SHADER_CACHE_DISABLE", "false"),
        ])
        .envs(["PIPEWARM_DIR", "XDG_CACHE_HOME", "TMPDIR"].map(|name| (name, dir.path())))
        .json();
    assert_fields(&bench["warm"], json!({ "hits": 2 }));
    // Mesa's own disk cache would also appear in this folder, if it were on.
    assert_eq!(names_in(dir.path()), [""; 0]);
}
