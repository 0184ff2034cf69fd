//! Data-graph models, which are stored whole and never pruned.

use std::path::PathBuf;

use pipewarm_core::container::{Label, PayloadKind};
use pipewarm_core::header::DataGraphHeader;
use pipewarm_core::identity::DeviceIdentity;
use pipewarm_core::internal::guard::Site;

use super::store::Store;
use crate::fs::container::read::{MappedFile, OpenFile};
use crate::fs::container::{hash, write};
use crate::fs::names::{Role, Slug, Stem};
use crate::guard::Guard;
use crate::location::Location;
use crate::{Error, Reason};

impl Store {
    /// Stores a data-graph model, which starts with its Vulkan header, under `name`. The budget
    /// does not apply to it.
    ///
    /// # Errors
    ///
    /// [`Error::BadFile`] if the header is invalid, or if a later release's file has that name.
    /// Otherwise as for any save.
    pub fn save_model(&self, name: &str, model: &[u8]) -> Result<(), Error> {
        let (stem, path) = self.model(name)?;
        DataGraphHeader::decode(model)
            .map_err(|error| Error::bad_file(None, Reason::UnknownFormat, error))?;
        let lock = self.lock()?;
        if let Some(old) = OpenFile::at(&path)? {
            old.refuse_newer(&stem.label)?;
        }
        write::publish(&lock, &self.folder, &stem, model).map(drop)
    }

    /// The model stored under `name`, verified.
    ///
    /// # Errors
    ///
    /// [`Error::BadFile`] if there is none, or it is damaged; [`Error::Io`] if it cannot be read.
    pub fn load_model(&self, name: &str) -> Result<Vec<u8>, Error> {
        Ok(self.map_model(name)?.0.payload().to_vec())
    }

    fn map_model(&self, name: &str) -> Result<(MappedFile, PathBuf), Error> {
        let (stem, path) = self.model(name)?;
        let missing = format!("no model is stored as {name:?}");
        let file = OpenFile::at(&path)?
            .ok_or_else(|| Error::bad_file(Some(path.clone()), Reason::NoFile, missing))?;
        let file = file
            .verify(&stem.label, u64::MAX)
            .map_err(|why| why.into_error(&path))?;
        Ok((file, path))
    }

    fn model(&self, name: &str) -> Result<(Stem, PathBuf), Error> {
        let label = Label::without_device(PayloadKind::DataGraph);
        let stem = Stem {
            name: Slug::new("model", name)?,
            label,
        };
        let path = self.folder.join(&stem.file(Role::Data));
        Ok((stem, path))
    }
}

/// Hands a model to a driver under the crash guard. A model cannot be rebuilt, so it is never
/// quarantined: after two deaths in a row this fails for as long as the guard skips it.
pub fn seed_model<T>(
    store: &Store,
    name: &str,
    identity: DeviceIdentity,
    seed: impl FnOnce(&[u8]) -> Result<T, Error>,
) -> Result<T, Error> {
    let (file, path) = store.map_model(name)?;
    // The guard's history is filed under a cache's name, where pruning and clearing find it.
    let label = Label::new(PayloadKind::Vulkan, identity, hash::short(&file.header.0));
    let location = Location {
        folder: store.folder.clone(),
        stem: Stem {
            name: Slug::new("model", &format!("model/{name}"))?,
            label,
        },
        options: store.options.clone(),
    };
    let guard = Guard::begin(&location, &location.listing());
    if guard.is_blocked(&[]) {
        let detail = "it will be tried again after some launches, or once the cache is cleared";
        return Err(Error::bad_file(Some(path), Reason::CrashedDriver, detail));
    }
    let _span = guard.enter(Site::Load, Some(&[]));
    seed(file.payload())
}
