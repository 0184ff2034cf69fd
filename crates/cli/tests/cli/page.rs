//! The page of `pipewarm run --report`, in a real browser. `cargo xtask test-report` runs these.

use std::time::{Duration, SystemTime};
use std::{env, fs};

use pipewarm_hook::internal::trace::{Cause, Event, EventKind, FILE_VARIABLE, Kind, Source};
use xtask::harness;

use crate::browser::{Browser, Point};
use crate::report::{NAME_WITH_MARKUP, name_pipelines, run_this_test};
use crate::run::Sandbox;
use crate::support::{Run, assert_contains};

/// The light theme's `--compiled`, `--shard` and `--replay`.
const COMPILED: [u8; 3] = [0xd9, 0x48, 0x0f];
const SHARD: [u8; 3] = [0x1c, 0x7e, 0xd6];
const REPLAY: [u8; 3] = [0x2b, 0x8a, 0x3e];
/// The width of the lanes' labels, and a height that is inside the first lane.
const GUTTER: f64 = 130.0;
const FIRST_LANE: f64 = 30.0;
const NAMES: &str = "#pipelines td:first-child";

/// Runs `program` under `pipewarm run`, and then `check` on its report.
fn browse(program: fn(), check: impl FnOnce(&mut Browser)) {
    if harness::role().is_some() {
        return program();
    }
    let sandbox = Sandbox::new();
    run_this_test(&sandbox, "--report report.html").exits(0);
    check(&mut Browser::open(&sandbox.at("report.html")));
}

/// A JavaScript expression for the index of each pixel of the timeline that has `colour`.
fn pixels_of([red, green, blue]: [u8; 3]) -> String {
    let rgba = u32::from_le_bytes([red, green, blue, 0xff]);
    format!(
        "[...new Uint32Array(timeline.getContext('2d').getImageData(0, 0, timeline.width, timeline.height).data.buffer).entries()]\
         .filter(([, rgba]) => rgba === {rgba}).map(([index]) => index)"
    )
}

fn pixels(page: &mut Browser, colour: [u8; 3]) -> u64 {
    let count = page.eval(&format!("{}.length", pixels_of(colour)));
    count.as_u64().unwrap()
}

/// The timeline's highest pixel of `colour`.
fn highest(page: &mut Browser, colour: [u8; 3]) -> Point {
    let [x, y, width, _] = page.bounds("#timeline");
    let index = page.eval(&format!("{}[0]", pixels_of(colour)));
    let index = index.as_f64().unwrap();
    [x + index % width, y + (index / width).floor()]
}

/// The point in the first lane that is `share` of the way across.
fn across(page: &mut Browser, share: f64) -> Point {
    let [x, y, width, _] = page.bounds("#timeline");
    [x + GUTTER + share * (width - GUTTER), y + FIRST_LANE]
}

/// How many pipelines the table has.
fn listed(page: &mut Browser) -> f64 {
    let shown = page.text("#shown").replace(',', "");
    shown.split(' ').next().unwrap().parse().unwrap()
}

/// Stands in for the layer in a long game: 20,000 pipelines at an even rate on four threads, and two
/// stutters.
fn trace_a_long_game() {
    let mut at = SystemTime::UNIX_EPOCH.elapsed().unwrap();
    let mut lines = String::new();
    let mut write = |thread, at, kind| {
        let event = Event {
            process: 1,
            thread,
            at,
            kind,
        };
        lines += &format!("{event}\n");
    };
    write(1, at, EventKind::Loaded("game".into()));
    for handle in 0..20_000 {
        let (source, cause, micros) = match handle {
            7_001 => (Source::Compiled, Some(Cause::NeverRecorded), 250_000),
            15_001 => (Source::Compiled, Some(Cause::TooLate), 90_000),
            17_001 => (Source::Waited, None, 3_000),
            _ => (Source::Shard, None, 40),
        };
        if handle % 100 == 0 && handle < 5_000 {
            let time = Duration::from_millis(100);
            write(5, at, EventKind::Replayed { time });
        }
        if handle % 10 == 0 {
            write(1, at - Duration::from_micros(10), EventKind::Frame);
        }
        let (thread, time) = (handle as u32 % 4 + 1, Duration::from_micros(micros));
        let (kind, name) = (Kind::Graphics, format!("material {handle}"));
        write(
            thread,
            at,
            EventKind::Pipeline {
                cause,
                handle,
                kind,
                source,
                time,
            },
        );
        write(thread, at, EventKind::Name { handle, name });
        // One frame is long for a reason that is not a pipeline.
        at += time + Duration::from_micros(if handle == 101 { 150_000 } else { 1_600 });
    }
    fs::write(env::var_os(FILE_VARIABLE).unwrap(), lines).unwrap();
}

#[test]
#[ignore = "needs a browser"]
fn ten_real_pipelines_are_shown_and_a_name_stays_text() {
    browse(name_pipelines, |page| {
        let names = page.texts(NAMES);
        assert_eq!(names.len(), 10);
        assert!(names.contains(&NAME_WITH_MARKUP.into()), "{names:?}");
        assert_contains(&page.text("#verdict"), "The slowest pipeline took ");
        assert_contains(&page.text("#totals"), "5 came from a shard");
        assert_contains(&page.text("#devices"), "NAVI21");
        assert_contains(&page.text("#devices"), "Mesa 25.0.7");
        assert!(page.text("#causes").starts_with("never recorded: 5 in "));
        assert!(page.text("title").starts_with("pipewarm: "));
        assert!(pixels(page, COMPILED) > 100);
    });
}

