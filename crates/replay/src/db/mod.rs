//! The recipes in an app's packs and in other files, as one.

mod keys;
mod launch;
mod status;

use std::collections::HashSet;
use std::path::Path;
use std::sync::{Arc, LazyLock};

use pipewarm_ash::{Error, Options, PayloadKind, Reason};
use pipewarm_recipe::{AppInfo, DecodeError, Id, Recipe};
use pipewarm_store::internal::former;
use pipewarm_store::internal::pack::{Entries, Entry, EntryInfo, Key, Packs};

pub(crate) use keys::short;
pub use keys::{CACHE_NAME_KEY, Label, PipelineRef, Route, WIDTHS_KEY, executable_key};
pub use launch::{CacheName, Gpu, Launch, NamedBy};
pub use status::{ReplayStatus, Status, retain_untried};

/// A database that its first user opens, so that `vkCreateDevice` does not wait for that.
pub type LazyDb = Arc<LazyLock<RecipeDb, Box<dyn FnOnce() -> RecipeDb + Send>>>;

/// What one source's index lists. No entry is read for it.
#[derive(Debug, Default)]
pub struct Index {
    /// Whether the source is the app's own packs, and not a file.
    pub is_own: bool,
    /// Each pipeline with the day of its last use, in order of first use.
    pub pipelines: Vec<(PipelineRef, u32)>,
    /// Each pipeline, as a [`PipelineRef::short`], with one of its labels.
    pub labels: Vec<(u64, Label)>,
    /// The keys of the routes, the latest first.
    pub routes: Vec<Key>,
}

impl Index {
    pub fn of(entries: &Entries, is_own: bool) -> Self {
        let mut index = Self {
            is_own,
            ..Self::default()
        };
        for EntryInfo { key, day, .. } in entries.list() {
            match key.last_chunk() {
                Some(keys::PIPELINE_REF) => index.pipelines.push((PipelineRef(key), day)),
                Some(keys::LABEL_REF) => index.labels.push((short(&key), Label::of_ref(&key))),
                Some(keys::ROUTE) => index.routes.push(key),
                _ => {}
            }
        }
        index.routes.reverse();
        index
    }
}

/// Where recipes are looked for: first the app's own, then those of its former names, then each file's.
#[derive(Debug, Default)]
pub struct RecipeDb {
    own: Option<Packs>,
    former: Vec<Packs>,
    files: Vec<Packs>,
}

impl RecipeDb {
    /// Opens the app's own recipes.
    ///
    /// # Errors
    ///
    /// The options are invalid.
    pub fn of_app(options: &Options) -> Result<Self, Error> {
        let own = Some(Packs::open(options, PayloadKind::Recipes, None)?);
        let sources = former::sources(options).into_iter();
        let former = sources.flat_map(|options| Packs::open(&options, PayloadKind::Recipes, None));
        Ok(Self {
            own,
            former: former.filter(|packs| packs.report().is_warm()).collect(),
            files: Vec::new(),
        })
    }

    /// Opens a file of recipes.
    ///
    /// # Errors
    ///
    /// It cannot be read, is damaged, or holds something else.
    pub fn open_file(path: &Path) -> Result<Packs, Error> {
        let file = Packs::open_file(path)?;
        let kind = file.label().kind;
        if kind != PayloadKind::Recipes {
            return Err(Error::bad_file(
                Some(path.to_owned()),
                Reason::UnknownFormat,
                format_args!("it is a {kind}, not of recipes"),
            ));
        }
        Ok(file)
    }

    /// Checks a source that has been listed, and of which no entry has been read.
    ///
    /// # Errors
    ///
    /// Part of its index is damaged.
    pub fn check_index(source: &Entries, path: &Path) -> Result<(), Error> {
        if !source.is_damaged() {
            return Ok(());
        }
        let (path, detail) = (Some(path.to_owned()), "part of its index is lost");
        Err(Error::bad_file(path, Reason::WrongChecksum, detail))
    }

    /// Adds a file.
    ///
    /// # Errors
    ///
    /// As for [`RecipeDb::open_file`].
    pub fn add_file(&mut self, path: &Path) -> Result<(), Error> {
        self.add(Self::open_file(path)?);
        Ok(())
    }

