//! From a shader group's recipe to its stored binaries.

use ash::vk;
use pipewarm_recipe::{Recipe, ShaderGroup};
use pipewarm_store::internal::shards::{CacheResult, User};
use pipewarm_store::internal::thread::ThreadClock;

use super::{Created, ReplayWorker, driver_error};
use crate::progress::Pace;
use crate::replayer::{Job, JobError};

impl ReplayWorker<'_> {
    /// # Safety
    ///
    /// `group` is the resolved recipe's, and is valid on the device.
    pub(super) unsafe fn compile_shaders(
        &mut self,
        job: Job,
        recipe: &Recipe,
        group: &ShaderGroup<'_>,
    ) -> Result<Created, JobError> {
        let replayer = self.replayer;
        let Some(cache) = &replayer.config.shader_cache else {
            return Err(JobError::Unsupported("needs shaderObject".to_owned()));
        };
        let (key, user) = (cache.key(recipe.id()), User::Replay { age: job.age });
        if replayer.is_blocked(key.as_bytes()) {
            return Err(JobError::Blocked);
        }
        let is_low = job.pace == Pace::Background;
        let thread = match is_low {
            true => self.low_priority.clock,
            false => ThreadClock::current(),
        };
        let mut compiled = Err(vk::Result::ERROR_UNKNOWN);
        // SAFETY: the caller promises a valid group, and its shaders are destroyed unused, before their binaries.
        let result = replayer.with_claim(job, recipe.id(), &key, thread, || unsafe {
            let infos = group.create_infos();
            if let Some((shaders, _binaries)) = cache.load(&key, user, &infos, None) {
                cache.destroy(&shaders, None);
                return CacheResult::Hit;
            }
            let mut compile = || compiled = cache.create(&infos, None);
            match is_low {
                true => self.low_priority.run(&mut compile),
                false => compile(),
            }
            let Ok(shaders) = &compiled else {
                return CacheResult::Uncached;
            };
            let result = cache.store(&key, user, shaders);
            cache.destroy(shaders, None);
            result
        })?;
        match compiled {
            Err(error) if result != CacheResult::Hit => Err(driver_error(recipe, error)),
            _ => Ok((0, Some((key, result)))),
        }
    }
}
