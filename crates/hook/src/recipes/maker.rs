//! One thread's way from a recipe to a pipeline in its shard.

use std::collections::HashMap;
use std::sync::Arc;
use std::{io, ptr, slice};

use ash::vk::{self, Handle, PipelineCreateFlags2KHR as Flags};
use blake3::Hash;
use pipewarm_recipe::{CreateInfo as Info, Id, Kind, Plan, Recipe, Support};
use pipewarm_store::session::{Guard, Site};

use super::library::{Library, Link};
use super::lowly::Lowly;
use super::marks::{Mark, Marks};
use crate::create_info::{Call, CreateInfo};

/// What was made is kept for the next pipelines, until there is this much.
const MOST_OBJECTS: usize = 256;
const MOST_BYTES: usize = 4 << 20;

/// What became of one pipeline.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Outcome {
    /// It is in its shard now.
    Replayed,
    /// This driver had compiled it before.
    Current,
    /// The device cannot make it, for this reason.
    Skipped(String),
    /// Its recipe is damaged, or the driver failed.
    Failed(String),
}

struct Made {
    recipe: Arc<Recipe>,
    handle: u64,
    /// A pipeline's key.
    shard: Option<Hash>,
}

/// Replays recipes on one device, which outlives it.
pub struct Maker {
    marks: Marks,
    library: Arc<Library>,
    support: Arc<Support>,
    guard: Guard,
    lowly: Lowly,
    made: HashMap<Id, Made>,
}

impl Maker {
    /// # Safety
    ///
    /// `support` is that of the marks' device, which has no allocation callbacks, and outlives this.
    pub(super) unsafe fn new(
        marks: Marks,
        library: Arc<Library>,
        support: Arc<Support>,
        guard: Guard,
    ) -> io::Result<Self> {
        Ok(Self {
            marks,
            library,
            support,
            guard,
            lowly: Lowly::start()?,
            made: HashMap::new(),
        })
    }

    /// Keeps replay inside a program away from the link's pipeline, on this driver.
    pub fn condemn(&self, link: Link) {
        self.marks.fatal(link);
    }

    /// Compiles the link's pipeline unless that has been done.
    pub fn make(&mut self, link: Link) -> Outcome {
        if self.marks.of(link) == Some(Mark::Compiled) {
            return Outcome::Current;
        }
        let bytes: usize = self.made.values().map(|made| made.recipe.size()).sum();
        if self.made.len() > MOST_OBJECTS || bytes > MOST_BYTES {
            self.destroy_all();
        }
        let mut load = |id| {
            self.made.get(&id).map_or_else(
                || self.library.recipe(id),
                |made| Ok(Arc::clone(&made.recipe)),
            )
        };
        let plan = match self
            .library
            .follow(link)
            .and_then(|[pipeline, _]| Plan::new(pipeline, &mut load))
        {
            Ok(plan) => plan,
            Err(damage) => return Outcome::Failed(damage.to_string()),
        };
        if let Some(need) = plan.needs().iter().find(|need| !self.support.meets(need)) {
            return Outcome::Skipped(need.to_string());
        }
        let mut shard = None;
        for recipe in plan.steps() {
            let made = match self.made.remove(&recipe.id()) {
                Some(made) => made,
                // SAFETY: the plan is coherent, the device supports it, and the earlier steps are made.
                None => match unsafe { self.create(recipe) } {
                    Ok((handle, shard)) => Made {
                        recipe: Arc::clone(recipe),
                        handle,
                        shard,
                    },
                    Err(why) => {
                        return Outcome::Failed(format!(
                            "{} {}: {why}",
                            recipe.kind(),
                            recipe.id()
                        ));
                    }
                },
            };
            shard = made.shard;
            self.made
                .extend((made.handle != 0).then_some((recipe.id(), made)));
        }
        shard
            .iter()
            .for_each(|shard| self.marks.compiled(link, shard));
        Outcome::Replayed
    }

