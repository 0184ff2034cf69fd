//! One caching device's shards, recorder and replayer, from opening to the last save.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::Duration;

use ash::vk;
use pipewarm_ash::internal::{DeviceDispatch, DeviceShards, chain};
use pipewarm_ash::{Error, Saved};
use pipewarm_recipe::AppInfo;
use pipewarm_replay::NotReplayed;
use pipewarm_replay::internal::{
    Config, DeviceQuery, Gpu, Observer, Outcome, PipelineRef, ReplayStatus, Replayer, Scope,
};
use pipewarm_store::internal::content_version;

use super::shader_state::ShaderObjects;
use crate::cache::PipelineCaches;
use crate::catch_panic::catch_panic;
use crate::context::Context;
use crate::instance::Instance;
use crate::record::{Objects, RecipeBuffer, Recorder, SelfCheck, launch};
use crate::settings;
use crate::trace::EventKind;

/// A pipeline has hung in replay once it has been given this long.
const HANG_TIMEOUT: Duration = Duration::from_secs(60);

pub(super) struct Session {
    context: Arc<Context>,
    pub(super) caches: PipelineCaches,
    /// `None` if neither recording nor replay is on, or nothing can be saved.
    pub(super) recipes: Option<Recipes>,
    /// Whether the device may be asked for module identifiers.
    pub(super) has_identifiers: bool,
    /// `None` on a device without shader objects.
    pub(super) shaders: Option<ShaderObjects>,
    /// Our exit handler has run, so nothing later will save.
    is_exiting: AtomicBool,
}

pub(super) struct Recipes {
    pub(super) objects: Objects,
    pub(super) recorder: Option<Arc<Recorder>>,
    /// It is there with replay off too, to keep each pipeline's status.
    pub(super) replayer: Arc<Replayer>,
}

impl Session {
    /// # Safety
    ///
    /// `dispatch` is that of a device that was created on `gpu` from `info`. It is destroyed only
    /// after [`Session::close`] has returned `true`.
    pub(super) unsafe fn open(
        instance: &Instance,
        gpu: vk::PhysicalDevice,
        dispatch: &DeviceDispatch,
        info: &vk::DeviceCreateInfo<'_>,
        has_callbacks: bool,
        renew_exit_handler: fn(),
    ) -> Result<Self, Error> {
        let (context, settings) = (&instance.context, &instance.context.settings);
        // SAFETY: the caller promises that the device is `gpu`'s, and is closed in time.
        let (shards, report) = unsafe {
            DeviceShards::open(
                &instance.next,
                gpu,
                dispatch.clone(),
                &settings.options,
                has_callbacks,
            )
        }?;
        log::info!("{report}");
        context.state(|state| state.report = Some(report));
        for warning in shards.warnings() {
            context.warn(&warning);
        }
        let shards = Arc::new(shards);
        // SAFETY: the caller promises that `info` is valid.
        let identifiers = unsafe {
            chain::find::<vk::PhysicalDeviceShaderModuleIdentifierFeaturesEXT<'_>>(info.p_next)
        };
        let mut session = Self {
            context: Arc::clone(context),
            caches: PipelineCaches {
                shards: Arc::clone(&shards),
                own_caches: Default::default(),
            },
            recipes: None,
            has_identifiers: identifiers.is_some_and(|it| it.shader_module_identifier == vk::TRUE),
            shaders: None,
            is_exiting: AtomicBool::new(false),
        };
        let api_version = instance.application.api_version;
        let query = DeviceQuery {
            instance: instance.next.clone(),
            gpu,
            api_version,
            properties2: None,
        };
        context.trace(Duration::ZERO, || {
            // SAFETY: the instance is alive, and `gpu` is its own.
            let (gpu, driver) = unsafe { query.names() };
            EventKind::Device { gpu, driver }
        });
        let app_info = AppInfo {
            content_version: content_version(&settings.options),
            ..instance.application.clone()
        };
        // SAFETY: the caller promises that `info` is valid.
        let app_info = unsafe { app_info.with_device(info) };
        // SAFETY: all four are this device's.
        session.shaders = unsafe { ShaderObjects::new(&shards, &query, &app_info, info) };
        if !shards.can_save() || !(settings.records || settings.replays) {
            return Ok(session);
        }

        let (db, guard, status) = (
            context.open_db(),
            shards.guard(),
            ReplayStatus::new(shards, &app_info),
        );
        let scope = if !settings.replays || has_callbacks {
            Err(NotReplayed::Off)
        } else if guard.verdict().is_last_chance {
            Err(NotReplayed::Crashed)
        } else {
            Ok(Scope::Program {
                executable: settings::executable_name(),
                owns_files: !settings.is_layer,
            })
        };
        // SAFETY: the instance is alive, and `gpu` is its own.
        let properties = unsafe { instance.next.get_physical_device_properties(gpu) };
        let launch = launch::describe(settings, Gpu::new(&properties), &app_info);
        if !settings.records && settings.shipped.is_some() {
            launch::save(launch.clone(), settings);
        }
        let objects = Objects::new(settings.records.then(|| RecipeBuffer::new(db.clone())));
        let recorder = settings.records.then(|| {
            // SAFETY: the instance is alive, and `app_info` is this device's.
            let self_check = unsafe { SelfCheck::new(&query, &app_info) };
            Recorder::start(
                context,
                db.clone(),
                status.clone(),
                guard,
                &app_info,
                launch,
                self_check,
            )
        });
        let observer = Box::new(ReplayObserver {
            context: Arc::clone(context),
            renew_exit_handler,
        });
        let config = Config {
            db,
            status,
            shader_cache: session.shaders.as_ref().map(|it| Arc::clone(&it.cache)),
            query,
            app_info,
            scope,
            threads: settings.replay_threads,
            timeout: HANG_TIMEOUT,
            observer,
        };
        // SAFETY: all of `config` is this device's, one with callbacks has no scope, and `close` stops replay.
        let replayer =
            unsafe { Replayer::start(config, context.state(|state| state.controls.clone())) };
        session.recipes = Some(Recipes {
            objects,
            recorder,
            replayer,
        });
        Ok(session)
    }

