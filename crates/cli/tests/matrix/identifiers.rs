//! A program that never gives its code to a pipeline: its own cache, or replay, serves each identifier.

use std::env;
use std::process::Command;

use ash::vk;
use xtask::drivers::Driver;
use xtask::harness;

use crate::program::{Kind, Program, Way, cases};
use crate::{Misses, hooked, misses, run, settings, spirv, unhooked};

/// One compute pipeline for each of the two calls that give an identifier.
fn numbers() -> impl Iterator<Item = (u32, Way)> {
    let all = (0..)
        .zip(cases())
        .filter(|(_, (_, kind))| *kind == Kind::Compute);
    all.map(|(number, (way, _))| (number, way))
        .filter(|(_, way)| matches!(way, Way::IdentifierOrModule | Way::IdentifierOrInline))
}

fn play(role: &str) {
    let mut settings = settings()
        .replay(role == "replay")
        .record(role != "ask, with recording off");
    if let Some(file) = env::var_os("TEST_SHIPPED") {
        settings = settings.shipped_recipes(file);
    }
    let (mut other, (mut program, hook)) = (unhooked(), hooked(settings));
    let create = |program: &Program, other: &Program| {
        for (number, _) in numbers() {
            program.play(number, &|way, code| other.identifier(way, code));
        }
    };
    if role.starts_with("ask") {
        for (number, way) in numbers() {
            program.identifier(way, &spirv::shader(vk::ShaderStageFlags::COMPUTE, number));
        }
        return;
    }
    if role != "replay" {
        other.use_cache(&[]);
        create(&other, &other);
        program.use_cache(&other.cache_data());
    }
    create(&program, &other);
    drop(program);
    assert_eq!(
        hook.counts().unrecorded,
        if role == "unrecorded" { 2 } else { 0 }
    );
}

#[test]
fn a_pipeline_is_recorded_if_its_code_was_seen_in_an_earlier_launch_or_was_shipped() {
    if let Some(role) = harness::role() {
        return play(&role);
    }
    let [tester, player] = [(); 2].map(|()| tempfile::tempdir().unwrap());
    let (tester, player) = (tester.path(), player.path());
    for role in [
        "unrecorded",
        "ask, with recording off",
        "unrecorded",
        "ask",
        "recorded",
    ] {
        run(Driver::Radv25, tester, harness::child(role));
    }
    // This release has another algorithm for identifiers.
    assert_eq!(misses(Driver::Radv22, tester, "replay"), Misses::default());

    let (file, mut merge) = (
        tester.join("game.recipes"),
        Command::new(env!("CARGO_BIN_EXE_pipewarm")),
    );
    merge
        .args("merge-recipes --app Studio/Game -o".split(' '))
        .arg(&file);
    run(Driver::Radv25, tester, merge);
    let mut first_launch = harness::child("replay");
    first_launch.env("TEST_SHIPPED", file);
    run(Driver::Radv25, player, first_launch);
    // The player's own recipes are whole without the file.
    assert_eq!(misses(Driver::Nvk, player, "replay"), Misses::default());
}