    /// Gives the handle, which is null for a pipeline that nothing can name, and a pipeline's key.
    ///
    /// # Safety
    ///
    /// The device may be given `recipe`, whose parts are made.
    unsafe fn create(&mut self, recipe: &Recipe) -> Result<(u64, Option<Hash>), String> {
        let native = recipe.native(&|id| self.made.get(&id).map_or(0, |made| made.handle));
        let compiler = Arc::clone(&self.marks.compiler);
        let (next, device) = (&compiler.next, &compiler.next.device);
        macro_rules! by_pointer {
            ($command:expr, $info:expr) => {{
                let mut handle = Default::default();
                let result =
                    $command.map(|create| create(device.handle(), $info, ptr::null(), &mut handle));
                result
                    .unwrap_or(vk::Result::ERROR_EXTENSION_NOT_PRESENT)
                    .result_with_success(handle)
                    .map(Handle::as_raw)
            }};
        }
        // SAFETY: the caller's promise.
        let created = unsafe {
            match native.info() {
                Info::Graphics(info) => return self.compile(recipe, info),
                Info::Compute(info) => return self.compile(recipe, info),
                Info::RayTracing(info) => return self.compile(recipe, info),
                Info::Conversion(info) => by_pointer!(next.create_conversion, info),
                Info::RenderPass2(info) => by_pointer!(next.create_render_pass2, info),
                Info::Sampler(info) => device.create_sampler(info, None).map(Handle::as_raw),
                Info::SetLayout(info) => device
                    .create_descriptor_set_layout(info, None)
                    .map(Handle::as_raw),
                Info::PipelineLayout(info) => device
                    .create_pipeline_layout(info, None)
                    .map(Handle::as_raw),
                Info::RenderPass(info) => device.create_render_pass(info, None).map(Handle::as_raw),
                Info::Module(info) => device.create_shader_module(info, None).map(|module| {
                    // A module's recipe is its code, so its name is the hash that the key wants.
                    compiler
                        .keys
                        .remember(module, Hash::from_bytes(recipe.id().0));
                    module.as_raw()
                }),
            }
        };
        Ok((created.map_err(refusal)?, None))
    }

    /// # Safety
    ///
    /// As for [`Maker::create`], and `info` is the recipe's.
    unsafe fn compile<I: CreateInfo + Sync>(
        &mut self,
        recipe: &Recipe,
        info: &I,
    ) -> Result<(u64, Option<Hash>), String> {
        let compiler = &*self.marks.compiler;
        // SAFETY: the caller's promise.
        let (key, is_library) =
            unsafe { (compiler.keys.of_pipeline(info), info.has(Flags::LIBRARY)) };
        let key = key.ok_or("it can have no shard")?;
        let (mut pipeline, mut result) = (vk::Pipeline::null(), None);
        if self.guard.withholds(suspect(&recipe.id())) {
            return Err("it has crashed this driver before".to_owned());
        }
        compiler.shards.with(&key, |cache| {
            let _span = self.guard.enter(Site::Compile, Some(suspect(&recipe.id())));
            self.lowly.run(&mut || {
                let call = Call {
                    cache,
                    ..Call::default()
                };
                // SAFETY: the caller's promise, and the cache is this device's.
                result = Some(unsafe {
                    I::create(&compiler.next, call, slice::from_ref(info), &mut pipeline)
                });
            });
        });
        let result = result.ok_or("no cache could be had for it")?;
        if pipeline.is_null() {
            return Err(refusal(result));
        }
        if is_library {
            compiler.keys.remember(pipeline, key);
            return Ok((pipeline.as_raw(), Some(key)));
        }
        // SAFETY: it is ours, and was never used.
        unsafe { compiler.next.device.destroy_pipeline(pipeline, None) };
        Ok((0, Some(key)))
    }

    fn destroy_all(&mut self) {
        let compiler = &self.marks.compiler;
        let device = &compiler.next.device;
        let mut all: Vec<_> = self
            .made
            .drain()
            .map(|(_, made)| (made.recipe.kind(), made.handle))
            .collect();
        // Kinds are in the order of who may name whom.
        all.sort_unstable();
        for (kind, handle) in all.into_iter().rev() {
            // SAFETY: each is ours, of that kind, and in use by nothing. The device outlives us.
            unsafe {
                match kind {
                    Kind::Pipeline => {
                        compiler.keys.forget(vk::ObjectType::PIPELINE, handle);
                        device.destroy_pipeline(Handle::from_raw(handle), None);
                    }
                    Kind::Module => {
                        compiler.keys.forget(vk::ObjectType::SHADER_MODULE, handle);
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
                        if let Some(destroy) = compiler.next.destroy_conversion {
                            destroy(device.handle(), Handle::from_raw(handle), ptr::null());
                        }
                    }
                }
            }
        }
    }
}

/// What the guard knows a pipeline by. A link holds that much of its name.
pub(super) fn suspect(id: &Id) -> &[u8] {
    &id.0[..16]
}

fn refusal(result: vk::Result) -> String {
    format!("the driver answered {result:?}")
}

impl Drop for Maker {
    fn drop(&mut self) {
        self.destroy_all();
    }
}
