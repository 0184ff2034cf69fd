//! Runs the commands of `docs/shipping.md`, in order, and compares what the page shows of their output.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::Command;

use xtask::drivers::Driver::Radv25;
use xtask::harness;

use crate::hooked_game::{compiled, game, is_game};
use crate::support::*;

/// The page's three builds, each with the pipelines of its forest and of its desert.
const BUILDS: [(u32, &str, &str); 3] =
    [(1, "2-4", "5-7"), (2, "2-4", "8-10"), (3, "11-12", "8-10")];

/// Each `$` line of the page's console blocks, with the lines after it.
fn commands(page: &str) -> Vec<(&str, Vec<&str>)> {
    let mut commands = Vec::<(_, Vec<_>)>::new();
    for block in page.split("```console\n").skip(1) {
        for line in block.lines().take_while(|line| *line != "```") {
            match line.strip_prefix("$ ") {
                Some(command) => commands.push((command, Vec::new())),
                None => commands.last_mut().unwrap().1.push(line),
            }
        }
    }
    commands
}

#[test]
fn the_page_takes_a_studio_from_the_first_recording_to_the_second_patch() {
    if is_game() {
        return;
    }
    let root = temp();
    let root = root.path();
    let child = harness::child("");
    let words = [child.get_program()].into_iter().chain(child.get_args());
    let words: String = words.map(|word| format!(" '{}'", word.display())).collect();
    let variables = child
        .get_envs()
        .filter_map(|(name, value)| Some((name, value?)));
    let variables: String = variables
        .map(|(name, value)| match value.is_empty() {
            true => format!(" {}=\"$steps\"", name.display()),
            false => format!(" {}='{}'", name.display(), value.display()),
        })
        .collect();
    for (build, forest, desert) in BUILDS {
        let script = format!(
            "#!/bin/sh\nsteps='version={build} :0-1'\nfor level; do case $level in\n\
             forest) steps=\"$steps forest:{forest}\";; desert) steps=\"$steps desert:{desert}\";;\n\
             esac; done\nexec env{variables}{words}\n"
        );
        let path = write(root, format!("game-{build}"), script.as_bytes());
        fs::set_permissions(path, fs::Permissions::from_mode(0o755)).unwrap();
    }

    let page = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../docs/shipping.md");
    let page = fs::read_to_string(page).unwrap();
    let tools = Path::new(env!("CARGO_BIN_EXE_pipewarm")).parent().unwrap();
    let player = root.join("player");
    for (line, shown) in commands(&page) {
        let mut shell = Command::new("sh");
        Radv25.apply(&mut shell).unwrap();
        shell
            .args(["-c", line])
            .current_dir(root)
            .env("PIPEWARM_DIR", &player);
        shell.env("PATH", format!("{}:/usr/bin:/bin", tools.display()));
        let printed = shell.exits(i32::from(line.ends_with("# exits 1"))).stdout;
        for line in shown {
            // An ellipsis stands for a hash or a time.
            line.split('…')
                .for_each(|part| assert_contains(&printed, part));
        }
    }
    assert!(compiled(game(Radv25, &player, "version=3 :0-1 :8-12")).is_empty());
}
