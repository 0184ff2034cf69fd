//! The game's cache folder, and launches in it.

use std::collections::HashMap;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::{fs, iter};

use tempfile::TempDir;

use super::process::{Game, Leaving};
use crate::drivers::{Driver, newer_include_dir};
use crate::fault_layer::{Call, FaultLayer, Pick};
use crate::shell::{output, workspace_root};
use crate::{cc, layer};

/// The game's name, as `--app` takes it.
pub const APP: &str = "Studio/Game";

/// A shader's number, which is also its specialization constant, and one of its 32 states.
/// Each shader has a shard, and each state a layout.
pub type Pipeline = (u32, u32);

/// Each of these shaders in each of these states.
pub fn pipelines(shaders: Range<u32>, states: Range<u32>) -> Vec<Pipeline> {
    let of_state = |state| shaders.clone().map(move |shader| (shader, state));
    states.flat_map(of_state).collect()
}

/// How pipewarm gets into the game.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Way {
    /// It does not.
    Without,
    /// The layer.
    Layer,
    /// The hook, in a Rust plug-in. The test's package must depend on `pipewarm-test-plug-in`.
    Hook,
}

/// The game on one player's machine, where it runs on RADV 25.0.7 with one thread for replay.
pub struct Install {
    dir: TempDir,
    way: Way,
    /// What the fault layer calls each recorded pipeline's module, its layout and itself.
    ids: HashMap<Pipeline, [u64; 3]>,
    /// More variables for each launch.
    pub variables: Vec<(&'static str, &'static str)>,
}

impl Install {
    /// With an empty cache folder.
    pub fn new(way: Way) -> Self {
        Self {
            dir: tempfile::tempdir().unwrap(),
            way,
            ids: HashMap::new(),
            variables: vec![("PIPEWARM_REPLAY_THREADS", "1")],
        }
    }

    /// After a driver update: these pipelines have recipes, in this order, and no shards.
    pub fn with_recipes(way: Way, pipelines: &[Pipeline]) -> Self {
        let mut this = Self::new(way);
        this.record(pipelines);
        this
    }

    /// Adds recipes, by a launch on an older driver.
    pub fn record(&mut self, pipelines: &[Pipeline]) {
        let below = FaultLayer::new().unwrap();
        let mut command = self.command(Driver::Radv22, &below);
        // This release prints a warning for every null device.
        command.env("PIPEWARM_REPLAY", "0").stderr(Stdio::null());
        let mut game = self.start(command);
        game.run("open").create(pipelines);
        game.leaves(Leaving::DestroyDevice);
        let [modules, layouts, created] =
            [Call::Module, Call::Layout, Call::Pipeline].map(|call| below.ended(call));
        assert_eq!(created.len(), pipelines.len());
        let ids = (0..created.len()).map(|at| [modules[at].id, layouts[at].id, created[at].id]);
        self.ids.extend(iter::zip(pipelines.iter().copied(), ids));
    }

    /// Picks a recorded pipeline for a fault, or its module or its layout.
    pub fn pick(&self, call: Call, pipeline: Pipeline) -> Pick {
        let [module, layout, itself] = self.ids[&pipeline];
        Pick::Id(match call {
            Call::Module => module,
            Call::Layout => layout,
            _ => itself,
        })
    }

    /// The folder for `--dir`.
    pub fn dir(&self) -> &Path {
        self.dir.path()
    }

    /// The packs whose names have `kind` in them, such as `.shards.`.
    pub fn packs(&self, kind: &str) -> Vec<PathBuf> {
        let folders = fs::read_dir(self.dir()).unwrap().flatten();
        let files = folders.flat_map(|it| fs::read_dir(it.path()).into_iter().flatten().flatten());
        let is_wanted = |name: &str| name.contains(kind) && name.ends_with(".pwp");
        files
            .filter(|file| is_wanted(&file.file_name().to_string_lossy()))
            .map(|file| file.path())
            .collect()
    }

    /// Another machine in the same state.
    pub fn copy(&self) -> Self {
        let dir = tempfile::tempdir().unwrap();
        let folders = [self.dir(), dir.path()];
        output(Command::new("cp").arg("-aT").args(folders)).unwrap();
        Self {
            dir,
            way: self.way,
            ids: self.ids.clone(),
            variables: self.variables.clone(),
        }
    }

    /// The command for a launch, for a test to change and pass to [`Install::start`].
    pub fn command(&self, driver: Driver, below: &FaultLayer) -> Command {
        let headers = newer_include_dir().unwrap();
        let program = cc::build("game.c", "game", &headers, &["-rdynamic", "-ldl"]).unwrap();
        let mut command = driver.command(program).unwrap();
        command
            .arg(workspace_root())
            .env("PIPEWARM_DIR", self.dir())
            .envs(self.variables.iter().copied());
        if self.way == Way::Layer {
            layer::enable(&mut command, self.dir(), APP).unwrap();
        }
        below.enable(&mut command).unwrap();
        command
    }

    /// Starts a launch, which has no device yet.
    pub fn start(&self, mut command: Command) -> Game {
        let mut game = Game::start(&mut command);
        if self.way == Way::Hook {
            let beside = layer::library().unwrap();
            let plug_in = beside.with_file_name("libpipewarm_test_plug_in.so");
            game.run(&format!("load-plug-in {}", plug_in.display()));
            game.run("call hook");
        }
        game
    }

    /// Starts a launch and opens its device, so that replay begins.
    pub fn launch(&self, below: &FaultLayer) -> Game {
        let mut game = self.start(self.command(Driver::Radv25, below));
        game.run("open");
        game
    }

    /// Waits until the launch's replay is over, or the game has died.
    pub fn await_replay<'a>(&self, game: &'a mut Game) -> &'a mut Game {
        match self.way {
            Way::Hook => game.run("call await_replay"),
            _ => game.settle(),
        }
    }

    /// A whole launch with replay off, which creates `pipelines`. Gives those that the driver compiled.
    #[track_caller]
    pub fn play(&self, pipelines: &[Pipeline]) -> Vec<Pipeline> {
        let below = FaultLayer::new().unwrap();
        let mut command = self.command(Driver::Radv25, &below);
        command.env("PIPEWARM_REPLAY", "0");
        let mut game = self.start(command);
        game.run("open").create(pipelines);
        game.leaves(Leaving::DestroyDevice);
        let created = below.ended(Call::Pipeline);
        assert_eq!(created.len(), pipelines.len());
        iter::zip(pipelines, created)
            .filter(|(_, event)| event.compiled)
            .map(|(pipeline, _)| *pipeline)
            .collect()
    }

    /// Those of `pipelines` that the next launch would have to compile. It changes no file.
    #[track_caller]
    pub fn missing(&self, pipelines: &[Pipeline]) -> Vec<Pipeline> {
        self.copy().play(pipelines)
    }
}
