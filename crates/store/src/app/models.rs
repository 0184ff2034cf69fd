//! Data-graph models, which are stored whole and never pruned.

use std::path::PathBuf;

use pipewarm_core::container::{Label, PayloadKind};
use pipewarm_core::guard::Site;
use pipewarm_core::header::DataGraphHeader;
use pipewarm_core::identity::DeviceIdentity;

use super::store::Store;
use crate::container::read::{Mapped, Opened};
use crate::container::{hash, write};
use crate::disk::names::{Role, Slug, Stem};
use crate::guard::Guard;
use crate::place::Place;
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
        if let Some(old) = Opened::at(&path)? {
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

    /// For `pipewarm-ash`: hands a model to a driver under the crash guard. A model cannot be set
    /// aside, so after two deaths in a row this fails for as long as the guard skips it.
    #[doc(hidden)]
    pub fn seed_model<T>(
        &self,
        name: &str,
        identity: DeviceIdentity,
        seed: impl FnOnce(&[u8]) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let (file, path) = self.map_model(name)?;
        // The history goes under a cache's name, where pruning and clearing find it.
        let label = Label::new(PayloadKind::Vulkan, identity, hash::short(&file.stamp.0));
        let place = Place {
            folder: self.folder.clone(),
            stem: Stem {
                name: Slug::new("model", &format!("model/{name}"))?,
                label,
            },
            options: self.options.clone(),
        };
        let guard = Guard::begin(&place, &place.listing());
        if guard.withholds(&[]) {
            let detail = "it will be tried again after some launches, or once the cache is cleared";
            return Err(Error::bad_file(Some(path), Reason::CrashedDriver, detail));
        }
        let _span = guard.enter(Site::Load, Some(&[]));
        seed(file.payload())
    }

    fn map_model(&self, name: &str) -> Result<(Mapped, PathBuf), Error> {
        let (stem, path) = self.model(name)?;
        let missing = format!("no model is stored as {name:?}");
        let file = Opened::at(&path)?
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
