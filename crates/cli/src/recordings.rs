//! Opens recordings for `warm`, `merge-recipes` and `coverage`: app folders, merged files and
//! Fossilize archives.

use std::collections::{BTreeSet, HashSet};
use std::fs;
use std::io::{BufReader, Read, Seek};
use std::path::{Path, PathBuf};

use pipewarm_ash::{Options, PayloadKind, Store};
use pipewarm_recipe::fossilize::EntryError;
use pipewarm_recipe::{Id, ResolvedPipeline, fossilize};
use pipewarm_replay::internal::{
    CACHE_NAME_KEY, CacheName, Index, Launch, PipelineRef, RecipeDb, WIDTHS_KEY,
};
use pipewarm_store::internal::launches;
use pipewarm_store::internal::pack::{Entries, Key, PackWriter, Packs, recover_journals};
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::failure::{Failure, Status};
use crate::files;
use crate::output::{counted, lossy, note};
use crate::width::Width;

/// Files beyond this many are spooled, so that no number of inputs runs out of descriptors.
const MAX_OPEN_FILES: usize = 16;

/// One tester's folder, or one file.
pub struct Source {
    /// `None` for the app's own recipes.
    pub path: Option<PathBuf>,
    pub cache: Option<CacheName>,
    /// The widths that the game had, as far as the source tells.
    pub widths: Vec<Width>,
    pub index: Index,
}

#[derive(Default)]
pub struct Recordings {
    /// It has every source's entries. Its own indexes are not the sources'.
    pub db: RecipeDb,
    pub sources: Vec<Source>,
    /// The files that `db` has open.
    pub packs: Vec<PathBuf>,
    /// The archives' pipelines that could not become recipes, by Fossilize's hash.
    pub refused: Vec<(u64, EntryError)>,
    /// The inputs that could not be used, in whole or in part.
    pub unusable: Vec<(PathBuf, Failure)>,
    spool: Option<Spool>,
    /// The folder for the spool and for converted archives, with the number of files in it.
    temporary: Option<(TempDir, usize)>,
}

/// A temporary pack, which has one copy of each sound entry of the sources that are not kept open.
struct Spool {
    path: PathBuf,
    writer: PackWriter,
    keys: HashSet<Key>,
}

impl Recordings {
    /// A bad input is reported, and the others are still added.
    pub fn gather(inputs: &[PathBuf]) -> Result<Self, Failure> {
        let mut all = Self::default();
        for input in inputs {
            let added = if input.is_dir() {
                all.add_folder(input)
            } else {
                all.add_file(input)
            };
            if let Err(why) = added {
                all.report(input, why);
            }
        }
        if let Some(Spool { path, writer, .. }) = all.spool.take() {
            writer.finish()?;
            all.db.add_file(&path)?;
            all.packs.push(path);
        }
        Ok(all)
    }

    /// Puts an app's own recipes before the others.
    pub fn add_app(&mut self, options: &Options) -> Result<(), Failure> {
        if let Ok(store) = Store::open(options) {
            recover_journals(store.folder());
        }
        let own = RecipeDb::of_app(&options.clone().read_only(true))?;
        let sources = own.indexes().into_iter().map(|index| Source {
            path: None,
            cache: None,
            widths: Vec::new(),
            index,
        });
        self.sources.splice(..0, sources);
        let files = std::mem::replace(&mut self.db, own);
        self.db.append(files);
        Ok(())
    }

    pub fn indexes(&self) -> impl Iterator<Item = &Index> + Clone {
        self.sources.iter().map(|source| &source.index)
    }

    /// The cache that the sources name, if any does. If they name several, the error lists them.
    pub fn cache(&self) -> Result<Option<&CacheName>, String> {
        let mut names: Vec<_> = self.sources.iter().flat_map(|it| &it.cache).collect();
        names.sort_by_key(|it| (&it.app, &it.name));
        names.dedup();
        if names.len() <= 1 {
            return Ok(names.pop());
        }
        let names = names.iter().map(|it| format!("{} ({})", it.app, it.name));
        let names = names.collect::<Vec<_>>().join(", ");
        Err(format!("the inputs are of several apps or caches: {names}"))
    }

