//! A config as a create info. Each pointer that Vulkan ignores is null, or dangles.

use std::cell::RefCell;
use std::collections::HashMap;
use std::{ptr, slice};

use ash::vk::{self, PipelineCreateFlags as Flags, ShaderStageFlags as Stage};

use super::config::{Config, DYNAMIC, config};
use super::objects::{AREA, Attachment, COLOR, Objects, SIZE};

pub const VIEWPORT: vk::Viewport = vk::Viewport {
    x: 0.,
    y: 0.,
    width: SIZE as f32,
    height: SIZE as f32,
    min_depth: 0.,
    max_depth: 1.,
};
pub const POSITION: vk::Format = vk::Format::R32G32_SFLOAT;
pub const BLEND_CONSTANTS: [f32; 4] = [0.5; 4];

pub struct Scene<'a> {
    pub objects: Objects<'a>,
    pub attachments: [Attachment; 2],
    pub buffer: (vk::Buffer, *const u8),
    pub commands: vk::CommandBuffer,
    /// Ignored pointers never dangle under the validation layer, which follows some of them.
    dangles: bool,
    layout: vk::PipelineLayout,
    modules: RefCell<HashMap<Stage, vk::ShaderModule>>,
    passes: RefCell<HashMap<u64, (vk::RenderPass, vk::Framebuffer)>>,
}

impl Config {
    pub fn pick<T>(self, traits: Self, with: T, without: T) -> T {
        if self.intersects(traits) {
            with
        } else {
            without
        }
    }

    pub fn stride(self) -> u32 {
        self.pick(Self::WIDE_VERTICES, 16, 8)
    }

    pub fn topology(self) -> vk::PrimitiveTopology {
        use vk::PrimitiveTopology as Topology;
        self.pick(
            Self::TESSELLATION,
            Topology::PATCH_LIST,
            Topology::TRIANGLE_LIST,
        )
    }

    pub fn cull_mode(self) -> vk::CullModeFlags {
        self.pick(Self::CULL, vk::CullModeFlags::BACK, vk::CullModeFlags::NONE)
    }

    pub fn depth_compare(self) -> vk::CompareOp {
        self.pick(
            Self::FAILING_DEPTH_TEST,
            vk::CompareOp::NEVER,
            vk::CompareOp::LESS,
        )
    }

    /// With no fragment shader, the colours would be undefined.
    pub fn write_mask(self) -> vk::ColorComponentFlags {
        let all = vk::ColorComponentFlags::RGBA;
        self.pick(Self::NO_FRAGMENT_SHADER, Default::default(), all)
    }

    fn stages(self) -> impl Iterator<Item = Stage> {
        let has = |traits| self.intersects(traits);
        let stages = [
            (self.pick(Self::MESH, Stage::MESH_EXT, Stage::VERTEX), true),
            (Stage::TESSELLATION_CONTROL, has(Self::TESSELLATION)),
            (Stage::TESSELLATION_EVALUATION, has(Self::TESSELLATION)),
            (Stage::GEOMETRY, has(Self::GEOMETRY)),
            (
                Stage::FRAGMENT,
                !has(Self::NO_FRAGMENT_SHADER) && !self.discards(),
            ),
        ];
        stages
            .into_iter()
            .filter_map(|(stage, has)| has.then_some(stage))
    }

    fn flags(self) -> Flags {
        self.pick(
            Self::UNOPTIMISED,
            Flags::DISABLE_OPTIMIZATION,
            Flags::empty(),
        ) | self.pick(
            Self::EARLY_RETURN,
            Flags::EARLY_RETURN_ON_FAILURE,
            Flags::empty(),
        ) | self.pick(
            Self::ALLOW_DERIVATIVES,
            Flags::ALLOW_DERIVATIVES,
            Flags::empty(),
        )
    }
}

impl<'a> Scene<'a> {
    pub fn new(objects: Objects<'a>, dangles: bool) -> Self {
        Self {
            dangles,
            attachments: [COLOR, objects.depth].map(|format| objects.attachment(format)),
            buffer: objects.buffer(),
            commands: objects.commands(),
            layout: objects.layout(),
            modules: RefCell::default(),
            passes: RefCell::default(),
            objects,
        }
    }

    pub fn pass(&self, config: Config) -> (vk::RenderPass, vk::Framebuffer) {
        let config = config & config!(MULTIVIEW | NO_COLOR | DEPTH);
        let views = self.attachments.each_ref().map(|it| it.view);
        let mut passes = self.passes.borrow_mut();
        *passes
            .entry(config.bits())
            .or_insert_with(|| self.objects.pass(config, views))
    }

