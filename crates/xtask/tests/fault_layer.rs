//! The fault layer tells a real compile from a hit, on every vendor's driver and both loaders.
#![cfg(target_os = "linux")]

use std::os::unix::process::ExitStatusExt;

use xtask::drivers::{Driver, VENDORS};
use xtask::fault_layer::{Call, Fault, FaultLayer, Pick};
use xtask::game::{Install, Leaving, Way};

#[test]
fn only_real_compiles_are_counted() {
    for &driver in VENDORS.iter().chain(&[Driver::Radv22, Driver::Radv25]) {
        let (install, below) = (Install::new(Way::Without), FaultLayer::new().unwrap());
        let file = install.dir().join("own.cache");
        for pipelines in [&[(7, 0), (7, 0)], &[(7, 0), (8, 0)]] {
            let mut game = install.start(install.command(driver, &below));
            game.run("open");
            game.run(&format!("load-cache {}", file.display()));
            game.create(pipelines);
            game.run(&format!("save-cache {}", file.display()));
            game.leaves(Leaving::DestroyDevice);
        }
        let created = below.ended(Call::Pipeline);
        let seen = created.iter().map(|it| (it.constant, it.compiled));
        let expected = [(7, true), (7, false), (7, false), (8, true)];
        assert_eq!(seen.collect::<Vec<_>>(), expected, "{driver}");
        assert!(created[0].id == created[2].id && created[0].id != created[3].id);
        assert_eq!(created[0].thread, "game");
    }
}

#[test]
fn a_fault_strikes_only_the_call_that_was_picked() {
    let below = FaultLayer::new().unwrap();
    let below = below.inject(Fault::Sigsegv, Call::Pipeline, Pick::Constant(2));
    let mut game = Install::new(Way::Without).launch(&below);
    let status = game.create(&[(1, 0), (2, 0)]).leave(Leaving::Return);
    assert_eq!(status.signal(), Some(libc::SIGSEGV));
    assert_eq!((below.compiles().len(), below.faults_reached()), (1, 1));
}

#[test]
fn without_pipewarm_every_way_of_leaving_gives_the_games_own_exit_code() {
    for leaving in Leaving::ALL {
        let below = FaultLayer::new().unwrap();
        let mut game = Install::new(Way::Without).launch(&below);
        game.create(&[(1, 0)]).leaves(leaving);
        assert_eq!(below.events().last().unwrap().call, Call::Teardown);
    }
}
