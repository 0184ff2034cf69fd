//! Chooses which of a cache's files the driver is given.

use pipewarm_core::internal::guard::{Blame, CacheMode, Site, Verdict};

use super::file::BlobFile;
use super::overflow::Overflow;
use super::quarantine::Quarantine;
use crate::Reason;
use crate::fs::container::read::{MappedFile, OpenFile, ReadError};
use crate::fs::names::{FileName, Role};
use crate::guard::Guard;
use crate::location::SavingOff;
use crate::miss::Miss;

/// A cache's files after the guard's verdict has been applied, with the first choice verified.
pub(super) struct Candidates {
    file: BlobFile,
    quarantine: Quarantine,
    /// The files to try until the driver takes one, or why none may be tried.
    roles: Result<Vec<Role>, Miss>,
    first: Option<Result<MappedFile, ReadError>>,
    absent: Miss,
}

impl Candidates {
    pub(super) fn new(mut file: BlobFile, listing: &[FileName], verdict: &Verdict) -> Self {
        let mut quarantine = Quarantine::new(&file.location, listing);
        quarantine.undo_legacy_off(listing);
        quarantine.apply(verdict);
        if quarantine.has(Role::Overflow) {
            file.overflow = Overflow::read(&file.location);
        }
        let roles = match Miss::from_verdict(verdict) {
            Some(miss) => Err(miss),
            None if file.restart_if_full() => Err(Miss::new(
                Reason::TooLarge,
                "it is full, and is being begun again",
            )),
            None => {
                // A file that is not to blame is still quarantined only if its rename failed.
                let quarantined = (verdict.blame == Blame::None).then_some(Role::Quarantined);
                let others = [Role::Restored, Role::Data, Role::Backup];
                let exists = |role: &Role| *role == Role::Data || quarantine.has(*role);
                let roles = quarantined.into_iter().chain(others).filter(exists);
                Ok(roles.collect::<Vec<_>>())
            }
        };
        let first_role = roles.iter().flatten().next();
        let first = first_role.and_then(|role| file.open(*role));
        let absent = file.location.explain_missing(Role::Data, listing);
        Self {
            file,
            quarantine,
            roles,
            first,
            absent,
        }
    }

    /// Calls `seed` with each file until one is taken. Returns that payload's length with `seed`'s
    /// result, and the file to save to.
    #[allow(clippy::type_complexity, reason = "a pair of results")]
    pub(super) fn load_first<T>(
        mut self,
        guard: &Guard,
        mut seed: impl FnMut(&[u8]) -> Result<T, Miss>,
    ) -> (Result<(u64, T), Miss>, Result<BlobFile, SavingOff>) {
        let taken = self.roles.clone().and_then(|roles| {
            let mut miss = self.absent.clone();
            for role in roles {
                // The file may have been written over while the device was being created.
                let first = self.first.take();
                let unchanged =
                    first.filter(|it| it.as_ref().map_or(true, MappedFile::is_unchanged));
                let Some(opened) = unchanged.or_else(|| self.file.open(role)) else {
                    continue;
                };
                match self.try_load(role, opened, guard, &mut seed) {
                    Ok(taken) => return Ok(taken),
                    // A file that may be fine next time is no reason to go back to an older one.
                    Err(why) if why.out_of_memory || why.reason == Reason::Unreadable => {
                        return Err(why);
                    }
                    Err(why) if role == Role::Backup && miss != self.absent => drop(why),
                    Err(why) => miss = why,
                }
            }
            Err(miss)
        });
        let file = match guard.verdict().cache_mode {
            CacheMode::Disabled => Err(SavingOff::KEEPS_CRASHING),
            _ if self.file.location.options.read_only => Err(SavingOff::READ_ONLY),
            _ => Ok(self.file),
        };
        (taken, file)
    }

    fn try_load<T>(
        &mut self,
        role: Role,
        opened: Result<MappedFile, ReadError>,
        guard: &Guard,
        seed: impl FnOnce(&[u8]) -> Result<T, Miss>,
    ) -> Result<(u64, T), Miss> {
        let mapped = opened.map_err(|error| {
            let damaged = matches!(error, ReadError::Damaged(_));
            self.file.must_write |= damaged && role == Role::Data;
            self.quarantine
                .remove(|it| damaged && it == role && it != Role::Data);
            error.into_miss()
        })?;
        let is_driver_data = self.file.location.is_driver_data();
        let span = is_driver_data.then(|| guard.enter(Site::Load, None));
        let seeded = seed(mapped.payload());
        drop(span);
        let (bytes, header) = (mapped.payload().len() as u64, mapped.header.clone());
        drop(mapped);
        self.file.in_use = self.file.location.mark_used();
        if let (Err(miss), Role::Data) = (&seeded, role) {
            // If memory ran out, the save tries to merge the file before it replaces it.
            let loaded_bytes = (!miss.out_of_memory).then_some(0);
            self.file.remember(header.clone(), loaded_bytes);
            self.file.was_refused = true;
        }
        let seeded = seeded?;
        self.file.loaded(header, bytes, role == Role::Restored);

        if role == Role::Backup {
            self.quarantine.mark_crashed(Role::Data);
        } else if !guard.verdict().unresolved {
            // The driver took this file, so those that crashed it earlier can go.
            let taken_instead = |it| role == Role::Data && it == Role::Restored;
            self.quarantine
                .remove(|it| it.is_crashed() || taken_instead(it));
        }
        let unconfirmed_imports = self.quarantine.unconfirmed_imports();
        if !unconfirmed_imports.is_empty() {
            let quarantine = self.quarantine.clone();
            guard.begin_startup(&unconfirmed_imports, || quarantine.commit_imports());
        } else if is_driver_data {
            guard.begin_startup_if_enabled();
        }
        Ok((bytes, seeded))
    }
}

impl BlobFile {
    /// `None` if there is no such file.
    fn open(&self, role: Role) -> Option<Result<MappedFile, ReadError>> {
        let opened = OpenFile::at(&self.location.path(role)).transpose()?;
        let opened = opened.map_err(ReadError::from);
        Some(opened.and_then(|it| self.verify(it)))
    }
}
