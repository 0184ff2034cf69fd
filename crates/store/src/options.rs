//! An engine's options for its files, and the two environment variables that override them.

use std::env;
use std::path::PathBuf;
use std::time::Duration;

use crate::fs::names::{Former, Slug};
use crate::{Budget, Error};

const DISABLE_VARIABLE: &str = "PIPEWARM_DISABLE";
const DIR_VARIABLE: &str = "PIPEWARM_DIR";

/// Where an app's files go, and how they are kept.
///
/// Two environment variables override these options, for players and support staff:
/// `PIPEWARM_DISABLE=1` gives the driver no cache at all, and `PIPEWARM_DIR` replaces
/// [`dir`](Self::dir).
///
/// ```
/// use std::time::Duration;
/// # use pipewarm_store::Options;
///
/// let options = Options::for_app("Studio", "Game")
///     .name("editor")
///     .autosave(Duration::from_secs(5));
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Options {
    pub(crate) studio: String,
    pub(crate) app: String,
    pub(crate) name: String,
    dir: Option<PathBuf>,
    /// The name of the app's folder, where a tool knows only that.
    folder: Option<PathBuf>,
    /// The names whose folders are read for what the app's own lacks.
    pub(crate) former: Vec<Former>,
    pub(crate) content_version: u64,
    pub(crate) read_only: bool,
    pub(crate) lock_timeout: Duration,
    pub(crate) autosave: Option<Duration>,
    pub(crate) guard_until_confirmed: bool,
    pub(crate) journal: bool,
    pub(crate) budget: Budget,
    pub(crate) shipped_shards: Vec<PathBuf>,
}

impl Options {
    /// The defaults, for one app. `studio` may be empty.
    ///
    /// Names are text and never paths: any that is not blank will do. The command line calls this
    /// app `--app Studio/Game`, or `--app Game` when there is no studio.
    pub fn for_app(studio: impl Into<String>, app: impl Into<String>) -> Self {
        Self {
            studio: studio.into(),
            app: app.into(),
            name: "default".into(),
            dir: None,
            folder: None,
            former: Vec::new(),
            content_version: 0,
            read_only: false,
            lock_timeout: Duration::from_secs(10),
            autosave: None,
            guard_until_confirmed: false,
            journal: false,
            budget: Budget::default(),
            shipped_shards: Vec::new(),
        }
    }

    /// Keeps this cache apart from the app's others: `editor` and `game`, say. The default is
    /// `default`.
    pub fn name(mut self, name: impl Into<String>) -> Self {
        self.name = name.into();
        self
    }

    /// Puts the app's folder in `dir`, instead of in `pipewarm` in the system's cache folder.
    /// Android has no such folder, so pass `Context.getCacheDir()` there.
    pub fn dir(mut self, dir: impl Into<PathBuf>) -> Self {
        self.dir = Some(dir.into());
        self
    }

    /// Starts a new cache whenever this number changes. The default is 0.
    ///
    /// Drivers look pipelines up by their contents, so changed shaders are safe without it. It
    /// serves to leave behind the pipelines of an old build.
    pub fn content_version(mut self, version: u64) -> Self {
        self.content_version = version;
        self
    }

    /// Loads, and never writes anything. The crash guard cannot count deaths in this mode.
    pub fn read_only(mut self, read_only: bool) -> Self {
        self.read_only = read_only;
        self
    }

    /// The longest that a save waits for other saves. The default is 10 s.
    pub fn lock_timeout(mut self, timeout: Duration) -> Self {
        self.lock_timeout = timeout;
        self
    }

    /// Saves on a background thread once the cache has stopped growing for `quiet`, and at the
    /// latest after six such periods of growth. A few seconds suit most games. A blob is written
    /// whole, so after each save it rests for a second for each MiB, and ten minutes at most.
    pub fn autosave(mut self, quiet: Duration) -> Self {
        self.autosave = Some(quiet);
        self
    }

    /// Extends the crash guard's span from the driver's reading of the file until the engine calls
    /// `confirm` on the cache. This catches drivers that accept a cache and then die using it.
    /// A panic or a `discard` before `confirm` counts as such a death.
    pub fn guard_until_confirmed(mut self, extend: bool) -> Self {
        self.guard_until_confirmed = extend;
        self
    }

    /// Replaces the default limits on disk use.
    pub fn budget(mut self, budget: Budget) -> Self {
        self.budget = budget;
        self
    }

