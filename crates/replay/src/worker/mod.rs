//! One thread's way from a recipe to a pipeline in its shard.

mod low_priority;
mod objects;
mod shader_objects;

use std::panic::{self, AssertUnwindSafe};
use std::slice;
use std::time::Instant;

use ash::vk::{self, Handle, PipelineCreateFlags2KHR as Flags};
use blake3::Hash;
use low_priority::LowPriorityThread;
pub(crate) use low_priority::STACK_BYTES;
use objects::{Object, Objects};
use pipewarm_ash::internal::{CreateArgs, CreateInfo, IDENTIFIER_FEATURE};
use pipewarm_recipe::{CreateInfo as Info, FeatureFilter, Recipe, ResolvedPipeline};
use pipewarm_store::internal::shards::{CacheResult, User};
use pipewarm_store::internal::thread::ThreadClock;

use crate::progress::Pace;
use crate::replayer::{Job, JobError, Replayer, suspect};

/// Takes jobs until there are no more.
///
/// # Safety
///
/// The replayer's device has no allocation callbacks, and outlives this call.
pub(crate) unsafe fn run(replayer: &Replayer, number: usize) {
    let _ = panic::catch_unwind(AssertUnwindSafe(|| {
        let low_priority = match LowPriorityThread::start() {
            Ok(thread) => thread,
            Err(error) => return log::warn!("replay cannot start: {error}"),
        };
        replayer.worker_began(number, vec![ThreadClock::current(), low_priority.clock]);
        let mut worker = ReplayWorker {
            replayer,
            objects: Objects::new(replayer),
            low_priority,
        };
        while let Some(job) = replayer.next_job(number) {
            let started = Instant::now();
            replayer.config.observer.started(job.pipeline);
            let result = worker.replay(job);
            replayer.finish_job(number, job, result, started.elapsed());
        }
    }));
    replayer.worker_ended(number);
}

/// It exists only inside [`run`], whose caller keeps the device alive.
struct ReplayWorker<'a> {
    replayer: &'a Replayer,
    objects: Objects<'a>,
    low_priority: LowPriorityThread,
}

