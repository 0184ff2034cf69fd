//! A second device on the test's GPU, with every feature that a config or a test may need.

use std::ffi::{CStr, c_void};
use std::ptr;

use ash::{ext, khr, vk};
use pipewarm_ash::DeviceOptions;
use pipewarm_workload::Gpu;

use super::config::{Config, config};

const INTEL: u32 = 0x8086;

/// The features of an extension that ash 0.38 predates, and that has only one.
#[repr(C)]
struct OneFeature(vk::StructureType, *mut c_void, vk::Bool32);

// SAFETY: it starts with `sType` and `pNext`, and is only given the types of such structures.
unsafe impl vk::ExtendsPhysicalDeviceFeatures2 for OneFeature {}

pub struct Device {
    pub raw: ash::Device,
    pub options: DeviceOptions,
    offered: Config,
    offered_with_multiview: Config,
}

impl Device {
    pub fn new(gpu: &Gpu) -> Self {
        let (instance, physical) = (gpu.instance(), gpu.physical_device());
        // SAFETY: the physical device is this instance's.
        let known = unsafe { instance.enumerate_device_extension_properties(physical) }.unwrap();
        let has = |name: &CStr| {
            known
                .iter()
                .any(|it| it.extension_name_as_c_str() == Ok(name))
        };
        let one = |kind| OneFeature(vk::StructureType::from_raw(kind), ptr::null_mut(), 0);

        let mut v11 = vk::PhysicalDeviceVulkan11Features::default();
        let mut v13 = vk::PhysicalDeviceVulkan13Features::default();
        let mut libraries = vk::PhysicalDeviceGraphicsPipelineLibraryFeaturesEXT::default();
        let mut maintenance5 = vk::PhysicalDeviceMaintenance5FeaturesKHR::default();
        let mut vertex_input = vk::PhysicalDeviceVertexInputDynamicStateFeaturesEXT::default();
        let mut state2 = vk::PhysicalDeviceExtendedDynamicState2FeaturesEXT::default();
        let mut state3 = vk::PhysicalDeviceExtendedDynamicState3FeaturesEXT::default();
        let mut identifiers = vk::PhysicalDeviceShaderModuleIdentifierFeaturesEXT::default();
        let mut robustness = vk::PhysicalDevicePipelineRobustnessFeaturesEXT::default();
        let mut mesh = vk::PhysicalDeviceMeshShaderFeaturesEXT::default();
        let (mut clamp, mut binaries) = (one(1_000_582_000), one(1_000_483_000));

        let mut features = vk::PhysicalDeviceFeatures2::default()
            .push_next(&mut v11)
            .push_next(&mut v13);
        let mut names = vec![khr::pipeline_library::NAME.as_ptr()];
        let mut offered = Config::all();
        let none = Config::empty();
        let wanted: [(_, Option<&mut dyn vk::ExtendsPhysicalDeviceFeatures2>, _); 11] = [
            (
                ext::graphics_pipeline_library::NAME,
                Some(&mut libraries),
                none,
            ),
            (khr::maintenance5::NAME, Some(&mut maintenance5), none),
            (
                ext::vertex_input_dynamic_state::NAME,
                Some(&mut vertex_input),
                none,
            ),
            (ext::extended_dynamic_state2::NAME, Some(&mut state2), none),
            (ext::extended_dynamic_state3::NAME, Some(&mut state3), none),
            (
                ext::shader_module_identifier::NAME,
                Some(&mut identifiers),
                none,
            ),
            (c"VK_KHR_pipeline_binary", Some(&mut binaries), none),
            (
                ext::pipeline_robustness::NAME,
                Some(&mut robustness),
                Config::ROBUSTNESS,
            ),
            (ext::mesh_shader::NAME, Some(&mut mesh), Config::MESH),
            (
                c"VK_EXT_depth_clamp_control",
                Some(&mut clamp),
                Config::SET_CLAMP_RANGE,
            ),
            (
                ext::discard_rectangles::NAME,
                None,
                Config::DISCARD_RECTANGLE,
            ),
        ];
        for (name, structure, traits) in wanted {
            offered.set(traits, has(name));
            names.extend(has(name).then_some(name.as_ptr()));
            if let Some(structure) = structure.filter(|_| has(name)) {
                features = features.push_next(structure);
            }
        }
        // SAFETY: the device knows each structure in the chain.
        unsafe { instance.get_physical_device_features2(physical, &mut features) };
        features.features.robust_buffer_access = vk::FALSE;
        // SAFETY: the chain is of the locals above.
        if let Some(mesh) = unsafe {
            crate::spy::find::<vk::PhysicalDeviceMeshShaderFeaturesEXT<'_>>(features.p_next)
        } {
            // SAFETY: the chain holds only live locals. This feature needs another extension's.
            unsafe { (*mesh).primitive_fragment_shading_rate_mesh_shader = vk::FALSE };
        }

        let queues = [vk::DeviceQueueCreateInfo::default()
            .queue_family_index(gpu.queue_family())
            .queue_priorities(&[1.0])];
        let info = vk::DeviceCreateInfo::default()
            .queue_create_infos(&queues)
            .enabled_extension_names(&names)
            .push_next(&mut features);
        // SAFETY: it asks for what the device has just offered.
        let (raw, options) = unsafe {
            (
                instance.create_device(physical, &info, None).unwrap(),
                DeviceOptions::default().enabled_in(&info),
            )
        };

        let mut offered_with_multiview = Config::all();
        for (traits, feature) in [
            (config!(GEOMETRY), v11.multiview_geometry_shader),
            (config!(TESSELLATION), v11.multiview_tessellation_shader),
            (config!(MESH), mesh.multiview_mesh_shader),
        ] {
            offered_with_multiview.set(traits, feature == vk::TRUE);
        }
        // In a plain Vulkan call, ANV 25.0.7 crashes on a multiview pipeline that compiles its fragment
        // shader and takes its vertex shader from a library. The linker never makes such a call itself.
        // SAFETY: the physical device is this instance's.
        if unsafe { instance.get_physical_device_properties(physical) }.vendor_id == INTEL {
            offered_with_multiview -= Config::OWN_LIBRARY;
        }
        Self {
            raw,
            options: options.api_version(gpu.api_version()),
            offered,
            offered_with_multiview,
        }
    }

    pub fn valid(&self, config: Config) -> Config {
        config.made_valid(self.offered, self.offered_with_multiview)
    }
}

impl Drop for Device {
    fn drop(&mut self) {
        // SAFETY: whatever was made from it borrows it.
        unsafe { self.raw.destroy_device(None) };
    }
}
