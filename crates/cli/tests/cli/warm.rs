//! `warm` and `merge-recipes`, on what `run` recorded.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Duration;

use ash::vk::{self, Handle};
use pipewarm_ash::PayloadKind;
use pipewarm_hook::recipes::Link;
use pipewarm_hook::trace::{Event, FILE_VARIABLE, Source, What};
use pipewarm_recipe::{CreateInfo, Id, Program, Unrecordable, encode};
use pipewarm_store::pack::PackWriter;
use serde_json::{Value, json};
use xtask::drivers::Driver::{self, Radv22, Radv25};
use xtask::drivers::VENDORS;
use xtask::layer;
use xtask::programs::Program as Theirs;

use crate::support::*;

const FOSSIL: &str = "../recipe/tests/fixtures/workload-12.foz";

/// A start of the app `game` under the layer. It has no cache of its own, and does no replay.
fn game(driver: Driver, dir: &Path, words: &str) -> Command {
    let mut command = on(driver, &format!("start --json --app own {words}"));
    let _ = fs::remove_dir_all(dir.join("own"));
    layer::enable(&mut command, dir, "game").unwrap();
    command.env("PIPEWARM_REPLAY", "0");
    command
}

/// Where each of a program's pipelines came from.
fn sources(mut program: Command) -> Vec<Source> {
    let trace = tempfile::NamedTempFile::new().unwrap();
    program.env(FILE_VARIABLE, trace.path()).exits(0);
    let lines = fs::read_to_string(trace.path()).unwrap();
    let source = |event: Event| match event.what {
        What::Pipeline { source, .. } => Some(source),
        _ => None,
    };
    lines
        .lines()
        .filter_map(Event::parse)
        .filter_map(source)
        .collect()
}

fn from_shards(game: Command) -> usize {
    sources(game)
        .into_iter()
        .filter(|source| *source == Source::Shard)
        .count()
}

fn warm(driver: Driver, dir: &Path, words: &str) -> Command {
    let mut command = on(driver, &format!("warm --json --app game {words}"));
    command.arg("--dir").arg(dir);
    command
}

fn counts(reply: &Value) -> [u64; 4] {
    ["replayed", "current", "skipped", "failed"].map(|name| reply[name].as_u64().unwrap())
}

/// The counts of a `warm` of which the validation layer has nothing to say.
#[track_caller]
fn validated(warm: &mut Command) -> [u64; 4] {
    let ran = warm
        .env("VK_INSTANCE_LAYERS", "VK_LAYER_KHRONOS_validation")
        .exits(0);
    assert!(!ran.stderr.contains("Validation"), "{}", ran.stderr);
    counts(&ran.json())
}

#[test]
fn what_an_old_driver_recorded_warms_every_vendor_in_silence() {
    let dir = temp();
    game(Radv22, dir.path(), "--first 2 --count 2").exits(0);
    assert_eq!(counts(&warm(Radv22, dir.path(), "").json()), [0, 2, 0, 0]);
    for &driver in VENDORS.iter().chain([&Radv25]) {
        assert_eq!(
            validated(&mut warm(driver, dir.path(), "--threads 1")),
            [2, 0, 0, 0],
            "{driver}"
        );
        assert_eq!(
            from_shards(game(driver, dir.path(), "--first 2 --count 2")),
            2,
            "{driver}"
        );
    }
    assert_eq!(counts(&warm(Radv25, dir.path(), "").json()), [0, 2, 0, 0]);
}

