//! The recipes of a program's live objects. Each is made at creation, since the create info is gone
//! afterwards, and forgotten at destruction, since handles are reused.

use std::cell::RefCell;
use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use ash::vk::ObjectType;
use pipewarm_recipe::{CreateInfo, Id, Kind, Known, Unrecordable, encode};

use crate::shield::lock;

pub(crate) struct Object {
    pub(super) known: Known,
    /// Its recipe, until the packs are known to have it.
    pub(super) bytes: Mutex<Option<Vec<u8>>>,
    /// What it names, which the program may destroy before it.
    pub(super) parts: Vec<Arc<Object>>,
}

/// An object's recipe, or why neither it nor what names it can have one.
pub(crate) type Recorded = Result<Arc<Object>, Unrecordable>;

impl Object {
    pub(super) fn module(id: Id, code: &[u8]) -> Arc<Self> {
        Arc::new(Self {
            known: Known::module(id),
            bytes: Mutex::new(Some(code.to_vec())),
            parts: Vec::new(),
        })
    }
}

#[derive(Default)]
pub(super) struct Objects(Mutex<HashMap<(Kind, u64), Recorded>>);

impl Objects {
    /// # Safety
    ///
    /// `info` is valid.
    pub(super) unsafe fn encode(&self, info: CreateInfo<'_>) -> Recorded {
        let named = RefCell::new(Vec::new());
        let find = |kind, handle| {
            let object = lock(&self.0).get(&(kind, handle)).cloned();
            let object = object.unwrap_or(Err(Unrecordable::Handle(kind)))?;
            let known = object.known.clone();
            named.borrow_mut().push(object);
            Ok(known)
        };
        // SAFETY: the caller's promise.
        let encoded = unsafe { encode(info, &find) }?;
        let mut parts = named.into_inner();
        parts.extend(
            encoded
                .modules
                .iter()
                .map(|(id, code)| Object::module(*id, code)),
        );
        parts.sort_unstable_by_key(|part| part.known.id);
        parts.dedup_by_key(|part| part.known.id);
        let bytes = Mutex::new(Some(encoded.bytes.into_owned()));
        Ok(Arc::new(Object {
            known: encoded.known,
            bytes,
            parts,
        }))
    }

    pub(super) fn remember(&self, kind: Kind, handle: u64, object: Recorded) {
        lock(&self.0).insert((kind, handle), object);
    }

    pub(super) fn forget(&self, kind: ObjectType, handle: u64) {
        let kind = match kind {
            ObjectType::SAMPLER_YCBCR_CONVERSION => Kind::Conversion,
            ObjectType::SAMPLER => Kind::Sampler,
            ObjectType::DESCRIPTOR_SET_LAYOUT => Kind::SetLayout,
            ObjectType::PIPELINE_LAYOUT => Kind::PipelineLayout,
            ObjectType::RENDER_PASS => Kind::RenderPass,
            ObjectType::SHADER_MODULE => Kind::Module,
            ObjectType::PIPELINE => Kind::Pipeline,
            _ => return,
        };
        lock(&self.0).remove(&(kind, handle));
    }
}
