//! Programs that others wrote, under `pipewarm run` and the validation layer.

use std::ffi::OsString;
use std::process::Command;
use std::{env, fs};

use serde_json::{Value, json};
use xtask::drivers::Driver;
use xtask::layer::NAME as OURS;
use xtask::programs::Program;

use crate::run::{Place, summary};
use crate::support::{Ran, Run, has};

const VALIDATION: &str = "VK_LAYER_KHRONOS_validation";
const SETTINGS: &str = "khronos_validation.debug_action = VK_DBG_LAYER_ACTION_LOG_MSG\n\
                        khronos_validation.report_flags = error,warn,perf\n\
                        khronos_validation.log_filename = validation.log\n";

struct Trial {
    place: Place,
    program: Program,
    driver: Driver,
    size: u32,
}

impl Trial {
    fn new(program: Program, driver: Driver, size: u32) -> Self {
        let place = Place::new();
        fs::create_dir(place.at("home")).unwrap();
        fs::write(place.at("vk_layer_settings.txt"), SETTINGS).unwrap();
        Self {
            place,
            program,
            driver,
            size,
        }
    }

    fn command(&self, under_ours: bool) -> Command {
        let words = "run --json --dir caches --report trace.json --"
            .split(' ')
            .map(OsString::from);
        let launcher = [self.place.at("bin/pipewarm").into()]
            .into_iter()
            .chain(words);
        let launcher: Vec<_> = launcher.filter(|_| under_ours).collect();
        let mut command = self
            .program
            .command(self.driver, &launcher, self.size)
            .unwrap();
        command
            .current_dir(self.place.at(""))
            .env("XDG_CACHE_HOME", self.place.at("home"));
        command
    }

    /// Runs with `layers`, from the top down. Also returns the ids of the validation messages.
    fn validated(&self, layers: &[&str]) -> (Ran, Vec<String>) {
        let mut command = self.command(layers.contains(&OURS));
        // Older loaders order the layers as they find them, whatever the list says.
        let theirs = command
            .get_envs()
            .find(|(name, _)| *name == "VK_LAYER_PATH");
        let theirs = theirs.unwrap().1.unwrap().to_owned();
        let ours = fs::canonicalize(self.place.at("bin"))
            .unwrap()
            .join("pipewarm_layer.json")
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

        let log = self.place.at("validation.log");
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
            serde_json::from_slice(&fs::read(self.place.at("trace.json")).unwrap()).unwrap();
        let events = trace["traceEvents"].as_array().unwrap().iter();
        events.filter(|event| event["cat"] == category).count()
    }
}

const BELOW: [&str; 2] = [OURS, VALIDATION];
const ABOVE: [&str; 2] = [VALIDATION, OURS];

#[track_caller]
fn is_cold_then_warm(summaries: &[Value]) {
    let pipelines = &summaries[0]["pipelines"];
    assert!(
        summaries[0]["from_shards"].as_u64() < pipelines.as_u64(),
        "{summaries:?}"
    );
    for warm in &summaries[1..] {
        has(
            warm,
            json!({ "pipelines": pipelines, "from_shards": pipelines, "warnings": [] }),
        );
    }
}

#[test]
fn ncnn_is_cached_despite_its_own_empty_cache_with_no_new_validation_message() {
    let trial = Trial::new(Program::Ncnn, Driver::Radv25Shim, 6);
    is_cold_then_warm(&trial.adds_no_message([BELOW, BELOW, ABOVE]));
    assert!(trial.slices("pipeline") >= 6);
}

#[test]
fn vkcube_is_cached_and_its_frames_are_traced_with_no_new_validation_message() {
    let trial = Trial::new(Program::Vkcube, Driver::Radv25Shim, 6);
    is_cold_then_warm(&trial.adds_no_message([BELOW, BELOW, ABOVE]));
    assert_eq!(
        ["pipeline", "frame"].map(|category| trial.slices(category)),
        [1, 5]
    );
}

#[test]
fn pygfx_is_cached_though_it_never_destroys_its_device() {
    let trial = Trial::new(Program::Pygfx, Driver::Radv25Shim, 2);
    is_cold_then_warm(&[(); 2].map(|()| summary(&trial.command(true).exits(0))));
}

/// On lavapipe: with the shim's make-believe semaphores, the validation layer times out again and again.
#[test]
fn pygfx_gets_no_new_validation_message() {
    let trial = Trial::new(Program::Pygfx, Driver::Lavapipe, 1);
    trial.adds_no_message([BELOW, ABOVE]);
    assert!(trial.slices("pipeline") >= 1);
}
