use std::sync::Arc;

use ash::vk;
use fastrand::Rng;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::generate::{encoded, structure};
use super::scene::{Scene, keep, shader};
use crate::create_info::ROOTS;
use crate::{CreateInfo, Id, Plan, Program, Recipe};

#[track_caller]
fn refused(scene: &mut Scene, info: CreateInfo, why: &str) {
    let id = scene.id(info).unwrap();
    let error = scene.plan(id).unwrap_err().to_string();
    assert!(error.contains(why), "{error}");
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(12), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn a_recipe_that_is_cut_or_extended_is_refused(seed: u64, root in 0..ROOTS.len(), cut: prop::sample::Index) {
        let bytes = encoded(&structure(ROOTS[root].0, &mut Rng::with_seed(seed)), 1);
        prop_assert!(Recipe::decode(&bytes[..cut.index(bytes.len())]).is_err());
        prop_assert!(Recipe::decode(&[&bytes[..], &[0]].concat()).is_err());
    }

    #[test]
    fn a_changed_byte_is_refused_or_gives_another_recipe(seed: u64, root in 0..ROOTS.len(), at: prop::sample::Index, flip in 1_u8..) {
        let node = structure(ROOTS[root].0, &mut Rng::with_seed(seed));
        let mut bytes = encoded(&node, 1);
        *at.get_mut(&mut bytes) ^= flip;
        if let Ok(recipe) = Recipe::decode(&bytes) {
            prop_assert_ne!(recipe.node(), Some(&node));
            recipe.native(&|_| 1);
        }
    }

    #[test]
    fn a_plan_with_any_part_changed_is_refused(part: prop::sample::Index, at: prop::sample::Index, flip in 1_u8..) {
        let mut scene = Scene::default();
        let info = scene.graphics();
        let id = scene.id(CreateInfo::Graphics(&info)).unwrap();
        let part = part.get(scene.plan(id).unwrap().steps()).id();
        *at.get_mut(scene.recipes.get_mut(&part).unwrap()) ^= flip;
        prop_assert!(scene.plan(id).is_err());
    }

    #[test]
    fn a_program_reads_back_and_has_one_spelling(names in prop::collection::btree_set("[a-z_]{1,9}", 0..5), version: u32, at: prop::sample::Index, flip in 1_u8..) {
        let program = Program { engine: Some(c"Unreal".into()), version, features: names, ..Program::default() };
        let mut bytes = program.encode();
        prop_assert_eq!(Program::decode(&bytes), Ok(program.clone()));
        *at.get_mut(&mut bytes) ^= flip;
        prop_assert_ne!(Program::decode(&bytes), Ok(program));
    }
}

#[test]
fn a_false_length_and_an_oversized_recipe_are_refused_at_once() {
    let four_billion_sets = [0x13, 0, 0xff, 0xff, 0xff, 0xff, 0x0f, 1, 0];
    assert_eq!(
        Recipe::decode(&four_billion_sets).unwrap_err().to_string(),
        "it is cut short"
    );
    assert!(
        Recipe::decode(&vec![0x13; 3 << 20])
            .unwrap_err()
            .to_string()
            .contains("may have 2097152")
    );
}

#[test]
fn spirv_that_is_cut_anywhere_is_refused() {
    let code: Vec<_> = shader(&[5], &[&[17, 1]])
        .iter()
        .flat_map(|word| word.to_le_bytes())
        .collect();
    Recipe::decode(&code).unwrap();
    assert!((0..code.len()).all(|len| Recipe::decode(&code[..len]).is_err()));
}

fn link(scene: &mut Scene, library: vk::Pipeline) -> vk::GraphicsPipelineCreateInfo<'static> {
    let libraries = keep(vk::PipelineLibraryCreateInfoKHR::default().libraries(keep([library])));
    scene
        .graphics()
        .flags(vk::PipelineCreateFlags::LIBRARY_KHR)
        .push_next(libraries)
}

#[test]
fn libraries_that_are_nested_too_deeply_or_in_a_cycle_are_refused() {
    let mut scene = Scene::default();
    let mut info = scene.graphics().flags(vk::PipelineCreateFlags::LIBRARY_KHR);
    for _ in 0..40 {
        let library = scene.handle(CreateInfo::Graphics(&info));
        info = link(&mut scene, library);
    }
    refused(
        &mut scene,
        CreateInfo::Graphics(&info),
        "nested more than 16 deep",
    );

    // A store that gives the same link for every pipeline, its own library included.
    let id = scene.id(CreateInfo::Graphics(&info)).unwrap();
    let error = Plan::new(id, &mut |wanted| {
        let recipe = Recipe::decode(&scene.recipes[&wanted])?;
        Ok(Arc::new(if recipe.kind() == crate::Kind::Pipeline {
            Recipe::decode(&scene.recipes[&id])?
        } else {
            recipe
        }))
    });
    assert!(
        error
            .unwrap_err()
            .to_string()
            .contains("do not match its name")
    );
}

#[test]
fn a_part_that_is_missing_or_of_another_kind_is_named() {
    let mut scene = Scene::default();
    let info = scene.compute(&shader(&[5], &[]));
    let module_as_layout = vk::Handle::from_raw(vk::Handle::as_raw(info.stage.module));
    refused(
        &mut scene,
        CreateInfo::Compute(&info.layout(module_as_layout)),
        "it is a shader module",
    );
    let absent = Id([7; 32]);
    assert_eq!(
        scene.plan(absent).unwrap_err().to_string(),
        "pipeline 0707070707070707: it is missing or damaged"
    );
}

#[test]
fn what_a_driver_would_follow_out_of_bounds_is_refused() {
    let mut scene = Scene::default();
    let compute = scene.compute(&shader(&[5], &[]));
    let entries = [vk::SpecializationMapEntry {
        constant_id: 0,
        offset: 2,
        size: 4,
    }];
    let constants = vk::SpecializationInfo::default()
        .map_entries(&entries)
        .data(&[0; 4]);
    for (info, why) in [
        (
            compute.stage(compute.stage.specialization_info(&constants)),
            "outside its data",
        ),
        (
            compute.stage(compute.stage.name(c"other")),
            "no entry point \"other\"",
        ),
        (compute.layout(vk::PipelineLayout::null()), "has no layout"),
    ] {
        refused(&mut scene, CreateInfo::Compute(&info), why);
    }

    let references = [vk::AttachmentReference::default().attachment(3)];
    let subpasses = [vk::SubpassDescription::default().color_attachments(&references)];
    let pass = scene.handle(CreateInfo::RenderPass(
        &vk::RenderPassCreateInfo::default().subpasses(&subpasses),
    ));
    let whole = scene.graphics();
    let not_a_library = scene.handle(CreateInfo::Graphics(&whole));
    for (info, why) in [
        (whole.render_pass(pass), "the index 3, of 0"),
        (
            whole.color_blend_state(keep(Default::default())),
            "blends 0 of 1",
        ),
        (
            whole.dynamic_state(keep(Default::default())),
            "no pViewports",
        ),
        (
            vk::GraphicsPipelineCreateInfo {
                p_rasterization_state: std::ptr::null(),
                ..whole
            },
            "no pRasterizationState",
        ),
        (link(&mut scene, not_a_library), "not a library"),
    ] {
        refused(&mut scene, CreateInfo::Graphics(&info), why);
    }
}
