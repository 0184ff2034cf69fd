//! Programs that others wrote, under `pipewarm run` and the validation layer.

use std::ffi::OsString;
use std::process::Command;
use std::{env, fs};

use serde_json::{Value, json};
use xtask::drivers::Driver;
use xtask::layer::NAME as OURS;
use xtask::programs::Program;

use crate::run::{Sandbox, summary};
use crate::support::{Finished, Run, assert_fields};

const VALIDATION: &str = "VK_LAYER_KHRONOS_validation";
const SETTINGS: &str = "khronos_validation.debug_action = VK_DBG_LAYER_ACTION_LOG_MSG\n\
                        khronos_validation.report_flags = error,warn,perf\n\
                        khronos_validation.log_filename = validation.log\n";

struct ProgramTest {
    sandbox: Sandbox,
    program: Program,
    driver: Driver,
    size: u32,
}

impl ProgramTest {
    fn new(program: Program, driver: Driver, size: u32) -> Self {
        let sandbox = Sandbox::new();
        fs::create_dir(sandbox.at("home")).unwrap();
        fs::write(sandbox.at("vk_layer_settings.txt"), SETTINGS).unwrap();
        Self {
            sandbox,
            program,
            driver,
            size,
        }
    }

    fn command(&self, under_ours: bool) -> Command {
        let words = "run --json --dir caches --report trace.json --"
            .split(' ')
            .map(OsString::from);
        let launcher = [self.sandbox.at("bin/pipewarm").into()]
            .into_iter()
            .chain(words);
        let launcher: Vec<_> = launcher.filter(|_| under_ours).collect();
        let mut command = self
            .program
            .command(self.driver, &launcher, self.size)
            .unwrap();
        command
            .current_dir(self.sandbox.at(""))
            .env("XDG_CACHE_HOME", self.sandbox.at("home"));
        command
    }

    /// Runs with `layers`, from the top down. Also returns the ids of the validation messages.
    fn validated(&self, layers: &[&str]) -> (Finished, Vec<String>) {
        let mut command = self.command(layers.contains(&OURS));
        // Older loaders order the layers as they find them, whatever the list says.
        let theirs = command
            .get_envs()
            .find(|(name, _)| *name == "VK_LAYER_PATH");
        let theirs = theirs.unwrap().1.unwrap().to_owned();
        let ours = fs::canonicalize(self.sandbox.at("bin"))
            .unwrap()
            .join("pipewarm_layer.d")
            .into();
        let search = layers
            .iter()
            .map(|layer| if *layer == OURS { &ours } else { &theirs });
        let ran = command
            .env("VK_LAYER_PATH", env::join_paths(search).unwrap())
            .env("VK_INSTANCE_LAYERS", layers.join(":"))
            .env("VK_LOADER_DEBUG", "layer")
            .exits(0);

        let (_, stack) = ran
            .stderr
            .rsplit_once("vkCreateDevice layer callstack")
            .unwrap();
        assert!(
            layers
                .iter()
                .map(|layer| stack.find(layer).expect(layer))
                .is_sorted(),
            "{stack}"
        );

        let log = self.sandbox.at("validation.log");
        let text = fs::read_to_string(&log).unwrap();
        fs::remove_file(log).unwrap();
        let ids = text
            .split(": [ ")
            .skip(1)
            .filter_map(|rest| rest.split(' ').next());
        (ran, ids.map(str::to_owned).collect())
    }

    /// Runs without our layer, and then in each of `orders`, whose summaries it returns.
    fn adds_no_message<const N: usize>(&self, orders: [[&str; 2]; N]) -> [Value; N] {
        let (_, usual) = self.validated(&[VALIDATION]);
        orders.map(|layers| {
            let (ran, messages) = self.validated(&layers);
            let count = |all: &[String], id| all.iter().filter(|each| *each == id).count();
            for id in &messages {
                assert!(
                    count(&messages, id) <= count(&usual, id),
                    "{id} with {layers:?}"
                );
            }
            summary(&ran)
        })
    }

    /// How many slices of this category the last run's trace has.
    fn slices(&self, category: &str) -> usize {
        let trace: Value =
            serde_json::from_slice(&fs::read(self.sandbox.at("trace.json")).unwrap()).unwrap();
        let events = trace["traceEvents"].as_array().unwrap().iter();
        events.filter(|event| event["cat"] == category).count()
    }
}

const BELOW: [&str; 2] = [OURS, VALIDATION];
const ABOVE: [&str; 2] = [VALIDATION, OURS];

#[track_caller]
fn assert_cold_then_warm(summaries: &[Value]) {
    let pipelines = &summaries[0]["pipelines"];
    assert!(
        summaries[0]["from_shards"].as_u64() < pipelines.as_u64(),
        "{summaries:?}"
    );
    for warm in &summaries[1..] {
        assert_fields(
            warm,
            json!({ "pipelines": pipelines, "from_shards": pipelines, "warnings": [] }),
        );
    }
}

#[test]
fn ncnn_is_cached_despite_its_own_empty_cache_with_no_new_validation_message() {
    let test = ProgramTest::new(Program::Ncnn, Driver::Radv25Shim, 6);
    assert_cold_then_warm(&test.adds_no_message([BELOW, BELOW, ABOVE]));
    assert!(test.slices("pipeline") >= 6);
}

#[test]
fn vkcube_is_cached_and_its_frames_are_traced_with_no_new_validation_message() {
    let test = ProgramTest::new(Program::Vkcube, Driver::Radv25Shim, 6);
    assert_cold_then_warm(&test.adds_no_message([BELOW, BELOW, ABOVE]));
    assert_eq!(
        ["pipeline", "frame"].map(|category| test.slices(category)),
        [1, 5]
    );
}

#[test]
fn pygfx_is_cached_though_it_never_destroys_its_device() {
    let test = ProgramTest::new(Program::Pygfx, Driver::Radv25Shim, 2);
    assert_cold_then_warm(&[(); 2].map(|()| summary(&test.command(true).exits(0))));
}

/// This runs on lavapipe, since the validation layer keeps timing out on the DRM shim's fake semaphores.
#[test]
fn pygfx_gets_no_new_validation_message() {
    let test = ProgramTest::new(Program::Pygfx, Driver::Lavapipe, 1);
    test.adds_no_message([BELOW, ABOVE]);
    assert!(test.slices("pipeline") >= 1);
}
