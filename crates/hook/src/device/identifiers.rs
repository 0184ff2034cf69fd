//! What is kept when the program gets a module identifier: which code it stands for, and that code.
//! A later pipeline, in this launch or another, may give the identifier alone.

use ash::vk::{self, Handle};
use blake3::Hash;
use pipewarm_ash::internal::hash_code;
use pipewarm_recipe::{CreateInfo, Id, Kind};

use super::Device;
use crate::catch_panic::catch_panic;
use crate::record::{Encoded, Job, Objects};

impl Device {
    pub(crate) fn identified_module(
        &self,
        identifier: &vk::ShaderModuleIdentifierEXT<'_>,
        module: vk::ShaderModule,
    ) {
        catch_panic(|| {
            if let Some(code) = self
                .session()
                .and_then(|it| it.caches.shards.keys.get(module))
            {
                self.identified(identifier, code, |objects| {
                    objects.get(Kind::Module, module.as_raw())
                });
            }
        });
    }

    /// # Safety
    ///
    /// `info` is valid.
    pub(crate) unsafe fn identified_code(
        &self,
        identifier: &vk::ShaderModuleIdentifierEXT<'_>,
        info: &vk::ShaderModuleCreateInfo<'_>,
    ) {
        // SAFETY: the caller promises that `info` is valid.
        catch_panic(|| unsafe {
            let code = hash_code(info);
            self.identified(identifier, code, |objects| {
                objects.encode(CreateInfo::Module(info), Some(Id(code.into())))
            });
        });
    }

    fn identified(
        &self,
        identifier: &vk::ShaderModuleIdentifierEXT<'_>,
        code: Hash,
        recipe: impl FnOnce(&Objects) -> Encoded,
    ) {
        let Some(session) = self.session() else {
            return;
        };
        session.caches.shards.put_identifier(identifier, code);
        if let Some(recipes) = &session.recipes
            && let Some(recorder) = &recipes.recorder
            && let Ok(module) = recipe(&recipes.objects)
        {
            recorder.record(Job::Code(module));
        }
    }
}
