//! 32-bit games, as far as needs no 32-bit build. `cargo xtask test-cross` has the rest.
#![cfg(target_arch = "x86_64")]

use std::fs;
use std::path::Path;
use std::process::Command;

use pipewarm_ash::Options;
use pipewarm_replay::internal::Launch;
use serde_json::{Value, json};
use xtask::drivers::Driver::{Radv22, Radv25, Radv26};
use xtask::layer;

use crate::hooked_game::{compiled, game, is_game};
use crate::launchers::{plan, with_games};
use crate::run::{Sandbox, summary};
use crate::support::*;

/// A 32-bit program with no C library. It maps the file `libvulkan.so.1`, if there is one, and sleeps.
const PROGRAM_32: &str = r#"
    .globl _start
    _start: mov $5, %eax; mov $name, %ebx; xor %ecx, %ecx; int $0x80
    mov %eax, %edi; mov $192, %eax; xor %ebx, %ebx; mov $4096, %ecx
    mov $1, %edx; mov $2, %esi; xor %ebp, %ebp; int $0x80
    mov $162, %eax; mov $time, %ebx; xor %ecx, %ecx; int $0x80
    mov $1, %eax; xor %ebx, %ebx; int $0x80
    name: .asciz "libvulkan.so.1"
    time: .long 2, 0
"#;

/// Makes the last launch of `app` look like a 32-bit x86 one. The real one becomes the other width.
fn relaunch_as_32_bit(dir: &Path, app: &str, keeps_other: bool) {
    let options = Options::for_app("", app).dir(dir);
    let (mut launch, _) = Launch::last(&options).unwrap().unwrap();
    let identity = &mut launch.gpu.as_mut().unwrap().identity;
    (identity.pointer_width, identity.architecture) = (32, 3);
    if !keeps_other {
        fs::remove_file(dir.join(app).join("default.recipes.launch")).unwrap();
    }
    launch.save(&options).unwrap();
}

fn warm(dir: &Path, words: &str) -> Command {
    let mut command = on(Radv25, &format!("warm --json {words}"));
    command.arg("--dir").arg(dir);
    command
}

#[test]
fn run_names_a_32_bit_program_that_had_vulkan_and_no_layer() {
    let sandbox = with_games(&["launcher"]);
    plan(&sandbox, &[1]);
    write(&sandbox.at(""), "old.s", PROGRAM_32.as_bytes());
    let mut cc = Command::new("cc");
    cc.args(["-m32", "-nostdlib", "-static", "-o", "old", "old.s"]);
    cc.current_dir(sandbox.at("")).exits(0);
    let run = || {
        summary(
            &sandbox
                .script("--json", "./old && ./launcher root <input")
                .exits(0),
        )
    };
    assert_fields(&run(), json!({ "pipelines": 1, "warnings": [] }));

    write(&sandbox.at(""), "libvulkan.so.1", b"any");
    let warnings = run()["warnings"].to_string();
    assert_contains(&warnings, "old is a 32-bit program, and was not cached");
    assert_contains(&warnings, "--with-32-bit");
}

#[test]
fn a_32_bit_layer_gets_a_manifest_that_64_bit_loaders_skip() {
    let sandbox = with_games(&["game"]);
    plan(&sandbox, &[1]);
    fs::create_dir(sandbox.at("lib32")).unwrap();
    let library = write(
        &sandbox.at("lib32"),
        layer::file_name(),
        b"not for this width",
    );
    assert_fields(&summary(&played(&sandbox)), json!({ "pipelines": 1 }));
    let folder = sandbox.at("bin/pipewarm_layer.d");
    let manifest = fs::read(folder.join("pipewarm_layer_32.json")).unwrap();
    let manifest: Value = serde_json::from_slice(&manifest).unwrap();
    assert_fields(
        &manifest["layer"],
        json!({ "name": layer::NAME, "library_arch": "32" }),
    );
    let named = folder.join(manifest["layer"]["library_path"].as_str().unwrap());
    assert_eq!(
        named.canonicalize().unwrap(),
        library.canonicalize().unwrap()
    );

    // These two drivers come with an old loader and a new one, and the 32-bit manifest is found first.
    let both = ["pipewarm_layer_32.json", "pipewarm_layer.json"].map(|name| folder.join(name));
    for driver in [Radv25, Radv26] {
        let (caches, mut game) = (temp(), driver.command(sandbox.at("game")).unwrap());
        game.arg(sandbox.at("root"))
            .stdin(fs::File::open(sandbox.at("input")).unwrap())
            .env("VK_LAYER_PATH", std::env::join_paths(&both).unwrap())
            .env("VK_INSTANCE_LAYERS", layer::NAME)
            .env("PIPEWARM_DIR", caches.path())
            .exits(0);
        assert_eq!(names_in(caches.path()), ["game"], "{driver}");
    }

    fs::remove_file(library).unwrap();
    played(&sandbox);
    assert_eq!(names_in(&folder), ["pipewarm_layer.json"]);
}

