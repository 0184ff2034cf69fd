//! Records objects from ash's own structures, as the hook would, but with no driver.

use std::collections::HashMap;
use std::sync::Arc;

use ash::vk::{self, Handle};

use crate::{
    CreateInfo, DecodeError, EncodeError, Id, ObjectInfo, Recipe, ResolvedPipeline, encode,
};

pub type Stage<'a> = vk::PipelineShaderStageCreateInfo<'a>;

/// A SPIR-V module with an entry point `main` for each of `models`. Each of `others` is an opcode and its operands.
pub fn shader(models: &[u32], others: &[&[u32]]) -> Vec<u32> {
    let mut words = vec![0x0723_0203, 0x1_0000, 0, 100, 0];
    let entry_points: Vec<_> = models
        .iter()
        .map(|model| [15, *model, 1, u32::from_le_bytes(*b"main"), 0])
        .collect();
    for instruction in entry_points
        .iter()
        .map(|it| &it[..])
        .chain(others.iter().copied())
        .chain([&[56][..]])
    {
        words.push(instruction[0] | (instruction.len() as u32) << 16);
        words.extend(&instruction[1..]);
    }
    words
}

#[derive(Default)]
pub struct Fixture {
    objects: Vec<ObjectInfo>,
    pub recipes: HashMap<Id, Vec<u8>>,
}

impl Fixture {
    /// Records an object, and returns its recipe's hash.
    pub fn id(&mut self, info: CreateInfo) -> Result<Id, EncodeError> {
        let lookup = |kind, handle: u64| {
            self.objects
                .get(handle as usize - 1)
                .cloned()
                .ok_or(EncodeError::Handle(kind))
        };
        // SAFETY: every create info in these tests is valid wherever Vulkan reads it.
        let encoded = unsafe { encode(info, &lookup) }?;
        let id = encoded.object.id;
        self.recipes.extend(
            encoded
                .modules
                .iter()
                .map(|(id, code)| (*id, code.to_vec())),
        );
        self.recipes.insert(id, encoded.bytes.into_owned());
        self.objects.push(encoded.object);
        Ok(id)
    }

    pub fn handle<H: Handle>(&mut self, info: CreateInfo) -> H {
        self.id(info).unwrap();
        H::from_raw(self.objects.len() as u64)
    }

    pub fn resolve(&self, id: Id) -> Result<ResolvedPipeline, DecodeError> {
        ResolvedPipeline::new(id, &mut |id| {
            Recipe::decode(self.recipes.get(&id).ok_or_else(DecodeError::missing)?).map(Arc::new)
        })
    }

    pub fn stage(&mut self, stage: vk::ShaderStageFlags, code: &[u32]) -> Stage<'static> {
        let module = self.handle(CreateInfo::Module(
            &vk::ShaderModuleCreateInfo::default().code(code),
        ));
        Stage::default().stage(stage).module(module).name(c"main")
    }

    pub fn compute(&mut self, code: &[u32]) -> vk::ComputePipelineCreateInfo<'static> {
        let layout = self.handle(CreateInfo::PipelineLayout(&Default::default()));
        vk::ComputePipelineCreateInfo::default()
            .layout(layout)
            .stage(self.stage(vk::ShaderStageFlags::COMPUTE, code))
    }

    /// A render pass of one subpass, with no depth, and a colour attachment unless `format` is undefined.
    pub fn render_pass(&mut self, format: vk::Format) -> vk::RenderPass {
        let count = usize::from(format != vk::Format::UNDEFINED);
        let attachments = [vk::AttachmentDescription::default()
            .format(format)
            .samples(vk::SampleCountFlags::TYPE_1)];
        let references = [vk::AttachmentReference::default()];
        let subpasses = [vk::SubpassDescription::default().color_attachments(&references[..count])];
        let info = vk::RenderPassCreateInfo::default()
            .attachments(&attachments[..count])
            .subpasses(&subpasses);
        self.handle(CreateInfo::RenderPass(&info))
    }

    /// A complete pipeline with one colour attachment and dynamic viewports.
    pub fn graphics(&mut self) -> vk::GraphicsPipelineCreateInfo<'static> {
        let code = shader(&[0, 4], &[]);
        let stages = [vk::ShaderStageFlags::VERTEX, vk::ShaderStageFlags::FRAGMENT]
            .map(|it| self.stage(it, &code));
        let samples = vk::PipelineMultisampleStateCreateInfo::default()
            .rasterization_samples(vk::SampleCountFlags::TYPE_1);
        vk::GraphicsPipelineCreateInfo::default()
            .stages(leak(stages))
            .vertex_input_state(leak(Default::default()))
            .input_assembly_state(leak(Default::default()))
            .viewport_state(leak(
                vk::PipelineViewportStateCreateInfo::default()
                    .viewport_count(1)
                    .scissor_count(1),
            ))
            .rasterization_state(leak(Default::default()))
            .multisample_state(leak(samples))
            .color_blend_state(leak(
                vk::PipelineColorBlendStateCreateInfo::default()
                    .attachments(leak([Default::default()])),
            ))
            .dynamic_state(dynamic(&[]))
            .layout(self.handle(CreateInfo::PipelineLayout(&Default::default())))
            .render_pass(self.render_pass(vk::Format::R8G8B8A8_UNORM))
    }
}

pub fn leak<T>(value: T) -> &'static mut T {
    Box::leak(Box::new(value))
}

/// Makes the viewport, the scissor and `others` dynamic.
pub fn dynamic(
    others: &[vk::DynamicState],
) -> &'static vk::PipelineDynamicStateCreateInfo<'static> {
    let states = [
        &[vk::DynamicState::VIEWPORT, vk::DynamicState::SCISSOR],
        others,
    ]
    .concat();
    leak(vk::PipelineDynamicStateCreateInfo::default().dynamic_states(states.leak()))
}
