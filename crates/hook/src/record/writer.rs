//! The part of recording that touches the app's packs.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use pipewarm_ash::Error;
use pipewarm_recipe::{AppInfo, Id};
use pipewarm_replay::internal::{
    Label, Launch, PipelineRef, RecipeDb, ReplayStatus, Status, executable_key,
};
use pipewarm_store::internal::pack::{Entries, Key, Packs};

use super::objects::Object;
use super::queue::Job;
use super::route::RouteRecorder;
use super::self_check::SelfCheck;
use crate::settings;

/// Recipes are saved as soon as this much is unsaved. If that fails, no more are taken.
pub(super) const MAX_UNSAVED_BYTES: u64 = 4 << 20;

/// What a save is for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Occasion {
    /// The program has compiled a pipeline, and may exit next with no chance of a save.
    Journal,
    Background,
    /// The program may be killed or exit next, and there is no time to repack.
    Flush,
    Close,
}

pub(super) struct Writer {
    status: Arc<ReplayStatus>,
    /// The device's `AppInfo`, encoded.
    app_info: Vec<u8>,
    /// `None` once it is saved.
    pub(super) launch: Option<Launch>,
    route: RouteRecorder,
    self_check: Option<SelfCheck>,
    /// How many pipelines were left out, since the packs lacked a part and its bytes were not at hand.
    pub(super) incomplete: u64,
}

impl Writer {
    pub(super) fn new(
        status: Arc<ReplayStatus>,
        app_info: &AppInfo,
        launch: Launch,
        self_check: Option<SelfCheck>,
    ) -> Self {
        Self {
            status,
            app_info: app_info.encode(),
            launch: Some(launch),
            route: RouteRecorder::default(),
            self_check,
            incomplete: 0,
        }
    }

    /// Puts `jobs` and the route in `packs`, which are `db`'s own.
    pub(super) fn put(
        &mut self,
        db: &RecipeDb,
        packs: &Packs,
        jobs: Vec<Job>,
        occasion: Occasion,
    ) -> Result<(), Error> {
        let is_last = matches!(occasion, Occasion::Flush | Occasion::Close);
        let recorded = self
            .record(db, packs, jobs, occasion)
            .and_then(|()| self.route.store(packs, is_last));
        if recorded.is_err() {
            self.status.has_uncompiled.store(true, SeqCst);
        }
        recorded
    }

    fn record(
        &mut self,
        db: &RecipeDb,
        packs: &Packs,
        jobs: Vec<Job>,
        occasion: Occasion,
    ) -> Result<(), Error> {
        if jobs.is_empty() {
            return Ok(());
        }
        let (app_info, executable) = (Id::of(&self.app_info), settings::executable_name());
        put_or_touch(packs, app_info.0, &self.app_info)?;
        put_or_touch(packs, executable_key(app_info), executable.as_bytes())?;
        for job in jobs {
            if occasion != Occasion::Journal && packs.pending_bytes() > MAX_UNSAVED_BYTES {
                packs.save_without_repack()?;
            }
            let (pipeline, hit, labels) = match job {
                Job::Pipeline {
                    pipeline,
                    hit,
                    labels,
                } => (pipeline, hit, labels),
                Job::Code(module) => {
                    store(db, packs, &module)?;
                    packs.touch(&module.info.id.0);
                    continue;
                }
            };
            let (id, pipeline_ref) = (
                pipeline.info.id,
                PipelineRef::new(pipeline.info.id, app_info),
            );
            if !store(db, packs, &pipeline)? {
                self.incomplete += 1;
                continue;
            }
            self.route.push(pipeline_ref.short());
            if !packs.touch(&pipeline_ref.0) {
                match (self.status.get(id), hit) {
                    (None, Some(shard)) => self.status.set(id, Status::Compiled, Some(&shard), 0),
                    (None, None) => self.status.has_uncompiled.store(true, SeqCst),
                    (Some(_), _) => {}
                }
                packs.put(pipeline_ref.0, &[id.0, app_info.0], &[])?;
                if let Some(check) = &self.self_check {
                    check.assert_accepted(db, &id);
                }
            }
            for name in labels.iter() {
                let label = Label::new(name);
                if !packs.touch(&label.ref_key(id)) {
                    put_or_touch(packs, label.name_key(), name.as_bytes())?;
                    packs.put(label.ref_key(id), &[label.name_key()], &[])?;
                }
            }
        }
        Ok(())
    }
}

fn put_or_touch(entries: &Entries, key: Key, data: &[u8]) -> Result<(), Error> {
    if entries.get(&key).is_some_and(|entry| entry.data() == data) {
        entries.touch(&key);
        return Ok(());
    }
    entries.put(key, &[], data)
}

/// Puts an object and its parts among the entries. Returns whether they are all there now.
fn store(db: &RecipeDb, entries: &Entries, object: &Object) -> Result<bool, Error> {
    let (id, bytes) = (object.info.id, object.bytes.lock().take());
    let Some(bytes) = bytes else {
        // Code that the program gives only by identifier may have come in a shipped file.
        if !entries.contains(&id.0)
            && let Ok(shipped) = db.entry(&id.0)
            && shipped.references().is_empty()
        {
            entries.put(id.0, &[], shipped.data())?;
        }
        return Ok(entries.contains(&id.0));
    };
    let mut is_whole = true;
    for part in &object.parts {
        is_whole &= store(db, entries, part)?;
    }
    if !is_whole || entries.contains(&id.0) {
        return Ok(is_whole);
    }
    let parts: Vec<_> = object.parts.iter().map(|part| part.info.id.0).collect();
    let put = bytes.with(|bytes| entries.put(id.0, &parts, bytes));
    Ok(put.transpose()?.is_some())
}
