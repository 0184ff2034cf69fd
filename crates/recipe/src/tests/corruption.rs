use std::sync::Arc;

use ash::vk;
use fastrand::Rng;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::fixture::{Fixture, leak, shader};
use super::generate::{encoded, structure};
use crate::create_info::ROOTS;
use crate::{AppInfo, CreateInfo, Id, Recipe, ResolvedPipeline};

#[track_caller]
fn assert_rejected(fixture: &mut Fixture, info: CreateInfo, why: &str) {
    let id = fixture.id(info).unwrap();
    let error = fixture.resolve(id).unwrap_err().to_string();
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
            recipe.create_info(&|_| 1, &|_| Some(&[]));
        }
    }

    #[test]
    fn a_pipeline_with_any_dependency_changed_is_refused(part: prop::sample::Index, at: prop::sample::Index, flip in 1_u8..) {
        let mut fixture = Fixture::default();
        let info = fixture.graphics();
        let id = fixture.id(CreateInfo::Graphics(&info)).unwrap();
        let part = part.get(fixture.resolve(id).unwrap().recipes()).id();
        *at.get_mut(fixture.recipes.get_mut(&part).unwrap()) ^= flip;
        prop_assert!(fixture.resolve(id).is_err());
    }

    #[test]
    fn app_info_round_trips_and_has_one_encoding(names in prop::collection::btree_set("[a-z_]{1,9}", 0..5), version: u32, at: prop::sample::Index, flip in 1_u8..) {
        let program = AppInfo { engine: Some(c"Unreal".into()), version, features: names, ..AppInfo::default() };
        let mut bytes = program.encode();
        prop_assert_eq!(AppInfo::decode(&bytes), Ok(program.clone()));
        *at.get_mut(&mut bytes) ^= flip;
        prop_assert_ne!(AppInfo::decode(&bytes), Ok(program));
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

fn link(fixture: &mut Fixture, library: vk::Pipeline) -> vk::GraphicsPipelineCreateInfo<'static> {
    let libraries = leak(vk::PipelineLibraryCreateInfoKHR::default().libraries(leak([library])));
    fixture
        .graphics()
        .flags(vk::PipelineCreateFlags::LIBRARY_KHR)
        .push_next(libraries)
}

#[test]
fn libraries_that_are_nested_too_deeply_or_in_a_cycle_are_refused() {
    let mut fixture = Fixture::default();
    let mut info = fixture
        .graphics()
        .flags(vk::PipelineCreateFlags::LIBRARY_KHR);
    for _ in 0..40 {
        let library = fixture.handle(CreateInfo::Graphics(&info));
        info = link(&mut fixture, library);
    }
    assert_rejected(
        &mut fixture,
        CreateInfo::Graphics(&info),
        "nested more than 16 deep",
    );

    // This loader returns the same linked pipeline for every pipeline, so it becomes its own library.
    let id = fixture.id(CreateInfo::Graphics(&info)).unwrap();
    let error = ResolvedPipeline::new(id, &mut |wanted| {
        let recipe = Recipe::decode(&fixture.recipes[&wanted])?;
        Ok(Arc::new(if recipe.kind() == crate::Kind::Pipeline {
            Recipe::decode(&fixture.recipes[&id])?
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
fn a_dependency_that_is_missing_or_of_another_kind_is_named() {
    let mut fixture = Fixture::default();
    let info = fixture.compute(&shader(&[5], &[]));
    let module_as_layout = vk::Handle::from_raw(vk::Handle::as_raw(info.stage.module));
    assert_rejected(
        &mut fixture,
        CreateInfo::Compute(&info.layout(module_as_layout)),
        "it is a shader module",
    );
    let absent = Id([7; 32]);
    assert_eq!(
        fixture.resolve(absent).unwrap_err().to_string(),
        "pipeline 0707070707070707: it is missing or damaged"
    );
}

#[test]
fn what_a_driver_would_follow_out_of_bounds_is_refused() {
    let mut fixture = Fixture::default();
    let compute = fixture.compute(&shader(&[5], &[]));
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
        assert_rejected(&mut fixture, CreateInfo::Compute(&info), why);
    }

    let references = [vk::AttachmentReference::default().attachment(3)];
    let subpasses = [vk::SubpassDescription::default().color_attachments(&references)];
    let pass = fixture.handle(CreateInfo::RenderPass(
        &vk::RenderPassCreateInfo::default().subpasses(&subpasses),
    ));
    let whole = fixture.graphics();
    let not_a_library = fixture.handle(CreateInfo::Graphics(&whole));
    for (info, why) in [
        (whole.render_pass(pass), "the index 3, of 0"),
        (
            whole.color_blend_state(leak(Default::default())),
            "blends 0 of 1",
        ),
        (
            whole.dynamic_state(leak(Default::default())),
            "no pViewports",
        ),
        (
            vk::GraphicsPipelineCreateInfo {
                p_rasterization_state: std::ptr::null(),
                ..whole
            },
            "no pRasterizationState",
        ),
        (link(&mut fixture, not_a_library), "not a library"),
    ] {
        assert_rejected(&mut fixture, CreateInfo::Graphics(&info), why);
    }
}

#[test]
fn a_recipe_that_captures_binaries_is_refused() {
    let mut fixture = Fixture::default();
    let info = fixture.compute(&shader(&[5], &[]));
    let id = fixture.id(CreateInfo::Compute(&info)).unwrap();
    // The flags are the varint after the tag, and this one is bit 31.
    let mut bytes = fixture.recipes[&id].clone();
    bytes.splice(1..2, [0x80, 0x80, 0x80, 0x80, 0x08]);
    let id = Id::of(&bytes);
    fixture.recipes.insert(id, bytes);
    let error = fixture.resolve(id).unwrap_err().to_string();
    assert!(error.ends_with("invalid with a cache"), "{error}");
}
