//! A file that gets its name only once it is whole and durable.

use std::fs::File;
use std::path::{Path, PathBuf};

use super::{ops, sys};
use crate::Error;

/// A file that is being written. Dropping it removes it, so the file is closed first.
pub(crate) struct Temp {
    path: PathBuf,
    published: bool,
}

impl Temp {
    pub(crate) fn create(path: &Path) -> Result<(File, Self), Error> {
        Ok((
            ops::create_new(path)?,
            Self {
                path: path.to_owned(),
                published: false,
            },
        ))
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    /// On any failure `path` holds a whole file or none: the new one if only the last step, syncing
    /// the folder, failed.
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
