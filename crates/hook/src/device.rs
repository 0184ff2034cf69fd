//! What is kept for each `VkDevice`, and what each event in its life does.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::{Duration, Instant};
use std::{mem, slice};

use ash::vk::{self, Handle};
use pipewarm_ash::{Error, Saved};
use pipewarm_recipe::{CreateInfo as Object, Program};

use crate::compiler::Compiler;
use crate::counts::Source;
use crate::create_info::{Call, CreateInfo};
use crate::instance::Instance;
use crate::next::{Next, dispatch_key};
use crate::recipes::{Asker, Keeper};
use crate::shards::Shards;
use crate::shield::shield;
use crate::trace::What;
use crate::{batch, key};

pub(crate) struct Device {
    pub(crate) instance: Arc<Instance>,
    pub(crate) next: Next,
    pub(crate) dispatch_key: usize,
    /// `None` on a device whose calls all pass through.
    compiler: Option<Arc<Compiler>>,
    keeper: Option<Arc<Keeper>>,
    /// This is a forked child's copy. Its threads are gone, and its locks may be held for ever.
    disowned: AtomicBool,
    /// Our exit handler has run, so nothing later will save.
    exiting: AtomicBool,
}

impl Device {
    /// A device whose calls all pass through, until it is opened.
    ///
    /// # Safety
    ///
    /// `lookup` serves `handle`, which outlives every use of the result.
    pub(crate) unsafe fn idle(
        instance: Arc<Instance>,
        handle: vk::Device,
        lookup: vk::PFN_vkGetDeviceProcAddr,
    ) -> Self {
        // SAFETY: the caller's promise.
        let next = unsafe { Next::load(handle, lookup, |name| instance.command(name)) };
        Self {
            instance,
            next,
            // SAFETY: the same.
            dispatch_key: unsafe { dispatch_key(handle) },
            compiler: None,
            keeper: None,
            disowned: AtomicBool::new(false),
            exiting: AtomicBool::new(false),
        }
    }

    /// With `has_callbacks`, the driver may be called only inside the program's own calls.
    ///
    /// # Safety
    ///
    /// The device was created on `gpu` from the create info, and is closed before it is destroyed.
    pub(crate) unsafe fn open(
        &mut self,
        gpu: vk::PhysicalDevice,
        info: &vk::DeviceCreateInfo<'_>,
        has_callbacks: bool,
    ) {
        let Instance { context, next, .. } = &*self.instance;
        let (device, options) = (&self.next.device, &context.settings.options);
        // SAFETY: the caller's promise.
        let (shards, report) =
            match unsafe { Shards::open(next, gpu, device, options, has_callbacks) } {
                Ok(opened) => opened,
                Err(error) => return self.warn(&error),
            };
        log::info!("{report}");
        context.tally(|tally| tally.report = Some(report));
        let compiler = self.compiler.insert(Arc::new(Compiler {
            next: self.next.clone(),
            shards,
            keys: Default::default(),
            own_caches: Default::default(),
        }));
        let program = Program {
            content_version: options.content(),
            ..self.instance.application.clone()
        };
        let asker = Asker {
            instance: next.clone(),
            gpu,
            api_version: program.api_version,
            properties2: None,
        };
        // SAFETY: the caller's promise, and `close` closes the keeper.
        self.keeper = Some(unsafe {
            Keeper::start(
                context,
                compiler,
                asker,
                program.with_device(info),
                has_callbacks,
            )
        });
    }

    pub(crate) fn keeper(&self) -> Option<&Arc<Keeper>> {
        self.keeper.as_ref().filter(|_| self.is_working())
    }

    fn compiler(&self) -> Option<&Arc<Compiler>> {
        self.compiler
            .as_ref()
            .filter(|_| !self.disowned.load(SeqCst))
    }

    pub(crate) fn is_working(&self) -> bool {
        self.compiler().is_some()
    }

    /// # Safety
    ///
    /// `handle` has just been created from `object`, and the program has yet to see it.
    pub(crate) unsafe fn created(&self, handle: impl Handle, object: Object<'_>) {
        let (Some(compiler), handle) = (self.compiler(), handle.as_raw()) else {
            return;
        };
        // SAFETY: the caller's promise.
        shield(|| unsafe {
            let mut code = None;
            if let Object::Module(info) = object {
                let module = vk::ShaderModule::from_raw(handle);
                compiler
                    .keys
                    .remember(module, *code.insert(key::of_code(info)));
            }
            self.keeper()
                .inspect(|keeper| keeper.recording.created(handle, object, code));
        });
    }

    /// # Safety
    ///
    /// As for [`Device::created`].
    pub(crate) unsafe fn created_cache(
        &self,
        cache: vk::PipelineCache,
        info: &vk::PipelineCacheCreateInfo<'_>,
    ) {
        if let Some(compiler) = self.compiler() {
            // SAFETY: the caller's promise.
            shield(|| unsafe { compiler.own_caches.created(&self.next.device, cache, info) });
        }
    }

