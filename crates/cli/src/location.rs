//! `--dir`, `--app` and `--name`, which mean the same in every command.

use std::env;
use std::ffi::OsString;
use std::path::PathBuf;

use pipewarm_ash::Options;
use pipewarm_replay::internal::CacheName;
use pipewarm_store::internal::former;

use crate::apps;

/// The environment variable that overrides `Options::dir` in the library.
pub const DIR_VARIABLE: &str = "PIPEWARM_DIR";
/// The name of a cache whose engine gives none.
pub const DEFAULT_NAME: &str = "default";

#[derive(Clone, clap::Args)]
pub struct Location {
    /// The folder that holds each app's folder [default: PIPEWARM_DIR, else pipewarm in the
    /// system's cache folder]
    #[arg(long, value_name = "DIR")]
    pub dir: Option<PathBuf>,
    /// The app whose files these are, as `list --all` prints it; an engine's for_app("Studio", "Game") is Studio/Game
    /// [default: pipewarm]
    #[arg(long, value_name = "NAME", value_parser = name)]
    pub app: Option<String>,
}

/// Whose recipes and shards.
#[derive(Clone, clap::Args)]
pub struct Target {
    #[command(flatten)]
    pub location: Location,
    /// The cache's name, as the engine gives it in its options [default: default]
    #[arg(long, value_name = "NAME", value_parser = name)]
    pub name: Option<String>,
}

impl Target {
    pub fn name(&self) -> &str {
        self.name.as_deref().unwrap_or(DEFAULT_NAME)
    }

    pub fn options(&self) -> Options {
        self.location.options().name(self.name())
    }

    /// Takes from a merged file what the arguments leave out.
    pub fn default_to(&mut self, cache: &CacheName) {
        self.name.get_or_insert_with(|| cache.name.clone());
        if self.location.app.is_none() {
            self.location.app = Some(cache.app.clone());
            self.location.follow_rename();
        }
    }
}

impl Location {
    pub fn app(&self) -> &str {
        self.app.as_deref().unwrap_or("pipewarm")
    }

    pub fn options(&self) -> Options {
        let options = Options::for_app("", self.app());
        let options = match &self.dir {
            Some(dir) => options.dir(dir),
            None => options,
        };
        former::with_own_names(apps::or_printed(options, self.app()))
    }

    /// Replaces a name that a game had before by the one that it has now.
    pub fn follow_rename(&mut self) {
        if let Some(store) = apps::renamed(&self.options()) {
            self.app = Some(apps::printed_name(&store));
        }
    }

    /// The same flags for a child process, joined with `=` since a value may start with a hyphen.
    pub fn arguments(&self) -> Vec<OsString> {
        let dir = self.dir.iter().map(|dir| {
            let mut argument = OsString::from("--dir=");
            argument.push(dir);
            argument
        });
        dir.chain([format!("--app={}", self.app()).into()])
            .collect()
    }

    /// Makes an explicit `--dir` win over the environment, here and in child processes.
    ///
    /// # Safety
    ///
    /// The process has one thread.
    pub unsafe fn override_environment(&self) {
        if self.dir.is_some() {
            // SAFETY: the caller promises one thread, so nothing else reads the environment.
            unsafe { env::remove_var(DIR_VARIABLE) };
        }
    }
}

/// Parses the name of an app or a cache, so that a blank one is refused before any work is done.
pub fn name(text: &str) -> Result<String, &'static str> {
    if text.trim().is_empty() {
        return Err("the name is blank");
    }
    Ok(text.to_owned())
}
