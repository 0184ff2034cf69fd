//! A game that has a warm cache of its own.

use xtask::game::{Install, Leaving, Way, pipelines};

use crate::support::*;

#[test]
fn a_game_with_a_warm_cache_compiles_nothing_though_our_shard_lacks_most_of_its_states() {
    let (without, all) = (Install::new(Way::Without), pipelines(0..1, 0..30));
    let file = without.dir().join("own.cache");
    let load = format!("load-cache {}", file.display());
    let cold = no_fault();
    let mut game = without.launch(&cold);
    game.run(&load).create(&all);
    game.run(&format!("save-cache {}", file.display()));
    game.leaves(Leaving::DestroyDevice);
    assert_eq!(cold.compiles().len(), all.len());

    for_each(WAYS, |way| {
        let install = Install::new(way);
        install.play(&all[..1]);
        // The second launch has the first one's recipes, which replay must not compile either.
        for launch in 0..2 {
            let below = no_fault();
            let mut game = install.launch(&below);
            game.run(&load).create(&all);
            install.await_replay(&mut game).leaves(Leaving::Return);
            assert_eq!(below.compiles().len(), 0, "launch {launch}");
        }
    });
}
