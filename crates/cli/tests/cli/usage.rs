//! Help, wrong arguments, and output to closed or full streams.

use std::fs::File;
use std::io;

use xtask::drivers::Driver::Radv25;

use crate::formats::model;
use crate::support::*;

#[test]
fn help_names_every_command_and_the_exit_codes() {
    let help = pipewarm("--help").exits(0).stdout;
    let names = "start bench run warm schedule inspect verify export import merge-lists merge-recipes coverage list prune clear";
    for name in names.split(' ') {
        assert_contains(&help, &format!("\n  {name} "));
        let help = pipewarm(name).arg("--help").exits(0).stdout;
        assert_contains(&help, "--json");
        assert_contains(&help, "JSON fields");
    }
    assert_contains(&help, "2  a bad call");
    assert!(!help.contains("-child"), "{help}");
}

#[test]
fn wrong_arguments_exit_2_and_say_why() {
    for (words, why) in [
        ("", "Usage"),
        ("polish", "polish"),
        ("verify", "<FILE>"),
        ("export one", "<OUT>"),
        ("merge-lists one", "--output"),
        ("start --count many", "many"),
        ("start --first 4294967295 --count 1", "is over 4294967295"),
        ("start --app=", "blank"),
        ("list --dir=", "--dir"),
        ("import one --name=", "blank"),
        ("bench --count 0", "--count"),
        ("prune --max-total-bytes 1.5G", "whole number"),
    ] {
        let ran = pipewarm(words).exits(2);
        assert_contains(&ran.stderr, why);
        assert_eq!(ran.stdout, "");
    }
}

#[test]
fn the_last_pipeline_number_can_be_made() {
    let dir = temp();
    let json = start(Radv25, dir.path(), "--first 4294967294 --count 1").json();
    assert_eq!(json["pipelines"], 1);
}

#[test]
fn a_machine_with_no_gpu_is_told_what_to_install() {
    let dir = temp();
    for words in ["start", "bench", "import file"] {
        let ran = pipewarm(words)
            .arg("--json")
            .env("PIPEWARM_DIR", dir.path())
            .exits(2);
        assert_contains(&ran.stderr, "install");
        assert_contains(&ran.json().to_string(), "\"error\":\"no Vulkan");
    }
}

#[test]
fn closed_pipes_leave_the_exit_code_alone() {
    let dir = temp();
    for (bytes, code) in [(model(), 0), (b"nonsense".to_vec(), 1)] {
        let (reader, writer) = io::pipe().unwrap();
        drop(reader);
        pipewarm("inspect")
            .arg(write(dir.path(), "file", &bytes))
            .stdout(writer.try_clone().unwrap())
            .stderr(writer)
            .exits(code);
    }
}

#[test]
fn output_that_cannot_be_written_is_an_error() {
    let dir = temp();
    let full = File::options().write(true).open("/dev/full").unwrap();
    let ran = pipewarm("list --dir").arg(dir.path()).stdout(full).exits(2);
    assert_contains(&ran.stderr, "cannot write to standard output");
}

#[test]
fn escape_codes_in_a_files_name_stay_text() {
    let dir = temp();
    let name = "\x1b]0;title\x07\u{9b}2J\r.pwc";
    for bytes in [model(), b"nonsense".to_vec()] {
        let file = write(dir.path(), name, &bytes);
        for words in ["inspect", "verify", "inspect --json", "list --dir", "list"] {
            let ran = pipewarm(words).arg(&file).env("CLICOLOR_FORCE", "1").run();
            let printed = ran.stdout + &ran.stderr;
            assert!(
                !printed.contains(|c: char| c.is_control() && c != '\n'),
                "{printed:?}"
            );
            assert!(printed.contains(r"2J\"), "{words}: {printed}");
        }
        let inspected = pipewarm("inspect --json").arg(&file).run().json();
        assert_eq!(path_of(&inspected), file);
    }
}
