//! What a program chooses for the hook, and what the environment chooses for the layer.

use std::env;
use std::path::{self, PathBuf};
use std::time::Duration;

use pipewarm_ash::{Budget, Options};

use crate::app_name;

/// Names the file of [`Settings::shipped_recipes`] under the layer.
pub const RECIPES_VARIABLE: &str = "PIPEWARM_RECIPES";

/// Lists the files of [`Settings::shipped_shards`] under the layer, separated as in `PATH`.
pub const SHARDS_VARIABLE: &str = "PIPEWARM_SHARDS";

const RECIPE_BYTES: u64 = 256 << 20;
const RECIPE_AGE: Duration = Duration::from_secs(180 * 24 * 60 * 60);

/// Saves come at the latest after six of these, which bounds what a kill can lose.
const AUTOSAVE: Duration = Duration::from_millis(500);

/// Windows kills a process's other threads before it tells any library of the exit, and they may
/// have held our locks or the driver's. So there each compile is written to a journal at once.
const NEEDS_JOURNAL: bool = cfg!(windows);

/// The [`Options`] of the files, and what only the hook has. [`hook`](crate::hook) takes either.
#[derive(Clone, Debug)]
#[must_use]
pub struct Settings {
    pub(crate) options: Options,
    pub(crate) records: bool,
    pub(crate) replays: bool,
    pub(crate) replay_threads: usize,
    pub(crate) shipped: Option<PathBuf>,
    pub(crate) recipe_budget: Budget,
    /// Whether the variables chose all this, for whichever programs inherit them.
    pub(crate) is_layer: bool,
}

impl Settings {
    /// The defaults. Unless `options` are read-only or have a period of their own, new shards are
    /// saved within three seconds.
    pub fn new(options: &Options) -> Self {
        let options = pipewarm_store::internal::autosave_by_default(options.clone(), AUTOSAVE);
        Self {
            options: pipewarm_store::internal::with_journal(options, NEEDS_JOURNAL),
            records: true,
            replays: true,
            replay_threads: 0,
            shipped: None,
            recipe_budget: Budget::default(),
            is_layer: false,
        }
        .recipe_budget(0, Duration::ZERO)
    }

    /// Whether to keep each pipeline's recipe, from which another driver can compile it ahead. On
    /// by default.
    pub fn record(mut self, on: bool) -> Self {
        self.records = on;
        self
    }

    /// Whether to compile, once a device exists, the recipes that its driver has not. On by default.
    pub fn replay(mut self, on: bool) -> Self {
        self.replays = on;
        self
    }

    /// How many pipelines replay compiles at once, at the background pace. The default, 0, means half
    /// of the machine's threads.
    pub fn replay_threads(mut self, threads: usize) -> Self {
        self.replay_threads = threads;
        self
    }

    /// Replays a file from `pipewarm merge-recipes` too, which covers a player's first launch. It
    /// holds shaders, and is trusted as the game's own files are. If it is missing or damaged, that is
    /// logged, and [`Replay::check_shipped`](crate::Replay::check_shipped) gives the error.
    pub fn shipped_recipes(mut self, path: impl Into<PathBuf>) -> Self {
        // The game may change its working directory before it creates a device.
        let path = path.into();
        self.shipped = Some(path::absolute(&path).unwrap_or(path));
        self
    }

    /// Adds a file from `pipewarm export-shards`, with which a first launch on that GPU and driver
    /// build compiles nothing. Call it once for each file. A file is only read, and is trusted as the
    /// game's own are. If it is missing or damaged, or no file is for this device, that is logged.
    /// [`Replay::check_shipped`](crate::Replay::check_shipped) checks these files too.
    pub fn shipped_shards(mut self, path: impl Into<PathBuf>) -> Self {
        self.options = pipewarm_store::internal::add_shipped_shards(self.options, path.into());
        self
    }

    /// The most disk that recipes take, and how long one that no run uses is kept. The longest
    /// unused go first. Zero means the default: 256 MiB, and 180 days.
    pub fn recipe_budget(mut self, bytes: u64, age: Duration) -> Self {
        let bytes = if bytes == 0 { RECIPE_BYTES } else { bytes };
        let age = if age.is_zero() { RECIPE_AGE } else { age };
        self.recipe_budget = Budget::default()
            .max_file_bytes(bytes)
            .max_total_bytes(bytes)
            .max_age(age);
        self
    }

    /// The layer's settings.
    pub(crate) fn from_environment() -> Self {
        let is_on = |name| {
            let value = env::var_os(name).unwrap_or_default();
            !["0", "false", "no", "off"]
                .iter()
                .any(|off| value.eq_ignore_ascii_case(off))
        };
        let threads = env::var("PIPEWARM_REPLAY_THREADS")
            .ok()
            .and_then(|it| it.parse().ok());
        let settings = Self {
            is_layer: true,
            ..Self::new(&app_name::options())
        }
        .record(is_on("PIPEWARM_RECORD"))
        .replay(is_on("PIPEWARM_REPLAY"))
        .replay_threads(threads.unwrap_or(0));
        let shards = env::var_os(SHARDS_VARIABLE).unwrap_or_default();
        let shards = env::split_paths(&shards).filter(|path| !path.as_os_str().is_empty());
        let settings = shards.fold(settings, Self::shipped_shards);
        match env::var_os(RECIPES_VARIABLE).filter(|path| !path.is_empty()) {
            Some(path) => settings.shipped_recipes(path),
            None => settings,
        }
    }
}

/// The file name by which a driver picks its settings for this program.
pub(crate) fn executable_name() -> String {
    let invoked = env::args_os().next().filter(|path| !path.is_empty());
    let path = invoked
        .or_else(|| Some(env::current_exe().ok()?.into_os_string()))
        .unwrap_or_default();
    // Under Wine the path is a Windows one.
    path.to_string_lossy()
        .rsplit(['/', '\\'])
        .next()
        .unwrap_or_default()
        .to_owned()
}

impl From<&Options> for Settings {
    fn from(options: &Options) -> Self {
        Self::new(options)
    }
}
