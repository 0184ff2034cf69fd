//! A draw that sets a config's dynamic state and no other, so that the validation layer objects to
//! a pipeline with more or less of it.

use std::{mem, ptr, slice};

use ash::{ext, vk};

use super::config::{Config, DYNAMIC};
use super::objects::{AREA, IMAGE_BYTES, VERTICES_AT};
use super::scene::{BLEND_CONSTANTS, POSITION, Scene, VIEWPORT};

const LAYOUT: vk::ImageLayout = vk::ImageLayout::GENERAL;

impl Scene<'_> {
    /// `pipeline` is a live one of this config.
    pub fn record(&self, config: Config, pipeline: vk::Pipeline) {
        let (device, commands) = (self.objects.device, self.commands);
        let [color, depth] = &self.attachments;
        // SAFETY: all of the objects are this device's, and the commands are not running.
        unsafe {
            device
                .begin_command_buffer(commands, &Default::default())
                .unwrap();
            self.barrier(vk::ImageLayout::UNDEFINED);
            let far = vk::ClearDepthStencilValue::default().depth(1.);
            device.cmd_clear_color_image(
                commands,
                color.image,
                LAYOUT,
                &Default::default(),
                &[color.range],
            );
            device.cmd_clear_depth_stencil_image(
                commands,
                depth.image,
                LAYOUT,
                &far,
                &[depth.range],
            );
            self.barrier(LAYOUT);

            self.begin(config);
            device.cmd_bind_pipeline(commands, vk::PipelineBindPoint::GRAPHICS, pipeline);
            device.cmd_bind_vertex_buffers(commands, 0, &[self.buffer.0], &[VERTICES_AT as u64]);
            let states = match config.discards() {
                true => config - DYNAMIC[2] - DYNAMIC[3],
                false => config,
            };
            for state in states.iter() {
                self.set(config, state);
            }
            match config.contains(Config::MESH) {
                true => ext::mesh_shader::Device::new(self.objects.gpu.instance(), device)
                    .cmd_draw_mesh_tasks(commands, 1, 1, 1),
                false => device.cmd_draw(commands, 3, 1, 0, 0),
            }
            match config.contains(Config::RENDER_PASS) {
                true => device.cmd_end_render_pass(commands),
                false => device.cmd_end_rendering(commands),
            }

            self.barrier(LAYOUT);
            for (attachment, offset) in [(color, 0), (depth, IMAGE_BYTES)] {
                let layers = vk::ImageSubresourceLayers::default()
                    .aspect_mask(attachment.range.aspect_mask)
                    .layer_count(2);
                let copy = vk::BufferImageCopy::default()
                    .buffer_offset(offset as u64)
                    .image_subresource(layers)
                    .image_extent(AREA.extent.into());
                device.cmd_copy_image_to_buffer(
                    commands,
                    attachment.image,
                    LAYOUT,
                    self.buffer.0,
                    &[copy],
                );
            }
            device.end_command_buffer(commands).unwrap();
        }
    }

    /// Runs what was recorded, and returns both layers of both attachments.
    pub fn pixels(&self) -> Vec<u8> {
        let (device, commands) = (self.objects.device, [self.commands]);
        let submit = [vk::SubmitInfo::default().command_buffers(&commands)];
        // SAFETY: the commands are complete, and the queue is idle before the mapped buffer is read.
        unsafe {
            let queue = device.get_device_queue(self.objects.gpu.queue_family(), 0);
            device
                .queue_submit(queue, &submit, vk::Fence::null())
                .unwrap();
            device.queue_wait_idle(queue).unwrap();
            slice::from_raw_parts(self.buffer.1, 2 * IMAGE_BYTES).to_vec()
        }
    }

    /// # Safety
    ///
    /// The commands are being recorded, outside a render pass.
    unsafe fn barrier(&self, from: vk::ImageLayout) {
        let all = vk::PipelineStageFlags::ALL_COMMANDS;
        let barriers = self.attachments.each_ref().map(|attachment| {
            vk::ImageMemoryBarrier::default()
                .src_access_mask(vk::AccessFlags::MEMORY_WRITE)
                .dst_access_mask(vk::AccessFlags::MEMORY_READ | vk::AccessFlags::MEMORY_WRITE)
                .old_layout(from)
                .new_layout(LAYOUT)
                .image(attachment.image)
                .subresource_range(attachment.range)
        });
        let (device, flags) = (self.objects.device, Default::default());
        // SAFETY: the caller promises that the command buffer is recording, outside a render pass.
        unsafe { device.cmd_pipeline_barrier(self.commands, all, all, flags, &[], &[], &barriers) };
    }

    /// # Safety
    ///
    /// As for [`Scene::barrier`].
    unsafe fn begin(&self, config: Config) {
        let (device, commands) = (self.objects.device, self.commands);
        if config.contains(Config::RENDER_PASS) {
            let (pass, framebuffer) = self.pass(config);
            let info = vk::RenderPassBeginInfo::default()
                .render_pass(pass)
                .framebuffer(framebuffer)
                .render_area(AREA);
            // SAFETY: the caller promises that the command buffer is recording, outside a render pass.
            return unsafe {
                device.cmd_begin_render_pass(commands, &info, vk::SubpassContents::INLINE)
            };
        }
        let [color, depth] = self.attachments.each_ref().map(|attachment| {
            [vk::RenderingAttachmentInfo::default()
                .image_view(attachment.view)
                .image_layout(LAYOUT)]
        });
        // With no rasterization the layer ignores the formats and the view mask.
        let config = match config.discards() {
            true => (config | Config::NO_COLOR) - Config::DEPTH - Config::MULTIVIEW,
            false => config,
        };
        let mut info = vk::RenderingInfo::default()
            .render_area(AREA)
            .layer_count(1)
            .view_mask(config.view_mask())
            .color_attachments(config.pick(Config::NO_COLOR, &[], &color));
        if config.contains(Config::DEPTH) {
            info = match self.objects.depth {
                vk::Format::S8_UINT => info.stencil_attachment(&depth[0]),
                _ => info.depth_attachment(&depth[0]),
            };
        }
        // SAFETY: the caller promises that the command buffer is recording, outside a render pass.
        unsafe { device.cmd_begin_rendering(commands, &info) };
    }

    /// # Safety
    ///
    /// The commands are being recorded, and the device offers `config`.
    unsafe fn set(&self, config: Config, state: Config) {
        let (instance, device) = (self.objects.gpu.instance(), self.objects.device);
        let state3 = || ext::extended_dynamic_state3::Device::new(instance, device);
        let to = self.commands;
        // SAFETY: the caller promises that the command buffer is recording, and a supported `config`.
        unsafe {
            match state {
                Config::SET_VERTEX_INPUT => {
                    let binding = vk::VertexInputBindingDescription2EXT::default()
                        .stride(config.stride())
                        .divisor(1);
                    let attribute =
                        vk::VertexInputAttributeDescription2EXT::default().format(POSITION);
                    ext::vertex_input_dynamic_state::Device::new(instance, device)
                        .cmd_set_vertex_input(to, &[binding], &[attribute]);
                }
                Config::SET_TOPOLOGY => device.cmd_set_primitive_topology(to, config.topology()),
                Config::SET_RESTART => device.cmd_set_primitive_restart_enable(to, false),
                Config::SET_VIEWPORT => device.cmd_set_viewport(to, 0, &[VIEWPORT]),
                Config::SET_SCISSOR => device.cmd_set_scissor(to, 0, &[AREA]),
                Config::SET_CULL => device.cmd_set_cull_mode(to, config.cull_mode()),
                Config::SET_FRONT_FACE => device.cmd_set_front_face(to, vk::FrontFace::CLOCKWISE),
                Config::SET_DISCARD => device.cmd_set_rasterizer_discard_enable(to, false),
                Config::SET_DEPTH_BIAS => device.cmd_set_depth_bias_enable(to, false),
                Config::SET_CONTROL_POINTS => {
                    ext::extended_dynamic_state2::Device::new(instance, device)
                        .cmd_set_patch_control_points(to, 3)
                }
                Config::SET_CLAMP_RANGE => {
                    type Set = unsafe extern "system" fn(vk::CommandBuffer, i32, *const [f32; 2]);
                    let name = c"vkCmdSetDepthClampRangeEXT".as_ptr();
                    let set = instance.get_device_proc_addr(device.handle(), name);
                    mem::transmute::<vk::PFN_vkVoidFunction, Option<Set>>(set).unwrap()(
                        to,
                        0,
                        ptr::null(),
                    );
                }
                Config::SET_DEPTH_TEST => device.cmd_set_depth_test_enable(to, true),
                Config::SET_DEPTH_COMPARE => {
                    device.cmd_set_depth_compare_op(to, config.depth_compare())
                }
                Config::SET_STENCIL_TEST => device.cmd_set_stencil_test_enable(to, false),
                Config::SET_SAMPLE_MASK => {
                    state3().cmd_set_sample_mask(to, vk::SampleCountFlags::TYPE_1, &[1])
                }
                Config::SET_BLEND_CONSTANTS => device.cmd_set_blend_constants(to, &BLEND_CONSTANTS),
                Config::SET_WRITE_MASK => {
                    state3().cmd_set_color_write_mask(to, 0, &[config.write_mask()])
                }
                _ => {}
            }
        }
    }
}
