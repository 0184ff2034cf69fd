//! An app's folder, and the files of ours in it.

use std::io;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use crate::fs::names::FileName;
use crate::{Error, fs, sys};

#[derive(Clone, Debug)]
pub(crate) struct Folder(PathBuf);

/// A regular file with one of our names.
#[derive(Debug)]
pub(crate) struct FileInfo {
    pub(crate) name: FileName,
    pub(crate) path: PathBuf,
    pub(crate) bytes: u64,
    pub(crate) modified: SystemTime,
}

impl Folder {
    pub(crate) fn new(path: PathBuf) -> Self {
        Self(path)
    }

    pub(crate) fn path(&self) -> &Path {
        &self.0
    }

    pub(crate) fn join(&self, name: &FileName) -> PathBuf {
        self.0.join(name.to_string())
    }

    pub(crate) fn create(&self) -> Result<(), Error> {
        fs::run("create the folder", &self.0, || sys::create_folder(&self.0))
    }

    /// The names of our files, at the cost of one listing. A missing folder is empty.
    pub(crate) fn names(&self) -> Result<Vec<FileName>, Error> {
        fs::run("list", &self.0, || {
            let entries = match std::fs::read_dir(&self.0) {
                Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Vec::new()),
                entries => entries?,
            };
            let ours = |entry: std::fs::DirEntry| {
                let name = FileName::parse(entry.file_name().to_str()?)?;
                entry.file_type().ok()?.is_file().then_some(name)
            };
            entries
                .filter_map(|entry| entry.map(ours).transpose())
                .collect()
        })
    }

    /// Our files, with their sizes and times.
    pub(crate) fn scan(&self) -> Result<Vec<FileInfo>, Error> {
        let found = |name| {
            let path = self.join(&name);
            let metadata = std::fs::symlink_metadata(&path).ok()?;
            Some(FileInfo {
                name,
                path,
                bytes: metadata.len(),
                modified: metadata.modified().ok()?,
            })
        };
        Ok(self.names()?.into_iter().filter_map(found).collect())
    }
}