#[test]
fn what_ncnn_and_pygfx_recorded_warms_them_and_any_vendor_that_can_make_it() {
    for (program, lacking) in [
        (Theirs::Ncnn, &[Driver::Nvk, Driver::Honeykrisp][..]),
        (Theirs::Pygfx, &[]),
    ] {
        let (dir, driver) = (temp(), Driver::Radv25Shim);
        let run = || {
            let mut command = program.command(driver, &[], 1).unwrap();
            layer::enable(&mut command, dir.path(), "game").unwrap();
            command
                .env("PIPEWARM_REPLAY", "0")
                .env("XDG_CACHE_HOME", dir.path());
            sources(command)
        };
        run();
        let folder = dir.path().join("game");
        let shards = names_in(&folder)
            .into_iter()
            .filter(|name| name.contains(".shards."));
        shards.for_each(|name| fs::remove_file(folder.join(name)).unwrap());
        let [all, ..] = counts(&warm(driver, dir.path(), "").json());
        assert!(all > 0 && run().iter().all(|source| *source == Source::Shard));
        for vendor in VENDORS {
            let expected = if lacking.contains(vendor) {
                [0, 0, all, 0]
            } else {
                [all, 0, 0, 0]
            };
            assert_eq!(
                validated(&mut warm(*vendor, dir.path(), "--threads 1")),
                expected,
                "{program:?} on {vendor}"
            );
        }
    }
}

#[test]
fn libraries_are_replayed_as_the_program_linked_them_and_skipped_where_there_are_none() {
    let dir = temp();
    game(Radv25, dir.path(), "--count 1 --libraries")
        .env("RADV_FORCE_FAMILY", "vangogh")
        .exits(0);
    // Four parts, the fast link and the optimised one.
    assert_eq!(
        counts(&warm(Radv25, dir.path(), "--threads 2").json()),
        [6, 0, 0, 0]
    );
    assert_eq!(
        game(Radv25, dir.path(), "--count 1 --libraries").json()["hits"],
        1
    );
    assert_eq!(
        validated(&mut warm(Driver::Nvk, dir.path(), "--threads 1")),
        [6, 0, 0, 0]
    );

    let reply = warm(Radv22, dir.path(), "").json();
    assert_eq!(counts(&reply), [0, 0, 6, 0]);
    says(&reply["reasons"].to_string(), "needs VK_");
}

#[test]
fn testers_recordings_merge_into_a_file_that_covers_a_first_launch() {
    let [alice, bob, player] = [temp(), temp(), temp()];
    game(Radv22, alice.path(), "--first 2 --count 2").exits(0);
    game(Radv25, bob.path(), "--first 3 --count 2").exits(0);
    let (out, junk) = (
        alice.path().join("game.recipes"),
        write(bob.path(), "junk", b"junk"),
    );
    let merge = |inputs: &[&Path]| {
        let mut command = pipewarm("merge-recipes --json -o");
        command.arg(&out).args(inputs);
        command
    };
    has(
        &merge(&[])
            .args(["--app", "game", "--dir"])
            .arg(alice.path())
            .json(),
        json!({ "pipelines": 2 }),
    );
    let ran = merge(&[&out, &junk, &bob.path().join("game")]).exits(1);
    has(&ran.json(), json!({ "pipelines": 3, "left_out": 0 }));
    says(&ran.stderr, "junk");
    let merged = fs::read(&out).unwrap();
    says(&merge(&[&junk]).exits(1).stderr, "was not written");
    assert_eq!(fs::read(&out).unwrap(), merged);

    assert_eq!(
        counts(&warm(Radv25, player.path(), "").arg(&out).json()),
        [3, 0, 0, 0]
    );
    assert_eq!(
        from_shards(game(Radv25, player.path(), "--first 2 --count 3")),
        3
    );
}

fn has_shards(dir: &Path) -> bool {
    let folder = dir.join("game");
    folder.exists()
        && names_in(&folder)
            .iter()
            .any(|name| name.contains(".shards.") && name.ends_with(".pwp"))
}

#[track_caller]
fn until(mut done: impl FnMut() -> bool) {
    assert!((0..60_000).any(|_| {
        std::thread::sleep(Duration::from_millis(1));
        done()
    }));
}

