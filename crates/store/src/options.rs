//! What an engine chooses about its files, and the two variables by which a player overrides it.

use std::env;
use std::path::PathBuf;
use std::time::Duration;

use crate::disk::names::Slug;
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
    studio: String,
    app: String,
    name: String,
    dir: Option<PathBuf>,
    pub(crate) content_version: u64,
    pub(crate) read_only: bool,
    pub(crate) lock_timeout: Duration,
    pub(crate) autosave: Option<Duration>,
    pub(crate) guard_until_confirmed: bool,
    pub(crate) budget: Budget,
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
            content_version: 0,
            read_only: false,
            lock_timeout: Duration::from_secs(10),
            autosave: None,
            guard_until_confirmed: false,
            budget: Budget::default(),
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

    /// Autosaves, unless these options are read-only or have a period already. For the hook.
    #[doc(hidden)]
    pub fn autosave_by_default(mut self, quiet: Duration) -> Self {
        self.autosave = self.autosave.or((!self.read_only).then_some(quiet));
        self
    }

    /// The content version. For the hook, which records it.
    #[doc(hidden)]
    pub fn content(&self) -> u64 {
        self.content_version
    }

    /// Finds the mistakes that opening would. For the hook, which opens where nobody can be told.
    #[doc(hidden)]
    pub fn validate(&self) -> Result<(), Error> {
        self.check()?;
        self.cache_name()?;
        self.app_folder().map(drop)
    }

    /// The app's folder, or `None` if the system has no cache folder and none was given.
    pub(crate) fn app_folder(&self) -> Result<Option<PathBuf>, Error> {
        let mut app = Slug::new("app", &self.app)?;
        if !self.studio.is_empty() {
            app = Slug::new("app", &format!("{}/{}", self.studio, self.app))?;
        }
        if self
            .dir
            .as_ref()
            .is_some_and(|dir| dir.as_os_str().is_empty())
        {
            return Err(Error::InvalidOptions("the folder's path is empty"));
        }
        let moved = env::var_os(DIR_VARIABLE).filter(|dir| !dir.is_empty());
        let root = moved
            .map(PathBuf::from)
            .or_else(|| self.dir.clone())
            .or_else(system_folder);
        // Absolute, since the game may change its working directory before it saves.
        let absolute = |root| std::path::absolute(&root).unwrap_or(root);
        Ok(root.map(|root| absolute(root).join(app.as_str())))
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
    crate::disk::fault::inject("find the home folder").ok()?;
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
    env::var_os(DISABLE_VARIABLE).is_some_and(|value| {
        !["", "0", "false", "no", "off"]
            .iter()
            .any(|off| value.eq_ignore_ascii_case(off))
    })
}