fn played(sandbox: &Sandbox) -> Finished {
    sandbox.script("--json", "./game root <input").exits(0)
}

#[test]
fn warm_fails_for_a_32_bit_game_and_its_merged_file_and_compiles_nothing_for_the_wrong_width() {
    if is_game() {
        return;
    }
    let (dir, player) = (temp(), temp());
    let (dir, player) = (dir.path(), player.path());
    game(Radv22, dir, "app=a :0-1").exits(0);
    relaunch_as_32_bit(dir, "a", false);
    let before = names_in(&dir.join("a"));
    assert_contains(&warm(dir, "--app a").exits(2).stderr, "--with-32-bit");
    for _ in 0..2 {
        let reply = warm(dir, "--all").exits(2).json();
        assert_eq!(reply["apps"][0]["state"], "failed");
        assert_contains(&reply["apps"][0]["error"].to_string(), "--with-32-bit");
    }
    assert_eq!(names_in(&dir.join("a")), before);

    let [file, again] = ["file", "again"].map(|name| dir.join(name));
    pipewarm("merge-recipes -o")
        .args([&file, &dir.join("a")])
        .exits(0);
    pipewarm("merge-recipes -o").args([&again, &file]).exits(0);
    assert_contains(
        &warm(player, "").arg(&again).exits(2).stderr,
        "--with-32-bit",
    );
    assert_contains(&warm(player, "--all").exits(2).stderr, "--with-32-bit");
    assert_eq!(warm(player, "--bits 64").arg(&again).json()["replayed"], 2);
    assert!(compiled(game(Radv25, player, "app=a :0-1")).is_empty());
}

#[test]
fn an_app_with_both_widths_is_warmed_for_the_one_that_can_be_and_still_fails() {
    if is_game() {
        return;
    }
    for words in ["--app a", "--all"] {
        let dir = temp();
        let dir = dir.path();
        game(Radv22, dir, "app=a :0").exits(0);
        relaunch_as_32_bit(dir, "a", true);
        // The 64-bit launcher is the last to end.
        game(Radv22, dir, "app=a :1").exits(0);
        let reply = warm(dir, words).exits(2).json();
        let reply = reply.pointer("/apps/0").unwrap_or(&reply);
        assert_fields(reply, json!({ "replayed": 2, "skipped": 2 }));
        assert_contains(&reply["reasons"].to_string(), "--with-32-bit");
        assert!(compiled(game(Radv25, dir, "app=a :0-1")).is_empty());
    }
}

#[test]
fn warm_refuses_an_app_of_a_foreign_architecture_unless_it_is_given_a_width() {
    if is_game() {
        return;
    }
    let dir = temp();
    let (dir, options) = (dir.path(), Options::for_app("", "a").dir(dir.path()));
    game(Radv22, dir, "app=a :0").exits(0);
    let (mut launch, _) = Launch::last(&options).unwrap().unwrap();
    launch.gpu.as_mut().unwrap().identity.architecture = 183;
    launch.save(&options).unwrap();
    assert_contains(
        &warm(dir, "--app a").exits(2).stderr,
        "another architecture",
    );
    assert_eq!(warm(dir, "--app a --bits 64").json()["replayed"], 1);
}

#[test]
fn the_layer_exports_one_symbol_outside_android() {
    let mut nm = Command::new("nm");
    nm.args(["--dynamic", "--defined-only", "--just-symbols"]);
    let symbols = nm.arg(layer::library().unwrap()).exits(0).stdout;
    assert_eq!(symbols.trim(), "vkNegotiateLoaderLayerInterfaceVersion");
}
