//! Shader objects in a pipeline's terms.
//!
//! A `VkShaderCreateInfoEXT` says what a pipeline's stage and its layout say, and has two more members. It is
//! recorded as those structures, so that their encoding, validation and requirements serve it too.

use std::marker::PhantomData;
use std::ptr;

use ash::vk::{self, ShaderCreateFlagsEXT as Flags, ShaderStageFlags as Stages};
use pipewarm_ash::internal::chain::{array, walk};

use crate::error::{DecodeError, EncodeError, ensure};
use crate::node::{Node, Value};
use crate::schema::{Member, Shape, Struct, Type};
use crate::table::structures as table;

/// One shader object, or all those that one call links. It is compiled, stored and counted as a whole.
#[repr(C)]
#[derive(Debug)]
pub struct ShaderGroup<'a> {
    count: u32,
    shaders: *const Shader<'a>,
    borrow: PhantomData<&'a [Shader<'a>]>,
}

/// The stage's chain starts with its code, and goes on with the shader's own chain.
#[repr(C)]
struct Shader<'a> {
    flags: Flags,
    next_stage: Stages,
    stage: vk::PipelineShaderStageCreateInfo<'a>,
    layout: vk::PipelineLayoutCreateInfo<'a>,
}

#[rustfmt::skip]
pub(crate) static SHADER_GROUP: Struct = Struct::new("vkCreateShadersEXT", None, "shaderObject", &[
    Member::new("createInfoCount", Type::U32, Shape::One),
    Member::new("pCreateInfos", Type::Struct(&SHADER), Shape::List(0)),
], &[]);

#[rustfmt::skip]
pub(crate) static SHADER: Struct = Struct::new("VkShaderCreateInfoEXT", None, "", &[
    Member::new("flags", Type::Flags(&table::SHADER_CREATE_FLAG_BITS_EXT), Shape::One),
    Member::new("nextStage", Type::Flags(&table::SHADER_STAGE_FLAG_BITS), Shape::One),
    Member::new("stage", Type::Struct(&table::PIPELINE_SHADER_STAGE_CREATE_INFO), Shape::One),
    Member::new("layout", Type::Struct(&table::PIPELINE_LAYOUT_CREATE_INFO), Shape::One),
], &[]);

impl<'a> ShaderGroup<'a> {
    /// Lends `f` the group of `infos`.
    ///
    /// # Errors
    ///
    /// One of them chains a structure that a pipeline's stage cannot.
    ///
    /// # Safety
    ///
    /// `infos` are valid for `vkCreateShadersEXT`, and their code is SPIR-V.
    pub unsafe fn with<T>(
        infos: &[vk::ShaderCreateInfoEXT<'_>],
        f: impl FnOnce(&ShaderGroup<'_>) -> Result<T, EncodeError>,
    ) -> Result<T, EncodeError> {
        // SAFETY: the caller promises valid create infos, and so valid chains.
        let mut chained = infos.iter().flat_map(|info| unsafe { walk(info.p_next) });
        // The encoder omits some structures that mean nothing in a stage, but do in a shader object.
        if let Some((s_type, _)) = chained.find(|(s_type, _)| !extends_stage(*s_type)) {
            return Err(EncodeError::Structure(s_type.as_raw()));
        }
        let code_of = |info: &vk::ShaderCreateInfoEXT<'_>| vk::ShaderModuleCreateInfo {
            p_next: info.p_next,
            code_size: info.code_size,
            p_code: info.p_code.cast(),
            ..Default::default()
        };
        let codes: Vec<_> = infos.iter().map(code_of).collect();
        let shaders = infos.iter().zip(&codes).map(|(info, code)| Shader {
            flags: info.flags,
            next_stage: info.next_stage,
            stage: vk::PipelineShaderStageCreateInfo {
                p_next: ptr::from_ref(code).cast(),
                stage: info.stage,
                p_name: info.p_name,
                p_specialization_info: info.p_specialization_info,
                ..Default::default()
            },
            layout: vk::PipelineLayoutCreateInfo {
                set_layout_count: info.set_layout_count,
                p_set_layouts: info.p_set_layouts,
                push_constant_range_count: info.push_constant_range_count,
                p_push_constant_ranges: info.p_push_constant_ranges,
                ..Default::default()
            },
        });
        let shaders: Vec<_> = shaders.collect();
        f(&ShaderGroup {
            count: shaders.len() as u32,
            shaders: shaders.as_ptr(),
            borrow: PhantomData,
        })
    }

    /// The arguments for `vkCreateShadersEXT`.
    ///
    /// # Safety
    ///
    /// The group is from [`ShaderGroup::with`] or [`ResolvedPipeline`](crate::ResolvedPipeline).
    pub unsafe fn create_infos(&self) -> Vec<vk::ShaderCreateInfoEXT<'a>> {
        // SAFETY: both sources give `count` shaders.
        let shaders = unsafe { array(self.shaders, self.count) }.iter();
        let infos = shaders.map(|shader| {
            let Shader { stage, layout, .. } = shader;
            // SAFETY: both sources put the code first in each stage's chain.
            let code = unsafe { &*stage.p_next.cast::<vk::ShaderModuleCreateInfo<'_>>() };
            vk::ShaderCreateInfoEXT {
                p_next: code.p_next,
                flags: shader.flags,
                stage: stage.stage,
                next_stage: shader.next_stage,
                code_type: vk::ShaderCodeTypeEXT::SPIRV,
                code_size: code.code_size,
                p_code: code.p_code.cast(),
                p_name: stage.p_name,
                set_layout_count: layout.set_layout_count,
                p_set_layouts: layout.p_set_layouts,
                push_constant_range_count: layout.push_constant_range_count,
                p_push_constant_ranges: layout.p_push_constant_ranges,
                p_specialization_info: stage.p_specialization_info,
                ..Default::default()
            }
        });
        infos.collect()
    }
}

fn extends_stage(s_type: vk::StructureType) -> bool {
    let stage = &table::PIPELINE_SHADER_STAGE_CREATE_INFO;
    s_type == vk::StructureType::VALIDATION_FEATURES_EXT || stage.chained(s_type.as_raw()).is_some()
}

pub(crate) fn validate(group: &Node) -> Result<(), DecodeError> {
    let (count, mut stages) = (group.number("createInfoCount"), 0);
    ensure!(count > 0, "it has no shader");
    for shader in group.nodes("pCreateInfos") {
        let is_linked = shader.number("flags") & u64::from(Flags::LINK_STAGE.as_raw()) != 0;
        ensure!(
            is_linked == (count > 1),
            "it is neither one shader nor several that are linked"
        );
        for stage in shader.nodes("stage") {
            ensure!(
                matches!(stage.get("module"), Value::InlineCode(_)),
                "a shader object has no code"
            );
            ensure!(stage.number("stage") & stages == 0, "it has a stage twice");
            stages |= stage.number("stage");
        }
    }
    Ok(())
}
