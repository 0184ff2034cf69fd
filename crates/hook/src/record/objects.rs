//! The recipes of a program's live objects. Each is made at creation, since the create info is gone
//! afterwards, and forgotten at destruction, since handles are reused.

use std::cell::RefCell;
use std::sync::Arc;

use ash::vk::ObjectType;
use pipewarm_ash::internal::{DeviceShards, HandleMap};
use pipewarm_recipe::{
    CreateInfo, EncodeError, Id, Kind, ObjectInfo, encode_identified, module_code,
};
use pipewarm_store::internal::sync::{Mutex, Rank};

use super::buffer::{Buffered, RecipeBuffer};

pub(crate) struct Object {
    pub(crate) info: ObjectInfo,
    /// Its recipe, until the packs have it.
    pub(super) bytes: Mutex<Option<Buffered>>,
    /// What it names, which the program may destroy before it.
    pub(super) parts: Vec<Arc<Object>>,
}

/// An object's recipe, or why neither it nor what names it can have one.
pub(crate) type Encoded = Result<Arc<Object>, EncodeError>;

pub(crate) struct Objects {
    live: HandleMap<Encoded>,
    /// `None` if nothing is recorded, and only replay needs the recipes' hashes.
    buffer: Option<Arc<RecipeBuffer>>,
}

fn object_type(kind: Kind) -> ObjectType {
    match kind {
        Kind::Conversion => ObjectType::SAMPLER_YCBCR_CONVERSION,
        Kind::Sampler => ObjectType::SAMPLER,
        Kind::SetLayout => ObjectType::DESCRIPTOR_SET_LAYOUT,
        Kind::PipelineLayout => ObjectType::PIPELINE_LAYOUT,
        Kind::RenderPass => ObjectType::RENDER_PASS,
        Kind::Module => ObjectType::SHADER_MODULE,
        Kind::Pipeline => ObjectType::PIPELINE,
    }
}

impl Objects {
    pub(crate) fn new(buffer: Option<Arc<RecipeBuffer>>) -> Self {
        Self {
            live: HandleMap::default(),
            buffer,
        }
    }

    fn object(&self, info: ObjectInfo, bytes: &[u8], parts: Vec<Arc<Object>>) -> Arc<Object> {
        let bytes = self
            .buffer
            .as_ref()
            .and_then(|buffer| buffer.keep(info.id, bytes));
        Arc::new(Object {
            info,
            bytes: Mutex::new(Rank::HookTable, bytes),
            parts,
        })
    }

    /// `code` is the hash of a module's code, which the caller has taken already.
    ///
    /// # Safety
    ///
    /// `info` is valid.
    pub(crate) unsafe fn encode(&self, info: CreateInfo<'_>, code: Option<Id>) -> Encoded {
        if let (CreateInfo::Module(module), Some(id)) = (info, code) {
            // SAFETY: the caller promises that `info` is valid.
            return Ok(self.object(
                ObjectInfo::module(id),
                unsafe { module_code(module) }?,
                Vec::new(),
            ));
        }
        // SAFETY: the caller promises that `info` is valid.
        unsafe { self.encode_with(info, |_| None) }
    }

    /// `shards` knows which code each module identifier stands for.
    ///
    /// # Safety
    ///
    /// `info` is valid.
    pub(crate) unsafe fn encode_pipeline(
        &self,
        info: CreateInfo<'_>,
        shards: &DeviceShards,
    ) -> Encoded {
        // SAFETY: the caller promises that `info` is valid.
        unsafe {
            self.encode_with(info, |identifier| {
                Some(Id(shards.code_of(identifier)?.into()))
            })
        }
    }

    /// # Safety
    ///
    /// `info` is valid.
    unsafe fn encode_with(
        &self,
        info: CreateInfo<'_>,
        code_of: impl Fn(&[u8]) -> Option<Id>,
    ) -> Encoded {
        let named = RefCell::new(Vec::new());
        let identify = |identifier: &[u8]| {
            let id = code_of(identifier)?;
            // The writer has had the code already, or finds it in a shipped file.
            named.borrow_mut().push(Arc::new(Object {
                info: ObjectInfo::module(id),
                bytes: Mutex::new(Rank::HookTable, None),
                parts: Vec::new(),
            }));
            Some(id)
        };
        let find = |kind, handle| {
            let object = self.get(kind, handle)?;
            let object_info = object.info.clone();
            named.borrow_mut().push(object);
            Ok(object_info)
        };
        // SAFETY: the caller promises that `info` is valid.
        let encoded = unsafe { encode_identified(info, &find, &identify) }?;
        let mut parts = named.into_inner();
        let inline = encoded.modules.iter();
        parts.extend(
            inline.map(|(id, code)| self.object(ObjectInfo::module(*id), code, Vec::new())),
        );
        parts.sort_unstable_by_key(|part| part.info.id);
        parts.dedup_by_key(|part| part.info.id);
        Ok(self.object(encoded.object, &encoded.bytes, parts))
    }

    pub(crate) fn get(&self, kind: Kind, handle: u64) -> Encoded {
        self.live
            .get(object_type(kind), handle)
            .unwrap_or(Err(EncodeError::Handle(kind)))
    }

    pub(crate) fn insert(&self, kind: Kind, handle: u64, object: Encoded) {
        self.live.insert(object_type(kind), handle, object);
    }

    pub(crate) fn remove(&self, kind: ObjectType, handle: u64) {
        self.live.remove(kind, handle);
    }
}
