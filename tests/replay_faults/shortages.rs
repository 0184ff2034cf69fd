//! Too little memory, and too little disk.

use std::{fs, io};

use xtask::drivers::Driver::Radv25;
use xtask::fault_layer::{Call, Fault};
use xtask::game::{Install, Leaving, Way, pipelines};

use crate::support::*;

#[test]
fn what_replay_had_no_memory_for_is_replayed_by_the_next_launch() {
    let calls = [Call::Pipeline, Call::Module, Call::Layout];
    for_each(by_each_way(&calls), |(way, call)| {
        let all = pipelines(0..3, 0..2);
        let install = Install::with_recipes(way, &all);
        let short = fault(Fault::OutOfMemoryOnce, call, install.pick(call, (1, 1)));
        assert!(survives(&install, &short));
        assert_eq!(short.faults_reached(), 1);
        assert!(survives(&install, &no_fault()));
        assert_eq!(install.missing(&all), NONE);
    });
}

#[test]
fn nothing_is_replayed_on_a_full_disk_and_everything_once_there_is_room() {
    for_each(WAYS, |way| {
        let all = pipelines(0..4, 0..1);
        let install = Install::with_recipes(way, &all);
        install.play(&all[..1]);
        let below = no_fault();
        let mut command = install.command(Radv25, &below);
        // No file can grow, so the log goes through a pipe.
        let (log, writer) = io::pipe().unwrap();
        command.env("FAULT_LAYER_LOG", "/dev/stderr").stderr(writer);
        // SAFETY: it makes two system calls, with a limit that outlives them.
        unsafe {
            before_exec(&mut command, || {
                libc::signal(libc::SIGXFSZ, libc::SIG_IGN);
                libc::setrlimit(libc::RLIMIT_FSIZE, &std::mem::zeroed());
            });
        }
        let mut game = install.start(command);
        install.await_replay(game.run("open")).create(&all[..1]);
        game.leaves(Leaving::Return);
        let printed = io::read_to_string(log).unwrap();
        let logged = printed.split_inclusive('\n').filter(|it| it.contains('\t'));
        fs::write(below.log(), logged.collect::<String>()).unwrap();
        assert_eq!(below.ended(Call::Pipeline).len(), 1);
        assert_eq!(below.compiles().len(), 0);

        assert!(survives(&install, &no_fault()));
        assert_eq!(install.missing(&all), NONE);
    });
}

/// The most memory that a game has held, in MiB, once it has run `command` on 200 MiB of shaders.
fn peak_memory(way: Way, command: &str) -> u64 {
    let (install, below) = (Install::new(way), no_fault());
    let mut game = install.start(install.command(Radv25, &below));
    game.run("open libraries");
    for shader in 0..100 {
        game.run(&format!("{command} {shader} 2048"));
    }
    let status = fs::read_to_string(format!("/proc/{}/status", game.settle().id())).unwrap();
    game.leaves(Leaving::DestroyDevice);
    let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:"));
    let kib = peak.unwrap().trim_end_matches("kB").trim();
    kib.parse::<u64>().unwrap() >> 10
}

#[test]
fn recording_holds_no_copy_of_all_the_games_shaders() {
    for_each(["create-inline", "create-unused-module"], |command| {
        let [without, with] = [Way::Without, Way::Layer].map(|way| peak_memory(way, command));
        assert!(with < without + 100, "{with} MiB, against {without}");
    });
}
