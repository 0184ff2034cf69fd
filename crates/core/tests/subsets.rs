//! The subset rules of `VK_EXT_graphics_pipeline_library`.

use pipewarm_core::subsets::{
    PreRasterization, SubsetError, Subsets, check_complete, is_complete, is_library, own, required,
    with_libraries,
};

const LIBRARY: u32 = 0x800;
const INPUT: Subsets = Subsets::VERTEX_INPUT;
const SHADERS: Subsets = Subsets::PRE_RASTERIZATION;
const FRAGMENT: Subsets = Subsets::FRAGMENT_SHADER;
const OUTPUT: Subsets = Subsets::FRAGMENT_OUTPUT;

fn every_combination() -> impl Iterator<Item = Subsets> {
    (0..16).map(Subsets::from_bits_retain)
}

#[track_caller]
fn assert_says(error: SubsetError, words: &[&str]) {
    let message = error.to_string();
    assert!(words.iter().all(|word| message.contains(word)), "{message}");
}

#[test]
fn the_values_are_vulkans() {
    let bits = [INPUT, SHADERS, FRAGMENT, OUTPUT].map(|subset| subset.bits());
    assert_eq!(bits, [0x1, 0x2, 0x4, 0x8]);
}

#[test]
fn the_structure_decides_whatever_else_is_set() {
    for subsets in every_combination().skip(1) {
        for (flags, libraries) in [(0, 0), (LIBRARY, 0), (0, 2), (LIBRARY, 2)] {
            assert_eq!(own(Some(subsets), flags, None, libraries), Ok(subsets));
        }
    }
}

#[test]
fn a_library_or_a_link_without_the_structure_makes_nothing() {
    assert_eq!(own(None, LIBRARY, None, 0), Ok(Subsets::empty()));
    assert_eq!(own(None, 0, None, 1), Ok(Subsets::empty()));
}

#[test]
fn an_ordinary_create_info_makes_all_four() {
    assert_eq!(own(None, 0, None, 0), Ok(Subsets::all()));
    assert_eq!(own(None, !LIBRARY, None, 0), Ok(Subsets::all()));
}

#[test]
fn chained_flags_replace_the_create_infos() {
    assert!(is_library(LIBRARY, None));
    assert!(!is_library(LIBRARY, Some(!0x800)));
    assert_eq!(own(None, LIBRARY, Some(0), 0), Ok(Subsets::all()));
    assert_eq!(own(None, 0, Some(0x800), 0), Ok(Subsets::empty()));
}

#[test]
fn empty_flags_are_refused() {
    let error = own(Some(Subsets::empty()), LIBRARY, None, 0).unwrap_err();
    assert_eq!(error, SubsetError::EmptyFlags);
    assert_says(error, &["are 0", "EXT-flags-requiredbitmask"]);
}

#[test]
fn unknown_bits_are_refused_and_named() {
    let odd = Subsets::from_bits_retain(0x52);
    let expected = SubsetError::UnknownFlags {
        flags: 0x52,
        bits: 0x50,
    };
    assert_eq!(own(Some(odd), LIBRARY, None, 0), Err(expected));
    assert_eq!(with_libraries(odd, &[]), Err(expected));
    assert_eq!(with_libraries(INPUT, &[odd]), Err(expected));
    assert_says(expected, &["0x52", "0x50", "EXT-flags-parameter"]);
}

#[test]
fn libraries_add_up_exactly_when_no_subset_comes_twice() {
    for own in every_combination() {
        for first in every_combination() {
            for second in every_combination() {
                let given = [own, first, second].map(|subsets| subsets.iter().count());
                let all = own | first | second;
                let once = given.iter().sum::<usize>() == all.iter().count();
                assert_eq!(
                    with_libraries(own, &[first, second]).ok(),
                    once.then_some(all)
                );
            }
        }
    }
}

#[test]
fn a_repeated_subset_is_named_with_its_library() {
    let error = with_libraries(INPUT, &[SHADERS, INPUT | SHADERS | OUTPUT]).unwrap_err();
    let subsets = INPUT | SHADERS;
    assert_eq!(error, SubsetError::Repeated { index: 1, subsets });
    assert_says(
        error,
        &[
            "library 1",
            "VERTEX_INPUT | PRE_RASTERIZATION",
            "pLibraries-06611",
        ],
    );
}

#[test]
fn an_ordinary_pipeline_needs_all_four() {
    for state in every_combination() {
        assert_eq!(
            is_complete(state, PreRasterization::empty()),
            state.is_all()
        );
    }
}

#[test]
fn mesh_shading_needs_no_vertex_input() {
    assert_eq!(
        required(PreRasterization::MESH_SHADING),
        SHADERS | FRAGMENT | OUTPUT
    );
}

#[test]
fn rasterizer_discard_needs_no_fragment_state() {
    assert_eq!(required(PreRasterization::DISCARD), INPUT | SHADERS);
    assert_eq!(
        required(PreRasterization::DISCARD | PreRasterization::MESH_SHADING),
        SHADERS
    );
}

#[test]
fn dynamic_discard_needs_the_fragment_state_whatever_the_static_value() {
    let dynamic = PreRasterization::DYNAMIC_DISCARD;
    assert_eq!(required(dynamic), Subsets::all());
    assert_eq!(
        required(dynamic | PreRasterization::DISCARD),
        Subsets::all()
    );
}

#[test]
fn nothing_is_complete_without_pre_rasterization_and_a_spare_subset_does_no_harm() {
    for shaders in (0..8).map(PreRasterization::from_bits_retain) {
        assert!(!is_complete(Subsets::all() - SHADERS, shaders));
        assert!(is_complete(Subsets::all(), shaders));
        for state in every_combination() {
            assert_eq!(
                check_complete(state, shaders).is_ok(),
                is_complete(state, shaders)
            );
        }
    }
}

#[test]
fn an_incomplete_pipeline_names_what_it_lacks_and_the_rule() {
    for (lacking, words) in [
        (Subsets::all(), ["has no subset", "flags-08901"]),
        (SHADERS, ["lacks PRE_RASTERIZATION", "flags-08901"]),
        (INPUT, ["lacks VERTEX_INPUT", "flags-08899"]),
        (FRAGMENT, ["lacks FRAGMENT_SHADER", "flags-08909"]),
        (OUTPUT, ["lacks FRAGMENT_OUTPUT", "flags-08909"]),
    ] {
        let checked = check_complete(Subsets::all() - lacking, PreRasterization::empty());
        assert_says(checked.unwrap_err(), &words);
    }
}