#[test]
fn a_program_that_fossilize_recorded_is_warm_even_from_an_archive_cut_short() {
    let dir = temp();
    let whole = fs::read(Path::new(env!("CARGO_MANIFEST_DIR")).join(FOSSIL)).unwrap();
    let cut = write(dir.path(), "cut.foz", &whole[..whole.len() - 300]);
    let [first, ..] = counts(&warm(Radv25, dir.path(), "").arg(&cut).json());
    assert!((1..12).contains(&first), "{first}");
    let whole = write(dir.path(), "whole.foz", &whole);
    assert_eq!(
        validated(warm(Radv25, dir.path(), "").arg(&whole)),
        [12 - first, first, 0, 0]
    );
    assert_eq!(from_shards(game(Radv25, dir.path(), "--count 12")), 12);
    let merged = pipewarm("merge-recipes --json -o")
        .arg(dir.path().join("out"))
        .args([cut, whole])
        .json();
    has(&merged, json!({ "pipelines": 12 }));
}

/// A file of compute pipelines, one for each body of a function `main`. Also gives their names.
fn file_of(dir: &Path, bodies: &[&[u32]]) -> (PathBuf, Vec<Id>) {
    let path = dir.join("made.recipes");
    let mut writer = PackWriter::stand_alone(&path, PayloadKind::Recipes).unwrap();
    let program = Program {
        api_version: vk::API_VERSION_1_1,
        content_version: 7,
        ..Program::default()
    }
    .encode();
    writer.put(Id::of(&program).0, &[], &program).unwrap();
    let mut known = Vec::new();
    let mut add = |info: CreateInfo, writer: &mut PackWriter| {
        let find = |kind, handle: u64| {
            known
                .get(handle as usize - 1)
                .cloned()
                .ok_or(Unrecordable::Handle(kind))
        };
        // SAFETY: each create info below points only to what is alive.
        let recipe = unsafe { encode(info, &find) }.unwrap();
        let id = recipe.known.id;
        writer.put(id.0, &[], &recipe.bytes).unwrap();
        known.push(recipe.known);
        (known.len() as u64, id)
    };
    let layout =
        Handle::from_raw(add(CreateInfo::PipelineLayout(&Default::default()), &mut writer).0);
    let mut ids = Vec::new();
    for (width, body) in (1..).zip(bodies) {
        let op =
            |code: u32, words: &[u32]| [&[(words.len() as u32 + 1) << 16 | code], words].concat();
        let code = [
            vec![0x0723_0203, 0x1_0000, 0, 9, 0],
            op(17, &[1]),                                     // Capability Shader
            op(14, &[0, 1]),                                  // MemoryModel Logical GLSL450
            op(15, &[5, 1, u32::from_le_bytes(*b"main"), 0]), // EntryPoint GLCompute
            op(16, &[1, 17, width, 1, 1]),                    // ExecutionMode LocalSize
            op(19, &[2]),                                     // TypeVoid
            op(33, &[3, 2]),                                  // TypeFunction
            op(54, &[2, 1, 0, 3]),                            // Function
            op(248, &[4]),                                    // Label
            op(body[0], &body[1..]),
            op(56, &[]), // FunctionEnd
        ];
        let module = add(
            CreateInfo::Module(&vk::ShaderModuleCreateInfo::default().code(&code.concat())),
            &mut writer,
        );
        let stage =
            vk::PipelineShaderStageCreateInfo::default().stage(vk::ShaderStageFlags::COMPUTE);
        let stage = stage.module(Handle::from_raw(module.0)).name(c"main");
        let (_, id) = add(
            CreateInfo::Compute(
                &vk::ComputePipelineCreateInfo::default()
                    .stage(stage)
                    .layout(layout),
            ),
            &mut writer,
        );
        writer
            .put(
                Link::new(id, Id::of(&program)).0,
                &[id.0, Id::of(&program).0],
                &[],
            )
            .unwrap();
        ids.push(id);
    }
    writer.finish().unwrap();
    (path, ids)
}

const RETURN: &[u32] = &[253];
/// A branch to a block that does not exist, on which RADV dies.
const FATAL: &[u32] = &[249, 8];

