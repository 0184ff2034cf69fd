//! What is kept for each `VkDevice`. `session` is all that a caching device has, from its opening to
//! its last save, and `create` is a pipeline's way through that, and `shader_objects` a shader object's.

mod create;
#[cfg(unix)]
mod exit_thread;
mod identifiers;
mod session;
mod shader_objects;
mod shader_state;

use std::mem;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::Duration;

use ash::vk::{self, Handle};
use pipewarm_ash::internal::{DeviceDispatch, dispatch_key, hash_code};
use pipewarm_ash::{Error, Saved};
use pipewarm_recipe::{CreateInfo, Id};
use pipewarm_replay::internal::Replayer;
use pipewarm_store::internal::{pin_module, pin_module_at};
use session::Session;

use crate::catch_panic::catch_panic;
use crate::instance::Instance;
use crate::trace::EventKind;
#[cfg(unix)]
use exit_thread::ExitThread;

pub(crate) struct Device {
    pub(crate) instance: Arc<Instance>,
    pub(crate) next: DeviceDispatch,
    pub(crate) dispatch_key: usize,
    /// Empty where there is a loader, and so the key is enough.
    pub(crate) queues: Vec<vk::Queue>,
    /// `None` on a device whose calls all pass through.
    session: Option<Arc<Session>>,
    #[cfg(unix)]
    exit_thread: Option<ExitThread>,
    /// This is a forked child's copy. Its threads are gone, and its locks may be held for ever.
    disowned: AtomicBool,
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
        // SAFETY: the caller promises that `lookup` serves `handle`.
        let next = unsafe { DeviceDispatch::load(handle, lookup, |name| instance.command(name)) };
        Self {
            instance,
            next,
            // SAFETY: the caller promises that `handle` is alive.
            dispatch_key: unsafe { dispatch_key(handle) },
            queues: Vec::new(),
            session: None,
            #[cfg(unix)]
            exit_thread: None,
            disowned: AtomicBool::new(false),
        }
    }

    /// With `has_callbacks`, the driver may be called only inside the program's own calls. Replay
    /// calls `renew_exit_handler` whenever the driver may have registered a handler of its own.
    ///
    /// # Safety
    ///
    /// The device was created on `gpu` from `info`, and is destroyed only after [`Device::close`]
    /// has returned `true`.
    pub(crate) unsafe fn open(
        &mut self,
        gpu: vk::PhysicalDevice,
        info: &vk::DeviceCreateInfo<'_>,
        has_callbacks: bool,
        renew_exit_handler: fn(),
    ) {
        // Our threads run on if the program unloads us, or the loader, with its device alive.
        pin_module();
        pin_module_at(self.instance.get_instance_proc_addr as usize);
        // SAFETY: the caller promises that the device is `gpu`'s, and is closed in time.
        let session = match unsafe {
            Session::open(
                &self.instance,
                gpu,
                &self.next,
                info,
                has_callbacks,
                renew_exit_handler,
            )
        } {
            Ok(session) => self.session.insert(Arc::new(session)),
            Err(error) => return self.instance.context.warn(&error),
        };
        #[cfg(unix)]
        {
            let session = Arc::clone(session);
            self.exit_thread = ExitThread::start(move |thread, may_save| {
                _ = catch_panic(|| session.exit(thread, may_save))
            });
        }
        #[cfg(not(unix))]
        let _ = session;
    }

    fn session(&self) -> Option<&Session> {
        self.session
            .as_deref()
            .filter(|_| !self.disowned.load(SeqCst))
    }

    pub(crate) fn is_caching(&self) -> bool {
        self.session().is_some()
    }

    pub(crate) fn replayer(&self) -> Option<&Arc<Replayer>> {
        Some(&self.session()?.recipes.as_ref()?.replayer)
    }

    #[cfg(unix)]
    pub(crate) fn exit_thread(&self) -> Option<&ExitThread> {
        self.exit_thread.as_ref().filter(|_| self.is_caching())
    }

    /// # Safety
    ///
    /// `handle` has just been created from `info`, and the program has yet to see it.
    pub(crate) unsafe fn created(&self, handle: impl Handle, info: CreateInfo<'_>) {
        let (Some(session), handle) = (self.session(), handle.as_raw()) else {
            return;
        };
        // SAFETY: the driver has accepted `info`, so it is valid.
        catch_panic(|| unsafe {
            let mut code = None;
            if let CreateInfo::Module(info) = info {
                let hash = hash_code(info);
                session
                    .caches
                    .shards
                    .keys
                    .insert(vk::ShaderModule::from_raw(handle), hash);
                code = Some(Id(hash.into()));
            }
            if let Some(objects) = session.objects() {
                objects.insert(info.kind(), handle, objects.encode(info, code));
            }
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
        if let Some(session) = self.session() {
            // SAFETY: the caller promises a new cache, and its valid create info.
            catch_panic(|| unsafe {
                session
                    .caches
                    .own_caches
                    .created(&self.next.device, cache, info)
            });
        }
    }

    /// The program is about to destroy `handle`, which may be null.
    pub(crate) fn destroyed(&self, kind: vk::ObjectType, handle: u64) {
        let Some(session @ Session { caches, .. }) = self.session() else {
            return;
        };
        catch_panic(|| match kind {
            vk::ObjectType::PIPELINE_CACHE => caches.own_caches.remove(Handle::from_raw(handle)),
            _ => {
                caches.shards.keys.remove(kind, handle);
                if let Some(objects) = session.objects() {
                    objects.remove(kind, handle);
                }
            }
        });
    }

    pub(crate) fn merging(&self, into: vk::PipelineCache, sources: &[vk::PipelineCache]) {
        if let Some(session) = self.session() {
            session.caches.own_caches.merging(into, sources);
        }
    }

    /// Tells `pipewarm run`, if it is listening, what began `ago`.
    pub(crate) fn trace(&self, ago: Duration, kind: impl FnOnce() -> EventKind) {
        if self.is_caching() {
            self.instance.context.trace(ago, kind);
        }
    }

    pub(crate) fn confirm(&self) {
        if let Some(session) = self.session() {
            session.caches.shards.guard().confirm();
        }
    }

    pub(crate) fn flush(&self) -> Result<Saved, Error> {
        self.session().map_or(Ok(Saved::Off), Session::flush)
    }

    /// The device is about to be destroyed. Returns whether every thread of ours has left it.
    pub(crate) fn close(&self) -> bool {
        let is_idle = self.session().is_none_or(Session::close);
        #[cfg(unix)]
        if let Some(thread) = self.exit_thread() {
            thread.dismiss();
        }
        is_idle
    }

    /// In a forked child: leaves the cache to the parent, and never drops it.
    #[cfg_attr(not(unix), expect(dead_code))]
    pub(crate) fn disown(&self) {
        self.disowned.store(true, SeqCst);
        mem::forget(self.session.clone());
    }
}
