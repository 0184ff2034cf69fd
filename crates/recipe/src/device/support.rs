//! What a device has, and the decisions that rest on it.

use std::collections::{BTreeMap, BTreeSet};

use ash::vk;

use super::features::{self, Features};
use super::need::{Need, holds, is_within};
use super::program::{Program, depends};
use super::properties::Properties;
use crate::table::structures::FORMAT;

/// The least that Vulkan allows, for a device whose instance gives no way to ask.
const LEAST_PUSH_DESCRIPTORS: u32 = 32;
const LEAST_VIEWS: u32 = 6;

/// A physical device's answers. The caller does the asking, since only it knows which commands it may call.
pub struct Queries<'a> {
    /// The lower of the program's version and the device's.
    pub version: u32,
    /// From `vkGetPhysicalDeviceProperties`.
    pub limits: vk::PhysicalDeviceLimits,
    /// `vkGetPhysicalDeviceFeatures2`, or else `vkGetPhysicalDeviceFeatures` on the head alone.
    pub features: &'a dyn Fn(&mut vk::PhysicalDeviceFeatures2),
    /// `vkGetPhysicalDeviceProperties2`, or else nothing.
    pub properties: &'a dyn Fn(&mut vk::PhysicalDeviceProperties2),
    /// `vkGetPhysicalDeviceFormatProperties`
    pub format: &'a dyn Fn(vk::Format) -> vk::FormatProperties,
}

/// What a device offers, or what may be used on it.
#[derive(Debug)]
pub struct Support {
    version: u32,
    /// Extensions and features.
    names: BTreeSet<String>,
    properties: Properties,
    formats: BTreeMap<vk::Format, vk::FormatFeatureFlags>,
}

impl Support {
    /// What a device can be created with, for [`Support::fit`]. `names` are its extensions, and those
    /// that its instance has enabled.
    pub fn offered(queries: &Queries, mut names: BTreeSet<String>) -> Self {
        let has_name = |name: &str| is_within(name, queries.version) || names.contains(name);
        let mut offered = Features::new(has_name, |_| false);
        let head = offered.head();
        (queries.features)(head);
        // SAFETY: the chain is `offered`'s, and a query changes only values.
        names.extend(unsafe { features::names(Some(&head.features), head.p_next) });
        Self {
            names,
            ..Self::enabled(queries, &Program::default())
        }
    }

    /// What may be used on a device that `program` created. Nothing is asked about other extensions,
    /// which a layer may not know.
    pub fn enabled(queries: &Queries, program: &Program) -> Self {
        let version = queries.version;
        let mut properties = Properties {
            core: queries.limits,
            ..Properties::default()
        };
        properties.push.max_push_descriptors = LEAST_PUSH_DESCRIPTORS;
        properties.multiview.max_multiview_view_count = LEAST_VIEWS;
        properties.extend(|needs| program.has(needs, version), queries.properties);
        let divisor = &mut properties.divisor.max_vertex_attrib_divisor;
        *divisor = properties
            .old_divisor
            .max_vertex_attrib_divisor
            .max(*divisor);

        let known = FORMAT.runs.iter().filter(|run| program.has(run.2, version));
        let formats = known
            .flat_map(|run| run.0.max(1)..=run.1)
            .map(vk::Format::from_raw)
            .map(|format| {
                let it = (queries.format)(format);
                (
                    format,
                    it.buffer_features | it.optimal_tiling_features | it.linear_tiling_features,
                )
            });

        let mut names = &program.extensions | &program.features;
        // The table says that some of 1.4's flags need the extension that it took them from.
        if is_within("VK_VERSION_1_4", version) {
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
        is_within(name, self.version) || self.names.contains(name) || self.properties.has(name)
    }

    /// Whether the device has it.
    pub fn meets(&self, need: &Need) -> bool {
        match need {
            Need::Any(expression) => holds(expression, |name| self.has(name)),
            Need::AtLeast(limit, value) => (limit.read)(&self.properties) >= *value,
            Need::AtMost(limit, value) => (limit.read)(&self.properties) <= *value,
            Need::Bits(limit, bits) => (limit.read)(&self.properties) & bits == *bits,
            Need::Format(format, any) => self
                .formats
                .get(format)
                .is_some_and(|has| has.intersects(*any)),
            Need::Unknown(_) => false,
        }
    }

    /// As much of `program` as this device can be created with, with all that that depends on.
    pub fn fit(&self, program: &Program) -> Program {
        let (extensions, features, wants) = Default::default();
        let mut fitted = Program {
            extensions,
            features,
            wants,
            ..program.clone()
        };
        for wanted in program
            .extensions
            .iter()
            .chain(&program.features)
            .chain(&program.wants)
        {
            self.enable(wanted, &mut fitted, 0);
        }
        // It may not be enabled beside the feature that replaced it.
        if fitted.has("VK_VERSION_1_2|VK_KHR_buffer_device_address", self.version) {
            fitted.extensions.remove("VK_EXT_buffer_device_address");
        }
        fitted.add_implied();
        fitted
    }

    /// Makes `expression` hold for `fitted` by the first alternative that can, and says whether any could.
    fn enable(&self, expression: &str, fitted: &mut Program, depth: usize) -> bool {
        fitted.has(expression, self.version)
            || depth < 16
                && expression.split('|').any(|terms| {
                    terms.split('+').all(|name| self.has(name))
                        && terms
                            .split('+')
                            .all(|name| self.enable_one(name, fitted, depth + 1))
                })
    }

    fn enable_one(&self, name: &str, fitted: &mut Program, depth: usize) -> bool {
        let homes: Vec<_> = features::homes(name).collect();
        let (ready, list) = match depends(name) {
            Some(needs) => (self.enable(needs, fitted, depth), &mut fitted.extensions),
            // A version, a property, or an extension of the instance.
            None if homes.is_empty() => return true,
            None => {
                let at_home = homes.iter().any(|needs| fitted.has(needs, self.version));
                // The latest, since a vendor's extension comes before the one that all share.
                (
                    at_home
                        || homes
                            .iter()
                            .rev()
                            .any(|needs| self.enable(needs, fitted, depth)),
                    &mut fitted.features,
                )
            }
        };
        if ready {
            list.insert(name.to_owned());
        }
        ready
    }
}
