//! `pipewarm run --report`: the trace for Perfetto. The page is tested in `page`.

use std::fs;
use std::process::Command;

use ash::vk;
use pipewarm_workload::{Gpu, GpuOptions, Workload};
use serde_json::{Value, json};
use xtask::harness;

use crate::run::Sandbox;
use crate::support::{Run, assert_contains, assert_fields};

pub const NAME_WITH_MARKUP: &str =
    "</script><img src=x onerror=document.title='broken'><!-- @RUN@ \"\\ \u{2028}&lt;\u{1F525}";

/// Creates five pipelines twice, and gives the first a name.
pub fn name_pipelines() {
    let gpu = Gpu::new(&GpuOptions::default().validation(true)).unwrap();
    let debug = ash::ext::debug_utils::Device::new(gpu.instance(), gpu.device());
    let name = std::ffi::CString::new(NAME_WITH_MARKUP).unwrap();
    // SAFETY: validation enables `VK_EXT_debug_utils`, no pipeline is used, and the workload is dropped first.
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

/// `pipewarm run` with these words, and with this test binary as the program.
pub fn run_this_test(sandbox: &Sandbox, words: &str) -> Command {
    let (mut run, program) = (
        sandbox.run(&format!("{words} --")),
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
fn the_trace_shows_ten_real_pipelines_and_a_name_stays_text() {
    if harness::role().is_some() {
        return name_pipelines();
    }
    let sandbox = Sandbox::new();
    assert_contains(
        &run_this_test(&sandbox, "--report report.html")
            .exits(0)
            .stderr,
        "wrote report.html",
    );
    run_this_test(&sandbox, "--report report.json").exits(0);
    let trace: Value =
        serde_json::from_slice(&fs::read(sandbox.at("report.json")).unwrap()).unwrap();
    let events = trace["traceEvents"].as_array().unwrap();
    let slices: Vec<_> = events.iter().filter(|event| event["ph"] == "X").collect();
    assert_eq!(slices.len(), 10);
    assert_fields(
        slices[0],
        json!({ "name": NAME_WITH_MARKUP, "args": { "kind": "compute", "source": "shard", "cause": null } }),
    );
    for pair in slices.windows(2) {
        let number = |slice: &Value, field: &str| slice[field].as_u64().unwrap();
        assert!(number(pair[0], "ts") + number(pair[0], "dur") <= number(pair[1], "ts"));
    }
}
