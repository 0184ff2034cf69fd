//! `export-shards`, and launches with its file. The driver's compiles are counted beneath the layer.

use std::env;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use pipewarm_store::internal::pack::Packs;
use serde_json::json;
use tempfile::TempDir;
use xtask::drivers::Driver::{self, Radv22, Radv25};
use xtask::drivers::VENDORS;
use xtask::fault_layer::{Call, Fault, FaultLayer, Pick};
use xtask::game::{APP, Install, Leaving, Pipeline, Way, pipelines};

use crate::run::Sandbox;
use crate::support::*;

/// A studio's merged recipes, and the folder for what it ships.
struct Studio {
    dir: TempDir,
    recipes: PathBuf,
}

fn for_app(mut command: Command, dir: &Path) -> Command {
    command.args(["--app", APP, "--dir"]).arg(dir);
    command
}

fn export(dir: &Path, words: &str, file: &Path) -> Command {
    let mut command = for_app(pipewarm(&format!("export-shards --json {words}")), dir);
    command.arg("-o").arg(file);
    command
}

impl Studio {
    fn new(recorded: &[Pipeline]) -> Self {
        let (tester, dir) = (Install::with_recipes(Way::Layer, recorded), temp());
        let recipes = dir.path().join("game.recipes");
        let mut merge = for_app(pipewarm("merge-recipes"), tester.dir());
        merge.arg("-o").arg(&recipes).exits(0);
        Self { dir, recipes }
    }

    fn warm(&self, driver: Driver, dir: &Path, words: &str) {
        let mut warm = for_app(on(driver, &format!("warm {words}")), dir);
        warm.arg(&self.recipes).exits(0);
    }

    /// As the manual has it: `warm` in an empty folder, then `export-shards` with no driver.
    fn shards(&self, driver: Driver) -> PathBuf {
        let (build, file) = (temp(), self.dir.path().join(format!("{driver:?}.shards")));
        self.warm(driver, build.path(), "");
        export(build.path(), "", &file).exits(0);
        file
    }

    fn player(&self, driver: Driver, shards: &[&Path]) -> Player {
        Player {
            install: Install::new(Way::Layer),
            driver,
            recipes: self.recipes.clone(),
            shards: shards.iter().map(Into::into).collect(),
        }
    }
}

struct Player {
    install: Install,
    driver: Driver,
    recipes: PathBuf,
    shards: Vec<PathBuf>,
}

impl Player {
    /// A launch that lets replay end, and then creates `created`. Returns whether it survived.
    fn launch(&self, below: &FaultLayer, created: &[Pipeline]) -> bool {
        let mut command = self.install.command(self.driver, below);
        command
            .env("PIPEWARM_RECIPES", &self.recipes)
            .env("PIPEWARM_SHARDS", env::join_paths(&self.shards).unwrap());
        let mut game = self.install.start(command);
        game.run("open").settle().create(created);
        game.leave(Leaving::DestroyDevice).code() == Some(Leaving::CODE)
    }

    /// How many pipelines the driver compiles in a launch: for replay, and for the program.
    #[track_caller]
    fn compiles(&self, created: &[Pipeline]) -> [usize; 2] {
        let below = FaultLayer::new().unwrap();
        assert!(self.launch(&below, created));
        let compiles = below.compiles();
        let replayed = compiles.iter().filter(|it| it.is_pipewarms()).count();
        [replayed, compiles.len() - replayed]
    }

    fn own_shards(&self) -> usize {
        let keys = |pack: &PathBuf| Packs::open_file(pack).unwrap().list();
        let packs = self.install.packs(".shards.");
        let keys = packs.iter().flat_map(keys);
        keys.filter(|it| !it.key.ends_with(b"pw note\0")).count()
    }
}

#[test]
fn a_first_launch_compiles_nothing_and_copies_nothing_on_every_vendor() {
    let all = pipelines(0..3, 0..2);
    let studio = Studio::new(&all);
    let drivers = [&[Radv25], VENDORS].concat();
    let files: Vec<_> = drivers.iter().map(|it| studio.shards(*it)).collect();
    let contents = || {
        files
            .iter()
            .map(|it| fs::read(it).unwrap())
            .collect::<Vec<_>>()
    };
    let (shipped, before): (Vec<_>, _) = (files.iter().map(|it| &**it).collect(), contents());
    for driver in drivers {
        let player = studio.player(driver, &shipped);
        for _ in 0..2 {
            let below = FaultLayer::new().unwrap();
            assert!(player.launch(&below, &all));
            assert_eq!(below.compiles().len(), 0, "{driver}");
            // Replay does not even ask the driver.
            assert_eq!(below.ended(Call::Pipeline).len(), all.len(), "{driver}");
            assert_eq!(player.own_shards(), 0, "{driver}");
        }
    }
    assert!(contents() == before);
}

