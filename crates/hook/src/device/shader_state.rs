//! What a device keeps for its shader objects.

use std::ffi::CStr;
use std::sync::Arc;

use ash::vk;
use pipewarm_ash::internal::{DeviceShards, HandleMap, chain::array};
use pipewarm_recipe::AppInfo;
use pipewarm_replay::internal::{Binaries, DeviceQuery, ShaderCache};

use crate::record::Objects;
use crate::settings;

pub(super) struct ShaderObjects {
    pub(super) cache: Arc<ShaderCache>,
    /// A key needs the layouts' recipes. They are kept here if the session has no others.
    pub(super) objects: Objects,
    /// What each live shader was created from, which must outlive it.
    pub(super) binaries: HandleMap<Arc<Binaries>>,
}

impl ShaderObjects {
    /// `None` unless `info` enables them.
    ///
    /// # Safety
    ///
    /// All the arguments are those of one live device.
    pub(super) unsafe fn new(
        shards: &Arc<DeviceShards>,
        query: &DeviceQuery,
        app_info: &AppInfo,
        info: &vk::DeviceCreateInfo<'_>,
    ) -> Option<Self> {
        // SAFETY: the caller promises one device, whose create info has that many C strings.
        let cache = unsafe {
            let names = info.pp_enabled_extension_names;
            let mut unknown: Vec<_> = (array(names, info.enabled_extension_count).iter())
                .map(|name| CStr::from_ptr(*name))
                .filter(|name| !app_info.extensions.contains(&*name.to_string_lossy()))
                .collect();
            unknown.sort_unstable();
            let executable = settings::executable_name();
            ShaderCache::new(shards, query, app_info, &unknown, &executable)
        }?;
        Some(Self {
            cache,
            objects: Objects::new(None),
            binaries: HandleMap::default(),
        })
    }
}
