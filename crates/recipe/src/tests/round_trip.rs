use std::collections::BTreeSet;
use std::fmt::Write;
use std::process::Command;

use ash::vk;
use fastrand::Rng;

use super::fixture::Fixture;
use super::generate::{encoded, structure};
use crate::create_info::ROOTS;
use crate::node::{Node, Value};
use crate::table::structures::{ALL, CLEAR_COLOR_VALUE};
use crate::{CreateInfo, Recipe};

fn samples(rounds: u64) -> impl Iterator<Item = Node> {
    (0..rounds).flat_map(|seed| {
        ROOTS
            .iter()
            .map(move |(def, _)| structure(def, &mut Rng::with_seed(seed)))
    })
}

#[test]
fn every_structure_in_the_table_survives_a_round_trip() {
    let mut unseen: BTreeSet<_> = ALL.iter().map(|def| def.name).collect();
    for node in samples(200) {
        let bytes = encoded(&node, 1);
        assert_eq!(Recipe::decode(&bytes).unwrap().node(), Some(&node));
        for inner in node.descendants() {
            unseen.remove(inner.def.name);
        }
    }
    assert_eq!(unseen, BTreeSet::new());
}

/// The round trip uses the table in both directions, so it cannot see a wrong offset.
#[cfg(unix)]
#[test]
fn the_table_lays_out_every_structure_as_the_c_compiler_does() {
    let mut source = String::from("#include <stddef.h>\n#include <vulkan_core.h>\n");
    for def in ALL {
        let name = def.name;
        writeln!(
            source,
            "_Static_assert(sizeof({name}) == {}, \"{name}\");",
            def.size
        )
        .unwrap();
        for (offset, member) in def.fields().filter(|_| **def != CLEAR_COLOR_VALUE) {
            writeln!(
                source,
                "_Static_assert(offsetof({name}, {}) == {offset}, \"{name}\");",
                member.name
            )
            .unwrap();
        }
    }
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("layout.c");
    std::fs::write(&file, source).unwrap();
    #[cfg(target_arch = "x86_64")]
    let (compiler, header, include) = (
        String::from("cc"),
        xtask::drivers::registry_header().unwrap(),
        xtask::drivers::include_dir().unwrap(),
    );
    #[cfg(not(target_arch = "x86_64"))]
    let (compiler, header, include) = {
        let given = |name| std::env::var(name).expect("run `cargo xtask test-cross`");
        let path = |name| std::path::PathBuf::from(given(name));
        (
            given("TEST_CC"),
            path("TEST_VULKAN_CORE_H"),
            path("TEST_INCLUDE_DIR"),
        )
    };
    // Only Vulkan's headers are linked, since the rest of that folder belongs to another C library.
    for (target, name) in [
        (header, "vulkan_core.h"),
        (include.join("vulkan/vk_platform.h"), "vk_platform.h"),
    ] {
        std::os::unix::fs::symlink(target, folder.path().join(name)).unwrap();
    }
    let mut words = compiler.split(' ');
    let output = Command::new(words.next().unwrap())
        .args(words)
        .args(["-fsyntax-only", "-I"])
        .args([folder.path(), &file])
        .output()
        .unwrap();
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
}

#[test]
fn handles_addresses_and_the_order_of_a_chain_do_not_change_a_recipe() {
    for node in samples(20) {
        let mut reversed = node.clone();
        reversed.chain.reverse();
        assert_eq!(encoded(&node, 1), encoded(&reversed, 0xdead_0000_0000));
    }
}

#[test]
fn padding_does_not_change_a_recipe() {
    let with_padding = |fill| {
        let mut info = std::mem::MaybeUninit::<vk::PipelineLayoutCreateInfo>::uninit();
        let at = info.as_mut_ptr();
        // SAFETY: every member is initialized, one at a time so that the padding keeps its bytes.
        let info = unsafe {
            at.write_bytes(fill, 1);
            (*at).s_type = vk::StructureType::PIPELINE_LAYOUT_CREATE_INFO;
            ((*at).p_next, (*at).flags) = (std::ptr::null(), Default::default());
            ((*at).set_layout_count, (*at).push_constant_range_count) = (0, 0);
            &*at
        };
        Fixture::default().id(CreateInfo::PipelineLayout(info))
    };
    assert_eq!(with_padding(0), with_padding(0xff));
}

/// Changes the value at index `skip`, not counting lengths and the values that decide what Vulkan ignores.
fn change(node: &mut Node, skip: &mut usize) -> bool {
    for (member, value) in node.def.members.iter().zip(&mut node.values) {
        let decides = [
            "Count",
            "dataSize",
            "rasterizationSamples",
            "basePipeline",
            "flags",
            "subpass",
            "source",
        ];
        let items = match value {
            Value::List(items) => items.as_mut_slice(),
            one => std::slice::from_mut(one),
        };
        for item in items {
            let changed = match item {
                Value::Node(inner) => change(inner, skip),
                Value::Null => false,
                _ if decides.iter().any(|word| member.name.contains(word))
                    || member.name == "pDynamicStates" =>
                {
                    false
                }
                _ if *skip > 0 => {
                    *skip -= 1;
                    false
                }
                _ => {
                    match item {
                        Value::Number(number) => *number ^= 1,
                        Value::Handle(id) => id.0 = [!id.0[0]; 32],
                        Value::Bytes(bytes) if !bytes.is_empty() => bytes[0] = bytes[0] % 255 + 1,
                        _ => *item = Value::Bytes(vec![1]),
                    }
                    true
                }
            };
            if changed {
                return true;
            }
        }
    }
    node.chain.iter_mut().any(|next| change(next, skip))
}

#[test]
fn a_change_to_any_value_changes_the_recipe() {
    let mut changes = 0;
    for node in samples(6) {
        let before = encoded(&node, 1);
        for skip in 0.. {
            let mut changed = node.clone();
            if !change(&mut changed, &mut { skip }) {
                break;
            }
            assert_ne!(encoded(&changed, 1), before, "value {skip} of {node:?}");
            changes += 1;
        }
    }
    assert!(changes > 1000, "{changes}");
}

#[test]
fn a_recipe_has_these_bytes_on_every_system() {
    let range = vk::PushConstantRange {
        stage_flags: vk::ShaderStageFlags::COMPUTE,
        offset: 4,
        size: 128,
    };
    let info =
        vk::PipelineLayoutCreateInfo::default().push_constant_ranges(std::slice::from_ref(&range));
    let (tag, flags, sets, ranges, end_of_chain) = (0x13, 0, 0, 1, 0);
    let bytes = [tag, flags, sets, ranges, 0x20, 4, 0x80, 0x01, end_of_chain];
    assert_eq!(
        Fixture::default().id(CreateInfo::PipelineLayout(&info)),
        Ok(crate::Id::of(&bytes))
    );
}