    /// The widths that the sources' games had.
    pub fn widths(&self) -> BTreeSet<Width> {
        self.sources
            .iter()
            .flat_map(|it| &it.widths)
            .copied()
            .collect()
    }

    fn report(&mut self, input: &Path, why: Failure) {
        note(&why);
        self.unusable.push((input.to_owned(), why));
    }

    pub fn status(&self) -> Status {
        let damaged = self
            .refused
            .iter()
            .filter(|(_, why)| matches!(why, EntryError::Damaged(_)));
        let unusable = self.unusable.iter().map(|(_, why)| why.status);
        Status::worst(unusable.chain(damaged.map(|_| Status::BadCache)))
    }

    pub fn unusable_json(&self) -> Value {
        let describe = |(path, why): &(PathBuf, Failure)| json!({ "path": lossy(path), "error": why.to_string() });
        self.unusable.iter().map(describe).collect()
    }

    /// Adds the recipes in an app's folder, such as one that a tester has sent.
    fn add_folder(&mut self, folder: &Path) -> Result<(), Failure> {
        recover_journals(folder);
        let entries = fs::read_dir(folder).map_err(files::cannot("read", folder))?;
        let ours = format!(".{}.", PayloadKind::Recipes.name());
        let is_ours = |name: &str| name.contains(&ours) && name.ends_with(".pwp");
        let mut paths: Vec<_> = (entries.flatten())
            .filter(|entry| is_ours(&entry.file_name().to_string_lossy()))
            .map(|entry| entry.path())
            .collect();
        if paths.is_empty() {
            return Err(Failure::bad_call(format!(
                "{} holds no recipes: name an app's own folder",
                folder.display()
            )));
        }
        paths.sort();
        let (packs, errors) = Packs::open_files(&paths, PayloadKind::Recipes);
        for error in errors {
            self.report(folder, error.into());
        }
        let mut launches = Vec::new();
        for path in launches::paths_in(folder) {
            match Launch::read(&path) {
                Ok(launch) => launches.extend(launch),
                Err(error) => note(error),
            }
        }
        let last = launches.into_iter().max_by_key(|(_, time)| *time);
        let index = self.list(folder, &packs);
        self.spool(&packs)?;
        self.sources.push(Source {
            path: Some(folder.to_owned()),
            widths: last.iter().flat_map(|it| Width::tested(&it.0)).collect(),
            cache: last.map(|(launch, _)| launch.cache),
            index,
        });
        Ok(())
    }

    fn add_file(&mut self, path: &Path) -> Result<(), Failure> {
        let (mut file, mut start) = (files::open(path)?, Vec::new());
        let sampled = (&file)
            .take(16)
            .read_to_end(&mut start)
            .and_then(|_| file.rewind());
        sampled.map_err(files::cannot("read", path))?;
        let packs = match fossilize::is_archive(&start) {
            true => self.convert(path, BufReader::new(file))?.into(),
            false => vec![path.to_owned()],
        };
        for pack in packs {
            let file = RecipeDb::open_file(&pack)?;
            let index = self.list(path, &file);
            let name = file.get(&CACHE_NAME_KEY);
            let cache = name.and_then(|entry| CacheName::decode(entry.data()));
            if cache.is_none() && file.contains(&CACHE_NAME_KEY) {
                let why = Failure::bad_cache(path, "the name of its app is damaged");
                self.report(path, why);
            }
            let widths = match file.get(&WIDTHS_KEY) {
                Some(entry) => entry
                    .data()
                    .iter()
                    .flat_map(|it| Width::decode(*it))
                    .collect(),
                None => cache.iter().map(|_| Width::Bits64).collect(),
            };
            if file.contains(&WIDTHS_KEY) && file.get(&WIDTHS_KEY).is_none() {
                let why = Failure::bad_cache(path, "the record of its game's width is damaged");
                self.report(path, why);
            }
            if self.packs.len() < MAX_OPEN_FILES {
                self.db.add(file);
                self.packs.push(pack);
            } else {
                self.spool(&file)?;
            }
            let path = Some(path.to_owned());
            self.sources.push(Source {
                path,
                cache,
                widths,
                index,
            });
        }
        Ok(())
    }

