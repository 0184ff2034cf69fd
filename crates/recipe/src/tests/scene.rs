//! Objects made from ash's own structures, as a program would make them, with no driver.

use std::collections::HashMap;
use std::sync::Arc;

use ash::vk::{self, Handle};

use crate::{CreateInfo, Damage, Id, Known, Plan, Recipe, Unrecordable, encode};

pub type Stage<'a> = vk::PipelineShaderStageCreateInfo<'a>;

/// A module with `main` for each of `models`, and these other instructions: each an opcode and its operands.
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
pub struct Scene {
    known: Vec<Known>,
    pub recipes: HashMap<Id, Vec<u8>>,
}

impl Scene {
    /// Records an object. Every create info in these tests is valid wherever Vulkan reads it.
    pub fn id(&mut self, info: CreateInfo) -> Result<Id, Unrecordable> {
        let known = |kind, handle: u64| {
            self.known
                .get(handle as usize - 1)
                .cloned()
                .ok_or(Unrecordable::Handle(kind))
        };
        // SAFETY: as above.
        let encoded = unsafe { encode(info, &known) }?;
        let id = encoded.known.id;
        self.recipes.extend(
            encoded
                .modules
                .iter()
                .map(|(id, code)| (*id, code.to_vec())),
        );
        self.recipes.insert(id, encoded.bytes.into_owned());
        self.known.push(encoded.known);
        Ok(id)
    }

    pub fn handle<H: Handle>(&mut self, info: CreateInfo) -> H {
        self.id(info).unwrap();
        H::from_raw(self.known.len() as u64)
    }

    pub fn plan(&self, id: Id) -> Result<Plan, Damage> {
        Plan::new(id, &mut |id| {
            Recipe::decode(self.recipes.get(&id).ok_or_else(Damage::missing)?).map(Arc::new)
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

    /// One subpass, with a colour attachment unless the format is undefined, and no depth.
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

    /// A whole pipeline with one colour attachment, and dynamic viewports.
    pub fn graphics(&mut self) -> vk::GraphicsPipelineCreateInfo<'static> {
        let code = shader(&[0, 4], &[]);
        let stages = [vk::ShaderStageFlags::VERTEX, vk::ShaderStageFlags::FRAGMENT]
            .map(|it| self.stage(it, &code));
        let samples = vk::PipelineMultisampleStateCreateInfo::default()
            .rasterization_samples(vk::SampleCountFlags::TYPE_1);
        vk::GraphicsPipelineCreateInfo::default()
            .stages(keep(stages))
            .vertex_input_state(keep(Default::default()))
            .input_assembly_state(keep(Default::default()))
            .viewport_state(keep(
                vk::PipelineViewportStateCreateInfo::default()
                    .viewport_count(1)
                    .scissor_count(1),
            ))
            .rasterization_state(keep(Default::default()))
            .multisample_state(keep(samples))
            .color_blend_state(keep(
                vk::PipelineColorBlendStateCreateInfo::default()
                    .attachments(keep([Default::default()])),
            ))
            .dynamic_state(dynamic(&[]))
            .layout(self.handle(CreateInfo::PipelineLayout(&Default::default())))
            .render_pass(self.render_pass(vk::Format::R8G8B8A8_UNORM))
    }
}

pub fn keep<T>(value: T) -> &'static mut T {
    Box::leak(Box::new(value))
}

/// The viewport, the scissor, and `others`.
pub fn dynamic(
    others: &[vk::DynamicState],
) -> &'static vk::PipelineDynamicStateCreateInfo<'static> {
    let states = [
        &[vk::DynamicState::VIEWPORT, vk::DynamicState::SCISSOR],
        others,
    ]
    .concat();
    keep(vk::PipelineDynamicStateCreateInfo::default().dynamic_states(states.leak()))
}
