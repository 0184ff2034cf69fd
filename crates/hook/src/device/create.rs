//! The program's call to create pipelines: each one's key and recipe, its cache, and its count.

use std::slice;
use std::time::{Duration, Instant};

use ash::vk::{self, Handle, PipelineCreateFlags2KHR as Flags};
use blake3::Hash;
use pipewarm_ash::internal::{CreateArgs, CreateInfo, PipelineKind};
use pipewarm_recipe::{CreateInfo as Object, Kind};
use pipewarm_replay::NotReplayed;
use pipewarm_replay::internal::{Cause, Creation};
use pipewarm_store::internal::shards::CacheResult;

use super::Device;
use super::session::{Recipes, Session};
use crate::cache::{Created, Used, batch};
use crate::catch_panic::catch_panic;
use crate::counts::Source;
use crate::record::{Encoded, Job};
use crate::trace::EventKind;

/// Where a pipeline came from, and why the program compiled it if it did.
type Origin = (Source, Option<Cause>);

pub(super) const PASSED_THROUGH: Origin = (Source::PassedThrough, Some(Cause::NotCacheable));

impl Device {
    /// # Safety
    ///
    /// The arguments are valid for the Vulkan call. `object` wraps the create info that it is given.
    pub(crate) unsafe fn create_pipelines<I: CreateInfo>(
        &self,
        call: CreateArgs<'_>,
        infos: &[I],
        pipelines: *mut vk::Pipeline,
        object: impl Fn(&I) -> Object<'_>,
    ) -> vk::Result {
        // SAFETY: the caller promises valid arguments, and room for one handle for each create info.
        unsafe {
            // A deferred operation outlives this call, and so would need its shard for longer.
            let is_splittable =
                call.deferred.is_null() && !infos.is_empty() && batch::can_split(infos);
            let Some(session) = self.session().filter(|_| is_splittable) else {
                return self.pass_through(call, infos, pipelines);
            };
            pipelines.write_bytes(0, infos.len());
            let pipelines = slice::from_raw_parts_mut(pipelines, infos.len());
            let result = batch::one_by_one(infos, pipelines, |info| {
                self.create_one(session, call, info, object(info))
            });
            catch_panic(|| session.save_if_exiting());
            result
        }
    }

    /// # Safety
    ///
    /// The arguments are valid for the Vulkan call, and `object` is `info`.
    unsafe fn create_one<I: CreateInfo>(
        &self,
        session: &Session,
        call: CreateArgs<'_>,
        info: &I,
        object: Object<'_>,
    ) -> Created {
        let (started, caches, recipes) =
            (Instant::now(), &session.caches, session.recipes.as_ref());
        // SAFETY: the caller promises that `info` is valid.
        let (key, recipe, is_library, is_probe, is_trivial) = unsafe {
            (
                catch_panic(|| caches.shards.key_of(info)).flatten(),
                recipes.and_then(|recipes| {
                    catch_panic(|| recipes.objects.encode_pipeline(object, &caches.shards))
                }),
                info.has_flags(Flags::LIBRARY),
                info.has_flags(Flags::FAIL_ON_PIPELINE_COMPILE_REQUIRED),
                info.has_nothing_to_cache(),
            )
        };
        let id = recipe
            .as_ref()
            .and_then(|recipe| Some(recipe.as_ref().ok()?.info.id));
        // A seeded cache may have the pipeline, so it gives way only to a shard that is known to.
        let is_seeded = caches.own_caches.is_seeded(call.cache);
        let may_wait = !(is_seeded || is_probe || is_trivial);
        let creation = recipes.zip(key).and_then(|(recipes, key)| {
            catch_panic(|| recipes.replayer.begin_creation(id, key, may_wait))
        });
        let is_in_shard =
            || catch_panic(|| creation.as_ref().is_some_and(Creation::is_compiled)) == Some(true);
        let shard = key.as_ref().filter(|_| !is_seeded || is_in_shard());

        // SAFETY: the caller promises valid arguments for the Vulkan call.
        let (created, used) = unsafe { caches.create(call, info, shard) };
        let pipeline = created?;
        let used = match used {
            // The shard may hold an optimised link of the same libraries, which is no hit for this.
            Used::Shard(CacheResult::Hit) if is_trivial => Used::Shard(CacheResult::Uncached),
            used => used,
        };
        catch_panic(|| {
            if let (Some(key), true) = (key, is_library) {
                caches.shards.keys.insert(pipeline, key);
            }
            if session.has_identifiers && key.is_some() {
                // SAFETY: the caller promises that `info` is valid. It has a key, and the feature is enabled.
                unsafe { caches.shards.identify_stages(info) };
            }
            let recipe = recipes.zip(recipe);
            if let (Some((recipes, recipe)), true) = (&recipe, is_library) {
                (recipes.objects).insert(Kind::Pipeline, pipeline.as_raw(), recipe.clone());
            }
            let origin = classify(used, creation);
            self.count_and_record(I::KIND, pipeline, origin, started.elapsed(), key, recipe);
        });
        created
    }

