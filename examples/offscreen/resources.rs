//! The renderer's Vulkan objects, with their memory from `gpu-allocator`.

use std::io::Cursor;
use std::mem;

use anyhow::{Context, Result};
use ash::vk;
use gpu_allocator::MemoryLocation;
use gpu_allocator::vulkan::{
    Allocation, AllocationCreateDesc, AllocationScheme, Allocator, AllocatorCreateDesc,
};
use pipewarm_workload::Gpu;

use super::{AREA, BYTES, FORMAT, SIZE, VERTICES, WHOLE_IMAGE};

/// Each handle is null until it is made, so that dropping cleans up after a failure too.
pub struct Resources<'a> {
    device: &'a ash::Device,
    allocator: Allocator,
    pub image: vk::Image,
    image_memory: Allocation,
    pub view: vk::ImageView,
    pub render_pass: vk::RenderPass,
    pub framebuffer: vk::Framebuffer,
    pub vertices: vk::Buffer,
    vertices_memory: Allocation,
    pub pixels: vk::Buffer,
    pub pixels_memory: Allocation,
    pub vertex_shader: vk::ShaderModule,
    pub fragment_shader: vk::ShaderModule,
    pub layout: vk::PipelineLayout,
    pub pool: vk::CommandPool,
    pub commands: vk::CommandBuffer,
}

impl<'a> Resources<'a> {
    pub fn new(gpu: &'a Gpu) -> Result<Self> {
        let allocator = Allocator::new(&AllocatorCreateDesc {
            instance: gpu.instance().clone(),
            device: gpu.device().clone(),
            physical_device: gpu.physical_device(),
            debug_settings: Default::default(),
            buffer_device_address: false,
            allocation_sizes: Default::default(),
        })?;
        let mut this = Self {
            device: gpu.device(),
            allocator,
            image: Default::default(),
            image_memory: Default::default(),
            view: Default::default(),
            render_pass: Default::default(),
            framebuffer: Default::default(),
            vertices: Default::default(),
            vertices_memory: Default::default(),
            pixels: Default::default(),
            pixels_memory: Default::default(),
            vertex_shader: Default::default(),
            fragment_shader: Default::default(),
            layout: Default::default(),
            pool: Default::default(),
            commands: Default::default(),
        };
        this.make_image()?;
        this.make_pass()?;
        this.make_buffers()?;
        this.make_shaders()?;
        this.make_commands(gpu.queue_family())?;
        Ok(this)
    }

    fn make_image(&mut self) -> Result<()> {
        let device = self.device;
        let image = vk::ImageCreateInfo::default()
            .image_type(vk::ImageType::TYPE_2D)
            .format(FORMAT)
            .extent(AREA.extent.into())
            .mip_levels(1)
            .array_layers(1)
            .samples(vk::SampleCountFlags::TYPE_1)
            .usage(vk::ImageUsageFlags::COLOR_ATTACHMENT | vk::ImageUsageFlags::TRANSFER_SRC);
        let view = vk::ImageViewCreateInfo::default()
            .view_type(vk::ImageViewType::TYPE_2D)
            .format(FORMAT)
            .subresource_range(WHOLE_IMAGE);
        // SAFETY: every device can render to this format, and the memory is what the image asks for.
        unsafe {
            self.image = device.create_image(&image, None)?;
            self.image_memory = self.allocator.allocate(&AllocationCreateDesc {
                name: "image",
                requirements: device.get_image_memory_requirements(self.image),
                location: MemoryLocation::GpuOnly,
                linear: false,
                allocation_scheme: AllocationScheme::GpuAllocatorManaged,
            })?;
            let memory = &self.image_memory;
            device.bind_image_memory(self.image, memory.memory(), memory.offset())?;
            self.view = device.create_image_view(&view.image(self.image), None)?;
        }
        Ok(())
    }

    fn make_pass(&mut self) -> Result<()> {
        let layout = vk::ImageLayout::COLOR_ATTACHMENT_OPTIMAL;
        let attachments = [vk::AttachmentDescription::default()
            .format(FORMAT)
            .samples(vk::SampleCountFlags::TYPE_1)
            .load_op(vk::AttachmentLoadOp::CLEAR)
            .initial_layout(layout)
            .final_layout(layout)];
        let colors = [vk::AttachmentReference::default().layout(layout)];
        let subpasses = [vk::SubpassDescription::default().color_attachments(&colors)];
        let pass = vk::RenderPassCreateInfo::default()
            .attachments(&attachments)
            .subpasses(&subpasses);
        let views = [self.view];
        let framebuffer = vk::FramebufferCreateInfo::default()
            .attachments(&views)
            .width(SIZE)
            .height(SIZE)
            .layers(1);
        // SAFETY: the view has the attachment's format and the framebuffer's size.
        unsafe {
            self.render_pass = self.device.create_render_pass(&pass, None)?;
            let framebuffer = framebuffer.render_pass(self.render_pass);
            self.framebuffer = self.device.create_framebuffer(&framebuffer, None)?;
        }
        Ok(())
    }

