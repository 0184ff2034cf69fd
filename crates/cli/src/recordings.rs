//! The files and folders of recipes that `warm` and `merge-recipes` are given, as packs.

use std::fs;
use std::io::{BufReader, Read, Seek};
use std::path::{Path, PathBuf};

use ash::vk;
use pipewarm_ash::PayloadKind;
use pipewarm_hook::recipes::{Library, Link};
use pipewarm_recipe::fossilize::Refusal;
use pipewarm_recipe::{Id, Need, Plan, fossilize};
use pipewarm_store::pack::PackWriter;
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::failure::{Failure, Status};
use crate::files;
use crate::output::{counted, lossy, note};

pub struct Recordings {
    pub packs: Vec<PathBuf>,
    /// The archives' pipelines that have no recipe, under Fossilize's names.
    pub refused: Vec<(u64, Refusal)>,
    /// The inputs that could not be used, or not all of.
    pub unusable: Vec<(PathBuf, Failure)>,
    /// Holds the packs that archives became.
    converted: Option<TempDir>,
}

impl Recordings {
    /// Adds each input to `library`. One that cannot be used is reported, and costs no other.
    pub fn gather(inputs: &[PathBuf], library: &mut Library) -> Self {
        let mut all = Self {
            packs: Vec::new(),
            refused: Vec::new(),
            unusable: Vec::new(),
            converted: None,
        };
        for input in inputs {
            let added = if input.is_dir() {
                all.add_folder(input, library)
            } else {
                all.add_file(input, library)
            };
            if let Err(why) = added {
                note(&why);
                all.unusable.push((input.clone(), why));
            }
        }
        all
    }

    pub fn status(&self) -> Status {
        let damaged = self
            .refused
            .iter()
            .filter(|(_, why)| matches!(why, Refusal::Damaged(_)));
        let unusable = self.unusable.iter().map(|(_, why)| why.status);
        Status::worst(unusable.chain(damaged.map(|_| Status::BadCache)))
    }

    pub fn unusable_json(&self) -> Value {
        let describe = |(path, why): &(PathBuf, Failure)| json!({ "path": lossy(path), "error": why.to_string() });
        self.unusable.iter().map(describe).collect()
    }

    /// An app's folder, as a tester would send it.
    fn add_folder(&mut self, folder: &Path, library: &mut Library) -> Result<(), Failure> {
        let entries = fs::read_dir(folder).map_err(files::cannot("read", folder))?;
        let ours = format!(".{}.", PayloadKind::Recipes.name());
        let names = entries
            .flatten()
            .map(|entry| entry.file_name().to_string_lossy().into_owned());
        let mut names: Vec<_> = names
            .filter(|name| name.contains(&ours) && name.ends_with(".pwp"))
            .collect();
        if names.is_empty() {
            return Err(Failure::bad_call(format!(
                "{} holds no recipes: name an app's own folder",
                folder.display()
            )));
        }
        // The oldest has what was used first.
        names.sort_by_cached_key(|name| {
            fs::metadata(folder.join(name))
                .and_then(|it| it.modified())
                .ok()
        });
        let paths: Vec<_> = names.iter().map(|name| folder.join(name)).collect();
        self.add_packs(paths, library)
    }

    fn add_packs(&mut self, paths: Vec<PathBuf>, library: &mut Library) -> Result<(), Failure> {
        let mut outcome = Ok(());
        for path in paths {
            match library.add_file(&path) {
                Ok(()) => self.packs.push(path),
                Err(error) => outcome = Err(error.into()),
            }
        }
        outcome
    }

    fn add_file(&mut self, path: &Path, library: &mut Library) -> Result<(), Failure> {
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
        self.add_packs(packs, library)
    }

    /// One pack of the archive's recipes, and one of its program and links, which depend on them all.
    fn convert(&mut self, path: &Path, input: impl Read + Seek) -> Result<[PathBuf; 2], Failure> {
        let folder = match &self.converted {
            Some(folder) => folder,
            None => self
                .converted
                .insert(files::temporary_folder("pipewarm-recipes-")?),
        };
        let paths = ["recipes", "links"].map(|part| {
            folder
                .path()
                .join(format!("{}-{part}.pwp", self.packs.len()))
        });

        let mut writer = PackWriter::stand_alone(&paths[0], PayloadKind::Recipes)?;
        let mut outcome = Ok(());
        let archive = fossilize::read(input, &mut |id: Id, parts: &[Id], bytes: &[u8]| {
            if outcome.is_ok() {
                outcome = writer.put(
                    id.0,
                    &parts.iter().map(|part| part.0).collect::<Vec<_>>(),
                    bytes,
                );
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
            let why = Failure::bad_cache(
                path,
                format_args!(
                    "{} passed over, the first since {first}",
                    counted(archive.damage.len() as u64, "damaged part")
                ),
            );
            note(&why);
            self.unusable.push((path.to_owned(), why));
        }

        // An archive need not list what its device had enabled.
        let (mut program, mut recipes) = (archive.program, Library::default());
        recipes.add_file(&paths[0])?;
        for plan in archive
            .pipelines
            .iter()
            .filter_map(|id| Plan::new(*id, &mut |id| recipes.recipe(id)).ok())
        {
            program
                .wants
                .extend(plan.needs().into_iter().filter_map(|need| match need {
                    Need::Any(names) => Some(names.to_owned()),
                    _ => None,
                }));
        }
        if program.api_version == 0 {
            program.api_version = vk::API_VERSION_1_3;
        }
        let program = program.encode();
        let (mut writer, name) = (
            PackWriter::stand_alone(&paths[1], PayloadKind::Recipes)?,
            Id::of(&program),
        );
        writer.put(name.0, &[], &program)?;
        for pipeline in archive.pipelines {
            writer.put(Link::new(pipeline, name).0, &[pipeline.0, name.0], &[])?;
        }
        writer.finish()?;
        Ok(paths)
    }
}
