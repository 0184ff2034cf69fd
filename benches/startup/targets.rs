//! The ratios that pipewarm is held to, each between medians of one run.

use serde::Serialize;
use xtask::drivers::Driver::{self, Radv22, Radv25, Radv25Shim};
use xtask::drivers::VENDORS;

use crate::results::{Results, rounded};

#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "snake_case")]
enum Target {
    AtLeast(f64),
    AtMost(f64),
    /// A limit on the difference, in place of the ratio.
    AtMostMore(f64),
    /// No target: the ratio is shown for information.
    None,
}

use Target::{AtLeast, AtMost, AtMostMore};

/// A group, a contender and a metric.
type Figure = [&'static str; 3];

const BOTH: &[Driver] = &[Radv25, Radv22];
/// Every driver that caches.
pub const COMPILERS: &[Driver] = &[
    Radv25,
    Radv22,
    Driver::Radv26,
    Driver::Nvk,
    Driver::Turnip,
    Driver::Honeykrisp,
];
const OTHERS: &[Driver] = COMPILERS.split_at(1).1;
/// The vendors that have shader objects.
pub const SHADER_OBJECTS: &[Driver] = &[Driver::Radv26, Driver::Nvk, Driver::Honeykrisp];
/// The divisor for a figure whose target is absolute.
const ONE: Figure = ["", "1", ""];
const MANY: &str = "shards, 300 of 100 MB";
const TWO: &str = "shards, two threads";

/// The drivers, the dividend, the divisor, and the target, which Mesa 22.3.6 is held to only for shards.
#[rustfmt::skip]
const RATIOS: &[(&[Driver], Figure, Figure, Target)] = &[
    (&[Radv25], ["new driver, saved game", "layer", "stalls"], ONE, AtMost(3.0)),
    (&[Radv25], ["new driver, two jumps", "layer", "stalls"], ONE, AtMost(9.0)),
    (&[Radv25], ["new driver, patch", "layer", "stalls"], ONE, AtMost(1.0)),
    (&[Radv25], ["new driver, out of order", "layer", "stalls"], ONE, AtMost(15.0)),
    (&[Radv25], ["new driver, loading screen", "layer", "total_ms"], ["new driver, loading screen", "two threads", "total_ms"], AtMost(1.15)),
    (&[Radv25], ["new driver, loading screen", "layer", "compiled_twice"], ONE, AtMost(2.0)),
    (&[Radv25], ["new driver, busy cores", "layer", "longest_ms"], ["new driver, busy cores", "none", "longest_ms"], AtMost(2.0)),
    (&[Radv25Shim], ["new driver, Dolphin", "layer", "create_ms"], ["new driver, Dolphin", "cold", "create_ms"], AtMost(0.6)),
    (&[Radv25Shim], ["new driver, Dolphin", "layer", "cpu_ms"], ["new driver, Dolphin", "cold", "cpu_ms"], AtMost(1.1)),
    (&[Radv25Shim], ["new driver, ncnn", "layer", "create_ms"], ["new driver, ncnn", "cold", "create_ms"], AtMost(0.6)),
    (&[Radv25Shim], ["new driver, ncnn", "layer", "cpu_ms"], ["new driver, ncnn", "cold", "cpu_ms"], AtMost(1.1)),
    // The compiles that pipewarm gives a cause, against the driver's on the program's threads.
    (&[Radv25Shim], ["new driver, Dolphin", "layer", "with_cause"], ["new driver, Dolphin", "layer", "own_compiles"], Target::None),
    (&[Radv25Shim], ["new driver, Dolphin, warm", "8 threads", "compiles"], ["new driver, Dolphin, warm", "1 thread", "compiles"], AtMost(1.02)),
    (&[Radv25Shim], ["new driver, Dolphin, warm", "8 threads", "cpu_ms"], ["new driver, Dolphin, warm", "1 thread", "cpu_ms"], AtMost(1.1)),
    (BOTH, ["warm start", "none", "start_ms"], ["warm start", "pipewarm", "start_ms"], AtLeast(100.0)),
    (BOTH, ["warm start", "driver", "start_ms"], ["warm start", "pipewarm", "start_ms"], AtLeast(5.0)),
    (BOTH, ["warm start", "pipewarm", "start_ms"], ["warm start", "naive", "start_ms"], AtMost(1.2)),
    (BOTH, ["100 MB", "pipewarm", "open_ms"], ["100 MB", "naive", "open_ms"], AtMost(0.85)),
    (BOTH, ["100 MB", "pipewarm", "open_ms"], ["100 MB", "floor", "open_ms"], AtMost(1.25)),
    (BOTH, ["100 MB", "background", "open_ms"], ["100 MB", "naive", "open_ms"], AtMost(0.01)),
    (BOTH, ["100 MB", "pipewarm", "save_ms"], ["100 MB", "naive", "save_ms"], AtMost(0.2)),
    (BOTH, ["100 MB, 4 new", "pipewarm", "save_ms"], ["100 MB, 4 new", "naive + fsync", "save_ms"], AtMost(1.2)),
    // "Within the noise" is taken as 2%, though a compile's own time can vary by more.
    (BOTH, ["cold start", "pipewarm", "total_ms"], ["cold start", "naive", "total_ms"], AtMost(1.02)),
    (BOTH, ["100 MB", "pipewarm", "open_heap_mb"], ["100 MB", "fixture", "size_mb"], AtMost(0.01)),
    (BOTH, ["100 MB, 4 new", "pipewarm", "save_heap_mb"], ["100 MB", "fixture", "size_mb"], AtMost(1.01)),
    (BOTH, ["100 MB", "pipewarm", "open_ms"], ["10 MB", "pipewarm", "open_ms"], AtMost(12.0)),
    (BOTH, ["100 MB", "floor", "open_ms"], ["10 MB", "floor", "open_ms"], Target::None),
    (BOTH, ["100 MB, 4 new", "pipewarm", "save_ms"], ["10 MB, 4 new", "pipewarm", "save_ms"], AtMost(12.0)),
    (BOTH, ["100 MB, 4 new", "pipewarm", "resident_mb"], ["10 MB, 4 new", "pipewarm", "resident_mb"], AtMost(12.0)),
    (BOTH, ["100 MB, evicted", "pipewarm", "open_ms"], ["100 MB, evicted", "naive", "open_ms"], Target::None),
    (BOTH, ["8 threads, cold", "workers", "total_ms"], ["8 threads, cold", "shared", "total_ms"], Target::None),
    (BOTH, ["8 threads, warm", "workers", "total_ms"], ["8 threads, warm", "shared", "total_ms"], Target::None),
    (&[Radv25], ["libraries", "whole", "combination_ms"], ["libraries", "linked", "combination_ms"], AtLeast(200.0)),
    (&[Radv25], ["libraries", "whole", "all_ms"], ["libraries", "linked", "all_ms"], AtLeast(8.0)),
    (VENDORS, ["vendors", "none", "start_ms"], ["vendors", "pipewarm", "start_ms"], AtLeast(100.0)),
    (&[Radv25], ["layer, samples", "naive", "start_ms"], ["layer, samples", "layer", "start_ms"], AtLeast(25.0)),
    (&[Radv25], ["layer, samples", "layer", "start_ms"], ["layer, samples", "floor", "start_ms"], AtMost(1.25)),
    (&[Radv25], ["layer, samples", "new route", "start_ms"], ["layer, samples", "floor", "start_ms"], Target::None),
    (&[Radv25], ["layer, samples", "layer", "resident_mb"], ["layer, samples", "none + 10 MB", "resident_mb"], AtMost(1.0)),
    (&[Radv25], ["layer, tiny", "naive", "start_ms"], ["layer, tiny", "layer", "start_ms"], AtLeast(25.0)),
    (&[Radv25], ["layer, tiny", "layer", "start_ms"], ["layer, tiny", "floor", "start_ms"], Target::None),
    (&[Radv25], ["layer, tiny", "layer", "resident_mb"], ["layer, tiny", "none + 10 MB", "resident_mb"], AtMost(1.0)),
    (&[Radv25], ["layer, first run", "layer", "start_ms"], ["layer, first run", "none", "start_ms"], AtMost(1.05)),
    (&[Radv25], ["layer, first run, tiny", "layer", "start_ms"], ["layer, first run, tiny", "none", "start_ms"], Target::None),
    (&[Radv25Shim], ["layer, ncnn", "first", "create_ms"], ["layer, ncnn", "second", "create_ms"], AtLeast(30.0)),
    (&[Radv25Shim], ["layer, pygfx", "first", "create_ms"], ["layer, pygfx", "second", "create_ms"], AtLeast(30.0)),
    (&[Radv25], ["recipes, update", "cold", "start_ms"], ["recipes, update", "first start", "start_ms"], AtLeast(100.0)),
    // The device's creation is left out, since on these drivers it varies by more than the
    // pipelines take.
    (VENDORS, ["recipes, update", "cold", "create_ms"], ["recipes, update", "first start", "create_ms"], Target::None),
    (&[Radv25], ["shipped shards", "first", "start_ms"], ["shipped shards", "second", "start_ms"], AtMost(1.2)),
    (VENDORS, ["shipped shards", "first", "create_ms"], ["shipped shards", "second", "create_ms"], AtMost(1.2)),
    (&[Radv25Shim], ["recipes, ncnn", "cold", "create_ms"], ["recipes, ncnn", "first start", "create_ms"], AtLeast(30.0)),
    (&[Radv25Shim], ["recipes, pygfx", "cold", "create_ms"], ["recipes, pygfx", "first start", "create_ms"], AtLeast(30.0)),
    (&[Radv25], ["recipes, loading screen", "replay", "compiled_after"], ["recipes, loading screen", "replay", "pipelines"], AtMost(0.0)),
    (&[Radv25], ["recipes, loading screen", "replay", "screen_ms"], ["recipes, loading screen", "compile", "screen_ms"], AtMost(1.05)),
    (&[Radv25], ["recipes, recording", "on", "total_ms"], ["recipes, recording", "off", "total_ms"], AtMost(1.05)),
    // "In proportion" is taken as within a tenth of it.
    (&[Radv25], ["recipes, ten times", "many", "time_ms"], ["recipes, ten times", "few", "time_ms"], AtMost(11.0)),
    (&[Radv25], ["recipes, ten times", "many", "resident_mb"], ["recipes, ten times", "few", "resident_mb"], AtMost(2.0)),
    (&[Radv25], ["recipes, ten times, tiny", "many", "time_ms"], ["recipes, ten times, tiny", "few", "time_ms"], AtMost(11.0)),
    (&[Radv25], ["recipes, ten times, tiny", "many", "resident_mb"], ["recipes, ten times, tiny", "few", "resident_mb"], AtMost(2.0)),
    (SHADER_OBJECTS, ["shader objects", "cold", "create_ms"], ["shader objects", "second run", "create_ms"], AtLeast(100.0)),
    (SHADER_OBJECTS, ["shader objects", "cold", "create_ms"], ["shader objects", "after warm", "create_ms"], AtLeast(100.0)),
    (SHADER_OBJECTS, ["shader objects", "driver", "create_ms"], ["shader objects", "second run", "create_ms"], Target::None),
    (&[Radv25Shim], ["wgpu", "pipewarm", "start_ms"], ["wgpu", "naive", "start_ms"], Target::None),
    (&[Radv25], [MANY, "naive", "start_ms"], [MANY, "shards", "start_ms"], AtLeast(30.0)),
    (&[Radv25], [MANY, "naive", "start_ms"], [MANY, "floor", "start_ms"], Target::None),
    (&[Radv25], [MANY, "shards", "start_ms"], [MANY, "floor", "start_ms"], AtMost(1.25)),
    (&[Radv25], [MANY, "new route", "start_ms"], [MANY, "floor", "start_ms"], Target::None),
    // "Does not queue" is taken as a sleep in at most one of twenty creations, beyond the driver's own.
    (&[Radv25], [TWO, "shards", "sleeps"], [TWO, "floor", "sleeps"], AtMostMore(50.0)),
    (&[Radv25], [TWO, "autosave", "sleeps"], [TWO, "floor", "sleeps"], AtMostMore(50.0)),
    (&[Radv25], [TWO, "shards", "create_ms"], [TWO, "floor", "create_ms"], Target::None),
    (&[Radv25], [TWO, "autosave", "create_ms"], [TWO, "shards", "create_ms"], Target::None),
    (&[Radv25], [MANY, "shards", "resident_mb"], [MANY, "none", "resident_mb"], AtMostMore(10.0)),
    (&[Radv25], [MANY, "a tenth", "start_ms"], [MANY, "shards", "start_ms"], AtLeast(0.667)),
    (&[Radv25], [MANY, "naive + 4", "save_ms"], [MANY, "shards + 4", "save_ms"], AtLeast(30.0)),
    (COMPILERS, ["shards, all of 1,000", "shards", "start_ms"], ["shards, all of 1,000", "pipewarm", "start_ms"], AtMost(2.0)),
    (COMPILERS, ["shards, all of 1,000", "floor", "start_ms"], ["shards, all of 1,000", "pipewarm", "start_ms"], Target::None),
    (COMPILERS, ["shards, all of 1,000", "shards", "packs_written"], ONE, AtMost(0.0)),
    (COMPILERS, ["shards, 14 of 1,000", "naive", "start_ms"], ["shards, 14 of 1,000", "shards", "start_ms"], Target::None),
    (&[Radv25], ["shards, cold", "shards", "start_ms"], ["shards, cold", "pipewarm", "start_ms"], AtMost(1.05)),
    (OTHERS, ["shards, cold", "shards", "start_ms"], ["shards, cold", "pipewarm", "start_ms"], Target::None),
    // Four times the states: "in proportion" is taken as at most five times, where quadratic is 16.
    (&[Radv25], ["shards, one key", "2,000", "cold_ms"], ["shards, one key", "500", "cold_ms"], AtMost(5.0)),
    (&[Radv25], ["shards, one key", "2,000", "warm_ms"], ["shards, one key", "500", "warm_ms"], AtMost(5.0)),
    (&[Radv25], ["shards, one key", "2,000", "written_mb"], ["shards, one key", "500", "written_mb"], AtMost(5.0)),
    (&[Radv25], ["shards, 1,000 runs", "shards", "most_packs"], ONE, AtMost(20.0)),
    (&[Radv25], ["shards, 1,000 runs", "shards", "written_mb"], ["shards, 1,000 runs", "shards", "size_mb"], AtMost(10.0)),
];

#[derive(Serialize)]
pub struct Ratio {
    driver: String,
    of: Figure,
    to: Figure,
    ratio: f64,
    target: Target,
}

/// How many ratios a whole run gives. Only a `full` one has Dolphin.
pub fn count(full: bool) -> usize {
    let measured = RATIOS
        .iter()
        .filter(|(_, [group, ..], ..)| full || !group.contains("Dolphin"));
    measured.map(|(drivers, ..)| drivers.len()).sum()
}

/// The ratios whose two sides were measured.
pub fn evaluate(results: &Results) -> Vec<Ratio> {
    let ratio = |driver, of: Figure, to: Figure, target| {
        let median =
            |[group, contender, metric]: Figure| results.median(driver, group, contender, metric);
        let target = if driver != Radv22 || of[0].starts_with("shards") {
            target
        } else {
            Target::None
        };
        Some(Ratio {
            driver: driver.to_string(),
            of,
            to,
            ratio: match target {
                AtMostMore(_) => median(of)? - median(to)?,
                _ if to == ONE => median(of)?,
                _ => median(of)? / median(to)?,
            },
            target,
        })
    };
    let on = |driver| {
        let ours = RATIOS
            .iter()
            .filter(move |(drivers, ..)| drivers.contains(&driver));
        ours.filter_map(move |(_, of, to, target)| ratio(driver, *of, *to, *target))
    };
    [Radv25, Radv22, Radv25Shim]
        .into_iter()
        .chain(VENDORS.iter().copied())
        .flat_map(on)
        .collect()
}

pub fn table(ratios: &[Ratio]) -> String {
    let row = |Ratio {
                   driver,
                   of,
                   to,
                   ratio,
                   target,
               }: &Ratio| {
        let verdict = |met| if met { "met" } else { "MISSED" };
        let target = match *target {
            AtLeast(least) => format!("at least {least}: {}", verdict(*ratio >= least)),
            AtMost(most) => format!("at most {most}: {}", verdict(*ratio <= most)),
            AtMostMore(most) => format!("at most {most} more: {}", verdict(*ratio <= most)),
            Target::None => String::new(),
        };
        format!(
            "{driver}: {:<46} / {:<42} {:>8}  {target}\n",
            of.join(" "),
            to.join(" "),
            rounded(*ratio)
        )
    };
    ratios.iter().map(row).collect()
}
