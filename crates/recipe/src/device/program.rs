//! The names, extensions and features that a program created its device with.

use std::collections::BTreeSet;
use std::ffi::{CStr, CString};

use ash::vk;

use super::features::{self, Features};
use super::need::{holds, is_within};
use crate::error::{Damage, ensure};
use crate::memory::list;
use crate::table::support::EXTENSIONS;
use crate::wire::{Cursor, MAX_RECIPE, put_number, put_text};

/// The first byte, which no recipe has.
const TAG: u8 = 0x40;
/// Of each kind. Vulkan has a few hundred.
const MAX_NAMES: u64 = 4096;

/// Enabling the first makes Vulkan ask for the second, once a version's structure is in the chain.
const IMPLIED: [(&str, &str); 11] = [
    ("VK_KHR_shader_draw_parameters", "shaderDrawParameters"),
    ("VK_KHR_draw_indirect_count", "drawIndirectCount"),
    (
        "VK_KHR_sampler_mirror_clamp_to_edge",
        "samplerMirrorClampToEdge",
    ),
    ("VK_EXT_descriptor_indexing", "descriptorIndexing"),
    ("VK_EXT_sampler_filter_minmax", "samplerFilterMinmax"),
    (
        "VK_EXT_shader_viewport_index_layer",
        "shaderOutputViewportIndex",
    ),
    ("VK_EXT_shader_viewport_index_layer", "shaderOutputLayer"),
    ("VK_KHR_push_descriptor", "pushDescriptor"),
    ("variablePointers", "variablePointersStorageBuffer"),
    ("multiviewGeometryShader", "multiview"),
    ("multiviewTessellationShader", "multiview"),
];

/// What, beside a create info, decides the code that a driver compiles.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Program {
    /// `pApplicationName`. Drivers keep workarounds by this and the next three.
    pub name: Option<CString>,
    /// `applicationVersion`
    pub version: u32,
    /// `pEngineName`
    pub engine: Option<CString>,
    /// `engineVersion`
    pub engine_version: u32,
    /// `apiVersion`
    pub api_version: u32,
    /// The content version of its shards, which is where a replay from outside must put them.
    pub content_version: u64,
    /// The device's extensions.
    pub extensions: BTreeSet<String>,
    /// Its features, by their names in `vk.xml`.
    pub features: BTreeSet<String>,
    /// More to enable, as [`Need::Any`](crate::Need::Any) spells it, where a recording does not say
    /// all that its device had.
    pub wants: BTreeSet<String>,
}

impl Program {
    /// Takes its extensions and features from a device's create info, but for those that the table lacks.
    ///
    /// # Safety
    ///
    /// `info` is valid.
    pub unsafe fn with_device(mut self, info: &vk::DeviceCreateInfo) -> Self {
        // SAFETY: the caller's promise.
        unsafe {
            let names = list(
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
        // So that one device has one name, whichever structures described it.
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

    /// Whether the instance should have this extension, for the sake of the device's.
    pub fn wants_of_instance(&self, extension: &str) -> bool {
        // A render pass that ends in a swapchain's layout needs the first. The rest depend on these.
        const ALWAYS: [&str; 3] = [
            "VK_KHR_surface",
            "VK_KHR_get_surface_capabilities2",
            "VK_KHR_get_physical_device_properties2",
        ];
        let mut named = self
            .extensions
            .iter()
            .filter_map(|name| depends(name))
            .flat_map(|it| it.split(['|', '+']));
        ALWAYS.contains(&extension) || named.any(|name| name == extension)
    }

    /// The features to create a device with, on which Vulkan `version` may be used.
    pub fn feature_chain(&self, version: u32) -> Features {
        Features::new(
            |name| is_within(name, version) || self.extensions.contains(name),
            |name| self.features.contains(name),
        )
    }

    pub(super) fn has(&self, expression: &str, version: u32) -> bool {
        holds(expression, |name| {
            is_within(name, version)
                || self.extensions.contains(name)
                || self.features.contains(name)
        })
    }

    /// Its bytes, which are the same on every system.
    pub fn encode(&self) -> Vec<u8> {
        let mut out = vec![TAG];
        for name in [&self.name, &self.engine] {
            out.push(name.is_some().into());
            name.iter()
                .for_each(|name| put_text(&mut out, name.as_bytes()));
        }
        for number in [self.version, self.engine_version, self.api_version] {
            put_number(&mut out, number.into());
        }
        put_number(&mut out, self.content_version);
        for names in [&self.extensions, &self.features, &self.wants] {
            put_number(&mut out, names.len() as u64);
            names
                .iter()
                .for_each(|name| put_text(&mut out, name.as_bytes()));
        }
        out
    }

    /// Reads what [`Program::encode`] wrote.
    ///
    /// # Errors
    ///
    /// The bytes are anything else.
    pub fn decode(bytes: &[u8]) -> Result<Self, Damage> {
        let mut input = Cursor(bytes);
        ensure!(
            input.take(1)? == [TAG] && bytes.len() <= MAX_RECIPE,
            "it does not describe a program"
        );
        let mut program = Self::default();
        for name in [&mut program.name, &mut program.engine] {
            if input.flag()? {
                *name = CString::new(input.text()?).ok();
            }
        }
        for number in [
            &mut program.version,
            &mut program.engine_version,
            &mut program.api_version,
        ] {
            *number = input.number(u32::MAX.into())? as u32;
        }
        program.content_version = input.number(u64::MAX)?;
        for names in [
            &mut program.extensions,
            &mut program.features,
            &mut program.wants,
        ] {
            for _ in 0..input.number(MAX_NAMES)? {
                names.insert(String::from_utf8_lossy(input.text()?).into_owned());
            }
        }
        input.end()?;
        ensure!(
            program.encode() == bytes,
            "its names are out of order, or not text"
        );
        Ok(program)
    }
}

/// What a device extension depends on, or `None` if the table has no such extension.
pub(super) fn depends(extension: &str) -> Option<&'static str> {
    Some(
        EXTENSIONS[EXTENSIONS
            .binary_search_by_key(&extension, |row| row.0)
            .ok()?]
        .1,
    )
}