#[test]
fn warm_compiles_nothing_that_the_last_launchs_shipped_shards_have() {
    let all = pipelines(0..3, 0..1);
    let studio = Studio::new(&all);
    let player = studio.player(Radv25, &[&studio.shards(Radv25)]);
    assert_eq!(player.compiles(&all[..1]), [0, 0]);
    let (mut warm, below) = (
        for_app(on(Radv25, "warm --json"), player.install.dir()),
        FaultLayer::new().unwrap(),
    );
    below.enable(&mut warm).unwrap();
    assert_fields(&warm.json(), json!({ "current": 3, "replayed": 0 }));
    assert_eq!((below.compiles().len(), player.own_shards()), (0, 0));
}

#[test]
fn another_driver_and_a_launch_without_the_file_use_the_recipes() {
    let all = pipelines(0..3, 0..1);
    let studio = Studio::new(&all);
    let file = studio.shards(Radv22);
    assert_eq!(studio.player(Radv25, &[&file]).compiles(&all), [3, 0]);

    let mut player = studio.player(Radv22, &[&file]);
    for _ in 0..2 {
        assert_eq!(player.compiles(&all), [0, 0]);
    }
    player.shards.clear();
    assert_eq!(player.compiles(&all), [3, 0]);
}

#[test]
fn a_shard_grows_in_the_players_folder_and_takes_what_patches_and_other_files_add() {
    let (base, patch) = (Studio::new(&[(0, 0), (1, 0)]), Studio::new(&[(0, 1)]));
    let files = [base.shards(Radv25), patch.shards(Radv25)];
    let both = base.player(Radv25, &[&files[0], &files[1]]);
    assert_eq!(both.compiles(&[(0, 0), (0, 1), (1, 0)]), [0, 0]);
    assert_eq!(both.own_shards(), 0);

    let mut player = base.player(Radv25, &[&files[0]]);
    assert_eq!(player.compiles(&[(0, 2), (1, 0)]), [0, 1]);
    assert_eq!(player.compiles(&[(0, 0), (0, 2), (1, 0)]), [0, 0]);
    assert_eq!(player.own_shards(), 1);
    (player.shards, player.recipes) = (files.into(), patch.recipes.clone());
    assert_eq!(player.compiles(&pipelines(0..1, 0..3)), [0, 0]);
}

/// Changes a byte of the first shard in a pack.
fn damage_a_shard(pack: &Path) {
    let (mut bytes, packs) = (fs::read(pack).unwrap(), Packs::open_file(pack).unwrap());
    let listed = packs.list();
    let shard = listed.iter().find(|it| !it.key.ends_with(b"pw note\0"));
    let checksum = packs.get(&shard.unwrap().key).unwrap().checksum();
    let at = bytes.windows(32).position(|it| it == checksum).unwrap();
    bytes[at + 100] ^= 1;
    fs::write(pack, bytes).unwrap();
}

#[test]
fn a_damaged_shard_is_compiled_once_and_costs_no_other() {
    let all = pipelines(0..3, 0..1);
    let studio = Studio::new(&all);
    let file = studio.shards(Radv25);
    damage_a_shard(&file);
    let player = studio.player(Radv25, &[&file]);
    assert_eq!(player.compiles(&all).iter().sum::<usize>(), 1);
    assert_eq!(player.compiles(&all), [0, 0]);
    assert_eq!(player.own_shards(), 1);
}

#[test]
fn a_file_that_crashes_the_driver_is_withheld_and_stays_so_once_the_game_has_its_own_shards() {
    let (played, studio) = (pipelines(0..3, 0..1), Studio::new(&pipelines(0..3, 0..2)));
    let file = studio.shards(Radv25);
    let (mut player, before) = (studio.player(Radv25, &[&file]), fs::read(&file).unwrap());
    player.install.variables.push(("PIPEWARM_REPLAY", "0"));
    let faulty = || {
        let layer = FaultLayer::new().unwrap();
        layer.inject(Fault::Abort, Call::CreateCache, Pick::Constant(1))
    };
    let survived: Vec<_> = (0..3).map(|_| player.launch(&faulty(), &played)).collect();
    assert_eq!(survived, [false, false, true]);
    assert_eq!(player.compiles(&played), [0, 0]);
    // Only the file has the second state, and at most two of its shards were suspects.
    assert_eq!(player.compiles(&pipelines(0..3, 1..2)), [0, 3]);
    assert!(fs::read(&file).unwrap() == before);
}

