//! `warm` on a driver that crashes or hangs, when it is interrupted, and when it is called wrongly.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Stdio;

use ash::vk::{self, Handle};
use pipewarm_ash::PayloadKind;
use pipewarm_recipe::{AppInfo, CreateInfo, EncodeError, Id, encode};
use pipewarm_replay::internal::PipelineRef;
use pipewarm_store::internal::pack::PackWriter;
use serde_json::json;
use xtask::drivers::Driver::Radv25;
use xtask::fault_layer::{Call, Fault, FaultLayer, Pick};

use crate::support::*;
use crate::warm::{counts, has_shards, until, warm};

/// A file of compute pipelines, one for each body of a function `main`. Also gives their names.
fn file_of(dir: &Path, bodies: &[&[u32]]) -> (PathBuf, Vec<Id>) {
    let path = dir.join("made.recipes");
    let mut writer = PackWriter::standalone(&path, PayloadKind::Recipes).unwrap();
    let program = AppInfo {
        api_version: vk::API_VERSION_1_1,
        content_version: 7,
        ..AppInfo::default()
    }
    .encode();
    writer.put(Id::of(&program).0, &[], &program).unwrap();
    let mut known = Vec::new();
    let mut add = |info: CreateInfo, writer: &mut PackWriter| {
        let find = |kind, handle: u64| {
            known
                .get(handle as usize - 1)
                .cloned()
                .ok_or(EncodeError::Handle(kind))
        };
        // SAFETY: each create info below points only to what is alive.
        let recipe = unsafe { encode(info, &find) }.unwrap();
        let id = recipe.object.id;
        writer.put(id.0, &[], &recipe.bytes).unwrap();
        known.push(recipe.object);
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
                PipelineRef::new(id, Id::of(&program)).0,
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
        assert_fields(
            &reply["failures"][0],
            json!({ "pipeline": ids[2].to_string() }),
        );
        assert_contains(&reply["failures"].to_string(), "crashed");
    }
    // They went under the content version that was recorded.
    assert_contains(&names_in(&dir.path().join("game")).join(" "), ".v7.");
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

    // The last pipeline hangs, which the interrupted run cannot have reached.
    let (logged, elsewhere) = (FaultLayer::new().unwrap(), temp());
    let mut command = warm(Radv25, elsewhere.path(), "--threads 1");
    logged.enable(command.arg(&file)).unwrap();
    command.exits(0);
    let last = Pick::Id(logged.compiles()[999].id);
    let below = FaultLayer::new()
        .unwrap()
        .inject(Fault::HangAsleep, Call::Pipeline, last);
    let mut hung = warm(Radv25, dir.path(), "--threads 1 --timeout 2");
    below.enable(hung.arg(&file)).unwrap();
    let reply = hung.exits(1).json();
    assert_eq!(below.faults_reached(), 1);
    let [replayed, current, _, failed] = counts(&reply);
    assert!(
        current > 0 && replayed + current == 999 && failed == 1,
        "{reply}"
    );
    assert_contains(&reply["failures"].to_string(), "hung for 2 s");
}

#[test]
fn a_bad_call_says_what_is_wrong() {
    let dir = temp();
    assert_contains(
        &pipewarm("warm --dir").arg(dir.path()).exits(0).stdout,
        "No recipes were found",
    );
    assert_contains(
        &pipewarm("warm no-such-file --dir")
            .arg(dir.path())
            .exits(2)
            .stderr,
        "no-such-file",
    );
    let (file, _) = file_of(dir.path(), &[RETURN]);
    assert_contains(
        &pipewarm("warm --dir")
            .arg(dir.path())
            .arg(&file)
            .exits(2)
            .stderr,
        "Vulkan",
    );
    assert_contains(
        &warm(Radv25, dir.path(), "")
            .arg(&file)
            .env("PIPEWARM_DISABLE", "1")
            .exits(2)
            .stderr,
        "nothing can be saved",
    );
    assert_contains(
        &warm(Radv25, &file, "").arg(&file).exits(2).stderr,
        "made.recipes",
    );

    warm(Radv25, dir.path(), "").arg(&file).exits(0);
    let folder = dir.path().join("game");
    let shards = names_in(&folder)
        .into_iter()
        .find(|name| name.ends_with(".pwp"))
        .unwrap();
    assert_contains(
        &warm(Radv25, dir.path(), "")
            .arg(folder.join(shards))
            .exits(1)
            .stderr,
        "pack of Vulkan shards",
    );
}
