//! Decides which requirements a device meets, and which extensions and features to create one with.

use std::collections::{BTreeMap, BTreeSet};

use ash::vk;

use super::app_info::{AppInfo, depends};
use super::features::{self, FeatureChain};
use super::properties::Properties;
use super::requirement::{Requirement, evaluate, includes_version};
use crate::table::structures::FORMAT;

/// Vulkan's required minimums, which stand in when the instance cannot query these properties.
const MIN_PUSH_DESCRIPTORS: u32 = 32;
const MIN_VIEWS: u32 = 6;

/// The queries of a physical device. The caller supplies them, since only it knows which commands it may call.
pub struct PhysicalDeviceQueries<'a> {
    /// The lower of the application's API version and the device's.
    pub version: u32,
    /// The limits from `vkGetPhysicalDeviceProperties`.
    pub limits: vk::PhysicalDeviceLimits,
    /// Calls `vkGetPhysicalDeviceFeatures2`, or without it `vkGetPhysicalDeviceFeatures` for the core features.
    pub features: &'a dyn Fn(&mut vk::PhysicalDeviceFeatures2),
    /// Calls `vkGetPhysicalDeviceProperties2`, or without it does nothing.
    pub properties: &'a dyn Fn(&mut vk::PhysicalDeviceProperties2),
    /// Calls `vkGetPhysicalDeviceFormatProperties`.
    pub format: &'a dyn Fn(vk::Format) -> vk::FormatProperties,
}

/// The extensions, features, limits and formats that a physical device has, or that a device has enabled.
#[derive(Debug)]
pub struct FeatureFilter {
    version: u32,
    /// The names of the extensions and features.
    names: BTreeSet<String>,
    properties: Properties,
    formats: BTreeMap<vk::Format, vk::FormatFeatureFlags>,
}

impl FeatureFilter {
    /// The filter of all that a physical device can enable, for [`Self::supported_subset`]. `names` holds its
    /// extensions, and those that its instance has enabled.
    pub fn available(queries: &PhysicalDeviceQueries, mut names: BTreeSet<String>) -> Self {
        let has_name = |name: &str| includes_version(name, queries.version) || names.contains(name);
        let mut offered = FeatureChain::new(has_name, |_| false);
        let head = offered.head();
        (queries.features)(head);
        // SAFETY: `offered` owns this valid chain, and the query changed only the features' values.
        names.extend(unsafe { features::names(Some(&head.features), head.p_next) });
        Self {
            names,
            ..Self::enabled(queries, &AppInfo::default())
        }
    }

    /// The filter of a device that was created as `app` says. Only enabled extensions are queried, since a
    /// layer may not know the others.
    pub fn enabled(queries: &PhysicalDeviceQueries, app: &AppInfo) -> Self {
        let version = queries.version;
        let mut properties = Properties {
            core: queries.limits,
            ..Properties::default()
        };
        properties.push.max_push_descriptors = MIN_PUSH_DESCRIPTORS;
        properties.multiview.max_multiview_view_count = MIN_VIEWS;
        properties.extend(|requires| app.has(requires, version), queries.properties);
        if app.features.contains("pipelineRobustness") {
            (queries.features)(
                &mut vk::PhysicalDeviceFeatures2::default().push_next(&mut properties.robustness),
            );
        }
        let divisor = &mut properties.divisor.max_vertex_attrib_divisor;
        *divisor = properties
            .old_divisor
            .max_vertex_attrib_divisor
            .max(*divisor);

        let known = FORMAT
            .ranges
            .iter()
            .filter(|range| app.has(range.2, version));
        let formats = known
            .flat_map(|range| range.0.max(1)..=range.1)
            .map(vk::Format::from_raw)
            .map(|format| {
                let it = (queries.format)(format);
                (
                    format,
                    it.buffer_features | it.optimal_tiling_features | it.linear_tiling_features,
                )
            });

        let mut names = &app.extensions | &app.features;
        // `vk.xml` lists some of Vulkan 1.4's flags under `VK_KHR_maintenance5` alone.
        if includes_version("VK_VERSION_1_4", version) {
            names.insert("VK_KHR_maintenance5".to_owned());
        }
        Self {
            version,
            names,
            properties,
            formats: formats.collect(),
        }
    }

    fn has(&self, name: &str) -> bool {
        includes_version(name, self.version)
            || self.names.contains(name)
            || self.properties.has(name)
    }

    /// Whether the device meets `requirement`.
    pub fn supports(&self, requirement: &Requirement) -> bool {
        match requirement {
            Requirement::Any(expression) => evaluate(expression, |name| self.has(name)),
            Requirement::AtLeast(limit, value) => (limit.read)(&self.properties) >= *value,
            Requirement::AtMost(limit, value) => (limit.read)(&self.properties) <= *value,
            Requirement::Bits(limit, bits) => (limit.read)(&self.properties) & bits == *bits,
            Requirement::Format(format, any) => self
                .formats
                .get(format)
                .is_some_and(|has| has.intersects(*any)),
            Requirement::Unknown(_) => false,
        }
    }

    /// The extensions and features of `app` that this device has, together with their dependencies.
    pub fn supported_subset(&self, app: &AppInfo) -> AppInfo {
        let (extensions, features, inferred) = Default::default();
        let mut subset = AppInfo {
            extensions,
            features,
            inferred,
            ..app.clone()
        };
        for wanted in app
            .extensions
            .iter()
            .chain(&app.features)
            .chain(&app.inferred)
        {
            self.enable(wanted, &mut subset, 0);
        }
        // Vulkan forbids the EXT extension beside the KHR or core feature that replaced it.
        if subset.has("VK_VERSION_1_2|VK_KHR_buffer_device_address", self.version) {
            subset.extensions.remove("VK_EXT_buffer_device_address");
        }
        subset.add_implied();
        subset
    }

    /// Enables in `subset` the first alternative of `expression` that the device has. Returns whether there was one.
    fn enable(&self, expression: &str, subset: &mut AppInfo, depth: usize) -> bool {
        subset.has(expression, self.version)
            || depth < 16
                && expression.split('|').any(|terms| {
                    terms.split('+').all(|name| self.has(name))
                        && terms
                            .split('+')
                            .all(|name| self.enable_one(name, subset, depth + 1))
                })
    }

    fn enable_one(&self, name: &str, subset: &mut AppInfo, depth: usize) -> bool {
        let providers: Vec<_> = features::providers(name).collect();
        let (ready, list) = match depends(name) {
            Some(requires) => (self.enable(requires, subset, depth), &mut subset.extensions),
            // Versions, properties and instance extensions need no enabling on a device.
            None if providers.is_empty() => return true,
            None => {
                let is_provided = providers
                    .iter()
                    .any(|requires| subset.has(requires, self.version));
                // The newest structure is tried first, since a vendor's extension is older than the cross-vendor one.
                (
                    is_provided
                        || providers
                            .iter()
                            .rev()
                            .any(|requires| self.enable(requires, subset, depth)),
                    &mut subset.features,
                )
            }
        };
        if ready {
            list.insert(name.to_owned());
        }
        ready
    }
}