#[test]
fn a_file_that_is_not_used_is_named_with_the_reason_and_costs_nothing_else() {
    let studio = Studio::new(&[(0, 0)]);
    let (good, other_driver) = (studio.shards(Radv25), studio.shards(Radv22));
    let (build, other_version) = (temp(), studio.dir.path().join("v7.shards"));
    studio.warm(Radv25, build.path(), "--content-version 7");
    export(build.path(), "", &other_version).exits(0);
    let cut = write(studio.dir.path(), "cut", &fs::read(&good).unwrap()[..500]);
    let missing = studio.dir.path().join("missing");

    let sandbox = Sandbox::new();
    let run = || {
        let mut command = Radv25.command(sandbox.at("bin/pipewarm")).unwrap();
        command.args(["run", "--dir"]).arg(sandbox.at("caches"));
        command
    };
    let game = [
        env!("CARGO_BIN_EXE_pipewarm"),
        "start",
        "--count=1",
        "--dir",
    ];
    let summary = |run: &mut Command| run.args(game).arg(sandbox.at("own")).exits(0).stderr;
    let said = summary(
        run()
            .arg("--shards")
            .arg(&other_driver)
            .arg("--shards")
            .arg(&other_version),
    );
    assert_contains(
        &said,
        "Radv22.shards are not used: they are for another build of the driver",
    );
    assert_contains(
        &said,
        "v7.shards are not used: they are for another content version (from 7 to 0)",
    );

    let bad = [
        (&cut, 1, "it has 500 bytes of"),
        (&missing, 2, "nothing is at that path"),
        (&studio.recipes, 1, "not of shards"),
    ];
    let given = bad
        .iter()
        .map(|(file, ..)| *file)
        .chain([&other_driver, &good]);
    let said = summary(run().env("PIPEWARM_SHARDS", env::join_paths(given).unwrap()));
    assert!(!said.contains("Radv22.shards"), "{said}");
    for (file, code, cause) in bad {
        assert_contains(&said, cause);
        let refused = run().arg("--shards").arg(file).arg("true").exits(code);
        assert_contains(&refused.stderr, cause);
    }
    let player = studio.player(Radv25, &[&cut, &missing, &studio.recipes, &good]);
    assert_eq!(player.compiles(&[(0, 0)]), [0, 0]);
}

#[test]
fn export_takes_one_set_of_shards_and_leaves_out_what_is_damaged() {
    let (studio, build) = (
        Studio::new(&pipelines(0..2, 0..1)),
        Install::new(Way::Layer),
    );
    let file = studio.dir.path().join("game.shards");
    let refusal = |words, file: &Path| export(build.dir(), words, file).exits(2).stderr;
    assert_contains(&refusal("", &file), "holds no shards");
    studio.warm(Radv25, build.dir(), "");
    let packs = build.packs(".shards.");
    assert_contains(&refusal("", &packs[0]), "in the app's own folder");
    assert_contains(&refusal("--name editor", &file), "holds no shards");
    studio.warm(Radv25, build.dir(), "--content-version 7");
    assert_contains(&refusal("", &file), "several sets");
    assert_contains(&refusal("--identity 10de", &file), "--content-version 7");
    assert!(!file.exists());

    let words = "--identity 1002 --content-version 0";
    let written = export(build.dir(), words, &file).json();
    let bytes = file.metadata().unwrap().len();
    assert_fields(
        &written,
        json!({ "shards": 2, "bytes": bytes, "content_version": 0, "damaged": [] }),
    );
    let found = pipewarm("inspect --json").arg(&file).json();
    assert_fields(
        &found,
        json!({ "kind": "shards", "sound": true, "device": written["device"] }),
    );

    let largest = packs.iter().max_by_key(|it| it.metadata().unwrap().len());
    damage_a_shard(largest.unwrap());
    let written = export(build.dir(), words, &file).exits(1).json();
    assert_fields(&written, json!({ "shards": 1 }));
    let [damaged] = written["damaged"].as_array().unwrap().as_slice() else {
        panic!("{written}");
    };
    assert_fields(damaged, json!({ "path": largest }));
    assert_contains(damaged["error"].as_str().unwrap(), "is damaged");
    pipewarm("verify").arg(&file).exits(0);
}
