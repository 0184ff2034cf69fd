//! `pipewarm run --report`, with the page in a real browser.

use std::fs;
use std::io::Cursor;
use std::process::Command;
use std::time::{Duration, SystemTime};

use ash::vk;
use pipewarm_hook::trace::{Event, Kind, Source, What};
use pipewarm_workload::{Gpu, GpuOptions, Workload};
use serde_json::{Value, json};
use xtask::harness;

use crate::run::Place;
use crate::support::{Run, has, says};

const AWKWARD: &str =
    "</script><img src=x onerror=document.title='broken'><!-- @RUN@ \"\\ \u{2028}&lt;\u{1F525}";
/// The light theme's `--compiled` and `--shard`.
const COLOURS: [[u8; 3]; 2] = [[0xd9, 0x48, 0x0f], [0x1c, 0x7e, 0xd6]];

/// The page's elements once its script has run, and how many pixels have each of [`COLOURS`].
fn browse(place: &Place) -> (String, [usize; 2]) {
    let page = format!("file://{}", place.at("report.html").display());
    let mut chromium = xtask::programs::chromium(&place.at("profile")).unwrap();
    chromium.current_dir(place.at("")).args([
        "--dump-dom",
        "--screenshot=page.png",
        "--window-size=1200,800",
    ]);
    let dom = chromium.arg(page).exits(0).stdout;

    let mut png = png::Decoder::new(Cursor::new(fs::read(place.at("page.png")).unwrap()))
        .read_info()
        .unwrap();
    let mut pixels = vec![0; png.output_buffer_size().unwrap()];
    let samples = png.next_frame(&mut pixels).unwrap().color_type.samples();
    let count = |colour: [u8; 3]| {
        pixels
            .chunks(samples)
            .filter(|pixel| pixel.starts_with(&colour))
            .count()
    };
    let (elements, _) = dom.split_once("<script").unwrap();
    (elements.to_owned(), COLOURS.map(count))
}

/// Creates five pipelines twice, and gives the first a name.
fn name_pipelines() {
    let gpu = Gpu::new(&GpuOptions::default().validation(true)).unwrap();
    let debug = ash::ext::debug_utils::Device::new(gpu.instance(), gpu.device());
    let name = std::ffi::CString::new(AWKWARD).unwrap();
    // SAFETY: validation brings the extension, no pipeline is used, and the workload is dropped first.
    unsafe {
        let workload = Workload::new(gpu.device()).unwrap();
        for index in 0..10 {
            let pipeline = workload
                .create(index % 5 * 4 + 3, vk::PipelineCache::null())
                .unwrap();
            if index == 0 {
                let info = vk::DebugUtilsObjectNameInfoEXT::default().object_handle(pipeline);
                debug
                    .set_debug_utils_object_name(&info.object_name(&name))
                    .unwrap();
            }
            gpu.device().destroy_pipeline(pipeline, None);
        }
    }
    assert_eq!(gpu.finish(), Vec::<String>::new());
}

/// `pipewarm run --report`, for this test in the role of a program.
fn report_on_this_test(place: &Place, report: &str) -> Command {
    let (mut run, program) = (
        place.run(&format!("--report {report} --")),
        harness::child("program"),
    );
    run.arg(program.get_program()).args(program.get_args());
    run.envs(
        program
            .get_envs()
            .filter_map(|(name, value)| Some((name, value?))),
    );
    run
}

#[test]
fn both_reports_show_ten_real_pipelines_and_a_name_stays_text() {
    if harness::role().is_some() {
        return name_pipelines();
    }
    let place = Place::new();
    says(
        &report_on_this_test(&place, "report.html").exits(0).stderr,
        "wrote report.html",
    );
    let (page, [compiled, _]) = browse(&place);
    let escaped = AWKWARD
        .replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;");
    says(&page, &format!(">{escaped}</td>"));
    says(&page, "The slowest pipeline took ");
    says(&page, "5 came from a shard");
    says(&page, "<title>pipewarm: ");
    assert_eq!(page.matches("<td class=\"name\"").count(), 10);
    assert!(compiled > 500, "{compiled}");

    report_on_this_test(&place, "report.json").exits(0);
    let trace: Value = serde_json::from_slice(&fs::read(place.at("report.json")).unwrap()).unwrap();
    let events = trace["traceEvents"].as_array().unwrap();
    let slices: Vec<_> = events.iter().filter(|event| event["ph"] == "X").collect();
    assert_eq!(slices.len(), 10);
    has(
        slices[0],
        json!({ "name": AWKWARD, "args": { "kind": "compute", "source": "shard" } }),
    );
    for pair in slices.windows(2) {
        let number = |slice: &Value, field: &str| slice[field].as_u64().unwrap();
        assert!(number(pair[0], "ts") + number(pair[0], "dur") <= number(pair[1], "ts"));
    }
}

/// Stands in for the layer in a long game: 20,000 pipelines on four threads, and two stutters.
fn trace_a_long_game() {
    let mut at = SystemTime::UNIX_EPOCH.elapsed().unwrap();
    let mut lines = String::new();
    let mut write = |thread, at, what| {
        lines += &format!(
            "{}\n",
            Event {
                process: 1,
                thread,
                at,
                what
            }
        )
    };
    write(1, at, What::Loaded("game".into()));
    for handle in 0..20_000 {
        let (source, micros) = match handle {
            7_001 => (Source::Compiled, 250_000),
            15_001 => (Source::Compiled, 90_000),
            _ => (Source::Shard, 40),
        };
        if handle % 10 == 0 {
            write(1, at, What::Frame);
        }
        let (thread, kind, time) = (
            handle as u32 % 4 + 1,
            Kind::Graphics,
            Duration::from_micros(micros),
        );
        write(
            thread,
            at,
            What::Pipeline {
                handle,
                kind,
                source,
                time,
            },
        );
        write(
            thread,
            at,
            What::Name {
                handle,
                name: format!("material {handle}"),
            },
        );
        // One frame is long for a reason that is not a pipeline.
        at += time + Duration::from_micros(if handle == 101 { 150_000 } else { 1_600 });
    }
    fs::write(
        std::env::var_os(pipewarm_hook::trace::FILE_VARIABLE).unwrap(),
        lines,
    )
    .unwrap();
}

#[test]
fn the_page_finds_two_stutters_among_20_000_pipelines() {
    if harness::role().is_some() {
        return trace_a_long_game();
    }
    let place = Place::new();
    report_on_this_test(&place, "report.html").exits(0);
    let (page, [compiled, from_shards]) = browse(&place);
    says(
        &page,
        "2 frames stuttered on pipelines. The worst took 266 ms",
    );
    says(&page, "20,000 pipelines and 1,999 frames");
    let (_, first_row) = page.split_once("<td class=\"name\"").unwrap();
    says(
        first_row.split("</tr>").next().unwrap(),
        ">material 7001</td><td>250 ms</td>",
    );
    assert_eq!(page.matches("<td class=\"name\"").count(), 50);
    assert!(
        compiled > 500 && from_shards > 10_000,
        "{compiled} {from_shards}"
    );
}