    fn make_buffers(&mut self) -> Result<()> {
        let device = self.device;
        let mut make = |buffer: &mut vk::Buffer, name, size: usize, usage, location| {
            let info = vk::BufferCreateInfo::default()
                .size(size as u64)
                .usage(usage);
            // SAFETY: the size is not zero, and the memory is what the buffer asks for.
            unsafe {
                *buffer = device.create_buffer(&info, None)?;
                let memory = self.allocator.allocate(&AllocationCreateDesc {
                    name,
                    requirements: device.get_buffer_memory_requirements(*buffer),
                    location,
                    linear: true,
                    allocation_scheme: AllocationScheme::GpuAllocatorManaged,
                })?;
                device.bind_buffer_memory(*buffer, memory.memory(), memory.offset())?;
                anyhow::Ok(memory)
            }
        };
        let (usage, location) = (vk::BufferUsageFlags::TRANSFER_DST, MemoryLocation::GpuToCpu);
        self.pixels_memory = make(&mut self.pixels, "pixels", BYTES, usage, location)?;

        let floats = VERTICES.as_flattened().iter();
        let bytes: Vec<u8> = floats.flat_map(|float| float.to_ne_bytes()).collect();
        let (usage, location) = (
            vk::BufferUsageFlags::VERTEX_BUFFER,
            MemoryLocation::CpuToGpu,
        );
        self.vertices_memory = make(&mut self.vertices, "vertices", bytes.len(), usage, location)?;
        let mapped = self.vertices_memory.mapped_slice_mut();
        mapped.context("the vertex buffer is not mapped")?[..bytes.len()].copy_from_slice(&bytes);
        Ok(())
    }

    fn make_shaders(&mut self) -> Result<()> {
        let device = self.device;
        let module = |spirv: &[u8]| {
            let code = ash::util::read_spv(&mut Cursor::new(spirv))?;
            let info = vk::ShaderModuleCreateInfo::default().code(&code);
            // SAFETY: the code is the compiler's output for Vulkan 1.0.
            anyhow::Ok(unsafe { device.create_shader_module(&info, None) }?)
        };
        self.vertex_shader = module(include_bytes!("../shaders/triangle.vert.spv"))?;
        self.fragment_shader = module(include_bytes!("../shaders/triangle.frag.spv"))?;
        let ranges = [vk::PushConstantRange::default()
            .stage_flags(vk::ShaderStageFlags::VERTEX)
            .size(4)];
        let layout = vk::PipelineLayoutCreateInfo::default().push_constant_ranges(&ranges);
        // SAFETY: the range is within every device's limit.
        self.layout = unsafe { device.create_pipeline_layout(&layout, None) }?;
        Ok(())
    }

    fn make_commands(&mut self, queue_family: u32) -> Result<()> {
        let pool = vk::CommandPoolCreateInfo::default().queue_family_index(queue_family);
        let one = vk::CommandBufferAllocateInfo::default().command_buffer_count(1);
        // SAFETY: the family is that of the device's queue.
        unsafe {
            self.pool = self.device.create_command_pool(&pool, None)?;
            self.commands = self
                .device
                .allocate_command_buffers(&one.command_pool(self.pool))?[0];
        }
        Ok(())
    }
}

impl Drop for Resources<'_> {
    fn drop(&mut self) {
        let device = self.device;
        // SAFETY: each handle is null or ours, and every frame was waited for.
        unsafe {
            device.destroy_command_pool(self.pool, None);
            device.destroy_pipeline_layout(self.layout, None);
            device.destroy_shader_module(self.fragment_shader, None);
            device.destroy_shader_module(self.vertex_shader, None);
            device.destroy_buffer(self.pixels, None);
            device.destroy_buffer(self.vertices, None);
            device.destroy_framebuffer(self.framebuffer, None);
            device.destroy_render_pass(self.render_pass, None);
            device.destroy_image_view(self.view, None);
            device.destroy_image(self.image, None);
        }
        for memory in [
            &mut self.image_memory,
            &mut self.vertices_memory,
            &mut self.pixels_memory,
        ] {
            if let Err(error) = self.allocator.free(mem::take(memory)) {
                eprintln!("cannot free GPU memory: {error}");
            }
        }
    }
}