    /// The recipes of the program's live objects, unless nothing needs them.
    pub(super) fn objects(&self) -> Option<&Objects> {
        match &self.recipes {
            Some(recipes) => Some(&recipes.objects),
            None => Some(&self.shaders.as_ref()?.objects),
        }
    }

    fn recorder(&self) -> Option<&Recorder> {
        self.recipes.as_ref()?.recorder.as_deref()
    }

    /// Saves the recipes, and then the shards with `save`. The outcome is the shards', unless only the recipes failed.
    fn save_with(&self, save: fn(&DeviceShards) -> Result<Saved, Error>) -> Result<Saved, Error> {
        let recipes = self.recorder().map_or(Ok(()), Recorder::flush);
        save(&self.caches.shards).and_then(|saved| recipes.map(|()| saved))
    }

    pub(super) fn flush(&self) -> Result<Saved, Error> {
        self.save_with(DeviceShards::flush)
    }

    /// Takes our threads out of the driver, and saves. The cache stays open, since other threads and
    /// later exit handlers may still use the device. `thread` has called `exit`.
    #[cfg(unix)]
    pub(super) fn exit(&self, thread: usize, may_save: bool) {
        // An exit on one of replay's threads is a crash, and the driver's data is not to be trusted.
        let has_crashed = self
            .recipes
            .as_ref()
            .is_some_and(|recipes| recipes.replayer.has_thread(thread));
        if let Some(recipes) = &self.recipes {
            recipes.replayer.stop(Some(thread));
        }
        self.caches.shards.stop_autosave();
        self.is_exiting.store(may_save && !has_crashed, SeqCst);
        self.save_if_exiting();
    }

    pub(super) fn save_if_exiting(&self) {
        if self.is_exiting.load(SeqCst)
            && let Err(error) = self.save_with(DeviceShards::save_at_exit)
        {
            self.context.warn(&error);
        }
    }

    /// Ends every thread, and saves. Returns whether replay has left the driver.
    pub(super) fn close(&self) -> bool {
        let is_idle = self
            .recipes
            .as_ref()
            .is_none_or(|recipes| recipes.replayer.stop(None));
        let recipes = self
            .recorder()
            .and_then(|recorder| catch_panic(|| recorder.close()));
        // A thread that has hung still holds its shard.
        let shards = if is_idle {
            self.caches.shards.close()
        } else {
            self.caches.shards.save_at_exit()
        };
        // Both saves mostly fail for one cause, so one error is enough.
        if let Some(error) = shards.err().or(recipes.and_then(Result::err)) {
            self.context.warn(&error);
        }
        is_idle
    }
}

struct ReplayObserver {
    context: Arc<Context>,
    renew_exit_handler: fn(),
}

impl Observer for ReplayObserver {
    fn warn(&self, message: &str) {
        self.context.warn(&message);
    }

    fn started(&self, _: PipelineRef) {
        (self.renew_exit_handler)();
    }

    fn first_compile_is_running(&self) {
        (self.renew_exit_handler)();
    }

    fn finished(&self, pipeline: PipelineRef, outcome: Option<&Outcome>, time: Duration) {
        let id = pipeline.pipeline();
        match outcome {
            Some(Outcome::Replayed) => self.context.trace(time, || EventKind::Replayed { time }),
            Some(Outcome::Skipped(why)) => log::debug!("pipeline {id} was not replayed: it {why}"),
            Some(Outcome::Failed(why)) => log::warn!("pipeline {id} was not replayed: {why}"),
            Some(Outcome::Hung(_)) => self
                .context
                .warn(&format_args!("pipeline {id} has hung in replay")),
            Some(Outcome::Current) | None => {}
        }
    }
}
