//! Draws a triangle with a pair of shader objects. What it creates goes when the process ends.

use std::slice;

use ash::vk::{self, ShaderStageFlags as Stages};

use super::program::Program;

const SIDE: u32 = 32;
const FORMAT: vk::Format = vk::Format::R8G8B8A8_UNORM;
const CORNERS: [[f32; 2]; 3] = [[-0.9, -0.8], [0.9, -0.6], [0.1, 0.9]];

/// The pixels that a vertex and a fragment shader draw. The image is linear, so the host can read it.
pub fn picture(program: &Program, shaders: &[vk::ShaderEXT]) -> Vec<u8> {
    let Program { device, memory, .. } = program;
    let visible = vk::MemoryPropertyFlags::HOST_VISIBLE | vk::MemoryPropertyFlags::HOST_COHERENT;
    let mut types = memory.memory_types_as_slice().iter();
    let index = types.position(|it| it.property_flags.contains(visible));
    let color = vk::ImageAspectFlags::COLOR;
    let range = vk::ImageSubresourceRange::default().aspect_mask(color);
    let range = range.level_count(1).layer_count(1);
    let extent = vk::Extent2D::default().width(SIDE).height(SIDE);
    // SAFETY: each call is valid on lavapipe, and the queue is idle before the pixels are read.
    unsafe {
        let mapped = |size| {
            let info = vk::MemoryAllocateInfo::default().memory_type_index(index.unwrap() as u32);
            let memory = device.allocate_memory(&info.allocation_size(size), None);
            let at = device.map_memory(memory.unwrap(), 0, size, Default::default());
            (memory.unwrap(), at.unwrap().cast::<u8>())
        };
        let info = vk::BufferCreateInfo::default().usage(vk::BufferUsageFlags::VERTEX_BUFFER);
        let buffer = device.create_buffer(&info.size(64), None).unwrap();
        let (memory, corners) = mapped(device.get_buffer_memory_requirements(buffer).size);
        device.bind_buffer_memory(buffer, memory, 0).unwrap();
        corners.cast::<[[f32; 2]; 3]>().write(CORNERS);

        let info = vk::ImageCreateInfo::default()
            .image_type(vk::ImageType::TYPE_2D)
            .format(FORMAT)
            .extent(extent.into())
            .mip_levels(1)
            .array_layers(1)
            .samples(vk::SampleCountFlags::TYPE_1)
            .tiling(vk::ImageTiling::LINEAR)
            .usage(vk::ImageUsageFlags::COLOR_ATTACHMENT);
        let image = device.create_image(&info, None).unwrap();
        let (memory, pixels) = mapped(device.get_image_memory_requirements(image).size);
        device.bind_image_memory(image, memory, 0).unwrap();
        let info = vk::ImageViewCreateInfo::default()
            .image(image)
            .view_type(vk::ImageViewType::TYPE_2D)
            .format(FORMAT)
            .subresource_range(range);
        let attachment = vk::RenderingAttachmentInfo::default()
            .image_view(device.create_image_view(&info, None).unwrap())
            .image_layout(vk::ImageLayout::GENERAL)
            .load_op(vk::AttachmentLoadOp::CLEAR);

        let pool = device.create_command_pool(&Default::default(), None);
        let info = vk::CommandBufferAllocateInfo::default().command_pool(pool.unwrap());
        let commands = device.allocate_command_buffers(&info.command_buffer_count(1));
        let commands = commands.unwrap()[0];
        (device.begin_command_buffer(commands, &Default::default())).unwrap();
        let barrier = vk::ImageMemoryBarrier::default()
            .image(image)
            .new_layout(vk::ImageLayout::GENERAL)
            .subresource_range(range);
        let (all, flags) = (vk::PipelineStageFlags::ALL_COMMANDS, Default::default());
        device.cmd_pipeline_barrier(commands, all, all, flags, &[], &[], &[barrier]);
        let info = vk::RenderingInfo::default()
            .render_area(extent.into())
            .layer_count(1)
            .color_attachments(slice::from_ref(&attachment));
        device.cmd_begin_rendering(commands, &info);
        (program.ext).cmd_bind_shaders(commands, &[Stages::VERTEX, Stages::FRAGMENT], shaders);
        set_state(program, commands, extent);
        device.cmd_bind_vertex_buffers(commands, 0, &[buffer], &[0]);
        device.cmd_draw(commands, 3, 1, 0, 0);
        device.cmd_end_rendering(commands);
        device.end_command_buffer(commands).unwrap();
        let submit = vk::SubmitInfo::default().command_buffers(slice::from_ref(&commands));
        let queue = device.get_device_queue(0, 0);
        (device.queue_submit(queue, &[submit], vk::Fence::null())).unwrap();
        device.queue_wait_idle(queue).unwrap();

        let level = vk::ImageSubresource::default().aspect_mask(color);
        let layout = device.get_image_subresource_layout(image, level);
        let row = |y| pixels.add((layout.offset + u64::from(y) * layout.row_pitch) as usize);
        let rows = (0..SIDE).map(|y| slice::from_raw_parts(row(y), 4 * SIDE as usize));
        rows.flatten().copied().collect()
    }
}

/// # Safety
///
/// `commands` is being recorded.
unsafe fn set_state(program: &Program, commands: vk::CommandBuffer, extent: vk::Extent2D) {
    let viewport = vk::Viewport::default().width(SIDE as f32).max_depth(1.0);
    let binding = vk::VertexInputBindingDescription2EXT::default();
    let attribute = vk::VertexInputAttributeDescription2EXT::default();
    let (ext, one) = (&program.ext, vk::SampleCountFlags::TYPE_1);
    // SAFETY: the caller promises a command buffer that is being recorded.
    unsafe {
        ext.cmd_set_vertex_input(
            commands,
            &[binding.stride(8).divisor(1)],
            &[attribute.format(vk::Format::R32G32_SFLOAT)],
        );
        ext.cmd_set_viewport_with_count(commands, &[viewport.height(SIDE as f32)]);
        ext.cmd_set_scissor_with_count(commands, &[extent.into()]);
        ext.cmd_set_primitive_topology(commands, vk::PrimitiveTopology::TRIANGLE_LIST);
        ext.cmd_set_primitive_restart_enable(commands, false);
        ext.cmd_set_rasterizer_discard_enable(commands, false);
        ext.cmd_set_polygon_mode(commands, vk::PolygonMode::FILL);
        ext.cmd_set_cull_mode(commands, vk::CullModeFlags::NONE);
        ext.cmd_set_front_face(commands, vk::FrontFace::CLOCKWISE);
        ext.cmd_set_depth_test_enable(commands, false);
        ext.cmd_set_depth_write_enable(commands, false);
        ext.cmd_set_depth_bias_enable(commands, false);
        ext.cmd_set_stencil_test_enable(commands, false);
        ext.cmd_set_rasterization_samples(commands, one);
        ext.cmd_set_sample_mask(commands, one, &[!0]);
        ext.cmd_set_alpha_to_coverage_enable(commands, false);
        ext.cmd_set_color_blend_enable(commands, 0, &[vk::FALSE]);
        ext.cmd_set_color_write_mask(commands, 0, &[vk::ColorComponentFlags::RGBA]);
    }
}