impl ReplayWorker<'_> {
    /// Creates the job's pipeline with all its parts, and gives its shard's key.
    fn replay(&mut self, job: Job) -> Result<(Hash, CacheResult), JobError> {
        let Replayer { config, filter, .. } = self.replayer;
        self.objects.trim();
        let mut load = |id| {
            self.objects
                .get(id)
                .map_or_else(|| config.db.recipe(id), |it| Ok(it.recipe.clone()))
        };
        let pipeline = config
            .db
            .resolve(job.pipeline)
            .and_then(|[id, _]| ResolvedPipeline::new(id, &mut load));
        let pipeline = pipeline.map_err(|error| JobError::Damaged(error.to_string()))?;
        if pipeline
            .recipes()
            .iter()
            .any(|recipe| self.replayer.is_blocked(suspect(&recipe.id())))
        {
            return Err(JobError::Blocked);
        }
        let filter = match filter.get() {
            Some(filter) => filter,
            None => self.replayer.guarded(None, None, || {
                // SAFETY: the device is alive, and so is its instance.
                filter.get_or_init(|| unsafe {
                    config
                        .query
                        .with_queries(|it| FeatureFilter::enabled(it, &config.app_info))
                })
            })?,
        };
        if let Some(unmet) = pipeline
            .requirements()
            .iter()
            .find(|it| !filter.supports(it))
        {
            return Err(JobError::Unsupported(unmet.to_string()));
        }
        let mut compiled = None;
        for recipe in pipeline.recipes() {
            compiled = match self.objects.get(recipe.id()) {
                Some(object) => object.compiled,
                None => {
                    let handle = |id| self.objects.get(id).map_or(0, |object| object.handle);
                    let owned = pipeline.create_info(recipe, filter, &handle);
                    // SAFETY: the recipes fit each other, the device supports them, and each comes after its parts.
                    let (handle, compiled) = unsafe { self.create(job, recipe, owned.info()) }?;
                    self.objects.add(Object {
                        recipe: recipe.clone(),
                        handle,
                        compiled,
                    });
                    compiled
                }
            };
        }
        compiled.ok_or_else(|| JobError::Damaged("it is not a pipeline".to_owned()))
    }

    /// Gives the handle, which is null for a pipeline that nothing can name, and a pipeline's shard.
    ///
    /// # Safety
    ///
    /// `info` is the recipe's, and is valid on the device.
    unsafe fn create(
        &mut self,
        job: Job,
        recipe: &Recipe,
        info: Info<'_>,
    ) -> Result<Created, JobError> {
        // SAFETY: the caller promises that `info` is valid.
        unsafe {
            match info {
                Info::Graphics(info) => self.compile(job, recipe, info),
                Info::Compute(info) => self.compile(job, recipe, info),
                Info::RayTracing(info) => self.compile(job, recipe, info),
                Info::ShaderObjects(group) => self.compile_shaders(job, recipe, group),
                info => {
                    let created = self.replayer.guarded(Some(recipe.id()), None, || {
                        self.objects.create(recipe.id(), info)
                    })?;
                    Ok((
                        created.map_err(|result| driver_error(recipe, result))?,
                        None,
                    ))
                }
            }
        }
    }

    /// # Safety
    ///
    /// `info` is the recipe's, and is valid on the device.
    unsafe fn compile<I: CreateInfo + Sync>(
        &mut self,
        job: Job,
        recipe: &Recipe,
        info: &I,
    ) -> Result<Created, JobError> {
        let (replayer, shards) = (self.replayer, &*self.replayer.config.status.shards);
        // SAFETY: the caller promises that `info` is valid.
        let (key, is_library) = unsafe { (shards.key_of(info), info.has_flags(Flags::LIBRARY)) };
        let key =
            key.ok_or_else(|| JobError::Unsupported("cannot be created with a cache".to_owned()))?;
        if replayer.is_blocked(key.as_bytes()) {
            return Err(JobError::Blocked);
        }
        if replayer
            .config
            .app_info
            .features
            .contains(IDENTIFIER_FEATURE)
        {
            // SAFETY: `info` is valid and has a key, and `app_info` lists what the device has enabled.
            replayer.guarded(Some(recipe.id()), None, || unsafe {
                shards.identify_stages(info)
            })?;
        }
        let (dispatch, mut pipeline, mut result) = (&shards.dispatch, vk::Pipeline::null(), None);
        let mut create = |cache| {
            let (ray_tracing, args) = (
                dispatch.create_ray_tracing_pipelines,
                CreateArgs {
                    cache,
                    ..CreateArgs::default()
                },
            );
            // SAFETY: `info` is valid, the cache is this device's, and a pipeline that is no library has no user.
            unsafe {
                result = Some(I::create(
                    &dispatch.device,
                    ray_tracing,
                    args,
                    slice::from_ref(info),
                    &mut pipeline,
                ));
                if !is_library && !pipeline.is_null() {
                    dispatch.device.destroy_pipeline(pipeline, None);
                }
            }
        };
        let is_low = job.pace == Pace::Background;
        let thread = if is_low {
            self.low_priority.clock
        } else {
            ThreadClock::current()
        };
        let with_shard = || {
            shards.with(&key, User::Replay { age: job.age }, |cache| match is_low {
                true => self.low_priority.run(&mut || create(cache)),
                false => create(cache),
            })
        };
        let cache_result = replayer.with_claim(job, recipe.id(), &key, thread, with_shard)?;
        match result {
            None => Err(JobError::Driver("no cache could be had for it".to_owned())),
            Some(result) if pipeline.is_null() => Err(driver_error(recipe, result)),
            Some(_) if is_library => {
                shards.keys.insert(pipeline, key);
                Ok((pipeline.as_raw(), Some((key, cache_result))))
            }
            Some(_) => Ok((0, Some((key, cache_result)))),
        }
    }
}

/// A handle, and for a pipeline its shard's key and whether that had it.
type Created = (u64, Option<(Hash, CacheResult)>);

fn driver_error(recipe: &Recipe, result: vk::Result) -> JobError {
    JobError::Driver(format!(
        "{} {}: the driver answered {result:?}",
        recipe.kind(),
        recipe.id()
    ))
}
