//! What a program chooses for the hook, and what the environment chooses for the layer.

use std::env;
use std::ffi::OsStr;
use std::path::Path;
use std::time::Duration;

use pipewarm_ash::Options;

/// Names the app under the layer.
pub const APP_VARIABLE: &str = "PIPEWARM_APP";

/// Saves come at the latest after six of these, which bounds what a kill can lose.
const AUTOSAVE: Duration = Duration::from_millis(500);

/// The [`Options`] of the files, and what only the hook has. [`hook`](crate::hook) takes either.
#[derive(Clone, Debug)]
#[must_use]
pub struct Settings {
    pub(crate) options: Options,
}

impl Settings {
    /// The defaults. Unless `options` are read-only or have a period of their own, new shards are
    /// saved within three seconds.
    pub fn new(options: &Options) -> Self {
        Self {
            options: options.clone().autosave_by_default(AUTOSAVE),
        }
    }

    /// The layer's settings. The app is the program's name, unless a variable gives another.
    pub(crate) fn from_environment() -> Self {
        let named = env::var_os(APP_VARIABLE).filter(|app| !app.is_empty());
        let app = named.map_or_else(this_program, |app| app.to_string_lossy().into_owned());
        Self::new(&Options::for_app("", app))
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
