//! Which stored file the driver gets, and what a save must then know of it.

use pipewarm_core::guard::{Blame, Given, Site, Verdict};

use super::custody::Custody;
use super::file::{BlobFile, Known};
use super::overflow::Overflow;
use crate::Reason;
use crate::container::read::{Mapped, Opened, Unusable};
use crate::disk::names::{FileName, Role};
use crate::guard::Guard;
use crate::miss::Miss;
use crate::place::Off;

/// A cache's files once the verdict has been carried out, with the best of them verified.
pub(super) struct Found {
    file: BlobFile,
    custody: Custody,
    /// The files to offer the driver until it takes one, or why none is offered.
    offers: Result<Vec<Role>, Miss>,
    first: Option<Result<Mapped, Unusable>>,
    absent: Miss,
}

impl Found {
    pub(super) fn new(mut file: BlobFile, listing: &[FileName], verdict: &Verdict) -> Self {
        let mut custody = Custody::new(&file.place, listing);
        custody.pardon(listing);
        custody.carry_out(verdict);
        if custody.has(Role::Full) {
            file.overflow = Overflow::read(&file.place);
        }
        let offers = match Miss::of_verdict(verdict) {
            Some(miss) => Err(miss),
            None if file.start_afresh_if_full() => Err(Miss::new(
                Reason::TooLarge,
                "it is full, and is being begun again",
            )),
            None => {
                // An innocent file is still aside only where it could not be moved back.
                let aside = (verdict.blame == Blame::None).then_some(Role::Aside);
                let roles =
                    aside
                        .into_iter()
                        .chain([Role::Returning, Role::Data, Role::BeforeImport]);
                Ok(roles
                    .filter(|role| *role == Role::Data || custody.has(*role))
                    .collect::<Vec<_>>())
            }
        };
        let first = offers
            .iter()
            .flatten()
            .next()
            .and_then(|role| file.open(*role));
        let absent = file.place.why_absent(Role::Data, listing);
        Self {
            file,
            custody,
            offers,
            first,
            absent,
        }
    }

    /// What `seed` made of the first file that it took, with that payload's length. And the file to
    /// save to.
    #[allow(clippy::type_complexity, reason = "a pair of results")]
    pub(super) fn hand_over<T>(
        mut self,
        guard: &Guard,
        mut seed: impl FnMut(&[u8]) -> Result<T, Miss>,
    ) -> (Result<(u64, T), Miss>, Result<BlobFile, Off>) {
        let taken = self.offers.clone().and_then(|offers| {
            let mut miss = self.absent.clone();
            for role in offers {
                // The file may have been written over while the device was being created.
                let first = self.first.take();
                let unchanged = first.filter(|it| it.as_ref().map_or(true, Mapped::is_unchanged));
                let Some(opened) = unchanged.or_else(|| self.file.open(role)) else {
                    continue;
                };
                match self.offer(role, opened, guard, &mut seed) {
                    Ok(taken) => return Ok(taken),
                    // A file that may be fine next time is no reason to go back to an older one.
                    Err(why) if why.out_of_memory || why.reason == Reason::Unreadable => {
                        return Err(why);
                    }
                    Err(why) if role == Role::BeforeImport && miss != self.absent => drop(why),
                    Err(why) => miss = why,
                }
            }
            Err(miss)
        });
        let file = match guard.verdict().given {
            Given::Nothing => Err(Off::KEEPS_CRASHING),
            _ if self.file.place.options.read_only => Err(Off::READ_ONLY),
            _ => Ok(self.file),
        };
        (taken, file)
    }

    fn offer<T>(
        &mut self,
        role: Role,
        opened: Result<Mapped, Unusable>,
        guard: &Guard,
        seed: impl FnOnce(&[u8]) -> Result<T, Miss>,
    ) -> Result<(u64, T), Miss> {
        let mapped = opened.map_err(|unusable| {
            let damaged = matches!(unusable, Unusable::Damaged(_));
            self.file.must_write |= damaged && role == Role::Data;
            self.custody
                .remove(|it| damaged && it == role && it != Role::Data);
            unusable.into_miss()
        })?;
        let is_drivers = self.file.place.is_drivers();
        let span = is_drivers.then(|| guard.enter(Site::Load, None));
        let seeded = seed(mapped.payload());
        drop(span);
        let (bytes, stamp) = (mapped.payload().len() as u64, mapped.stamp.clone());
        drop(mapped);
        self.file.in_use = self.file.place.mark_used();
        let seeded = seeded.inspect_err(|miss| {
            if role == Role::Data {
                // After a lack of memory, the save tries the file once more before it gives up.
                let held_bytes = (!miss.out_of_memory).then_some(0);
                self.file.known = Some(Known {
                    stamp: stamp.clone(),
                    held_bytes,
                });
                self.file.was_refused = true;
            }
        })?;
        self.file.loaded(stamp, bytes, role == Role::Returning);

        if role == Role::BeforeImport {
            self.custody.condemn(Role::Data);
        } else if !guard.verdict().pending {
            // What was set aside has been replaced, by something that the driver takes.
            let taken_instead = |it| role == Role::Data && it == Role::Returning;
            self.custody
                .remove(|it| it.is_condemned() || taken_instead(it));
        }
        let on_trial = self.custody.on_trial();
        if !on_trial.is_empty() {
            let custody = self.custody.clone();
            guard.hold(&on_trial, || custody.acquit());
        } else if is_drivers {
            guard.hold_if_asked();
        }
        Ok((bytes, seeded))
    }
}

impl BlobFile {
    /// `None` if there is no such file.
    fn open(&self, role: Role) -> Option<Result<Mapped, Unusable>> {
        let opened = Opened::at(&self.place.path(role)).transpose()?;
        Some(
            opened
                .map_err(Unusable::from)
                .and_then(|it| self.verify(it)),
        )
    }
}
