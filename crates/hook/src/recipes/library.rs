//! The recipes in an app's packs and in other files, as one.

use std::collections::HashSet;
use std::path::Path;
use std::sync::Arc;

use pipewarm_ash::{Error, Options, PayloadKind, Reason};
use pipewarm_recipe::{Damage, Id, Program, Recipe};
use pipewarm_store::pack::{Entries, Entry, Key, Packs};

const PIPELINE_LEN: usize = 18;
const PROGRAM_LEN: usize = 8;
const LINK_MARK: &[u8; 6] = b"\0link\0";

/// The key of an entry which says that a program created a pipeline. The entry refers to both, so
/// using it keeps them. The key holds the start of each name, so the index alone can list them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Link(pub Key);

impl Link {
    /// That of `pipeline` under `program`.
    pub fn new(pipeline: Id, program: Id) -> Self {
        let mut key = pipeline.0;
        key[PIPELINE_LEN..][..PROGRAM_LEN].copy_from_slice(&program.0[..PROGRAM_LEN]);
        key[PIPELINE_LEN + PROGRAM_LEN..].copy_from_slice(LINK_MARK);
        Self(key)
    }

    /// The pipeline's name, with zeros for its end. It prints as the whole name does.
    pub fn pipeline(&self) -> Id {
        let mut id = self.0;
        id[PIPELINE_LEN..].fill(0);
        Id(id)
    }

    /// Equal for the links of one program.
    pub fn program(&self) -> &[u8] {
        &self.0[PIPELINE_LEN..][..PROGRAM_LEN]
    }
}

/// Where recipes are looked for: first the app's own, then each file's.
#[derive(Debug, Default)]
pub struct Library {
    own: Option<Packs>,
    files: Vec<Packs>,
}

impl Library {
    /// The app's own recipes.
    ///
    /// # Errors
    ///
    /// The options are invalid.
    pub fn of_app(options: &Options) -> Result<Self, Error> {
        let own = Some(Packs::open(options, PayloadKind::Recipes, None)?);
        Ok(Self {
            own,
            files: Vec::new(),
        })
    }

    /// Adds a pack.
    ///
    /// # Errors
    ///
    /// It cannot be read, is damaged, or holds something else.
    pub fn add_file(&mut self, path: &Path) -> Result<(), Error> {
        let file = Packs::open_file(path)?;
        let kind = file.label().kind;
        if kind != PayloadKind::Recipes {
            return Err(Error::bad_file(
                Some(path.to_owned()),
                Reason::UnknownFormat,
                format_args!("it is a {kind}, not of recipes"),
            ));
        }
        self.files.push(file);
        Ok(())
    }

    pub(crate) fn own(&self) -> Option<&Packs> {
        self.own.as_ref()
    }

    fn sources(&self) -> impl Iterator<Item = &Entries> {
        self.own.iter().chain(&self.files).map(|packs| &**packs)
    }

    /// The same for as long as the same recipes are saved. It reads nothing.
    pub(crate) fn digest(&self) -> Key {
        let digests: Vec<_> = self.sources().map(Entries::digest).collect();
        blake3::hash(digests.as_flattened()).into()
    }

    /// Every link once, from the indexes alone. Each source's are in order of first use, and the
    /// sources take turns, so that what any of them needed first comes first.
    pub fn links(&self) -> Vec<Link> {
        let mut ranked = Vec::new();
        for source in self.sources() {
            let keys = source.list().into_iter().map(|listed| listed.key);
            ranked.extend(
                keys.filter(|key| key.ends_with(LINK_MARK))
                    .map(Link)
                    .enumerate(),
            );
        }
        ranked.sort_by_key(|(rank, _)| *rank);
        let mut seen = HashSet::new();
        let links = ranked.into_iter().map(|(_, link)| link);
        links.filter(|link| seen.insert(*link)).collect()
    }

    /// The link that was used last, in the first source that has any.
    pub fn latest(&self) -> Option<Link> {
        self.sources().find_map(|source| {
            let links = source
                .list()
                .into_iter()
                .filter(|it| it.key.ends_with(LINK_MARK));
            Some(Link(links.max_by_key(|it| (it.day, it.order))?.key))
        })
    }

    /// The first sound entry under `key`.
    ///
    /// # Errors
    ///
    /// There is none.
    pub fn entry(&self, key: &Key) -> Result<Arc<Entry>, Damage> {
        let found = self.sources().find_map(|source| source.get(key));
        found.ok_or_else(Damage::missing)
    }

    /// The whole names of a link's pipeline and program.
    ///
    /// # Errors
    ///
    /// Its entry is missing or damaged.
    pub fn follow(&self, link: Link) -> Result<[Id; 2], Damage> {
        match *self.entry(&link.0)?.references() {
            [pipeline, program] if Link::new(Id(pipeline), Id(program)) == link => {
                Ok([Id(pipeline), Id(program)])
            }
            _ => Err(Damage::missing()),
        }
    }

    /// The recipe of this name.
    ///
    /// # Errors
    ///
    /// It is missing or damaged.
    pub fn recipe(&self, id: Id) -> Result<Arc<Recipe>, Damage> {
        Recipe::decode(self.entry(&id.0)?.data()).map(Arc::new)
    }

    /// The program of this name.
    ///
    /// # Errors
    ///
    /// It is missing or damaged.
    pub fn program(&self, id: Id) -> Result<Program, Damage> {
        Program::decode(self.entry(&id.0)?.data())
    }
}
