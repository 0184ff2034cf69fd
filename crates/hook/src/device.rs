//! What is kept for each `VkDevice`, and what each event in its life does.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::{Duration, Instant};
use std::{mem, slice};

use ash::vk::{self, Handle};
use pipewarm_ash::{Error, Saved};

use crate::compiler::Compiler;
use crate::counts::Source;
use crate::create_info::{Call, CreateInfo};
use crate::instance::Instance;
use crate::next::{Next, dispatch_key};
use crate::shards::Shards;
use crate::shield::shield;
use crate::trace::What;
use crate::{batch, key};

/// The create info of something that the program has just created.
#[derive(Clone, Copy)]
#[allow(dead_code)]
pub(crate) enum Object<'a> {
    Sampler(&'a vk::SamplerCreateInfo<'a>),
    SetLayout(&'a vk::DescriptorSetLayoutCreateInfo<'a>),
    PipelineLayout(&'a vk::PipelineLayoutCreateInfo<'a>),
    RenderPass(&'a vk::RenderPassCreateInfo<'a>),
    RenderPass2(&'a vk::RenderPassCreateInfo2<'a>),
    Module(&'a vk::ShaderModuleCreateInfo<'a>),
    Cache(&'a vk::PipelineCacheCreateInfo<'a>),
    Graphics(&'a vk::GraphicsPipelineCreateInfo<'a>),
    Compute(&'a vk::ComputePipelineCreateInfo<'a>),
    RayTracing(&'a vk::RayTracingPipelineCreateInfoKHR<'a>),
}

pub(crate) struct Device {
    pub(crate) instance: Arc<Instance>,
    pub(crate) next: Next,
    pub(crate) dispatch_key: usize,
    /// `None` on a device whose calls all pass through.
    compiler: Option<Arc<Compiler>>,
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
        _info: &vk::DeviceCreateInfo<'_>,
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
        self.compiler = Some(Arc::new(Compiler {
            next: self.next.clone(),
            shards,
            keys: Default::default(),
            own_caches: Default::default(),
        }));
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
    pub(crate) unsafe fn created(&self, handle: u64, object: Object<'_>) {
        let Some(compiler) = self.compiler() else {
            return;
        };
        // SAFETY: the caller's promise.
        shield(|| unsafe {
            match object {
                Object::Module(info) => {
                    let module = vk::ShaderModule::from_raw(handle);
                    compiler.keys.remember(module, key::of_code(info));
                }
                Object::Cache(info) => {
                    let cache = vk::PipelineCache::from_raw(handle);
                    compiler.own_caches.created(&self.next.device, cache, info);
                }
                _ => {}
            }
        });
    }

    /// The program is about to destroy `handle`, which may be null.
    pub(crate) fn destroyed(&self, kind: vk::ObjectType, handle: u64) {
        let Some(compiler) = self.compiler() else {
            return;
        };
        shield(|| match kind {
            vk::ObjectType::PIPELINE_CACHE => compiler.own_caches.forget(Handle::from_raw(handle)),
            _ => compiler.keys.forget(kind, handle),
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
                    self.created(pipeline.as_raw(), object(info));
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

    /// For a failure that has no caller to go to.
    fn warn(&self, error: &Error) {
        log::warn!("{error}");
        if let Some(trace) = &self.instance.context.trace {
            trace.write(Duration::ZERO, What::Warning(error.to_string()));
        }
    }

    pub(crate) fn confirm(&self) {
        if let Some(compiler) = self.compiler() {
            compiler.shards.confirm();
        }
    }

    pub(crate) fn flush(&self) -> Result<Saved, Error> {
        self.compiler()
            .map_or(Ok(Saved::Off), |compiler| compiler.shards.flush())
    }

    /// The process is exiting. The cache stays open, since other threads and later exit handlers may
    /// still use the device.
    pub(crate) fn exiting(&self) {
        self.exiting.store(true, SeqCst);
        if let Err(error) = self.flush() {
            self.warn(&error);
        }
    }

    /// The device is about to be destroyed.
    pub(crate) fn close(&self) {
        if let Some(Err(error)) = self.compiler().map(|compiler| compiler.shards.close()) {
            self.warn(&error);
        }
    }

    /// In a forked child: leaves the cache to the parent, and never drops it.
    #[cfg_attr(not(unix), expect(dead_code))]
    pub(crate) fn disown(&self) {
        self.disowned.store(true, SeqCst);
        mem::forget(self.compiler.clone());
    }
}
