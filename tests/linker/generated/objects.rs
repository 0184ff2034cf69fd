//! The shaders, attachments and buffers that every config is drawn with.

use std::cell::RefCell;
use std::io::Cursor;

use ash::vk::{self, ShaderStageFlags as Stage};
use pipewarm_workload::Gpu;
use xtask::drivers::Driver;

use super::config::Config;

pub const SIZE: u32 = 8;
pub const AREA: vk::Rect2D = vk::Rect2D {
    offset: vk::Offset2D { x: 0, y: 0 },
    extent: vk::Extent2D {
        width: SIZE,
        height: SIZE,
    },
};
pub const COLOR: vk::Format = vk::Format::R8G8B8A8_UNORM;
/// Two layers of one attachment.
pub const IMAGE_BYTES: usize = (2 * SIZE * SIZE * 4) as usize;
/// The buffer holds the two attachments' pixels, and then the vertices.
pub const VERTICES_AT: usize = 2 * IMAGE_BYTES;
/// One triangle whether they are read 8 bytes apart or 16.
const VERTICES: [f32; 12] = [-1., -1., -1., 1., 1., 0., 0., 0., 1., -1., 0., 0.];

pub struct Attachment {
    pub image: vk::Image,
    pub view: vk::ImageView,
    pub range: vk::ImageSubresourceRange,
}

type Destroy = Box<dyn FnOnce(&ash::Device)>;

/// Makes objects, and destroys them when it is dropped.
pub struct Objects<'a> {
    pub gpu: &'a Gpu,
    pub device: &'a ash::Device,
    /// The format of the attachment that [`Config::DEPTH`] adds.
    pub depth: vk::Format,
    made: RefCell<Vec<Destroy>>,
}

/// Calls `$create` and, later, `$destroy`.
macro_rules! make {
    ($objects:expr, $create:ident, $destroy:ident, $info:expr) => {{
        // SAFETY: each create info in this file is valid.
        let object = unsafe { $objects.device.$create(&$info, None) }.unwrap();
        // SAFETY: nothing uses the object once the test is over.
        let destroy = move |device: &ash::Device| unsafe { device.$destroy(object, None) };
        $objects.made.borrow_mut().push(Box::new(destroy));
        object
    }};
}

impl<'a> Objects<'a> {
    pub fn new(gpu: &'a Gpu, device: &'a ash::Device, driver: Driver) -> Self {
        let depth = match driver {
            // NVK's DRM shim reports zeros for the depth-culling unit, and NVK divides by them.
            Driver::Nvk => vk::Format::S8_UINT,
            _ => vk::Format::D32_SFLOAT,
        };
        Self {
            gpu,
            device,
            depth,
            made: RefCell::default(),
        }
    }

    pub fn module(&self, stage: Stage) -> vk::ShaderModule {
        let spirv: &[u8] = match stage {
            Stage::VERTEX => include_bytes!("../shaders/shape.vert.spv"),
            Stage::TESSELLATION_CONTROL => include_bytes!("../shaders/shape.tesc.spv"),
            Stage::TESSELLATION_EVALUATION => include_bytes!("../shaders/shape.tese.spv"),
            Stage::GEOMETRY => include_bytes!("../shaders/shape.geom.spv"),
            Stage::MESH_EXT => include_bytes!("../shaders/shape.mesh.spv"),
            _ => include_bytes!("../shaders/shape.frag.spv"),
        };
        let code = ash::util::read_spv(&mut Cursor::new(spirv)).unwrap();
        let info = vk::ShaderModuleCreateInfo::default().code(&code);
        make!(self, create_shader_module, destroy_shader_module, info)
    }

    pub fn layout(&self) -> vk::PipelineLayout {
        let info = vk::PipelineLayoutCreateInfo::default();
        make!(self, create_pipeline_layout, destroy_pipeline_layout, info)
    }

    pub fn commands(&self) -> vk::CommandBuffer {
        let info = vk::CommandPoolCreateInfo::default()
            .flags(vk::CommandPoolCreateFlags::RESET_COMMAND_BUFFER)
            .queue_family_index(self.gpu.queue_family());
        let info = vk::CommandBufferAllocateInfo::default()
            .command_pool(make!(self, create_command_pool, destroy_command_pool, info))
            .command_buffer_count(1);
        // SAFETY: the pool is this device's.
        unsafe { self.device.allocate_command_buffers(&info) }.unwrap()[0]
    }

    fn memory(
        &self,
        needs: vk::MemoryRequirements,
        flags: vk::MemoryPropertyFlags,
    ) -> vk::DeviceMemory {
        let (instance, physical) = (self.gpu.instance(), self.gpu.physical_device());
        // SAFETY: the physical device is this instance's.
        let types =
            unsafe { instance.get_physical_device_memory_properties(physical) }.memory_types;
        let fits = |index: &u32| {
            needs.memory_type_bits >> index & 1 == 1
                && types[*index as usize].property_flags.contains(flags)
        };
        let info = vk::MemoryAllocateInfo::default()
            .allocation_size(needs.size)
            .memory_type_index((0..32).find(fits).unwrap());
        make!(self, allocate_memory, free_memory, info)
    }

