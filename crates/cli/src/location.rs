//! `--dir` and `--app`, which mean the same in every command.

use std::env;
use std::ffi::OsString;
use std::path::PathBuf;

use pipewarm_ash::Options;

/// The library lets this override the folder in its options.
pub const DIR_VARIABLE: &str = "PIPEWARM_DIR";

#[derive(Clone, clap::Args)]
pub struct Location {
    /// The folder that holds each app's folder [default: PIPEWARM_DIR, else pipewarm in the
    /// system's cache folder]
    #[arg(long, value_name = "DIR")]
    pub dir: Option<PathBuf>,
    /// The app whose files these are; an engine's for_app("Studio", "Game") is Studio/Game
    #[arg(long, value_name = "NAME", default_value = "pipewarm", value_parser = name)]
    pub app: String,
}

impl Location {
    pub fn options(&self) -> Options {
        let options = Options::for_app("", &self.app);
        match &self.dir {
            Some(dir) => options.dir(dir),
            None => options,
        }
    }

    /// For a child process. Each has `=`, since a value may start with a hyphen.
    pub fn arguments(&self) -> Vec<OsString> {
        let dir = self.dir.iter().map(|dir| {
            let mut argument = OsString::from("--dir=");
            argument.push(dir);
            argument
        });
        dir.chain([format!("--app={}", self.app).into()]).collect()
    }

    /// Makes an explicit `--dir` win over the environment, here and in child processes.
    ///
    /// # Safety
    ///
    /// The process has one thread.
    pub unsafe fn override_environment(&self) {
        if self.dir.is_some() {
            // SAFETY: the caller's promise.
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
