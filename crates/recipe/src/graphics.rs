//! A graphics pipeline's recipe, seen as a whole.

use ash::vk::{self, DynamicState};
use pipewarm_core::subsets::{self, Subsets};

use crate::node::Node;
use crate::table::structures as table;

/// The flags in force in any kind of pipeline.
pub fn flags(pipeline: &Node) -> u64 {
    pipeline
        .chained(&table::PIPELINE_CREATE_FLAGS2_CREATE_INFO)
        .unwrap_or(pipeline)
        .number("flags")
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

    /// The subsets that it describes itself.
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
                .any(|state| state.is("rasterizerDiscardEnable"))
    }
}
