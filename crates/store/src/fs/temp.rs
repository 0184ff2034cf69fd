//! A file that gets its name only once it is whole and durable.

use std::fs::File;
use std::path::{Path, PathBuf};

use super::ops;
use crate::{Error, sys};

/// The path of a file that is being written. Dropping this removes the file, so close it first.
pub(crate) struct Temp {
    path: PathBuf,
    published: bool,
}

impl Temp {
    pub(crate) fn create(path: &Path) -> Result<(File, Self), Error> {
        let file = ops::create_new(path)?;
        let (path, published) = (path.to_owned(), false);
        Ok((file, Self { path, published }))
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    /// Syncs the file and renames it. On any failure `path` holds a whole file or none: the new one
    /// if only the last step, syncing the folder, failed.
    pub(crate) fn publish(mut self, file: File, path: &Path) -> Result<(), Error> {
        let synced = ops::sync(&file, &self.path);
        drop(file);
        synced?;
        ops::rename(&self.path, path)?;
        self.published = true;
        let folder = path
            .parent()
            .filter(|folder| !folder.as_os_str().is_empty());
        let folder = folder.unwrap_or(Path::new("."));
        ops::run("sync the folder", folder, || sys::sync_folder(folder))
    }
}

impl Drop for Temp {
    fn drop(&mut self) {
        if !self.published {
            ops::optional(ops::remove(&self.path));
        }
    }
}