#[test]
#[ignore = "needs a browser"]
fn two_stutters_are_found_among_20_000_pipelines_and_each_lists_its_own() {
    browse(trace_a_long_game, |page| {
        let verdict = "2 frames stuttered on pipelines. The worst took 266 ms";
        assert_contains(&page.text("#verdict"), verdict);
        assert_contains(&page.text("#totals"), "20,000 pipelines and 1,999 frames");
        assert_eq!(
            page.texts("#pipelines td")[..2],
            ["material 7001", "250 ms"]
        );
        assert!(pixels(page, COMPILED) > 500 && pixels(page, SHARD) > 10_000);

        let worst = highest(page, COMPILED);
        page.hover(worst);
        assert_contains(&page.text("#tip"), "Frame 701: 266 ms");
        page.drag(worst, worst);
        assert_eq!(page.text("#scope"), "Pipelines in frame 701");
        let mut names = page.texts(NAMES);
        names.sort();
        assert_eq!(
            names,
            Vec::from_iter((7000..7010).map(|n| format!("material {n}")))
        );

        page.click("#frames tbody tr:nth-child(3)");
        assert_eq!(page.text("#scope"), "Pipelines in frame 1501");
        assert_eq!(page.texts(NAMES)[0], "material 15001");
        page.press("Escape");
        assert_eq!(listed(page), 20_000.0);
    });
}

#[test]
#[ignore = "needs a browser"]
fn the_wheel_zooms_in_proportion_and_the_table_follows_the_view() {
    browse(trace_a_long_game, |page| {
        let middle = across(page, 0.5);
        for _ in 0..30 {
            page.wheel(middle, -2.0);
        }
        let after_small_steps = listed(page);
        assert!(
            (16_000.0..18_500.0).contains(&after_small_steps),
            "{after_small_steps}"
        );
        assert_eq!(page.text("#scope"), "Pipelines in view");
        page.click("#reset");
        page.wheel(middle, -60.0);
        assert!((listed(page) - after_small_steps).abs() <= 2.0);
        page.wheel(middle, 60.0);
        assert!(listed(page) >= 19_998.0);

        // Each half of the run has one stutter.
        let (start, end) = (across(page, 0.0), across(page, 0.5));
        page.drag(start, end);
        assert!((9_000.0..10_500.0).contains(&listed(page)));
        assert_eq!(page.texts(NAMES)[0], "material 7001");
        page.press("w");
        assert!((6_000.0..8_000.0).contains(&listed(page)));
        for _ in 0..30 {
            page.press("d");
        }
        assert_eq!(page.texts(NAMES)[0], "material 15001");
    });
}

#[test]
#[ignore = "needs a browser"]
fn the_filter_acts_on_the_timeline_and_on_both_tables() {
    browse(trace_a_long_game, |page| {
        let both_stutters = pixels(page, COMPILED);
        page.click("#filter");
        for key in "AL 15001".chars() {
            page.press(&key.to_string());
        }
        assert_eq!(page.texts(NAMES), ["material 15001"]);
        assert_eq!(page.texts("#frames td:first-child"), ["1501"]);
        assert_eq!(pixels(page, SHARD), 0);
        assert!((1..both_stutters / 2).contains(&pixels(page, COMPILED)));
    });
}

#[test]
#[ignore = "needs a browser"]
fn the_table_sorts_both_ways_and_scrolls_to_its_last_row() {
    browse(trace_a_long_game, |page| {
        page.click("#pipelines th:first-child button");
        assert_eq!(page.texts(NAMES)[9..11], ["material 9", "material 10"]);
        page.eval("pipelines.scrollTo(0, pipelines.scrollHeight)");
        assert_eq!(page.texts(NAMES).last().unwrap(), "material 19999");
        page.click("#pipelines tbody tr:last-child");
        assert_eq!(
            page.text("#pipelines .selected td:first-child"),
            "material 19999"
        );
        page.press("Enter");
        assert_eq!(page.texts(NAMES), ["material 19999"]);

        page.click("#reset");
        page.click("#pipelines th:first-child button");
        assert_eq!(page.texts(NAMES)[0], "material 19999");
        page.click("#frames th:first-child button");
        assert_eq!(page.texts("#frames td:first-child")[..2], ["1", "2"]);
    });
}

#[test]
#[ignore = "needs a browser"]
fn replay_has_a_lane_and_each_cause_lists_its_pipelines() {
    browse(trace_a_long_game, |page| {
        assert_contains(&page.text("#totals"), "1 of them after a wait for replay");
        assert_contains(&page.text("#totals"), "Replay created 50, in 5.00 s");
        let replay = highest(page, REPLAY);
        page.hover(replay);
        assert_contains(&page.text("#tip"), "Replay created a pipeline\n100 ms");

        let causes = [
            "never recorded: 1 in 250 ms",
            "replay was too late: 1 in 90.0 ms",
        ];
        assert_eq!(page.texts("#causes button"), causes);
        page.click("#causes button:last-child");
        assert_eq!(page.texts(NAMES), ["material 15001"]);
        assert_eq!(
            page.texts("#pipelines td:last-child"),
            ["replay was too late"]
        );
        page.click("#causes button:last-child");
        assert_eq!(listed(page), 20_000.0);
    });
}
