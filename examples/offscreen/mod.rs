//! A renderer with no window: it draws one triangle with the pipeline that it is given, and reads
//! the pixels back. Nothing here knows of pipewarm.

mod resources;

use std::slice;

use anyhow::{Context, Result};
use ash::vk;
use pipewarm_workload::{Gpu, Target};

use resources::Resources;

/// The image's width and height.
pub const SIZE: u32 = 256;
const FORMAT: vk::Format = vk::Format::R8G8B8A8_UNORM;
const BYTES: usize = (SIZE * SIZE * 4) as usize;
const AREA: vk::Rect2D = vk::Rect2D {
    offset: vk::Offset2D { x: 0, y: 0 },
    extent: vk::Extent2D {
        width: SIZE,
        height: SIZE,
    },
};
const WHOLE_IMAGE: vk::ImageSubresourceRange = vk::ImageSubresourceRange {
    aspect_mask: vk::ImageAspectFlags::COLOR,
    base_mip_level: 0,
    level_count: 1,
    base_array_layer: 0,
    layer_count: 1,
};
const BACKGROUND: vk::ClearValue = vk::ClearValue {
    color: vk::ClearColorValue {
        float32: [0.0, 0.0, 0.2, 1.0],
    },
};
const SCALE: f32 = 0.75;
/// Position and colour.
const VERTICES: [[f32; 5]; 3] = [
    [0.0, -1.0, 1.0, 0.0, 0.0],
    [-1.0, 1.0, 0.0, 1.0, 0.0],
    [1.0, 1.0, 0.0, 0.0, 1.0],
];

pub struct Renderer<'a> {
    gpu: &'a Gpu,
    resources: Resources<'a>,
}

impl<'a> Renderer<'a> {
    pub fn new(gpu: &'a Gpu) -> Result<Self> {
        Ok(Self {
            gpu,
            resources: Resources::new(gpu)?,
        })
    }