    /// Adds a file that is open.
    pub fn add(&mut self, file: Packs) {
        self.files.push(file);
    }

    /// Adds the files of another database.
    pub fn append(&mut self, other: Self) {
        self.files.extend(other.files);
    }

    pub fn own(&self) -> Option<&Packs> {
        self.own.as_ref()
    }

    fn sources(&self) -> impl Iterator<Item = &Entries> {
        self.own
            .iter()
            .chain(&self.former)
            .chain(&self.files)
            .map(|packs| &**packs)
    }

    /// A hash that stays the same for as long as the same recipes are saved. It reads nothing.
    pub fn digest(&self) -> Key {
        let digests: Vec<_> = self.sources().map(Entries::digest).collect();
        blake3::hash(digests.as_flattened()).into()
    }

    /// Each source's index, the app's own first.
    pub fn indexes(&self) -> Vec<Index> {
        let files = self.files.iter().map(|file| Index::of(file, false));
        self.own
            .iter()
            .chain(&self.former)
            .map(|own| Index::of(own, true))
            .chain(files)
            .collect()
    }

    /// Whether any source has this recipe. It reads no entry.
    pub fn contains(&self, id: Id) -> bool {
        self.sources().any(|source| source.contains(&id.0))
    }

    /// The route under `key`, which is empty if it is damaged.
    pub fn route(&self, key: &Key) -> Route {
        self.entry(key)
            .map(|entry| Route::decode(entry.data()))
            .unwrap_or_default()
    }

    /// The file name of the program that last ran with this `AppInfo`, if that was recorded.
    pub fn executable(&self, app_info: Id) -> Option<String> {
        let entry = self.entry(&executable_key(app_info)).ok()?;
        Some(String::from_utf8_lossy(entry.data()).into_owned())
    }

    /// The first sound entry under `key`.
    ///
    /// # Errors
    ///
    /// There is none.
    pub fn entry(&self, key: &Key) -> Result<Arc<Entry>, DecodeError> {
        let found = self.sources().find_map(|source| source.get(key));
        found.ok_or_else(DecodeError::missing)
    }

    /// The whole hashes of a ref's pipeline and `AppInfo`.
    ///
    /// # Errors
    ///
    /// Its entry is missing or damaged.
    pub fn resolve(&self, pipeline_ref: PipelineRef) -> Result<[Id; 2], DecodeError> {
        match *self.entry(&pipeline_ref.0)?.references() {
            [pipeline, program] if PipelineRef::new(Id(pipeline), Id(program)) == pipeline_ref => {
                Ok([Id(pipeline), Id(program)])
            }
            _ => Err(DecodeError::missing()),
        }
    }

    /// The recipe with this hash.
    ///
    /// # Errors
    ///
    /// It is missing or damaged.
    pub fn recipe(&self, id: Id) -> Result<Arc<Recipe>, DecodeError> {
        Recipe::decode(self.entry(&id.0)?.data()).map(Arc::new)
    }

    /// The `AppInfo` with this hash.
    ///
    /// # Errors
    ///
    /// It is missing or damaged.
    pub fn app_info(&self, id: Id) -> Result<AppInfo, DecodeError> {
        AppInfo::decode(self.entry(&id.0)?.data())
    }
}

/// Programs are told apart by their `VkApplicationInfo` names, and those that give none by their file.
pub fn is_same_program(
    own: &AppInfo,
    executable: &str,
    recorded: &AppInfo,
    recorded_executable: Option<String>,
) -> bool {
    match (&recorded.name, &recorded.engine) {
        (None, None) => recorded_executable.is_none_or(|name| name == executable),
        names => names == (&own.name, &own.engine),
    }
}

/// The refs of `indexes`, each once. The sources take turns, so that what any of them needed first
/// comes first.
pub fn interleaved<'a>(indexes: impl Iterator<Item = &'a Index>) -> Vec<PipelineRef> {
    let mut ranked: Vec<_> = indexes
        .flat_map(|index| index.pipelines.iter().enumerate())
        .collect();
    ranked.sort_by_key(|(rank, _)| *rank);
    let mut seen = HashSet::new();
    ranked
        .into_iter()
        .map(|(_, (pipeline, _))| *pipeline)
        .filter(|it| seen.insert(*it))
        .collect()
}
