//! Vulkan's rules for handles and lifetimes, which no driver enforces.

use std::collections::HashMap;
use std::fs;

use xtask::drivers::Driver::{Radv22, Radv25};
use xtask::fault_layer::{Call, Fault, Pick, Stage};
use xtask::game::{Install, Leaving};

use crate::support::*;

#[test]
fn an_object_is_remembered_until_the_last_of_its_equal_handles_is_destroyed() {
    for_each(WAYS, |way| {
        let install = Install::new(way);
        let below = fault(Fault::EqualHandles, Call::Module, Pick::Any);
        let below = below.inject(Fault::EqualHandles, Call::Layout, Pick::Any);
        let mut game = install.start(install.command(Radv22, &below));
        game.run("open").run("create-from-twins 5");
        game.leaves(Leaving::DestroyDevice);
        for twins in [Call::Module, Call::Layout].map(|call| below.ended(call)) {
            assert_eq!(twins[0].handle, twins[1].handle);
        }
        assert_eq!(install.packs(".shards.").len(), 1, "it had no shard");
        assert!(survives(&install, &no_fault()));
        assert_eq!(install.missing(&[(5, 0)]), NONE, "it had no recipe");
    });
}

#[test]
fn replay_destroys_a_library_only_after_those_that_link_it() {
    for_each(WAYS, |way| {
        let (install, recording, below) = (Install::new(way), no_fault(), no_fault());
        let mut game = install.start(install.command(Radv25, &recording));
        game.run("open libraries");
        for stride in 0..200 {
            game.run(&format!("create-nested-libraries {stride}"));
        }
        game.leaves(Leaving::DestroyDevice);
        for pack in install.packs(".shards.") {
            fs::remove_file(pack).unwrap();
        }

        let mut game = install.start(install.command(Radv25, &below));
        install.await_replay(game.run("open libraries"));
        game.leaves(Leaving::DestroyDevice);
        assert!(replayed(&below).len() >= 600, "{}", replayed(&below).len());
        // The libraries that each live pipeline links.
        let mut alive = HashMap::new();
        for event in below.events() {
            match (event.call, event.stage) {
                (Call::Pipeline, Stage::Ended) => _ = alive.insert(event.handle, event.libraries),
                (Call::DestroyPipeline, Stage::Began) => {
                    alive.remove(&event.handle);
                    let is_linked = alive.values().flatten().any(|&it| it == event.handle);
                    assert!(!is_linked, "a library was destroyed before its user");
                }
                _ => {}
            }
        }
        assert_eq!(alive.len(), 0, "pipelines outlived the device");
    });
}
