//! The layer, turned on by the environment alone.

#[expect(dead_code, reason = "its `main` only chooses a device and a path")]
#[path = "../../examples/triangle.rs"]
mod triangle;

use std::ffi::CStr;
use std::fs;
use std::path::Path;
use std::process::Command;

use pipewarm_hook::Options;
use pipewarm_hook::internal::trace::{Event, EventKind, FILE_VARIABLE, Source};
use pipewarm_workload::{Gpu, GpuOptions};
use xtask::drivers::Driver;
use xtask::harness::{on_driver, on_drivers};

use crate::calls::{concerns_pipelines, device_commands};
use crate::game::{
    Game, NO_CACHE, child, hooked, in_folder, not_stored, options, played, succeeds,
};
use crate::support::Engine;

/// Runs `command` under the layer, and returns where each of its pipelines came from.
fn sources(mut command: Command, dir: &Path, app: &str) -> Vec<Source> {
    let trace = dir.join("trace");
    fs::write(&trace, "").unwrap();
    xtask::layer::enable(&mut command, dir, app).unwrap();
    succeeds(command.env(FILE_VARIABLE, &trace));
    let source = |line| match Event::parse(line).unwrap().kind {
        EventKind::Pipeline { source, .. } => Some(source),
        _ => None,
    };
    fs::read_to_string(trace)
        .unwrap()
        .lines()
        .filter_map(source)
        .collect()
}

#[test]
fn with_the_hook_in_the_program_too_the_work_is_done_once() {
    if let Some((_, dir)) = played() {
        let game = Game::start(&dir);
        game.compile(NO_CACHE, &[3]);
        return game.finish();
    }
    // One for each loader.
    on_drivers(&[Driver::Radv25, Driver::Radv26], |_| {
        let dir = tempfile::tempdir().unwrap();
        let dir = dir.path();
        for expected in [Source::Compiled, Source::Shard] {
            assert_eq!(sources(child("hook", dir), dir, "layered"), [expected]);
        }
        assert_eq!(not_stored(dir, &[3]), [0; 0]);
        assert!(!dir.join("layered").exists());
    });
}

#[test]
fn a_program_with_a_pipeline_cache_keeps_its_blob_and_gains_shards() {
    let played = Engine::run_if_child(|engine, role| {
        let cache = engine.open();
        assert_eq!(
            engine.missing(cache.handle(), &[3]).is_empty(),
            role == "warm"
        );
        engine.compile(cache.handle(), &[3]);
    });
    if played {
        return;
    }
    in_folder(|dir| {
        assert_eq!(
            sources(child("cold", dir), dir, "first"),
            [Source::Compiled]
        );
        assert_eq!(
            sources(child("warm", dir), dir, "first"),
            [Source::Shard; 2]
        );
        succeeds(&mut child("cold", dir));
        assert_eq!(
            sources(child("warm", dir), dir, "second"),
            [Source::OwnCache; 2]
        );
        succeeds(&mut child("warm", dir));
    });
}

#[test]
fn draws_binds_and_presents_never_enter_the_layer() {
    let played = Engine::run_if_child(|engine, _| {
        let in_layer = |address: usize| {
            // SAFETY: the structure is valid when zeroed, and is filled with a string on success.
            unsafe {
                let mut found: libc::Dl_info = std::mem::zeroed();
                libc::dladdr(address as *const _, &mut found) != 0
                    && CStr::from_ptr(found.dli_fname)
                        .to_string_lossy()
                        .contains("pipewarm_layer")
            }
        };
        let commands = device_commands(engine.gpu.instance(), engine.device.handle());
        let ours: Vec<_> = commands
            .iter()
            .filter(|(_, address)| in_layer(*address))
            .collect();
        assert!(
            ours.len() > 10 && ours.iter().all(|(name, _)| concerns_pipelines(name)),
            "{ours:?}"
        );
    });
    if !played {
        in_folder(|dir| assert_eq!(sources(child("look", dir), dir, "app"), []));
    }
}

#[test]
fn the_layer_stays_off_unless_it_is_named() {
    if Engine::run_if_child(|engine, _| engine.compile(NO_CACHE, &[3])) {
        return;
    }
    in_folder(|dir| {
        let mut unnamed = child("compile", dir);
        xtask::layer::enable(&mut unnamed, dir, "Studio/Game").unwrap();
        succeeds(unnamed.env_remove("VK_INSTANCE_LAYERS"));
        assert_eq!(not_stored(dir, &[3]), [3]);
    });
}

#[test]
fn the_triangles_pixels_are_the_same_under_the_layer_and_the_hook() {
    let draw = |gpu: Gpu, dir: &Path, name: &str| {
        triangle::run(
            &gpu,
            &Options::for_app("", name).dir(dir),
            &dir.join(format!("{name}.png")),
        )
        .unwrap();
        assert_eq!(gpu.finish(), Vec::<String>::new());
    };
    let validated = GpuOptions::default().validation(true);
    if let Some((role, dir)) = played() {
        return draw(Gpu::new(&validated).unwrap(), &dir, &role);
    }
    on_driver(Driver::Lavapipe, || {
        let dir = tempfile::tempdir().unwrap();
        let dir = dir.path();
        draw(Gpu::new(&validated).unwrap(), dir, "plain");
        // lavapipe caches nothing, and so nothing may be said to come from a shard.
        for _ in 0..2 {
            assert_eq!(
                sources(child("layer", dir), dir, "shards"),
                [Source::Compiled]
            );
        }
        let (entry, hook) = hooked(&options(dir));
        draw(Gpu::with_entry(entry, &validated).unwrap(), dir, "hook");
        assert_eq!(hook.counts().pipelines, 1);
        let [plain, layer, hook] =
            ["plain.png", "layer.png", "hook.png"].map(|name| fs::read(dir.join(name)).unwrap());
        assert!(plain == layer && plain == hook);
    });
}
