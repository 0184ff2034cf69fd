//! The objects that one worker has created, which it keeps for the next pipelines that name them.

use std::collections::HashMap;
use std::ptr;
use std::sync::Arc;

use ash::prelude::VkResult;
use ash::vk::{self, Handle};
use blake3::Hash;
use pipewarm_recipe::{CreateInfo, Id, Kind, Recipe};
use pipewarm_store::internal::shards::CacheResult;

use crate::replayer::Replayer;

/// Everything is destroyed once there is more than this.
const MAX_OBJECTS: usize = 256;
const MAX_BYTES: usize = 4 << 20;

pub(super) struct Object {
    pub(super) recipe: Arc<Recipe>,
    pub(super) handle: u64,
    /// A library's shard, and whether that had it.
    pub(super) compiled: Option<(Hash, CacheResult)>,
}

/// The replayer's device outlives it.
pub(super) struct Objects<'a> {
    replayer: &'a Replayer,
    /// In order of creation, so each comes after those that it names.
    list: Vec<Object>,
    indices: HashMap<Id, usize>,
    bytes: usize,
}

impl<'a> Objects<'a> {
    pub(super) fn new(replayer: &'a Replayer) -> Self {
        Self {
            replayer,
            list: Vec::new(),
            indices: HashMap::new(),
            bytes: 0,
        }
    }

    pub(super) fn get(&self, id: Id) -> Option<&Object> {
        self.list.get(*self.indices.get(&id)?)
    }

    /// Takes ownership of the object, unless its handle is null.
    pub(super) fn add(&mut self, object: Object) {
        if object.handle != 0 {
            self.bytes += object.recipe.size();
            self.indices.insert(object.recipe.id(), self.list.len());
            self.list.push(object);
        }
    }

    /// Creates anything but a pipeline. `id` is its recipe's hash.
    ///
    /// # Safety
    ///
    /// `info` is valid on the device.
    pub(super) unsafe fn create(&self, id: Id, info: CreateInfo<'_>) -> VkResult<u64> {
        let shards = &self.replayer.config.status.shards;
        let (dispatch, device) = (&shards.dispatch, &shards.dispatch.device);
        macro_rules! by_pointer {
            ($command:expr, $info:expr) => {{
                let mut handle = Default::default();
                let create = $command.ok_or(vk::Result::ERROR_EXTENSION_NOT_PRESENT)?;
                create(device.handle(), $info, ptr::null(), &mut handle)
                    .result_with_success(handle)
                    .map(Handle::as_raw)
            }};
        }
        // SAFETY: the caller promises that `info` is valid.
        unsafe {
            match info {
                CreateInfo::Conversion(info) => by_pointer!(dispatch.create_conversion, info),
                CreateInfo::RenderPass2(info) => by_pointer!(dispatch.create_render_pass2, info),
                CreateInfo::Sampler(info) => device.create_sampler(info, None).map(Handle::as_raw),
                CreateInfo::SetLayout(info) => device
                    .create_descriptor_set_layout(info, None)
                    .map(Handle::as_raw),
                CreateInfo::PipelineLayout(info) => device
                    .create_pipeline_layout(info, None)
                    .map(Handle::as_raw),
                CreateInfo::RenderPass(info) => {
                    device.create_render_pass(info, None).map(Handle::as_raw)
                }
                CreateInfo::Module(info) => {
                    let module = device.create_shader_module(info, None)?;
                    // A module's recipe is its code, so its hash is the one that a shard's key wants.
                    shards.keys.insert(module, Hash::from_bytes(id.0));
                    Ok(module.as_raw())
                }
                CreateInfo::Graphics(_)
                | CreateInfo::Compute(_)
                | CreateInfo::RayTracing(_)
                | CreateInfo::ShaderObjects(_) => Err(vk::Result::ERROR_UNKNOWN),
            }
        }
    }

    /// Destroys everything if there is too much. Call it between pipelines.
    pub(super) fn trim(&mut self) {
        if self.list.len() > MAX_OBJECTS || self.bytes > MAX_BYTES {
            self.destroy_all();
        }
    }

    /// The newest object goes first, so that a library outlives what was linked from it.
    fn destroy_all(&mut self) {
        (self.indices, self.bytes) = (HashMap::new(), 0);
        while let Some(object) = self.list.pop() {
            // An object must be destroyed before its device, even if a crash would leave no record.
            if self
                .replayer
                .guarded(Some(object.recipe.id()), None, || self.destroy(&object))
                .is_err()
            {
                self.destroy(&object);
            }
        }
    }

    fn destroy(&self, object: &Object) {
        let (shards, handle) = (&self.replayer.config.status.shards, object.handle);
        let device = &shards.dispatch.device;
        // SAFETY: the object is ours, of that kind, and what named it has been destroyed.
        unsafe {
            match object.recipe.kind() {
                Kind::Pipeline => {
                    shards.keys.remove(vk::ObjectType::PIPELINE, handle);
                    device.destroy_pipeline(Handle::from_raw(handle), None);
                }
                Kind::Module => {
                    shards.keys.remove(vk::ObjectType::SHADER_MODULE, handle);
                    device.destroy_shader_module(Handle::from_raw(handle), None);
                }
                Kind::RenderPass => device.destroy_render_pass(Handle::from_raw(handle), None),
                Kind::PipelineLayout => {
                    device.destroy_pipeline_layout(Handle::from_raw(handle), None)
                }
                Kind::SetLayout => {
                    device.destroy_descriptor_set_layout(Handle::from_raw(handle), None)
                }
                Kind::Sampler => device.destroy_sampler(Handle::from_raw(handle), None),
                Kind::Conversion => {
                    if let Some(destroy) = shards.dispatch.destroy_conversion {
                        destroy(device.handle(), Handle::from_raw(handle), ptr::null());
                    }
                }
            }
        }
    }
}

impl Drop for Objects<'_> {
    fn drop(&mut self) {
        self.destroy_all();
    }
}
