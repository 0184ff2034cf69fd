//! The device properties that recipes are checked against.

use ash::vk;

macro_rules! properties {
    ($($field:ident: $ty:ident if $requires:literal,)*) => {
        /// A device's property structures. One that the device lacks stays zeroed.
        #[derive(Debug, Default)]
        pub struct Properties {
            pub core: vk::PhysicalDeviceLimits,
            /// The features that the physical device supports, whether or not they are enabled.
            pub robustness: vk::PhysicalDeviceRobustness2FeaturesEXT<'static>,
            $(pub $field: vk::$ty<'static>,)*
        }

        impl Properties {
            /// Fills in, through `query`, each structure whose version or extension the device `has`.
            pub fn extend(&mut self, has: impl Fn(&str) -> bool, query: &dyn Fn(&mut vk::PhysicalDeviceProperties2)) {
                $(if has($requires) {
                    query(&mut vk::PhysicalDeviceProperties2::default().push_next(&mut self.$field));
                })*
            }
        }
    };
}

properties! {
    subgroup: PhysicalDeviceSubgroupProperties if "VK_VERSION_1_1",
    multiview: PhysicalDeviceMultiviewProperties if "VK_VERSION_1_1|VK_KHR_multiview",
    floats: PhysicalDeviceFloatControlsProperties if "VK_VERSION_1_2|VK_KHR_shader_float_controls",
    indexing: PhysicalDeviceDescriptorIndexingProperties if "VK_VERSION_1_2|VK_EXT_descriptor_indexing",
    resolve: PhysicalDeviceDepthStencilResolveProperties if "VK_VERSION_1_2|VK_KHR_depth_stencil_resolve",
    sizes: PhysicalDeviceSubgroupSizeControlProperties if "VK_VERSION_1_3|VK_EXT_subgroup_size_control",
    inline: PhysicalDeviceInlineUniformBlockProperties if "VK_VERSION_1_3|VK_EXT_inline_uniform_block",
    push: PhysicalDevicePushDescriptorPropertiesKHR if "VK_VERSION_1_4|VK_KHR_push_descriptor",
    divisor: PhysicalDeviceVertexAttributeDivisorPropertiesKHR if "VK_VERSION_1_4|VK_KHR_vertex_attribute_divisor",
    old_divisor: PhysicalDeviceVertexAttributeDivisorPropertiesEXT if "VK_EXT_vertex_attribute_divisor",
    feedback: PhysicalDeviceTransformFeedbackPropertiesEXT if "VK_EXT_transform_feedback",
    mesh: PhysicalDeviceMeshShaderPropertiesEXT if "VK_EXT_mesh_shader",
    rays: PhysicalDeviceRayTracingPipelinePropertiesKHR if "VK_KHR_ray_tracing_pipeline",
    structures: PhysicalDeviceAccelerationStructurePropertiesKHR if "VK_KHR_acceleration_structure",
}

impl Properties {
    /// Whether the device has a property that `vk.xml` lists as enabling a SPIR-V capability.
    pub fn has(&self, name: &str) -> bool {
        if let Some(operation) = name.strip_prefix("VK_SUBGROUP_FEATURE_") {
            let by_bit = "BASIC_BIT VOTE_BIT ARITHMETIC_BIT BALLOT_BIT SHUFFLE_BIT SHUFFLE_RELATIVE_BIT \
                CLUSTERED_BIT QUAD_BIT PARTITIONED_BIT_NV";
            let bit = by_bit.split(' ').position(|each| each == operation);
            return bit
                .is_some_and(|bit| self.subgroup.supported_operations.as_raw() >> bit & 1 == 1);
        }
        let it = &self.floats;
        let Some((control, bits)) = name.split_once("Float") else {
            return false;
        };
        let by_width = match control {
            "shaderDenormPreserve" => [
                it.shader_denorm_preserve_float16,
                it.shader_denorm_preserve_float32,
                it.shader_denorm_preserve_float64,
            ],
            "shaderDenormFlushToZero" => [
                it.shader_denorm_flush_to_zero_float16,
                it.shader_denorm_flush_to_zero_float32,
                it.shader_denorm_flush_to_zero_float64,
            ],
            "shaderSignedZeroInfNanPreserve" => [
                it.shader_signed_zero_inf_nan_preserve_float16,
                it.shader_signed_zero_inf_nan_preserve_float32,
                it.shader_signed_zero_inf_nan_preserve_float64,
            ],
            "shaderRoundingModeRTE" => [
                it.shader_rounding_mode_rte_float16,
                it.shader_rounding_mode_rte_float32,
                it.shader_rounding_mode_rte_float64,
            ],
            "shaderRoundingModeRTZ" => [
                it.shader_rounding_mode_rtz_float16,
                it.shader_rounding_mode_rtz_float32,
                it.shader_rounding_mode_rtz_float64,
            ],
            _ => return false,
        };
        ["16", "32", "64"]
            .into_iter()
            .zip(by_width)
            .any(|(width, has)| width == bits && has != 0)
    }
}
