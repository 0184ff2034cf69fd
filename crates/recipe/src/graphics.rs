//! Queries about a whole graphics pipeline's recipe.

use ash::vk::{self, DynamicState};
use pipewarm_core::subsets::{self, Subsets};

use crate::node::Node;
use crate::table::structures as table;

/// The effective create flags of any kind of pipeline. Chained 64-bit flags replace the `flags` member.
pub fn flags(pipeline: &Node) -> u64 {
    pipeline
        .chained(&table::PIPELINE_CREATE_FLAGS2_CREATE_INFO)
        .unwrap_or(pipeline)
        .number("flags")
}

/// Whether a pipeline has `VK_PIPELINE_CREATE_2_DESCRIPTOR_HEAP_BIT_EXT`, and so has no layout.
pub fn uses_descriptor_heaps(pipeline: &Node) -> bool {
    flags(pipeline) & 1 << 36 != 0
}

pub fn is_library(pipeline: &Node) -> bool {
    flags(pipeline) & vk::PipelineCreateFlags2KHR::LIBRARY.as_raw() != 0
}

#[derive(Clone, Copy)]
pub struct Graphics<'a>(pub &'a Node);

impl<'a> Graphics<'a> {
    pub fn libraries(self) -> Option<&'a Node> {
        self.0
            .chained(&table::PIPELINE_LIBRARY_CREATE_INFO_KHR)
            .filter(|all| all.number("libraryCount") > 0)
    }

    /// The state subsets that the create info defines, not counting those of its libraries.
    pub fn subsets(self) -> Subsets {
        let named = self
            .0
            .chained(&table::GRAPHICS_PIPELINE_LIBRARY_CREATE_INFO_EXT);
        let named = named.map(|it| Subsets::from_bits_retain(it.number("flags") as u32));
        subsets::own(
            named,
            0,
            Some(flags(self.0)),
            self.libraries().is_some().into(),
        )
        .unwrap_or_default()
    }

    /// The structure that gives the formats of the attachments that are drawn to without a render pass.
    pub fn attachment_formats(self) -> Option<&'a Node> {
        let resolve = self.0.chained(&table::CUSTOM_RESOLVE_CREATE_INFO_EXT);
        resolve
            .filter(|it| it.is_set("customResolve"))
            .or(self.0.chained(&table::PIPELINE_RENDERING_CREATE_INFO))
    }

    pub fn dynamic_states(self) -> impl Iterator<Item = DynamicState> + use<'a> {
        let all = self
            .0
            .nodes("pDynamicState")
            .flat_map(|all| all.numbers("pDynamicStates"));
        all.map(|state| DynamicState::from_raw(state as i32))
    }

    pub fn is_dynamic(self, state: DynamicState) -> bool {
        self.dynamic_states().any(|each| each == state)
    }

    pub fn has_stage(self, stage: vk::ShaderStageFlags) -> bool {
        self.0
            .nodes("pStages")
            .any(|each| each.number("stage") == u64::from(stage.as_raw()))
    }

    pub fn discards(self) -> bool {
        !self.is_dynamic(DynamicState::RASTERIZER_DISCARD_ENABLE)
            && self
                .0
                .nodes("pRasterizationState")
                .any(|state| state.is_set("rasterizerDiscardEnable"))
    }
}
