//! What recordings hold, in a studio's terms: the app, builds, labels, pipelines and shaders.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::fmt;
use std::path::Path;
use std::str::FromStr;

use pipewarm_recipe::{AppInfo, DecodeError, Id, ResolvedPipeline, debug_info};
use pipewarm_replay::internal::{CACHE_NAME_KEY, CacheName, Index, Label, PipelineRef, RecipeDb};
use serde_json::{Value, json};

use crate::failure::Failure;
use crate::location::DEFAULT_NAME;

/// A build of a game: its content version and its `applicationVersion`, written `3` or `3:42`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Build {
    content_version: u64,
    /// `None` stands for any.
    version: Option<u32>,
}

impl Build {
    pub fn of(app_info: &AppInfo) -> Self {
        Self {
            content_version: app_info.content_version,
            version: Some(app_info.version),
        }
    }

    pub fn includes(self, other: Self) -> bool {
        self.content_version == other.content_version
            && (self.version.is_none() || self.version == other.version)
    }
}

impl FromStr for Build {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (content_version, version) = match text.split_once(':') {
            Some((first, second)) => (first, Some(second)),
            None => (text, None),
        };
        match (content_version.parse(), version.map(str::parse).transpose()) {
            (Ok(content_version), Ok(version)) => Ok(Self {
                content_version,
                version,
            }),
            _ => Err(
                "a build is a content version, and may go on with `:` and an applicationVersion",
            ),
        }
    }
}

impl fmt::Display for Build {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.version {
            Some(version) => write!(f, "{}:{version}", self.content_version),
            None => write!(f, "{}", self.content_version),
        }
    }
}

/// The app's name, and the cache's unless it is the default.
pub fn described(CacheName { app, name }: &CacheName) -> String {
    match name.as_str() {
        DEFAULT_NAME => app.clone(),
        _ => format!("{app}, cache {name}"),
    }
}

/// The sound `AppInfo`s of these refs, each under its [`PipelineRef::app_info`] and with its hash.
pub fn app_infos<'a>(
    db: &RecipeDb,
    pipelines: impl IntoIterator<Item = &'a PipelineRef>,
) -> HashMap<u64, (Id, AppInfo)> {
    let mut all = HashMap::new();
    for pipeline in pipelines {
        if !all.contains_key(&pipeline.app_info())
            && let Ok([_, id]) = db.resolve(*pipeline)
            && let Ok(app_info) = db.app_info(id)
        {
            all.insert(pipeline.app_info(), (id, app_info));
        }
    }
    all
}

/// A pipeline with its parts, checked as replay would check it, and the hash of its `AppInfo`.
pub fn load(db: &RecipeDb, pipeline: PipelineRef) -> Result<(ResolvedPipeline, Id), DecodeError> {
    let [id, app_info] = db.resolve(pipeline)?;
    db.app_info(app_info)?;
    Ok((
        ResolvedPipeline::new(id, &mut |id| db.recipe(id))?,
        app_info,
    ))
}

/// The pipelines of each build and of each label, as [`PipelineRef::short`] gives them.
#[derive(Default)]
pub struct Catalogue {
    pub builds: BTreeMap<Build, HashSet<u64>>,
    pub labels: BTreeMap<String, HashSet<u64>>,
}

impl Catalogue {
    pub fn of<'a>(db: &RecipeDb, indexes: impl Iterator<Item = &'a Index> + Clone) -> Self {
        let mut this = Self::default();
        let pipelines = indexes.clone().flat_map(|it| &it.pipelines).map(|it| &it.0);
        let recorded = app_infos(db, pipelines.clone());
        for pipeline in pipelines {
            if let Some((_, app_info)) = recorded.get(&pipeline.app_info()) {
                let build = this.builds.entry(Build::of(app_info)).or_default();
                build.insert(pipeline.short());
            }
        }
        let mut labels = HashMap::<Label, HashSet<u64>>::new();
        for (pipeline, label) in indexes.flat_map(|index| &index.labels) {
            labels.entry(*label).or_default().insert(*pipeline);
        }
        for (label, pipelines) in labels {
            if let Ok(name) = db.entry(&label.name_key()) {
                let name = String::from_utf8_lossy(name.data()).into_owned();
                this.labels.insert(name, pipelines);
            }
        }
        this
    }
}

/// One pack of recipes, as `inspect` shows it.
pub struct Contents {
    cache: Option<CacheName>,
    pipelines: usize,
    shaders: usize,
    /// The shaders that hold their source or its line numbers.
    pub debug_shaders: usize,
    catalogue: Catalogue,
}

impl Contents {
    pub fn of_file(path: &Path) -> Result<Self, Failure> {
        let file = RecipeDb::open_file(path)?;
        let (index, mut shaders, mut debug_shaders) = (Index::of(&file, false), 0, 0);
        for info in file.list() {
            // A route or a label could start as SPIR-V does, but its key is not its hash.
            if let Some(entry) = file.get(&info.key)
                && debug_info::is_spirv(entry.data())
                && Id::of(entry.data()).0 == info.key
            {
                shaders += 1;
                debug_shaders += usize::from(debug_info::has_source(entry.data()));
            }
        }
        let name = file.get(&CACHE_NAME_KEY);
        let mut db = RecipeDb::default();
        db.add(file);
        let pipelines: HashSet<_> = index.pipelines.iter().map(|it| it.0.pipeline()).collect();
        Ok(Self {
            cache: name.and_then(|entry| CacheName::decode(entry.data())),
            pipelines: pipelines.len(),
            shaders,
            debug_shaders,
            catalogue: Catalogue::of(&db, [&index].into_iter()),
        })
    }

    pub fn rows(&self) -> [(&'static str, Option<String>); 6] {
        fn listed<K: fmt::Display>(all: &BTreeMap<K, HashSet<u64>>) -> Option<String> {
            let each = all
                .iter()
                .map(|(name, it)| format!("{name} ({})", it.len()));
            each.reduce(|a, b| format!("{a}, {b}"))
        }
        let app = self.cache.as_ref().map_or("not named".into(), described);
        let debug_shaders = Some(self.debug_shaders).filter(|count| *count > 0);
        [
            ("App", Some(app)),
            ("Pipelines", Some(self.pipelines.to_string())),
            ("Shaders", Some(self.shaders.to_string())),
            ("  debug builds", debug_shaders.map(|it| it.to_string())),
            ("Builds", listed(&self.catalogue.builds)),
            ("Labels", listed(&self.catalogue.labels)),
        ]
    }

    pub fn json(&self) -> Value {
        fn listed<K: fmt::Display>(all: &BTreeMap<K, HashSet<u64>>) -> Value {
            let each = all.iter();
            each.map(|(name, it)| json!({ "name": name.to_string(), "pipelines": it.len() }))
                .collect()
        }
        json!({
            "app": self.cache.as_ref().map(|it| &it.app),
            "name": self.cache.as_ref().map(|it| &it.name),
            "pipelines": self.pipelines,
            "shaders": self.shaders,
            "debug_shaders": self.debug_shaders,
            "builds": listed(&self.catalogue.builds),
            "labels": listed(&self.catalogue.labels),
        })
    }
}
