//! What the driver was given for each part, as text that is equal for equal state.

use std::collections::BTreeMap;
use std::fmt::Debug;
use std::sync::Mutex;
use std::{ptr, slice};

use ash::vk::{self, PipelineCreateFlags as Flags};

use crate::spy::{self, find};

#[derive(Clone, Debug, PartialEq)]
pub struct Part {
    pub subset: u32,
    pub dynamic_states: Vec<vk::DynamicState>,
    pub view_mask: u32,
    rest: Vec<String>,
}

/// The parts of each pipeline: a library's own, or those of the libraries that it links.
static PARTS: Mutex<BTreeMap<vk::Pipeline, Vec<Part>>> = Mutex::new(BTreeMap::new());

pub fn parts_of(pipeline: vk::Pipeline) -> Vec<Part> {
    PARTS.lock().unwrap()[&pipeline].clone()
}

/// Records a pipeline's parts, as a [`spy::Spy::after`] callback.
///
/// # Safety
///
/// `info` is valid, and a pointer in it that Vulkan ignores is null or [`ptr::dangling`].
pub unsafe fn note(
    info: &vk::GraphicsPipelineCreateInfo<'_>,
    _: vk::PipelineCache,
    made: vk::Pipeline,
) {
    let mut known = PARTS.lock().unwrap();
    // SAFETY: the caller promises a valid `info`, whose ignored pointers are null or dangling.
    let parts = unsafe {
        let libraries = find::<vk::PipelineLibraryCreateInfoKHR<'_>>(info.p_next);
        let own = find::<vk::GraphicsPipelineLibraryCreateInfoEXT<'_>>(info.p_next);
        match (libraries, own) {
            (None, Some(own)) => vec![part(info, (*own).flags.as_raw())],
            (Some(it), None) => (array((*it).p_libraries, (*it).library_count).iter())
                .flat_map(|library| known[library].clone())
                .collect(),
            _ => Vec::new(),
        }
    };
    known.insert(made, parts);
}

/// # Safety
///
/// `first` is null, dangling or valid.
unsafe fn array<'a, T>(first: *const T, count: u32) -> &'a [T] {
    match first.is_null() || first == ptr::dangling() {
        true => &[],
        // SAFETY: the caller promises that any other pointer is valid.
        false => unsafe { slice::from_raw_parts(first, count as usize) },
    }
}

/// A value's fields, but for its pointers.
fn fields(value: impl Debug) -> String {
    let text = format!("{value:?}");
    let fields = text.split(", ").filter(|field| !field.starts_with("p_"));
    fields.collect::<Vec<_>>().join(", ")
}

/// # Safety
///
/// As for [`note`].
unsafe fn part(info: &vk::GraphicsPipelineCreateInfo<'_>, subset: u32) -> Part {
    /// Each structure that the pointer leads to, and what `$more` reads through it.
    macro_rules! state {
        ($pointer:expr) => {
            fields(array($pointer, 1))
        };
        ($pointer:expr, $it:ident => $more:expr) => {
            fields(Vec::from_iter(
                array($pointer, 1).iter().map(|$it| ($it, $more)),
            ))
        };
    }
    macro_rules! chained {
        ($structure:ident) => {
            find::<vk::$structure<'_>>(info.p_next).map_or(ptr::null(), <*mut _>::cast_const)
        };
    }
    // SAFETY: the caller promises a valid `info`, whose ignored pointers are null or dangling.
    unsafe {
        let stages = array(info.p_stages, info.stage_count).iter();
        let stages = stages.map(|stage| {
            let constants = &*stage.p_specialization_info;
            (
                stage,
                array(constants.p_data.cast::<u8>(), constants.data_size as u32),
            )
        });
        let rendering = chained!(PipelineRenderingCreateInfo);
        let flags = spy::flags_in_force(info) & !Flags::FAIL_ON_PIPELINE_COMPILE_REQUIRED;
        let rest = vec![
            fields((flags, info.layout, info.render_pass, info.subpass)),
            fields(Vec::from_iter(stages)),
            state!(info.p_vertex_input_state, it => array(it.p_vertex_binding_descriptions, 1)),
            state!(info.p_input_assembly_state),
            state!(info.p_tessellation_state),
            state!(info.p_viewport_state, it => (array(it.p_viewports, 1), array(it.p_scissors, 1))),
            state!(info.p_rasterization_state),
            state!(info.p_multisample_state),
            state!(info.p_depth_stencil_state),
            state!(info.p_color_blend_state, it => array(it.p_attachments, it.attachment_count)),
            state!(rendering),
            state!(chained!(PipelineRobustnessCreateInfoEXT)),
            state!(chained!(PipelineDiscardRectangleStateCreateInfoEXT)),
        ];
        let dynamic = array(info.p_dynamic_state, 1).iter();
        let dynamic = dynamic.flat_map(|it| array(it.p_dynamic_states, it.dynamic_state_count));
        Part {
            subset,
            dynamic_states: dynamic.copied().collect(),
            view_mask: rendering.as_ref().map_or(0, |it| it.view_mask),
            rest,
        }
    }
}