    /// Calls `f` with the create info of the triangle's pipeline.
    pub fn describe<R>(
        &self,
        target: Target,
        f: impl FnOnce(&vk::GraphicsPipelineCreateInfo<'_>) -> R,
    ) -> R {
        let stage = |stage, module| {
            vk::PipelineShaderStageCreateInfo::default()
                .stage(stage)
                .module(module)
                .name(c"main")
        };
        let stages = [
            stage(vk::ShaderStageFlags::VERTEX, self.resources.vertex_shader),
            stage(
                vk::ShaderStageFlags::FRAGMENT,
                self.resources.fragment_shader,
            ),
        ];
        let stride = size_of_val(&VERTICES[0]) as u32;
        let bindings = [vk::VertexInputBindingDescription::default().stride(stride)];
        let attribute = vk::VertexInputAttributeDescription::default();
        let attributes = [
            attribute.format(vk::Format::R32G32_SFLOAT),
            attribute
                .format(vk::Format::R32G32B32_SFLOAT)
                .location(1)
                .offset(8),
        ];
        let vertex_input = vk::PipelineVertexInputStateCreateInfo::default()
            .vertex_binding_descriptions(&bindings)
            .vertex_attribute_descriptions(&attributes);
        let assembly = vk::PipelineInputAssemblyStateCreateInfo::default()
            .topology(vk::PrimitiveTopology::TRIANGLE_LIST);
        let viewports = [vk::Viewport::default()
            .width(SIZE as f32)
            .height(SIZE as f32)];
        let viewport = vk::PipelineViewportStateCreateInfo::default()
            .viewports(&viewports)
            .scissors(&[AREA]);
        let rasterization = vk::PipelineRasterizationStateCreateInfo::default().line_width(1.0);
        let multisample = vk::PipelineMultisampleStateCreateInfo::default()
            .rasterization_samples(vk::SampleCountFlags::TYPE_1);
        let attachments = [vk::PipelineColorBlendAttachmentState::default()
            .color_write_mask(vk::ColorComponentFlags::RGBA)];
        let blend = vk::PipelineColorBlendStateCreateInfo::default().attachments(&attachments);
        let mut rendering =
            vk::PipelineRenderingCreateInfo::default().color_attachment_formats(&[FORMAT]);

        let info = vk::GraphicsPipelineCreateInfo::default()
            .stages(&stages)
            .vertex_input_state(&vertex_input)
            .input_assembly_state(&assembly)
            .viewport_state(&viewport)
            .rasterization_state(&rasterization)
            .multisample_state(&multisample)
            .color_blend_state(&blend)
            .layout(self.resources.layout);
        f(&match target {
            Target::RenderPass => info.render_pass(self.resources.render_pass),
            Target::DynamicRendering => info.push_next(&mut rendering),
        })
    }

    /// Draws a frame, waits for it, and returns its RGBA pixels.
    ///
    /// # Safety
    ///
    /// `pipeline` was made from [`Renderer::describe`] with this `target`, and is alive.
    pub unsafe fn draw(&mut self, pipeline: vk::Pipeline, target: Target) -> Result<Vec<u8>> {
        let (device, commands) = (self.gpu.device(), self.resources.commands);
        // SAFETY: the objects are this device's, and the last frame was waited for.
        unsafe {
            device.reset_command_pool(self.resources.pool, Default::default())?;
            device.begin_command_buffer(commands, &Default::default())?;
            self.record_triangle(pipeline, target);
            self.record_read_back();
            device.end_command_buffer(commands)?;
            let queue = device.get_device_queue(self.gpu.queue_family(), 0);
            let submit = vk::SubmitInfo::default().command_buffers(slice::from_ref(&commands));
            device.queue_submit(queue, &[submit], vk::Fence::null())?;
            device.queue_wait_idle(queue)?;
        }
        let pixels = self.resources.pixels_memory.mapped_slice();
        Ok(pixels.context("the pixel buffer is not mapped")?[..BYTES].to_vec())
    }

    /// # Safety
    ///
    /// As for [`Renderer::draw`], and the command buffer is recording.
    unsafe fn record_triangle(&self, pipeline: vk::Pipeline, target: Target) {
        let (device, resources) = (self.gpu.device(), &self.resources);
        let commands = resources.commands;
        let to_attachment = vk::ImageMemoryBarrier::default()
            .dst_access_mask(vk::AccessFlags::COLOR_ATTACHMENT_WRITE)
            .new_layout(vk::ImageLayout::COLOR_ATTACHMENT_OPTIMAL);
        let pass = vk::RenderPassBeginInfo::default()
            .render_pass(resources.render_pass)
            .framebuffer(resources.framebuffer)
            .render_area(AREA)
            .clear_values(&[BACKGROUND]);
        let attachments = [vk::RenderingAttachmentInfo::default()
            .image_view(resources.view)
            .image_layout(vk::ImageLayout::COLOR_ATTACHMENT_OPTIMAL)
            .load_op(vk::AttachmentLoadOp::CLEAR)
            .clear_value(BACKGROUND)];
        let rendering = vk::RenderingInfo::default()
            .render_area(AREA)
            .layer_count(1)
            .color_attachments(&attachments);
        // SAFETY: the caller promises a live pipeline for `target`, and a recording command buffer.
        unsafe {
            self.record_barrier(to_attachment);
            match target {
                Target::RenderPass => {
                    device.cmd_begin_render_pass(commands, &pass, vk::SubpassContents::INLINE);
                }
                Target::DynamicRendering => device.cmd_begin_rendering(commands, &rendering),
            }
            device.cmd_bind_pipeline(commands, vk::PipelineBindPoint::GRAPHICS, pipeline);
            device.cmd_bind_vertex_buffers(commands, 0, &[resources.vertices], &[0]);
            let stage = vk::ShaderStageFlags::VERTEX;
            device.cmd_push_constants(commands, resources.layout, stage, 0, &SCALE.to_ne_bytes());
            device.cmd_draw(commands, VERTICES.len() as u32, 1, 0, 0);
            match target {
                Target::RenderPass => device.cmd_end_render_pass(commands),
                Target::DynamicRendering => device.cmd_end_rendering(commands),
            }
        }
    }

    /// # Safety
    ///
    /// The command buffer is recording, and the triangle has been recorded.
    unsafe fn record_read_back(&self) {
        let (device, resources) = (self.gpu.device(), &self.resources);
        let source = vk::ImageLayout::TRANSFER_SRC_OPTIMAL;
        let to_source = vk::ImageMemoryBarrier::default()
            .src_access_mask(vk::AccessFlags::COLOR_ATTACHMENT_WRITE)
            .dst_access_mask(vk::AccessFlags::TRANSFER_READ)
            .old_layout(vk::ImageLayout::COLOR_ATTACHMENT_OPTIMAL)
            .new_layout(source);
        let layers = vk::ImageSubresourceLayers::default()
            .aspect_mask(vk::ImageAspectFlags::COLOR)
            .layer_count(1);
        let copy = vk::BufferImageCopy::default()
            .image_subresource(layers)
            .image_extent(AREA.extent.into());
        let to_host = vk::MemoryBarrier::default()
            .src_access_mask(vk::AccessFlags::TRANSFER_WRITE)
            .dst_access_mask(vk::AccessFlags::HOST_READ);
        let (from, to) = (
            vk::PipelineStageFlags::TRANSFER,
            vk::PipelineStageFlags::HOST,
        );
        let Resources {
            commands,
            image,
            pixels,
            ..
        } = *resources;
        // SAFETY: the caller promises a recording command buffer, in which the triangle is drawn.
        unsafe {
            self.record_barrier(to_source);
            device.cmd_copy_image_to_buffer(commands, image, source, pixels, &[copy]);
            let flags = vk::DependencyFlags::empty();
            device.cmd_pipeline_barrier(commands, from, to, flags, &[to_host], &[], &[]);
        }
    }

    /// # Safety
    ///
    /// The command buffer is recording, outside a pass, and `barrier` names the image's layout.
    unsafe fn record_barrier(&self, barrier: vk::ImageMemoryBarrier<'_>) {
        let barrier = barrier
            .src_queue_family_index(vk::QUEUE_FAMILY_IGNORED)
            .dst_queue_family_index(vk::QUEUE_FAMILY_IGNORED)
            .image(self.resources.image)
            .subresource_range(WHOLE_IMAGE);
        let (device, commands) = (self.gpu.device(), self.resources.commands);
        let (all, flags) = (
            vk::PipelineStageFlags::ALL_COMMANDS,
            vk::DependencyFlags::empty(),
        );
        // SAFETY: the caller promises recording outside a pass, and the image's true layout.
        unsafe { device.cmd_pipeline_barrier(commands, all, all, flags, &[], &[], &[barrier]) };
    }
}