    /// The program is about to destroy `handle`, which may be null.
    pub(crate) fn destroyed(&self, kind: vk::ObjectType, handle: u64) {
        let Some(compiler) = self.compiler() else {
            return;
        };
        shield(|| match kind {
            vk::ObjectType::PIPELINE_CACHE => compiler.own_caches.forget(Handle::from_raw(handle)),
            _ => {
                compiler.keys.forget(kind, handle);
                self.keeper()
                    .inspect(|keeper| keeper.recording.destroyed(kind, handle));
            }
        });
    }

    pub(crate) fn merging(&self, into: vk::PipelineCache, sources: &[vk::PipelineCache]) {
        if let Some(compiler) = self.compiler() {
            compiler.own_caches.merging(into, sources);
        }
    }

    /// # Safety
    ///
    /// As for the Vulkan call with these arguments.
    pub(crate) unsafe fn create_pipelines<I: CreateInfo>(
        &self,
        call: Call,
        infos: &[I],
        pipelines: *mut vk::Pipeline,
        object: impl Fn(&I) -> Object<'_>,
    ) -> vk::Result {
        // SAFETY: the caller's promise.
        unsafe {
            // A deferred operation outlives this call, and so would need its shard for longer.
            let (Some(compiler), true) = (self.compiler(), call.deferred.is_null()) else {
                return self.pass_through(call, infos, pipelines);
            };
            if infos.is_empty() || !batch::can_split(infos) {
                return self.pass_through(call, infos, pipelines);
            }
            pipelines.write_bytes(0, infos.len());
            let pipelines = slice::from_raw_parts_mut(pipelines, infos.len());
            let result = batch::one_by_one(infos, pipelines, |info| {
                let started = Instant::now();
                let (created, source) = compiler.create(call, info);
                if let Ok(pipeline) = created {
                    if let Some(Keeper { recording, .. }) = self.keeper().map(Arc::as_ref) {
                        shield(|| recording.created_pipeline(pipeline, info, object(info), source));
                    }
                    self.count::<I>(pipeline, source, started.elapsed());
                }
                created
            });
            if self.exiting.load(SeqCst) {
                shield(|| self.exiting());
            }
            result
        }
    }

    /// # Safety
    ///
    /// As for the Vulkan call with these arguments.
    unsafe fn pass_through<I: CreateInfo>(
        &self,
        call: Call,
        infos: &[I],
        pipelines: *mut vk::Pipeline,
    ) -> vk::Result {
        let started = Instant::now();
        // SAFETY: the caller's promise.
        let result = unsafe { I::create(&self.next, call, infos, pipelines) };
        // Other threads may still be writing the handles of an operation that was deferred.
        if self.is_working() && result != vk::Result::OPERATION_DEFERRED_KHR {
            let time = started.elapsed() / infos.len().max(1) as u32;
            // SAFETY: the driver has written one handle for each create info.
            let pipelines = (0..infos.len()).map(|index| unsafe { *pipelines.add(index) });
            for pipeline in pipelines.filter(|pipeline| !pipeline.is_null()) {
                self.count::<I>(pipeline, Source::PassedThrough, time);
            }
        }
        result
    }

    fn count<I: CreateInfo>(&self, pipeline: vk::Pipeline, source: Source, time: Duration) {
        let context = &self.instance.context;
        context.tally(|tally| tally.counts.add(source, time));
        self.trace(time, || What::Pipeline {
            handle: pipeline.as_raw(),
            kind: I::KIND,
            source,
            time,
        });
    }

    /// Tells `pipewarm run`, if it is listening, what began `ago`.
    pub(crate) fn trace(&self, ago: Duration, what: impl FnOnce() -> What) {
        if let (Some(trace), true) = (&self.instance.context.trace, self.is_working()) {
            trace.write(ago, what());
        }
    }

    fn warn(&self, error: &Error) {
        self.instance.context.warn(error);
    }

    pub(crate) fn confirm(&self) {
        if let Some(compiler) = self.compiler() {
            compiler.shards.confirm();
        }
    }

    /// What it gives is the shards' outcome, unless only the recipes failed.
    pub(crate) fn flush(&self) -> Result<Saved, Error> {
        let recipes = self.keeper().map_or(Ok(()), |keeper| keeper.flush());
        let shards = self
            .compiler()
            .map_or(Ok(Saved::Off), |compiler| compiler.shards.flush());
        shards.and_then(|saved| recipes.map(|()| saved))
    }

    /// The process is exiting. The cache stays open, since other threads and later exit handlers may
    /// still use the device.
    pub(crate) fn exiting(&self) {
        if !self.exiting.swap(true, SeqCst) {
            self.keeper().inspect(|keeper| keeper.stop_replay());
        }
        if let Err(error) = self.flush() {
            self.warn(&error);
        }
    }

    /// The device is about to be destroyed.
    pub(crate) fn close(&self) {
        let recipes = self.keeper().and_then(|keeper| shield(|| keeper.close()));
        let shards = self.compiler().map(|compiler| compiler.shards.close());
        // Mostly they fail for one cause.
        if let Some(error) = shards
            .and_then(Result::err)
            .or(recipes.and_then(Result::err))
        {
            self.warn(&error);
        }
    }

    /// In a forked child: leaves the cache to the parent, and never drops it.
    #[cfg_attr(not(unix), expect(dead_code))]
    pub(crate) fn disown(&self) {
        self.disowned.store(true, SeqCst);
        mem::forget((self.compiler.clone(), self.keeper.clone()));
    }
}