    /// The same options for the folder of exactly this name, whatever app it was named after.
    pub(crate) fn in_folder(&self, name: impl Into<PathBuf>) -> Self {
        Self {
            folder: Some(name.into()),
            former: Vec::new(),
            ..self.clone()
        }
    }

    /// The app's folder, or `None` if the system has no cache folder and none was given.
    pub(crate) fn app_folder(&self) -> Result<Option<PathBuf>, Error> {
        let mut app = Slug::new("app", &self.app)?;
        if !self.studio.is_empty() {
            app = Slug::new("app", &format!("{}/{}", self.studio, self.app))?;
        }
        if self.dir == Some(PathBuf::new()) {
            return Err(Error::InvalidOptions("the folder's path is empty"));
        }
        let moved = env::var_os(DIR_VARIABLE).filter(|dir| !dir.is_empty());
        let chosen = moved.map(PathBuf::from).or_else(|| self.dir.clone());
        let root = chosen.or_else(system_folder);
        // Absolute, since the game may change its working directory before it saves.
        let absolute = |root| std::path::absolute(&root).unwrap_or(root);
        let name = self.folder.as_deref().unwrap_or(app.as_str().as_ref());
        Ok(root.map(|root| absolute(root).join(name)))
    }

    pub(crate) fn cache_name(&self) -> Result<Slug, Error> {
        Slug::new("cache", &self.name)
    }

    pub(crate) fn check(&self) -> Result<(), Error> {
        match self.autosave {
            Some(Duration::ZERO) => Err(Error::InvalidOptions("the autosave period is zero")),
            Some(_) if self.read_only => {
                Err(Error::InvalidOptions("a read-only cache cannot autosave"))
            }
            _ => Ok(()),
        }
    }
}

/// Turns the autosave on, unless the options are read-only or have a period already.
pub fn autosave_by_default(mut options: Options, quiet: Duration) -> Options {
    options.autosave = options.autosave.or((!options.read_only).then_some(quiet));
    options
}

/// Has packs keep a journal of what is compiled, for a process that cannot save as it exits.
pub fn with_journal(mut options: Options, journal: bool) -> Options {
    options.journal = journal;
    options
}

/// Whether [`with_journal`] has turned that on.
pub fn has_journal(options: &Options) -> bool {
    options.journal
}

/// Adds a file of shipped shards, which a sharded cache reads under its own.
pub fn add_shipped_shards(mut options: Options, path: PathBuf) -> Options {
    // The path is made absolute, since the game may change its working directory before it opens.
    options
        .shipped_shards
        .push(std::path::absolute(&path).unwrap_or(path));
    options
}

/// The files that [`add_shipped_shards`] has added.
pub fn shipped_shards(options: &Options) -> &[PathBuf] {
    &options.shipped_shards
}

/// The cache's name, as its files spell it.
pub fn stored_name(options: &Options) -> Result<String, Error> {
    Ok(options.cache_name()?.as_str().to_owned())
}

/// The content version that the options set.
pub fn content_version(options: &Options) -> u64 {
    options.content_version
}

/// Finds the mistakes that opening would, for a caller that opens where it cannot report them.
pub fn validate(options: &Options) -> Result<(), Error> {
    options.check()?;
    options.cache_name()?;
    options.app_folder().map(drop)
}

/// Whether the options ask for a background save.
pub fn autosaves(options: &Options) -> bool {
    options.autosave.is_some()
}

/// The largest file that these options read or write.
pub fn file_limit(options: &Options) -> u64 {
    options.budget.file_limit()
}

fn system_folder() -> Option<PathBuf> {
    #[cfg(test)]
    crate::fs::fault::inject("find the home folder").ok()?;
    if cfg!(target_os = "android") {
        return None;
    }
    // `BaseDirs` gives nothing without a home folder, even where this variable makes one needless.
    let xdg = || {
        let dir = PathBuf::from(env::var_os("XDG_CACHE_HOME")?);
        (cfg!(unix) && dir.is_absolute()).then_some(dir)
    };
    let dir = directories::BaseDirs::new().map(|dirs| dirs.cache_dir().to_owned());
    dir.or_else(xdg).map(|dir| dir.join("pipewarm"))
}

pub(crate) fn disabled_by_environment() -> bool {
    let value = env::var_os(DISABLE_VARIABLE).unwrap_or_default();
    let unset = ["", "0", "false", "no", "off"];
    !unset.iter().any(|word| value.eq_ignore_ascii_case(word))
}
