//! The application's names, and the extensions and features that it created its device with.

use std::collections::BTreeSet;
use std::ffi::{CStr, CString};

use ash::vk;
use pipewarm_ash::internal::chain::array;

use super::features::{self, FeatureChain};
use super::requirement::{evaluate, includes_version};
use crate::error::{DecodeError, ensure};
use crate::table::support::{EXTENSIONS, INSTANCE_EXTENSIONS};
use crate::wire::{Cursor, MAX_RECIPE, put_string, put_varint};

/// The first byte of an encoded [`AppInfo`]. No recipe starts with it.
const TAG: u8 = 0x40;
/// The limit on extensions, and on features. Vulkan has a few hundred of each.
const MAX_NAMES: u64 = 4096;

/// Pairs of a cause and a feature. Vulkan requires the feature wherever the cause is enabled and the chain
/// has the core structure that holds the feature.
#[rustfmt::skip]
const IMPLIED: [(&str, &str); 11] = [
    ("VK_KHR_shader_draw_parameters", "shaderDrawParameters"),
    ("VK_KHR_draw_indirect_count", "drawIndirectCount"),
    ("VK_KHR_sampler_mirror_clamp_to_edge", "samplerMirrorClampToEdge"),
    ("VK_EXT_descriptor_indexing", "descriptorIndexing"),
    ("VK_EXT_sampler_filter_minmax", "samplerFilterMinmax"),
    ("VK_EXT_shader_viewport_index_layer", "shaderOutputViewportIndex"),
    ("VK_EXT_shader_viewport_index_layer", "shaderOutputLayer"),
    ("VK_KHR_push_descriptor", "pushDescriptor"),
    ("variablePointers", "variablePointersStorageBuffer"),
    ("multiviewGeometryShader", "multiview"),
    ("multiviewTessellationShader", "multiview"),
];

/// The inputs other than the create info that decide which code a driver compiles.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct AppInfo {
    /// `pApplicationName`. Drivers select workarounds by this field and the next three.
    pub name: Option<CString>,
    /// `applicationVersion`
    pub version: u32,
    /// `pEngineName`
    pub engine: Option<CString>,
    /// `engineVersion`
    pub engine_version: u32,
    /// `apiVersion`
    pub api_version: u32,
    /// The content version of the application's shards. `warm` must store its results under the same one.
    pub content_version: u64,
    /// The enabled device extensions.
    pub extensions: BTreeSet<String>,
    /// The enabled features, named as in `vk.xml`.
    pub features: BTreeSet<String>,
    /// Further [`Requirement::Any`](crate::Requirement::Any) expressions to enable. They are inferred from
    /// the pipelines of a recording that does not list what its device had enabled.
    pub inferred: BTreeSet<String>,
}

impl AppInfo {
    /// Sets the extensions and features from a device's create info. Those that the table lacks are dropped.
    ///
    /// # Safety
    ///
    /// `info` is valid for `vkCreateDevice`.
    pub unsafe fn with_device(mut self, info: &vk::DeviceCreateInfo) -> Self {
        // SAFETY: a valid `VkDeviceCreateInfo` has a valid chain, and as many C strings as its count says.
        unsafe {
            let names = array(
                info.pp_enabled_extension_names,
                info.enabled_extension_count,
            )
            .iter();
            let names = names.filter_map(|name| CStr::from_ptr(*name).to_str().ok());
            self.extensions = names
                .filter(|name| depends(name).is_some())
                .map(str::to_owned)
                .collect();
            self.features = features::names(info.p_enabled_features.as_ref(), info.p_next);
        }
        // Adding the implied features gives a device one hash, whichever structures enabled them.
        self.add_implied();
        self
    }

    pub(super) fn add_implied(&mut self) {
        for (cause, feature) in IMPLIED {
            if self.extensions.contains(cause) || self.features.contains(cause) {
                self.features.insert(feature.to_owned());
            }
        }
    }

    /// Whether the device's extensions depend on this instance extension, directly or through another.
    pub fn needs_instance_extension(&self, extension: &str) -> bool {
        // `VK_IMAGE_LAYOUT_PRESENT_SRC_KHR` needs `VK_KHR_surface`, and many extensions depend on the other two.
        const ALWAYS: [&str; 3] = [
            "VK_KHR_surface",
            "VK_KHR_get_surface_capabilities2",
            "VK_KHR_get_physical_device_properties2",
        ];
        let mut of_device = self.extensions.iter().filter_map(|name| depends(name));
        ALWAYS.contains(&extension) || of_device.any(|it| leads_to(it, extension))
    }

    /// The feature structures to pass to `vkCreateDevice`, for a device that supports Vulkan `version`.
    pub fn feature_chain(&self, version: u32) -> FeatureChain {
        FeatureChain::new(
            |name| includes_version(name, version) || self.extensions.contains(name),
            |name| self.features.contains(name),
        )
    }

    pub(super) fn has(&self, expression: &str, version: u32) -> bool {
        evaluate(expression, |name| {
            includes_version(name, version)
                || self.extensions.contains(name)
                || self.features.contains(name)
        })
    }

    /// Encodes this as bytes that are the same on every system.
    pub fn encode(&self) -> Vec<u8> {
        let mut out = vec![TAG];
        for name in [&self.name, &self.engine] {
            out.push(name.is_some().into());
            if let Some(name) = name {
                put_string(&mut out, name.as_bytes());
            }
        }
        for number in [self.version, self.engine_version, self.api_version] {
            put_varint(&mut out, number.into());
        }
        put_varint(&mut out, self.content_version);
        for names in [&self.extensions, &self.features, &self.inferred] {
            put_varint(&mut out, names.len() as u64);
            for name in names {
                put_string(&mut out, name.as_bytes());
            }
        }
        out
    }

    /// Decodes what [`AppInfo::encode`] wrote.
    ///
    /// # Errors
    ///
    /// The bytes are not exactly what it would write.
    pub fn decode(bytes: &[u8]) -> Result<Self, DecodeError> {
        let mut input = Cursor(bytes);
        ensure!(
            input.take(1)? == [TAG] && bytes.len() <= MAX_RECIPE,
            "it does not describe a program"
        );
        let mut app = Self::default();
        for name in [&mut app.name, &mut app.engine] {
            if input.flag()? {
                *name = CString::new(input.string()?).ok();
            }
        }
        for number in [
            &mut app.version,
            &mut app.engine_version,
            &mut app.api_version,
        ] {
            *number = input.varint(u32::MAX.into())? as u32;
        }
        app.content_version = input.varint(u64::MAX)?;
        for names in [&mut app.extensions, &mut app.features, &mut app.inferred] {
            for _ in 0..input.varint(MAX_NAMES)? {
                names.insert(String::from_utf8_lossy(input.string()?).into_owned());
            }
        }
        input.end()?;
        ensure!(
            app.encode() == bytes,
            "its names are out of order, or not text"
        );
        Ok(app)
    }
}

/// Whether `dependencies` names the instance extension `wanted`, or another that depends on it.
fn leads_to(dependencies: &str, wanted: &str) -> bool {
    dependencies.split(['|', '+']).any(|name| {
        let row = INSTANCE_EXTENSIONS.iter().find(|row| row.0 == name);
        name == wanted || row.is_some_and(|row| leads_to(row.1, wanted))
    })
}

/// The dependencies of a device extension, or `None` if the table has no such extension.
pub(super) fn depends(extension: &str) -> Option<&'static str> {
    Some(
        EXTENSIONS[EXTENSIONS
            .binary_search_by_key(&extension, |row| row.0)
            .ok()?]
        .1,
    )
}