    fn list(&mut self, input: &Path, entries: &Entries) -> Index {
        let index = Index::of(entries, false);
        if let Err(error) = RecipeDb::check_index(entries, input) {
            self.report(input, error.into());
        }
        index
    }

    fn spool(&mut self, entries: &Entries) -> Result<(), Failure> {
        let spool = match self.spool.take() {
            Some(spool) => spool,
            None => {
                let path = self.temporary_pack()?;
                let writer = PackWriter::standalone(&path, PayloadKind::Recipes)?;
                let keys = HashSet::new();
                Spool { path, writer, keys }
            }
        };
        let Spool { writer, keys, .. } = self.spool.insert(spool);
        for key in entries.list().into_iter().map(|info| info.key) {
            if !keys.contains(&key)
                && let Some(entry) = entries.get(&key)
            {
                writer.put(key, entry.references(), entry.data())?;
                keys.insert(key);
            }
        }
        Ok(())
    }

    fn temporary_pack(&mut self) -> Result<PathBuf, Failure> {
        let (folder, count) = match &mut self.temporary {
            Some(temporary) => temporary,
            none => none.insert((files::temporary_folder("pipewarm-recipes-")?, 0)),
        };
        *count += 1;
        Ok(folder.path().join(format!("{count}.pwp")))
    }

    /// Converts an archive to two packs. The first holds its recipes. The second holds its application
    /// info and pipeline list, which can be written only once every recipe has been read.
    fn convert(&mut self, path: &Path, input: impl Read + Seek) -> Result<[PathBuf; 2], Failure> {
        let paths = [self.temporary_pack()?, self.temporary_pack()?];
        let mut writer = PackWriter::standalone(&paths[0], PayloadKind::Recipes)?;
        let mut outcome = Ok(());
        let archive = fossilize::read(input, &mut |id: Id, parts: &[Id], bytes: &[u8]| {
            if outcome.is_ok() {
                let parts: Vec<_> = parts.iter().map(|part| part.0).collect();
                outcome = writer.put(id.0, &parts, bytes);
            }
        });
        let archive = archive.map_err(|why| Failure::bad_cache(path, why))?;
        outcome.and_then(|()| writer.finish())?;
        if archive.cut_short {
            note(format_args!(
                "{} is cut short; what comes before the cut is used",
                path.display()
            ));
        }
        self.refused.extend(archive.refused);
        if let Some(first) = archive.damage.first() {
            let parts = counted(archive.damage.len() as u64, "damaged part");
            let why = format!("{parts} passed over, the first since {first}");
            self.report(path, Failure::bad_cache(path, why));
        }

        let mut recipes = RecipeDb::default();
        recipes.add_file(&paths[0])?;
        let resolve = |id: &Id| ResolvedPipeline::new(*id, &mut |id| recipes.recipe(id)).ok();
        let requirements = archive
            .pipelines
            .iter()
            .filter_map(resolve)
            .flat_map(|it| it.requirements());
        let mut writer = PackWriter::standalone(&paths[1], PayloadKind::Recipes)?;
        for app_info in fossilize::devices(archive.program, requirements) {
            let app_info = app_info.encode();
            let name = Id::of(&app_info);
            writer.put(name.0, &[], &app_info)?;
            for pipeline in &archive.pipelines {
                writer.put(
                    PipelineRef::new(*pipeline, name).0,
                    &[pipeline.0, name.0],
                    &[],
                )?;
            }
        }
        writer.finish()?;
        Ok(paths)
    }
}