#[test]
fn a_crash_costs_one_pipeline_which_is_named() {
    let dir = temp();
    let (file, ids) = file_of(dir.path(), &[RETURN, RETURN, FATAL, RETURN]);
    for expected in [[3, 0, 0, 1], [0, 3, 0, 1]] {
        let reply = warm(Radv25, dir.path(), "--threads 1")
            .arg(&file)
            .exits(1)
            .json();
        assert_eq!(counts(&reply), expected);
        has(
            &reply["failures"][0],
            json!({ "pipeline": ids[2].to_string() }),
        );
        says(&reply["failures"].to_string(), "crashed");
    }
    // They went under the content version that was recorded.
    says(&names_in(&dir.path().join("game")).join(" "), ".v7.");
}

/// The child of `warm`, once it has started its thread for compiling.
fn compiling_child(warm: u32) -> i32 {
    let threads = |process: &str| {
        fs::read_dir(format!("/proc/{process}/task"))
            .into_iter()
            .flatten()
            .flatten()
    };
    let read = |thread: fs::DirEntry, name| {
        fs::read_to_string(thread.path().join(name)).unwrap_or_default()
    };
    let mut found = None;
    until(|| {
        let children: String = threads(&warm.to_string())
            .map(|it| read(it, "children"))
            .collect();
        // The fourteenth field is its time on a processor.
        let is_compiling = |stat: String| {
            stat.contains("(pipewarm-compil") && stat.split(' ').nth(13) != Some("0")
        };
        let mut children = children.split_whitespace();
        found = children
            .find(|child| threads(child).any(|it| is_compiling(read(it, "stat"))))
            .map(|it| it.parse().unwrap());
        found.is_some()
    });
    found.unwrap()
}

#[test]
fn a_hang_costs_one_pipeline_and_an_interrupted_run_is_continued() {
    let dir = temp();
    let (file, _) = file_of(dir.path(), &[RETURN; 1000]);
    let start = |words| {
        warm(Radv25, dir.path(), words)
            .arg(&file)
            .stdout(Stdio::piped())
            .spawn()
            .unwrap()
    };

    let mut interrupted = start("--threads 1");
    compiling_child(interrupted.id());
    interrupted.kill().unwrap();
    interrupted.wait().unwrap();
    until(|| has_shards(dir.path()));

    let hung = start("--threads 1 --timeout 2");
    // SAFETY: it is our own child's child, which that has not waited for.
    unsafe { libc::kill(compiling_child(hung.id()), libc::SIGSTOP) };
    let reply: Value = serde_json::from_slice(&hung.wait_with_output().unwrap().stdout).unwrap();
    let [replayed, current, _, failed] = counts(&reply);
    assert!(
        current > 0 && replayed + current == 999 && failed == 1,
        "{reply}"
    );
    says(&reply["failures"].to_string(), "hung for 2 s");
}

#[test]
fn a_bad_call_says_what_is_wrong() {
    let dir = temp();
    says(
        &pipewarm("warm --dir").arg(dir.path()).exits(0).stdout,
        "No recipes were found",
    );
    says(
        &pipewarm("warm no-such-file --dir")
            .arg(dir.path())
            .exits(2)
            .stderr,
        "no-such-file",
    );
    let (file, _) = file_of(dir.path(), &[RETURN]);
    says(
        &pipewarm("warm --dir")
            .arg(dir.path())
            .arg(&file)
            .exits(2)
            .stderr,
        "Vulkan",
    );
    says(
        &warm(Radv25, dir.path(), "")
            .arg(&file)
            .env("PIPEWARM_DISABLE", "1")
            .exits(2)
            .stderr,
        "nothing can be saved",
    );
    says(
        &warm(Radv25, &file, "").arg(&file).exits(2).stderr,
        "made.recipes",
    );

    warm(Radv25, dir.path(), "").arg(&file).exits(0);
    let folder = dir.path().join("game");
    let shards = names_in(&folder)
        .into_iter()
        .find(|name| name.ends_with(".pwp"))
        .unwrap();
    says(
        &warm(Radv25, dir.path(), "")
            .arg(folder.join(shards))
            .exits(1)
            .stderr,
        "pack of Vulkan shards",
    );
}
