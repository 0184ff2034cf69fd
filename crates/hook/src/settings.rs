//! What a program chooses for the hook, and what the environment chooses for the layer.

use std::env;
use std::ffi::OsStr;
use std::path::{self, Path, PathBuf};
use std::time::Duration;

use pipewarm_ash::{Budget, Options};

/// Names the app under the layer.
pub const APP_VARIABLE: &str = "PIPEWARM_APP";

/// Names the file of [`Settings::shipped_recipes`] under the layer.
pub const RECIPES_VARIABLE: &str = "PIPEWARM_RECIPES";

const RECIPE_BYTES: u64 = 256 << 20;
const RECIPE_AGE: Duration = Duration::from_secs(180 * 24 * 60 * 60);

/// Saves come at the latest after six of these, which bounds what a kill can lose.
const AUTOSAVE: Duration = Duration::from_millis(500);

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
}

impl Settings {
    /// The defaults. Unless `options` are read-only or have a period of their own, new shards are
    /// saved within three seconds.
    pub fn new(options: &Options) -> Self {
        Self {
            options: options.clone().autosave_by_default(AUTOSAVE),
            records: true,
            replays: true,
            replay_threads: 0,
            shipped: None,
            recipe_budget: Budget::default(),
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

    /// How many pipelines replay compiles at once. The default, 0, means half of the machine's threads.
    pub fn replay_threads(mut self, threads: usize) -> Self {
        self.replay_threads = threads;
        self
    }

    /// Replays a file from `pipewarm merge-recipes` too, which covers a player's first launch. It
    /// holds shaders, and is trusted as the game's own files are. If it is missing or damaged, that is logged.
    pub fn shipped_recipes(mut self, path: impl Into<PathBuf>) -> Self {
        // The game may change its working directory before it creates a device.
        let path = path.into();
        self.shipped = Some(path::absolute(&path).unwrap_or(path));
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

    /// The layer's settings. The app is the program's name, unless a variable gives another.
    pub(crate) fn from_environment() -> Self {
        let named = env::var_os(APP_VARIABLE).filter(|app| !app.is_empty());
        let app = named.map_or_else(this_program, |app| app.to_string_lossy().into_owned());
        let is_on = |name| {
            let value = env::var_os(name).unwrap_or_default();
            !["0", "false", "no", "off"]
                .iter()
                .any(|off| value.eq_ignore_ascii_case(off))
        };
        let threads = env::var("PIPEWARM_REPLAY_THREADS")
            .ok()
            .and_then(|it| it.parse().ok());
        let settings = Self::new(&Options::for_app("", app))
            .record(is_on("PIPEWARM_RECORD"))
            .replay(is_on("PIPEWARM_REPLAY"))
            .replay_threads(threads.unwrap_or(0));
        match env::var_os(RECIPES_VARIABLE).filter(|path| !path.is_empty()) {
            Some(path) => settings.shipped_recipes(path),
            None => settings,
        }
    }
}

/// A program's file name, less Windows' extension. Other dots stay: `python3.11` is not `python3`.
pub fn app_named_after(program: &Path) -> String {
    let is_exe = |extension: &OsStr| extension.eq_ignore_ascii_case("exe");
    let name = match program.extension().is_some_and(is_exe) {
        true => program.file_stem(),
        false => program.file_name(),
    };
    name.map_or("unnamed".into(), |name| name.to_string_lossy().into_owned())
}

pub(crate) fn this_program() -> String {
    app_named_after(&env::current_exe().unwrap_or_default())
}

impl From<&Options> for Settings {
    fn from(options: &Options) -> Self {
        Self::new(options)
    }
}
