use std::collections::HashSet;
use std::ptr;

use ash::vk::{self, ShaderCreateFlagsEXT as Flags, ShaderStageFlags as Stages};

use super::fixture::{Fixture, leak, shader};
use crate::{CreateInfo, EncodeError, Id, ShaderGroup};

type Info = vk::ShaderCreateInfoEXT<'static>;

fn with_code(info: Info, models: &[u32]) -> Info {
    let code = shader(models, &[]).leak();
    Info {
        code_type: vk::ShaderCodeTypeEXT::SPIRV,
        code_size: size_of_val(code),
        p_code: code.as_ptr().cast(),
        ..info
    }
}

fn vertex() -> Info {
    with_code(Info::default(), &[0, 4])
        .stage(Stages::VERTEX)
        .name(c"main")
}

fn id(fixture: &mut Fixture, infos: &[Info]) -> Result<Id, EncodeError> {
    // SAFETY: every pointer in these tests' create infos is valid.
    unsafe { ShaderGroup::with(infos, |group| fixture.id(CreateInfo::ShaderObjects(group))) }
}

#[test]
fn each_member_of_a_shader_object_changes_its_recipe_and_comes_back() {
    let (mut fixture, usual) = (Fixture::default(), vertex());
    let layout = fixture.handle(CreateInfo::SetLayout(&Default::default()));
    let subgroups = leak(vk::ShaderRequiredSubgroupSizeCreateInfoEXT::default());
    let all = [
        usual,
        usual.push_next(subgroups),
        usual.flags(Flags::NO_TASK_SHADER),
        usual.stage(Stages::FRAGMENT),
        usual.next_stage(Stages::FRAGMENT),
        with_code(usual, &[0]),
        usual.name(c"other"),
        usual.set_layouts(leak([layout])),
        usual.push_constant_ranges(leak([Default::default()])),
        usual.specialization_info(leak(Default::default())),
    ];
    let ids: HashSet<_> = all
        .iter()
        .map(|it| id(&mut fixture, &[*it]).unwrap())
        .collect();
    assert_eq!(ids.len(), all.len());
    // SAFETY: the create infos are valid, and the group is from `with`.
    let back =
        unsafe { ShaderGroup::with(&all, |group| Ok(format!("{:?}", group.create_infos()))) };
    assert_eq!(back, Ok(format!("{all:?}")));
}

#[test]
fn a_shader_object_with_a_structure_that_a_stage_cannot_have_gets_no_recipe() {
    const CUSTOM_RESOLVE: i32 = 1_000_628_002;
    let next = vk::BaseInStructure {
        s_type: vk::StructureType::from_raw(CUSTOM_RESOLVE),
        ..Default::default()
    };
    let mut info = vertex();
    info.p_next = ptr::from_ref(&next).cast();
    let refused = id(&mut Fixture::default(), &[info]);
    assert_eq!(refused, Err(EncodeError::Structure(CUSTOM_RESOLVE)));
}

#[test]
fn a_group_is_one_shader_or_linked_ones_of_different_stages() {
    let (mut fixture, linked) = (Fixture::default(), vertex().flags(Flags::LINK_STAGE));
    for (infos, is_valid) in [
        (&[vertex()][..], true),
        (&[linked, linked.stage(Stages::FRAGMENT)], true),
        (&[], false),
        (&[linked], false),
        (&[linked, linked], false),
        (&[linked, vertex().stage(Stages::FRAGMENT)], false),
        (&[vertex().name(c"absent")], false),
    ] {
        let id = id(&mut fixture, infos).unwrap();
        assert_eq!(fixture.resolve(id).is_ok(), is_valid, "{infos:?}");
    }
}
