//! The Vulkan objects that all pipelines share.

use ash::vk::{self, DescriptorType as Type, ShaderStageFlags as Stage};

use crate::error::{Error, vk_error};

// Vulkan requires every device to support these two as attachments.
pub(super) const COLOR_FORMAT: vk::Format = vk::Format::R8G8B8A8_UNORM;
pub(super) const DEPTH_FORMAT: vk::Format = vk::Format::D16_UNORM;

/// The bindings of `mesh.vert` and `material.frag`, in order.
const GRAPHICS_BINDINGS: &[(Type, Stage)] = &[
    (Type::UNIFORM_BUFFER, Stage::ALL_GRAPHICS),     // scene
    (Type::STORAGE_BUFFER, Stage::VERTEX),           // bones
    (Type::STORAGE_BUFFER, Stage::VERTEX),           // morph targets
    (Type::UNIFORM_BUFFER, Stage::FRAGMENT),         // material
    (Type::COMBINED_IMAGE_SAMPLER, Stage::FRAGMENT), // base colour
    (Type::COMBINED_IMAGE_SAMPLER, Stage::FRAGMENT), // normals
    (Type::COMBINED_IMAGE_SAMPLER, Stage::FRAGMENT), // occlusion, roughness, metalness
    (Type::COMBINED_IMAGE_SAMPLER, Stage::FRAGMENT), // environment
    (Type::COMBINED_IMAGE_SAMPLER, Stage::FRAGMENT), // shadows
];

/// The bindings of `denoise.comp`, in order.
const COMPUTE_BINDINGS: &[(Type, Stage)] = &[
    (Type::UNIFORM_BUFFER, Stage::COMPUTE),         // scene
    (Type::COMBINED_IMAGE_SAMPLER, Stage::COMPUTE), // noisy light
    (Type::COMBINED_IMAGE_SAMPLER, Stage::COMPUTE), // normals and depth
    (Type::STORAGE_IMAGE, Stage::COMPUTE),          // result
];

pub(super) struct Objects {
    pub device: ash::Device,
    pub vertex: vk::ShaderModule,
    pub fragment: vk::ShaderModule,
    pub compute: vk::ShaderModule,
    pub graphics_layout: vk::PipelineLayout,
    pub compute_layout: vk::PipelineLayout,
    pub render_pass: vk::RenderPass,
    pub graphics_set: vk::DescriptorSetLayout,
    pub compute_set: vk::DescriptorSetLayout,
}

impl Objects {
    /// # Safety
    ///
    /// `device` must be valid, and stay so until the result is dropped.
    pub unsafe fn new(device: &ash::Device) -> Result<Self, Error> {
        // Destroying a null handle does nothing, so an early return frees just what was made.
        let mut this = Self {
            device: device.clone(),
            vertex: vk::ShaderModule::null(),
            fragment: vk::ShaderModule::null(),
            compute: vk::ShaderModule::null(),
            graphics_layout: vk::PipelineLayout::null(),
            compute_layout: vk::PipelineLayout::null(),
            render_pass: vk::RenderPass::null(),
            graphics_set: vk::DescriptorSetLayout::null(),
            compute_set: vk::DescriptorSetLayout::null(),
        };
        this.vertex = this.module(include_bytes!("../../shaders/mesh.vert.spv"))?;
        this.fragment = this.module(include_bytes!("../../shaders/material.frag.spv"))?;
        this.compute = this.module(include_bytes!("../../shaders/denoise.comp.spv"))?;
        this.graphics_set = this.set_layout(GRAPHICS_BINDINGS)?;
        this.compute_set = this.set_layout(COMPUTE_BINDINGS)?;
        this.graphics_layout = this.pipeline_layout(this.graphics_set)?;
        this.compute_layout = this.pipeline_layout(this.compute_set)?;
        this.render_pass = this.forward_pass()?;
        Ok(this)
    }

    fn module(&self, spirv: &[u8]) -> Result<vk::ShaderModule, Error> {
        let words: Vec<u32> = spirv
            .as_chunks()
            .0
            .iter()
            .copied()
            .map(u32::from_le_bytes)
            .collect();
        let info = vk::ShaderModuleCreateInfo::default().code(&words);
        // SAFETY: the device is alive, and the code is this crate's own Vulkan 1.0 SPIR-V.
        unsafe { self.device.create_shader_module(&info, None) }
            .map_err(vk_error("vkCreateShaderModule"))
    }

    fn set_layout(&self, bindings: &[(Type, Stage)]) -> Result<vk::DescriptorSetLayout, Error> {
        let bindings: Vec<_> = (0..)
            .zip(bindings)
            .map(|(binding, &(kind, stages))| {
                vk::DescriptorSetLayoutBinding::default()
                    .binding(binding)
                    .descriptor_type(kind)
                    .descriptor_count(1)
                    .stage_flags(stages)
            })
            .collect();
        let info = vk::DescriptorSetLayoutCreateInfo::default().bindings(&bindings);
        // SAFETY: the device is alive, and the bindings are within every device's limits.
        unsafe { self.device.create_descriptor_set_layout(&info, None) }
            .map_err(vk_error("vkCreateDescriptorSetLayout"))
    }

    fn pipeline_layout(&self, set: vk::DescriptorSetLayout) -> Result<vk::PipelineLayout, Error> {
        let sets = [set];
        let info = vk::PipelineLayoutCreateInfo::default().set_layouts(&sets);
        // SAFETY: the device is alive, and the set layout is its own.
        unsafe { self.device.create_pipeline_layout(&info, None) }
            .map_err(vk_error("vkCreatePipelineLayout"))
    }

    fn forward_pass(&self) -> Result<vk::RenderPass, Error> {
        let color = [vk::AttachmentReference {
            attachment: 0,
            layout: vk::ImageLayout::COLOR_ATTACHMENT_OPTIMAL,
        }];
        let depth = vk::AttachmentReference {
            attachment: 1,
            layout: vk::ImageLayout::DEPTH_STENCIL_ATTACHMENT_OPTIMAL,
        };
        let attachments = [
            (COLOR_FORMAT, color[0].layout),
            (DEPTH_FORMAT, depth.layout),
        ]
        .map(|(format, layout)| {
            vk::AttachmentDescription::default()
                .format(format)
                .samples(vk::SampleCountFlags::TYPE_1)
                .load_op(vk::AttachmentLoadOp::CLEAR)
                .stencil_load_op(vk::AttachmentLoadOp::DONT_CARE)
                .final_layout(layout)
        });
        let subpasses = [vk::SubpassDescription::default()
            .color_attachments(&color)
            .depth_stencil_attachment(&depth)];
        let info = vk::RenderPassCreateInfo::default()
            .attachments(&attachments)
            .subpasses(&subpasses);
        // SAFETY: the device is alive, and the subpass names only these attachments.
        unsafe { self.device.create_render_pass(&info, None) }
            .map_err(vk_error("vkCreateRenderPass"))
    }
}

impl Drop for Objects {
    fn drop(&mut self) {
        // SAFETY: the device is alive as `new` requires, and each handle is null or owned here.
        unsafe {
            self.device.destroy_render_pass(self.render_pass, None);
            for layout in [self.graphics_layout, self.compute_layout] {
                self.device.destroy_pipeline_layout(layout, None);
            }
            for set in [self.graphics_set, self.compute_set] {
                self.device.destroy_descriptor_set_layout(set, None);
            }
            for module in [self.vertex, self.fragment, self.compute] {
                self.device.destroy_shader_module(module, None);
            }
        }
    }
}