    fn unless<T>(&self, ignored: bool, state: &T) -> *const T {
        match ignored {
            false => state,
            true if self.dangles => ptr::dangling(),
            true => ptr::null(),
        }
    }

    fn module(&self, stage: Stage) -> vk::ShaderModule {
        let mut modules = self.modules.borrow_mut();
        *modules
            .entry(stage)
            .or_insert_with(|| self.objects.module(stage))
    }

    /// Calls `make` with the create info, and checks that feedback which it asks for was written.
    pub fn describe<R>(
        &self,
        config: Config,
        make: impl FnOnce(vk::GraphicsPipelineCreateInfo<'_>) -> R,
    ) -> R {
        let unwritten = vk::PipelineCreationFeedback::default()
            .flags(vk::PipelineCreationFeedbackFlags::from_raw(1 << 30));
        let (mut answer, mut stages) = (unwritten, [unwritten; 8]);
        let made = self.with_library(config, |info| {
            let mut feedback = vk::PipelineCreationFeedbackCreateInfo::default()
                .pipeline_creation_feedback(&mut answer)
                .pipeline_stage_creation_feedbacks(&mut stages);
            // RADV would answer for the library's stages too, and overrun the validation layer's copy.
            feedback.pipeline_stage_creation_feedback_count =
                config.pick(Config::OWN_LIBRARY, 0, info.stage_count);
            let mut flags = vk::PipelineCreateFlags2CreateInfoKHR::default().flags(
                vk::PipelineCreateFlags2KHR::from_raw(info.flags.as_raw().into()),
            );
            let mut info = info;
            // The validation layer predates the rule that lets them be zero.
            if config.contains(Config::CHAINED_FLAGS) && !info.flags.is_empty() {
                info = info.flags(Flags::empty()).push_next(&mut flags);
            }
            if config.contains(Config::FEEDBACK) {
                info = info.push_next(&mut feedback);
            }
            make(info)
        });
        // RADV itself leaves it unwritten for a link that compiles nothing.
        if config & config!(FEEDBACK | OWN_LIBRARY) == Config::FEEDBACK {
            assert_ne!(answer.flags, unwritten.flags, "no feedback");
        }
        made
    }

    fn with_library<R>(
        &self,
        config: Config,
        make: impl FnOnce(vk::GraphicsPipelineCreateInfo<'_>) -> R,
    ) -> R {
        use vk::GraphicsPipelineLibraryFlagsEXT as Part;
        if !config.contains(Config::OWN_LIBRARY) {
            return self.state(config, make);
        }
        let parts = |parts| vk::GraphicsPipelineLibraryCreateInfoEXT::default().flags(parts);
        let early = (config - DYNAMIC[2] - DYNAMIC[3]) | Config::NO_FRAGMENT_SHADER;
        let library = self.state(early, |info| {
            let mut own = parts(Part::VERTEX_INPUT_INTERFACE | Part::PRE_RASTERIZATION_SHADERS);
            let info = [info
                .flags(info.flags | Flags::LIBRARY_KHR)
                .push_next(&mut own)];
            let (device, no_cache) = (self.objects.device, vk::PipelineCache::null());
            // SAFETY: the create info has the state of these parts.
            let made = unsafe { device.create_graphics_pipelines(no_cache, &info, None) };
            [self.objects.keep(made.unwrap()[0])]
        });
        self.state(config - DYNAMIC[0] - DYNAMIC[1] - Config::DISCARD, |info| {
            let mut own = parts(Part::FRAGMENT_SHADER | Part::FRAGMENT_OUTPUT_INTERFACE);
            let mut libraries = vk::PipelineLibraryCreateInfoKHR::default().libraries(&library);
            let no_depth = vk::PipelineDepthStencilStateCreateInfo::default();
            let mut info = info.push_next(&mut own).push_next(&mut libraries);
            let early_stages = early.stages().count();
            info.p_stages = info.p_stages.wrapping_add(early_stages);
            info.stage_count -= early_stages as u32;
            if !config.contains(Config::DEPTH) {
                info = info.depth_stencil_state(&no_depth);
            }
            make(info)
        })
    }

    fn state<R>(
        &self,
        config: Config,
        make: impl FnOnce(vk::GraphicsPipelineCreateInfo<'_>) -> R,
    ) -> R {
        let (has, discards) = (|traits| config.intersects(traits), config.discards());
        let entries = [vk::SpecializationMapEntry::default().size(4)];
        let scales =
            [Config::SMALL, Config::DIM].map(|it| config.pick(it, 0.5f32, 1.).to_ne_bytes());
        let constants = scales.each_ref().map(|scale| {
            vk::SpecializationInfo::default()
                .map_entries(&entries)
                .data(scale)
        });
        let stage = |stage| {
            vk::PipelineShaderStageCreateInfo::default()
                .stage(stage)
                .module(self.module(stage))
                .name(c"main")
                .specialization_info(&constants[usize::from(stage == Stage::FRAGMENT)])
        };
        let stages: Vec<_> = config.stages().map(stage).collect();

        let bindings = [vk::VertexInputBindingDescription::default().stride(config.stride())];
        let attributes = [vk::VertexInputAttributeDescription::default().format(POSITION)];
        let input = vk::PipelineVertexInputStateCreateInfo::default()
            .vertex_binding_descriptions(&bindings)
            .vertex_attribute_descriptions(&attributes);
        let assembly =
            vk::PipelineInputAssemblyStateCreateInfo::default().topology(config.topology());
        let patches = vk::PipelineTessellationStateCreateInfo::default().patch_control_points(3);
        let viewport = vk::PipelineViewportStateCreateInfo {
            viewport_count: 1,
            p_viewports: self.unless(has(Config::SET_VIEWPORT), &VIEWPORT),
            scissor_count: 1,
            p_scissors: self.unless(has(Config::SET_SCISSOR), &AREA),
            ..Default::default()
        };
        let rasterization = vk::PipelineRasterizationStateCreateInfo::default()
            .rasterizer_discard_enable(has(Config::DISCARD))
            .cull_mode(config.cull_mode())
            .line_width(1.);
        let multisample = vk::PipelineMultisampleStateCreateInfo::default()
            .rasterization_samples(vk::SampleCountFlags::TYPE_1)
            .alpha_to_coverage_enable(has(Config::ALPHA_TO_COVERAGE));
        let depth = vk::PipelineDepthStencilStateCreateInfo::default()
            .depth_test_enable(true)
            .depth_write_enable(true)
            .depth_compare_op(config.depth_compare());
        let blends = [vk::PipelineColorBlendAttachmentState::default()
            .blend_enable(has(Config::BLEND))
            .src_color_blend_factor(vk::BlendFactor::CONSTANT_COLOR)
            .color_write_mask(config.write_mask())];
        let blend = vk::PipelineColorBlendStateCreateInfo::default()
            .attachments(&blends)
            .blend_constants(BLEND_CONSTANTS);
        let states = config.dynamic_states();
        let dynamic = vk::PipelineDynamicStateCreateInfo::default().dynamic_states(&states);

        let mut rendering = vk::PipelineRenderingCreateInfo::default()
            .view_mask(config.view_mask())
            .color_attachment_formats(config.pick(Config::NO_COLOR, &[], &[COLOR]));
        match config.pick(Config::DEPTH, self.objects.depth, vk::Format::UNDEFINED) {
            format @ vk::Format::S8_UINT => rendering.stencil_attachment_format = format,
            format => rendering.depth_attachment_format = format,
        }
        let mut robustness = vk::PipelineRobustnessCreateInfoEXT::default()
            .vertex_inputs(vk::PipelineRobustnessBufferBehaviorEXT::ROBUST_BUFFER_ACCESS);
        let corner = AREA.extent(vk::Extent2D::default().width(2).height(2));
        let mut rectangles = vk::PipelineDiscardRectangleStateCreateInfoEXT::default()
            .discard_rectangle_mode(vk::DiscardRectangleModeEXT::EXCLUSIVE)
            .discard_rectangles(slice::from_ref(&corner));

        let mut info = vk::GraphicsPipelineCreateInfo {
            p_vertex_input_state: self.unless(has(config!(MESH | SET_VERTEX_INPUT)), &input),
            p_input_assembly_state: self.unless(has(Config::MESH), &assembly),
            p_tessellation_state: self.unless(!has(Config::TESSELLATION), &patches),
            p_viewport_state: self.unless(discards, &viewport),
            p_multisample_state: self.unless(discards, &multisample),
            p_depth_stencil_state: self.unless(discards || !has(Config::DEPTH), &depth),
            p_color_blend_state: self.unless(discards || has(Config::NO_COLOR), &blend),
            ..Default::default()
        }
        .flags(config.flags())
        .stages(&stages)
        .rasterization_state(&rasterization)
        .dynamic_state(&dynamic)
        .layout(self.layout);
        info = match has(Config::RENDER_PASS) {
            true => info.render_pass(self.pass(config).0),
            false => info.push_next(&mut rendering),
        };
        if has(Config::ROBUSTNESS) {
            info = info.push_next(&mut robustness);
        }
        if has(Config::DISCARD_RECTANGLE) {
            info = info.push_next(&mut rectangles);
        }
        make(info)
    }
}
