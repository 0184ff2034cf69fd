//! Generates random values for any structure in the table, such that Vulkan ignores none of them.

use fastrand::Rng;

use crate::create_info::{AttachmentUsage, ObjectState};
use crate::node::{Node, Value};
use crate::schema::{Member, Shape, Struct, Type};
use crate::table::structures as table;
use crate::{EncodeError, Id, Kind, ObjectInfo, OwnedCreateInfo, encode};

/// Encodes `node` through a create info in memory whose handles start at `first_handle`.
pub fn encoded(node: &Node, first_handle: u64) -> Vec<u8> {
    let owned = OwnedCreateInfo::new(node, &|id| first_handle + u64::from(id.0[0]), &|_| None);
    let lookup = |kind, handle: u64| {
        let state = match kind {
            Kind::RenderPass => ObjectState::Subpasses(
                [AttachmentUsage {
                    color: true,
                    depth: true,
                }]
                .into(),
            ),
            _ => ObjectState::None,
        };
        let byte = u8::try_from(handle - first_handle).map_err(|_| EncodeError::Handle(kind))?;
        Ok(ObjectInfo {
            id: Id([byte; 32]),
            state,
        })
    };
    // SAFETY: every pointer in the create info is null, or leads to as many values as its count says.
    unsafe { encode(owned.info(), &lookup) }
        .unwrap()
        .bytes
        .into_owned()
}

pub fn structure(def: &'static Struct, rng: &mut Rng) -> Node {
    let mut node = Node {
        def,
        values: Vec::new(),
        chain: Vec::new(),
    };
    for (index, member) in def.members.iter().enumerate() {
        let is_length = def.members.iter().any(|list| {
            matches!(list.shape, Shape::List(at) | Shape::OptionalList(at) | Shape::Mask(at) if usize::from(at) == index)
        });
        let variants: Vec<_> = def
            .members
            .iter()
            .filter_map(|it| match it.shape {
                Shape::Variant(at, value) if usize::from(at) == index => Some(value),
                _ => None,
            })
            .collect();
        let len = member
            .shape
            .len(|earlier| node.values[earlier].number().unwrap());
        node.values.push(match member.shape {
            Shape::One if member.name == "rasterizationSamples" => Value::Number(1 << rng.u8(..7)),
            Shape::One if !variants.is_empty() => {
                Value::Number(variants[rng.usize(..variants.len())].into())
            }
            Shape::One if is_length => Value::Number(rng.u64(..3)),
            Shape::One => value(member, rng),
            Shape::Text => Value::Bytes((0..rng.u8(..9)).map(|_| rng.u8(1..)).collect()),
            _ if len == 0 => Value::Null,
            Shape::Optional | Shape::OptionalList(_) | Shape::Mask(_) if rng.u8(..5) == 0 => {
                Value::Null
            }
            _ if matches!(member.ty, Type::U8) => {
                Value::Bytes((0..len).map(|_| rng.u8(..)).collect())
            }
            _ => Value::List((0..len).map(|_| value(member, rng)).collect()),
        });
    }
    for next in def.chain {
        if rng.bool() {
            node.chain.push(Node {
                chain: Vec::new(),
                ..structure(next, rng)
            });
        }
    }
    make_all_members_read(&mut node, rng);
    node.chain.sort_by_key(|next| next.def.s_type);
    node
}

fn value(member: &Member, rng: &mut Rng) -> Value {
    match member.ty {
        Type::Struct(def) => Value::Node(structure(def, rng)),
        Type::Handle(_) if member.name != "pLibraries" && rng.u8(..5) == 0 => Value::Null,
        Type::Handle(_) => Value::Handle(Id([rng.u8(..); 32])),
        _ if member.name == "pColorAttachmentFormats" => {
            Value::Number(rng.u64(1..=u32::MAX.into()))
        }
        _ if member.name == "pDynamicStates" => Value::Number(rng.u64(2..9)),
        ty => Value::Number(rng.u64(..=ty.max()) >> rng.u8(..32)),
    }
}

pub fn set(node: &mut Node, name: &str, value: Value) {
    let index = node
        .def
        .members
        .iter()
        .position(|member| member.name == name);
    node.values[index.unwrap()] = value;
}

fn make_all_members_read(node: &mut Node, rng: &mut Rng) {
    let fixed: &[(&str, u64)] = match node.def.name {
        "VkDescriptorSetLayoutBinding" if node.is_set("pImmutableSamplers") => {
            &[("descriptorType", 1)]
        }
        "VkPipelineShaderStageCreateInfo" => &[("stage", 2)],
        "VkGraphicsPipelineLibraryCreateInfoEXT" => &[("flags", 0xf)],
        "VkPipelineRasterizationStateCreateInfo" => &[("rasterizerDiscardEnable", 0)],
        "VkPipelineSampleLocationsStateCreateInfoEXT" => &[("sampleLocationsEnable", 1)],
        "VkPipelineViewportDepthClampControlCreateInfoEXT" => &[("depthClampMode", 1)],
        "VkPipelineViewportWScalingStateCreateInfoNV" => &[("viewportWScalingEnable", 1)],
        "VkPipelineCoverageModulationStateCreateInfoNV" => &[("coverageModulationTableEnable", 1)],
        _ => &[],
    };
    fixed
        .iter()
        .for_each(|(name, number)| set(node, name, Value::Number(*number)));

    let is_pipeline = node
        .def
        .members
        .iter()
        .any(|member| member.name == "basePipelineIndex");
    if is_pipeline || *node.def == table::PIPELINE_CREATE_FLAGS2_CREATE_INFO {
        let is_replaced = node
            .chained(&table::PIPELINE_CREATE_FLAGS2_CREATE_INFO)
            .is_some();
        let flags = if is_replaced {
            0
        } else {
            node.number("flags") & !0x8000_0306 | u64::from(!is_pipeline)
        };
        set(node, "flags", Value::Number(flags));
    }
    if is_pipeline {
        set(node, "basePipelineHandle", Value::Null);
        set(node, "basePipelineIndex", Value::Number(u32::MAX.into()));
    }
    if *node.def == table::GRAPHICS_PIPELINE_CREATE_INFO {
        define_all_subsets(node, rng);
    }
}

/// Gives a graphics pipeline every subset, a tessellation stage, and colour and depth attachments.
fn define_all_subsets(node: &mut Node, rng: &mut Rng) {
    let (rendering, subsets) = (
        &table::PIPELINE_RENDERING_CREATE_INFO,
        &table::GRAPHICS_PIPELINE_LIBRARY_CREATE_INFO_EXT,
    );
    node.chain
        .retain(|next| next.def != rendering && next.def != subsets);
    node.chain.push(structure(subsets, rng));
    set(node, "subpass", Value::Number(0));
    set(node, "stageCount", Value::Number(1));
    let stage = structure(&table::PIPELINE_SHADER_STAGE_CREATE_INFO, rng);
    set(node, "pStages", Value::List(vec![Value::Node(stage)]));
    if node.is_set("renderPass") {
        node.chain.retain(|next| {
            !next.def.name.starts_with("VkRendering")
                && *next.def != table::ATTACHMENT_SAMPLE_COUNT_INFO_AMD
                && *next.def != table::CUSTOM_RESOLVE_CREATE_INFO_EXT
        });
    } else {
        let mut all = std::iter::repeat_with(|| structure(rendering, rng));
        node.chain.extend(
            all.find(|it| {
                it.is_set("pColorAttachmentFormats") && it.is_set("depthAttachmentFormat")
            }),
        );
    }
}
