//! Shader objects from stored binaries: where the hook and replay both create them.
//!
//! A driver looks a pipeline up in its shard, but takes a binary on trust. So a binary's key covers
//! all that could change it: the recipe, which is the create infos with their layouts, and the
//! device's `AppInfo`, `shaderBinaryUUID`, `shaderBinaryVersion` and `driver_settings`.

mod binaries;
mod driver_settings;

use std::ffi::CStr;
use std::ptr;
use std::sync::Arc;

use ash::prelude::VkResult;
use ash::vk::{self, Handle};
pub use binaries::Binaries;
use blake3::{Hash, Hasher};
use pipewarm_ash::internal::{DeviceShards, typed};
use pipewarm_recipe::{AppInfo, Id};
use pipewarm_store::internal::shards::{CacheResult, User};

use crate::device_query::DeviceQuery;

type Allocator<'a> = Option<&'a vk::AllocationCallbacks<'a>>;

pub struct ShaderCache {
    shards: Arc<DeviceShards>,
    create: vk::PFN_vkCreateShadersEXT,
    destroy: vk::PFN_vkDestroyShaderEXT,
    get_binary: vk::PFN_vkGetShaderBinaryDataEXT,
    /// The hash of all that a key covers but the recipe.
    device_key: Hash,
}

impl ShaderCache {
    /// `None` unless the device has `shaderObject` enabled. `extensions` are those that it has and
    /// `app_info` lacks, and `executable` is the name by which its driver picks settings.
    ///
    /// # Safety
    ///
    /// `shards`, `query` and `app_info` are those of one live device.
    pub unsafe fn new(
        shards: &Arc<DeviceShards>,
        query: &DeviceQuery,
        app_info: &AppInfo,
        extensions: &[&CStr],
        executable: &str,
    ) -> Option<Arc<Self>> {
        if !app_info.features.contains("shaderObject") {
            return None;
        }
        let mut binary = vk::PhysicalDeviceShaderObjectPropertiesEXT::default();
        let mut all = vk::PhysicalDeviceProperties2::default().push_next(&mut binary);
        // SAFETY: the caller promises that the device is alive, and so its instance is.
        unsafe { query.with_queries(|queries| (queries.properties)(&mut all)) };
        let mut key = Hasher::new();
        key.update(&binary.shader_binary_uuid);
        key.update(&binary.shader_binary_version.to_le_bytes());
        key.update(driver_settings::hash(executable).as_bytes());
        key.update(&Id::of(&app_info.encode()).0);
        for name in extensions {
            key.update(name.to_bytes_with_nul());
        }
        Some(Arc::new(Self {
            shards: Arc::clone(shards),
            create: shards.dispatch.create_shaders?,
            destroy: shards.dispatch.destroy_shader?,
            // SAFETY: the field has this command's type.
            get_binary: unsafe { typed(shards.dispatch.command(c"vkGetShaderBinaryDataEXT")) }?,
            device_key: key.finalize(),
        }))
    }

    /// The key of the binaries of the shader group that has this recipe.
    pub fn key(&self, recipe: Id) -> Hash {
        blake3::keyed_hash(self.device_key.as_bytes(), &recipe.0)
    }

    /// `vkCreateShadersEXT`, but a failure leaves no shader behind.
    ///
    /// # Safety
    ///
    /// The arguments are valid for that call.
    pub unsafe fn create(
        &self,
        infos: &[vk::ShaderCreateInfoEXT<'_>],
        allocator: Allocator<'_>,
    ) -> VkResult<Vec<vk::ShaderEXT>> {
        let mut shaders = vec![vk::ShaderEXT::null(); infos.len()];
        let (count, callbacks) = (infos.len() as u32, raw(allocator));
        // SAFETY: the caller promises valid arguments, there is room for each handle, and nobody has seen one.
        unsafe {
            let out = shaders.as_mut_ptr();
            match (self.create)(self.device(), count, infos.as_ptr(), callbacks, out) {
                vk::Result::SUCCESS => Ok(shaders),
                // This includes `VK_INCOMPATIBLE_SHADER_BINARY_EXT`, which is positive.
                result => {
                    self.destroy(&shaders, allocator);
                    Err(result)
                }
            }
        }
    }

    /// # Safety
    ///
    /// Each of `shaders` is null, or is this device's, unused, and was created with `allocator`.
    pub unsafe fn destroy(&self, shaders: &[vk::ShaderEXT], allocator: Allocator<'_>) {
        for shader in shaders.iter().filter(|shader| !shader.is_null()) {
            // SAFETY: the caller promises that the shader may be destroyed.
            unsafe { (self.destroy)(self.device(), *shader, raw(allocator)) };
        }
    }

    /// Creates a group from its stored binaries, unless it has none or the driver refuses them.
    ///
    /// # Safety
    ///
    /// The arguments are valid for `vkCreateShadersEXT`, and `key` is that of `infos`. The binaries outlive
    /// the shaders, since RADV keeps pointing to them, and reads them for `vkGetShaderBinaryDataEXT`.
    pub unsafe fn load(
        &self,
        key: &Hash,
        user: User,
        infos: &[vk::ShaderCreateInfoEXT<'_>],
        allocator: Allocator<'_>,
    ) -> Option<(Vec<vk::ShaderEXT>, Binaries)> {
        self.shards.with_binary(key, user, |data| {
            let binaries = Binaries::decode(data).filter(|all| all.count() == infos.len())?;
            let from_binaries: Vec<_> = (infos.iter().zip(binaries.iter()))
                .map(|(info, code)| info.code_type(vk::ShaderCodeTypeEXT::BINARY).code(code))
                .collect();
            // SAFETY: this driver gave these binaries for these create infos, and each is aligned.
            match unsafe { self.create(&from_binaries, allocator) } {
                Ok(shaders) => Some((shaders, binaries)),
                Err(result) => {
                    log::warn!("a shader is compiled again, since its binary gave {result:?}");
                    None
                }
            }
        })
    }

    /// Keeps the binaries of a group that has just been compiled.
    ///
    /// # Safety
    ///
    /// `shaders` are alive, and were created from the create infos that `key` is that of.
    pub unsafe fn store(&self, key: &Hash, user: User, shaders: &[vk::ShaderEXT]) -> CacheResult {
        let read = |shader: &vk::ShaderEXT| {
            let get = |size: &mut usize, data: *mut u8| {
                // SAFETY: the caller promises a live shader, and `data` is null or aligned room for `size` bytes.
                let result =
                    unsafe { (self.get_binary)(self.device(), *shader, size, data.cast()) };
                result.result().ok()
            };
            binaries::read(get)
        };
        self.shards.put_binary(key, user, || {
            let all: Option<Binaries> = shaders.iter().map(read).collect();
            all?.encode()
        })
    }

    fn device(&self) -> vk::Device {
        self.shards.dispatch.device.handle()
    }
}

fn raw<'a>(allocator: Allocator<'a>) -> *const vk::AllocationCallbacks<'a> {
    allocator.map_or(ptr::null(), ptr::from_ref)
}
