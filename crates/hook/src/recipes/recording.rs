//! The part of recording that runs inside the program's calls. It touches no file.

use std::collections::HashSet;
use std::sync::{Arc, Mutex};

use ash::vk::{self, Handle};
use blake3::Hash;
use pipewarm_recipe::{CreateInfo as Info, Id, Kind, Unrecordable, module_code};

use super::inbox::{Inbox, Job};
use super::objects::{Object, Objects};
use crate::compiler::Compiler;
use crate::context::Context;
use crate::counts::Source;
use crate::create_info::CreateInfo;
use crate::shield::lock;

pub(crate) struct Recording {
    pub(super) is_on: bool,
    pub(super) inbox: Inbox,
    objects: Objects,
    /// Why pipelines have not been recorded. Each reason is told once.
    told: Mutex<HashSet<Unrecordable>>,
    context: Arc<Context>,
    compiler: Arc<Compiler>,
}

impl Recording {
    pub(super) fn new(is_on: bool, context: Arc<Context>, compiler: Arc<Compiler>) -> Self {
        let (inbox, objects, told) = Default::default();
        Self {
            is_on,
            inbox,
            objects,
            told,
            context,
            compiler,
        }
    }

    /// The program has created an object that pipelines may name. `code` is the hash of a module's.
    ///
    /// # Safety
    ///
    /// `info` is valid.
    pub(crate) unsafe fn created(&self, handle: u64, info: Info<'_>, code: Option<Hash>) {
        if !self.is_on {
            return;
        }
        // SAFETY: the caller's promise.
        let object = unsafe {
            match (info, code) {
                (Info::Module(info), Some(hash)) => module_code(info).map(|code| {
                    let module = Object::module(Id(hash.into()), code);
                    self.inbox
                        .push(Job::Module(Arc::downgrade(&module)), code.len());
                    module
                }),
                _ => self.objects.encode(info),
            }
        };
        self.objects.remember(info.kind(), handle, object);
    }

    /// # Safety
    ///
    /// `info` is valid, and `whole` is the same create info.
    pub(crate) unsafe fn created_pipeline(
        &self,
        pipeline: vk::Pipeline,
        info: &impl CreateInfo,
        whole: Info<'_>,
        source: Source,
    ) {
        if !self.is_on {
            return;
        }
        // SAFETY: the caller's promise.
        let (object, is_library, shard) = unsafe {
            (
                self.objects.encode(whole),
                info.has(vk::PipelineCreateFlags2KHR::LIBRARY),
                (source == Source::Compiled).then(|| self.compiler.keys.of_pipeline(info)),
            )
        };
        if is_library {
            self.objects
                .remember(Kind::Pipeline, pipeline.as_raw(), object.clone());
        }
        match object {
            Ok(object) => self.inbox.push(Job::Pipeline(object, shard.flatten()), 0),
            Err(why) => self.count(why),
        }
    }

    fn count(&self, why: Unrecordable) {
        self.context.tally(|tally| {
            tally.counts.unrecorded += 1;
            if let Unrecordable::Structure(s_type) = why {
                tally.counts.unrecorded_structure = Some(s_type);
            }
        });
        if lock(&self.told).insert(why) {
            self.context
                .warn(&format_args!("a pipeline was not recorded: {why}"));
        }
    }

    pub(crate) fn destroyed(&self, kind: vk::ObjectType, handle: u64) {
        if self.is_on {
            self.objects.forget(kind, handle);
        }
    }
}