    /// The buffer, and where it is mapped.
    pub fn buffer(&self) -> (vk::Buffer, *const u8) {
        use vk::{BufferUsageFlags as Usage, MemoryPropertyFlags as Memory};
        let info = vk::BufferCreateInfo::default()
            .size((VERTICES_AT + size_of_val(&VERTICES)) as u64)
            .usage(Usage::VERTEX_BUFFER | Usage::TRANSFER_DST);
        let (buffer, device) = (
            make!(self, create_buffer, destroy_buffer, info),
            self.device,
        );
        // SAFETY: the memory is what the buffer asks for, and the vertices fit it.
        unsafe {
            let needs = device.get_buffer_memory_requirements(buffer);
            let memory = self.memory(needs, Memory::HOST_VISIBLE | Memory::HOST_COHERENT);
            device.bind_buffer_memory(buffer, memory, 0).unwrap();
            let mapped = device.map_memory(memory, 0, vk::WHOLE_SIZE, Default::default());
            let mapped = mapped.unwrap().cast::<u8>();
            mapped.add(VERTICES_AT).cast::<[f32; 12]>().write(VERTICES);
            (buffer, mapped)
        }
    }

    pub fn attachment(&self, format: vk::Format) -> Attachment {
        use vk::{ImageAspectFlags as Aspect, ImageUsageFlags as Usage};
        let (usage, aspect) = match format {
            COLOR => (Usage::COLOR_ATTACHMENT, Aspect::COLOR),
            vk::Format::S8_UINT => (Usage::DEPTH_STENCIL_ATTACHMENT, Aspect::STENCIL),
            _ => (Usage::DEPTH_STENCIL_ATTACHMENT, Aspect::DEPTH),
        };
        let info = vk::ImageCreateInfo::default()
            .image_type(vk::ImageType::TYPE_2D)
            .format(format)
            .extent(AREA.extent.into())
            .mip_levels(1)
            .array_layers(2)
            .samples(vk::SampleCountFlags::TYPE_1)
            .usage(usage | Usage::TRANSFER_SRC | Usage::TRANSFER_DST);
        let (image, device) = (make!(self, create_image, destroy_image, info), self.device);
        // SAFETY: the memory is what the image asks for.
        unsafe {
            let memory = self.memory(
                device.get_image_memory_requirements(image),
                Default::default(),
            );
            device.bind_image_memory(image, memory, 0).unwrap();
        }
        let range = vk::ImageSubresourceRange::default()
            .aspect_mask(aspect)
            .level_count(1)
            .layer_count(2);
        let info = vk::ImageViewCreateInfo::default()
            .image(image)
            .view_type(vk::ImageViewType::TYPE_2D_ARRAY)
            .format(format)
            .subresource_range(range);
        let view = make!(self, create_image_view, destroy_image_view, info);
        Attachment { image, view, range }
    }

    /// A render pass with both attachments, whose subpass uses those that `config` has.
    pub fn pass(
        &self,
        config: Config,
        views: [vk::ImageView; 2],
    ) -> (vk::RenderPass, vk::Framebuffer) {
        let layout = vk::ImageLayout::GENERAL;
        let attachments = [COLOR, self.depth].map(|format| {
            vk::AttachmentDescription::default()
                .format(format)
                .samples(vk::SampleCountFlags::TYPE_1)
                .initial_layout(layout)
                .final_layout(layout)
        });
        let [color, depth] =
            [0, 1].map(|attachment| [vk::AttachmentReference { attachment, layout }]);
        let mut subpass = [vk::SubpassDescription::default()];
        if !config.contains(Config::NO_COLOR) {
            subpass[0] = subpass[0].color_attachments(&color);
        }
        if config.contains(Config::DEPTH) {
            subpass[0] = subpass[0].depth_stencil_attachment(&depth[0]);
        }
        let masks = [config.view_mask()];
        let mut multiview = vk::RenderPassMultiviewCreateInfo::default().view_masks(&masks);
        let info = vk::RenderPassCreateInfo::default()
            .attachments(&attachments)
            .subpasses(&subpass)
            .push_next(&mut multiview);
        let pass = make!(self, create_render_pass, destroy_render_pass, info);
        let info = vk::FramebufferCreateInfo::default()
            .render_pass(pass)
            .attachments(&views)
            .width(SIZE)
            .height(SIZE)
            .layers(1);
        (
            pass,
            make!(self, create_framebuffer, destroy_framebuffer, info),
        )
    }

    /// Has the caller's own pipeline or library destroyed with the rest.
    pub fn keep(&self, pipeline: vk::Pipeline) -> vk::Pipeline {
        // SAFETY: nothing uses the object once the test is over.
        let destroy =
            move |device: &ash::Device| unsafe { device.destroy_pipeline(pipeline, None) };
        self.made.borrow_mut().push(Box::new(destroy));
        pipeline
    }
}

impl Drop for Objects<'_> {
    fn drop(&mut self) {
        let made = self.made.take().into_iter().rev();
        made.for_each(|destroy| destroy(self.device));
    }
}
