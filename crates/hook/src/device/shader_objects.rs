//! The program's call to create shader objects: each group's recipe, its binaries, and its count.

use std::sync::Arc;
use std::time::Instant;
use std::{ptr, slice};

use ash::prelude::VkResult;
use ash::vk::{self, Handle, ShaderCreateInfoEXT as Info};
use pipewarm_ash::internal::PipelineKind;
use pipewarm_recipe::{CreateInfo, ShaderGroup};
use pipewarm_replay::internal::Binaries;
use pipewarm_store::internal::shards::{CacheResult, User};

use super::Device;
use super::create::{PASSED_THROUGH, classify};
use super::session::Session;
use super::shader_state::ShaderObjects;
use crate::cache::Used;
use crate::catch_panic::catch_panic;
use crate::counts::Source;

const KIND: PipelineKind = PipelineKind::ShaderObjects;
const SHADER: vk::ObjectType = vk::ObjectType::SHADER_EXT;

/// The indices of each group of a batch: all that are linked are one, and every other shader is its own.
fn groups(infos: &[Info<'_>]) -> Vec<Vec<usize>> {
    let (linked, others): (Vec<_>, Vec<_>) =
        (0..infos.len()).partition(|at| is_linked(&infos[*at]));
    let all = [linked]
        .into_iter()
        .chain(others.into_iter().map(|at| vec![at]));
    all.filter(|group| !group.is_empty()).collect()
}

fn is_linked(info: &Info<'_>) -> bool {
    info.flags.contains(vk::ShaderCreateFlagsEXT::LINK_STAGE)
}

fn is_spirv(info: &Info<'_>) -> bool {
    info.code_type == vk::ShaderCodeTypeEXT::SPIRV
}

impl Device {
    /// # Safety
    ///
    /// As for `vkCreateShadersEXT`.
    pub(crate) unsafe fn create_shaders(
        &self,
        infos: &[Info<'_>],
        allocator: Option<&vk::AllocationCallbacks<'_>>,
        shaders: *mut vk::ShaderEXT,
    ) -> vk::Result {
        // SAFETY: the caller promises valid arguments, and room for one handle for each create info.
        unsafe {
            // A link of one shader would be invalid in a call of its own.
            let is_ours =
                infos.iter().all(is_spirv) && infos.iter().filter(|it| is_linked(it)).count() != 1;
            let session = self.session().filter(|_| is_ours && !infos.is_empty());
            let Some((session, ours)) = session.and_then(|it| Some((it, it.shaders.as_ref()?)))
            else {
                return self.pass_shaders_through(infos, allocator, shaders);
            };
            shaders.write_bytes(0, infos.len());
            let shaders = slice::from_raw_parts_mut(shaders, infos.len());
            let result = groups(infos).iter().try_for_each(|group| {
                let infos: Vec<_> = group.iter().map(|at| infos[*at]).collect();
                let created = self.create_group(session, ours, &infos, allocator)?;
                for (at, shader) in group.iter().zip(created) {
                    shaders[*at] = shader;
                }
                Ok(())
            });
            catch_panic(|| session.save_if_exiting());
            result.err().unwrap_or(vk::Result::SUCCESS)
        }
    }

    /// # Safety
    ///
    /// The arguments are valid for `vkCreateShadersEXT`, and `infos` are one group, with SPIR-V.
    unsafe fn create_group(
        &self,
        session: &Session,
        ours: &ShaderObjects,
        infos: &[Info<'_>],
        allocator: Option<&vk::AllocationCallbacks<'_>>,
    ) -> VkResult<Vec<vk::ShaderEXT>> {
        let (started, cache, recipes) = (Instant::now(), &ours.cache, session.recipes.as_ref());
        let objects = session.objects().unwrap_or(&ours.objects);
        // SAFETY: the caller promises valid create infos with SPIR-V.
        let recipe = catch_panic(|| unsafe {
            ShaderGroup::with(infos, |group| {
                objects.encode(CreateInfo::ShaderObjects(group), None)
            })
        });
        // What has no recipe has no key that is known to cover it.
        let id = recipe
            .as_ref()
            .and_then(|it| Some(it.as_ref().ok()?.info.id));
        let key = id.map(|id| cache.key(id));
        let creation = recipes.zip(key).and_then(|(recipes, key)| {
            catch_panic(|| recipes.replayer.begin_creation(id, key, true))
        });

        // SAFETY: the caller promises valid arguments, `key` is theirs, and `ours` keeps the binaries.
        let (shaders, used) = unsafe {
            let load = |key| catch_panic(|| cache.load(&key, User::Program, infos, allocator))?;
            if let Some((shaders, binaries)) = key.and_then(load) {
                let binaries = Arc::new(binaries);
                for shader in &shaders {
                    (ours.binaries).insert(SHADER, shader.as_raw(), Arc::clone(&binaries));
                }
                (shaders, Used::Shard(CacheResult::Hit))
            } else {
                let shaders = cache.create(infos, allocator)?;
                let store = |key| catch_panic(|| cache.store(&key, User::Program, &shaders));
                let used = key.and_then(store).map_or(Used::Given, Used::Shard);
                (shaders, used)
            }
        };
        catch_panic(|| {
            let (origin, recipe) = (classify(used, creation), recipes.zip(recipe));
            self.count_and_record(KIND, shaders[0], origin, started.elapsed(), key, recipe);
        });
        Ok(shaders)
    }

    /// # Safety
    ///
    /// As for `vkCreateShadersEXT`.
    unsafe fn pass_shaders_through(
        &self,
        infos: &[Info<'_>],
        allocator: Option<&vk::AllocationCallbacks<'_>>,
        shaders: *mut vk::ShaderEXT,
    ) -> vk::Result {
        let Some(create) = self.next.create_shaders else {
            return vk::Result::ERROR_EXTENSION_NOT_PRESENT;
        };
        let (device, count) = (self.next.device.handle(), infos.len() as u32);
        let (allocator, started) = (allocator.map_or(ptr::null(), ptr::from_ref), Instant::now());
        // SAFETY: the caller promises valid arguments for the Vulkan call.
        let result = unsafe { create(device, count, infos.as_ptr(), allocator, shaders) };
        if self.is_caching() && result == vk::Result::SUCCESS {
            let groups = groups(infos);
            let time = started.elapsed() / groups.len().max(1) as u32;
            for first in groups.iter().map(|group| group[0]) {
                let origin = match is_spirv(&infos[first]) {
                    true => PASSED_THROUGH,
                    false => (Source::OwnCache, None),
                };
                // SAFETY: the driver has written one handle for each create info.
                let shader = unsafe { *shaders.add(first) };
                self.count_and_record(KIND, shader, origin, time, None, None);
            }
        }
        result
    }

    /// The program is about to destroy `shader`, which may be null. Drop the result after that.
    pub(crate) fn forget_shader(&self, shader: u64) -> Option<Arc<Binaries>> {
        let live = &self.session()?.shaders.as_ref()?.binaries;
        let binaries = live.get(SHADER, shader);
        live.remove(SHADER, shader);
        binaries
    }
}
