//! Help, bad calls, and odd places to print to.

use std::fs::File;
use std::io;

use xtask::drivers::Driver::Radv25;

use crate::formats::model;
use crate::support::*;

#[test]
fn help_names_every_command_and_the_exit_codes() {
    let help = pipewarm("--help").exits(0).stdout;
    for name in "start bench inspect verify export import merge-lists list prune clear".split(' ') {
        says(&help, &format!("\n  {name} "));
        says(&pipewarm(name).arg("--help").exits(0).stdout, "--json");
    }
    says(&help, "2  a bad call");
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
        says(&ran.stderr, why);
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
        says(&ran.stderr, "install");
        says(&ran.json().to_string(), "\"error\":\"no Vulkan");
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
    says(&ran.stderr, "cannot write to standard output");
}