    /// Ends the creation of one pipeline, or one group of shader objects, whose shard has `key`.
    pub(super) fn count_and_record(
        &self,
        kind: PipelineKind,
        handle: impl Handle,
        (source, cause): Origin,
        time: Duration,
        key: Option<Hash>,
        recipe: Option<(&Recipes, Encoded)>,
    ) {
        let labels = self.instance.context.state(|state| {
            source.count(&mut state.counts, cause, time);
            state.labels.clone()
        });
        self.trace(time, || EventKind::Pipeline {
            handle: handle.as_raw(),
            kind,
            source,
            cause,
            time,
        });
        match recipe.and_then(|(recipes, recipe)| Some((recipes.recorder.as_ref()?, recipe))) {
            Some((recorder, Ok(pipeline))) => {
                let hit = key.filter(|_| matches!(source, Source::Shard | Source::Waited));
                recorder.record(Job::Pipeline {
                    pipeline,
                    hit,
                    labels,
                });
                // A fast link is quicker than the journal, and is made at every launch.
                if source == Source::Compiled && cause != Some(Cause::NotCacheable) {
                    recorder.journal();
                }
            }
            Some((recorder, Err(why))) => recorder.count_unrecorded(why),
            None => {}
        }
    }

    /// # Safety
    ///
    /// As for the Vulkan call with these arguments.
    unsafe fn pass_through<I: CreateInfo>(
        &self,
        call: CreateArgs<'_>,
        infos: &[I],
        pipelines: *mut vk::Pipeline,
    ) -> vk::Result {
        let started = Instant::now();
        // SAFETY: the caller promises valid arguments for the Vulkan call.
        let result = unsafe {
            I::create(
                &self.next.device,
                self.next.create_ray_tracing_pipelines,
                call,
                infos,
                pipelines,
            )
        };
        // Other threads may still be writing the handles of an operation that was deferred.
        if self.is_caching() && result != vk::Result::OPERATION_DEFERRED_KHR {
            let time = started.elapsed() / infos.len().max(1) as u32;
            // SAFETY: the driver has written one handle for each create info.
            let pipelines = (0..infos.len()).map(|index| unsafe { *pipelines.add(index) });
            for pipeline in pipelines.filter(|pipeline| !pipeline.is_null()) {
                self.count_and_record(I::KIND, pipeline, PASSED_THROUGH, time, None, None);
            }
        }
        result
    }
}

/// Gives a creation its origin. Replay is told too.
pub(super) fn classify(used: Used, creation: Option<Creation<'_>>) -> Origin {
    let result = match used {
        Used::Shard(result) => result,
        Used::Given => return PASSED_THROUGH,
        Used::OwnCache => {
            if let Some(creation) = creation {
                creation.used_own_cache();
            }
            return (Source::OwnCache, None);
        }
    };
    let source = match result {
        CacheResult::Hit if creation.as_ref().is_some_and(Creation::has_waited) => Source::Waited,
        CacheResult::Hit => Source::Shard,
        _ => Source::Compiled,
    };
    let cause = match (creation, result) {
        (Some(creation), _) => creation.used_shard(result),
        (None, CacheResult::Hit) => None,
        (None, CacheResult::Miss) => Some(Cause::NotReplayed(NotReplayed::Off)),
        (None, CacheResult::Uncached) => Some(Cause::NotCacheable),
    };
    (source, cause)
}
