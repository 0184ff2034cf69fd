//! Tests on an archive that Fossilize recorded, and on generated ones.

use std::collections::HashMap;
use std::io::Cursor;
use std::sync::Arc;

use base64::prelude::{BASE64_STANDARD, Engine};
use fastrand::Rng;
use miniz_oxide::deflate::compress_to_vec_zlib;
use miniz_oxide::inflate::decompress_to_vec_zlib;
use serde_json::{Value as Json, json};

use super::entries::tag;
use super::json::{self, Resolver};
use super::read::GROUPS;
use super::{Archive, EntryError, Error, read};
use crate::node::{Node, Value};
use crate::schema::{Member, Shape, Type};
use crate::tests::generate;
use crate::{DecodeError, Id, Kind, Recipe, ResolvedPipeline};

/// Fossilize's recording of `pipewarm start --count 12`.
const REAL: &[u8] = include_bytes!("../../tests/fixtures/workload-12.foz");

type Recipes = HashMap<Id, Arc<Recipe>>;

fn try_read(file: &[u8]) -> Result<(Archive, Recipes), Error> {
    let mut recipes = Recipes::new();
    let archive = read(Cursor::new(file), &mut |id, parts, bytes| {
        assert!(parts.iter().all(|part| recipes.contains_key(part)));
        let recipe = Recipe::decode(bytes).unwrap();
        assert_eq!(recipe.id(), id);
        assert!(recipes.insert(id, recipe.into()).is_none());
    })?;
    Ok((archive, recipes))
}

fn archive(file: &[u8]) -> Archive {
    try_read(file).unwrap().0
}

fn resolve(id: Id, recipes: &Recipes) -> Result<ResolvedPipeline, DecodeError> {
    ResolvedPipeline::new(id, &mut |id| Ok(Arc::clone(&recipes[&id])))
}

/// A tag, a hash and an unpacked payload.
type Entry = (u32, u64, Vec<u8>);

fn real_entries() -> Vec<Entry> {
    let (mut rest, mut entries) = (&REAL[16..], Vec::new());
    while !rest.is_empty() {
        let hex = |range| u64::from_str_radix(str::from_utf8(&rest[range]).unwrap(), 16).unwrap();
        let len = u32::from_le_bytes(rest[40..44].try_into().unwrap()) as usize;
        let stored = &rest[56..56 + len];
        let payload = decompress_to_vec_zlib(stored).unwrap_or(stored.to_vec());
        entries.push((hex(0..24) as u32, hex(24..40), payload));
        rest = &rest[56 + len..];
    }
    entries
}

fn stored(tag: u32, hash: u64, format: u32, unpacked: usize, bytes: &[u8]) -> Vec<u8> {
    let numbers = [
        bytes.len() as u32,
        format,
        crc32fast::hash(bytes),
        unpacked as u32,
    ];
    let name = format!("{tag:024x}{hash:016x}");
    [
        name.as_bytes(),
        numbers.map(u32::to_le_bytes).as_flattened(),
        bytes,
    ]
    .concat()
}

fn file(entries: impl IntoIterator<Item = Entry>) -> Vec<u8> {
    let entries = entries
        .into_iter()
        .flat_map(|(tag, hash, payload)| stored(tag, hash, 1, payload.len(), &payload));
    REAL[..16].iter().copied().chain(entries).collect()
}

fn entry(tag: u32, hash: u64, info: Json) -> Entry {
    let group = GROUPS.iter().find(|group| group.0 == tag).unwrap().1;
    let json = json!({ "version": 6, group: { format!("{hash:016x}"): info } });
    (tag, hash, json.to_string().into())
}

fn linking(hash: u64, libraries: &[u64]) -> Entry {
    let libraries: Vec<_> = libraries.iter().map(|it| format!("{it:016x}")).collect();
    let info = json!({
        "flags": 0x800, "layout": "0", "renderPass": "0", "subpass": 0, "basePipelineIndex": -1,
        "pNext": [{ "sType": 1_000_290_000, "libraries": libraries }],
    });
    entry(tag::GRAPHICS, hash, info)
}

#[track_caller]
fn assert_damaged(error: &(u64, EntryError), text: &str) {
    assert!(
        matches!(&error.1, EntryError::Damaged(why) if why.contains(text)),
        "{error:?}"
    );
}

#[test]
fn a_real_archive_gives_its_app_info_and_valid_pipelines() {
    let (archive, recipes) = try_read(REAL).unwrap();
    assert_eq!(archive.program.name.as_deref(), Some(c"pipewarm"));
    assert_eq!(archive.program.api_version, ash::vk::API_VERSION_1_3);
    assert_eq!(
        (archive.pipelines.len(), archive.modules, archive.unchecked),
        (12, 3, 0)
    );
    assert!(archive.refused.is_empty() && archive.damage.is_empty() && !archive.cut_short);
    for id in archive.pipelines {
        resolve(id, &recipes).unwrap();
    }
    let vertex_shader = Id::of(include_bytes!("../../../workload/shaders/mesh.vert.spv"));
    assert!(recipes.contains_key(&vertex_shader));
}

#[test]
fn entries_may_repeat_and_come_after_what_names_them() {
    let (mut expected, entries) = (archive(REAL).pipelines, real_entries());
    expected.reverse();
    let twice = file(entries.iter().rev().chain(&entries).cloned());
    assert_eq!(archive(&twice).pipelines, expected);
}

#[test]
fn an_archive_that_is_cut_anywhere_gives_what_came_before() {
    let (all, mut before) = (archive(REAL).pipelines, 0);
    for len in (17..REAL.len()).step_by(997).chain([REAL.len() - 1]) {
        let cut = archive(&REAL[..len]);
        assert!(cut.refused.is_empty() && cut.damage.is_empty(), "{len}");
        assert!(all.starts_with(&cut.pipelines) && cut.pipelines.len() >= before);
        before = cut.pipelines.len();
    }
    assert!(before == 11 && archive(&REAL[..REAL.len() - 1]).cut_short);
}

#[test]
fn a_flipped_bit_never_gives_another_pipeline() {
    let (all, mut rng, mut noticed) = (archive(REAL).pipelines, Rng::with_seed(1), 0);
    for _ in 0..40 {
        let mut flipped = REAL.to_vec();
        flipped[rng.usize(16..REAL.len())] ^= 1 << rng.u8(..8);
        let found = archive(&flipped);
        assert!(found.pipelines.iter().all(|id| all.contains(id)));
        noticed += usize::from(!found.damage.is_empty());
    }
    assert!(noticed > 30, "{noticed}");
}

/// Replaces or removes one value somewhere in `json`.
fn corrupt(json: &mut Json, rng: &mut Rng) {
    let junk = [
        json!(null),
        json!(-1),
        json!(0),
        json!(3),
        json!(u32::MAX),
        json!(u64::MAX),
        json!(0.5),
        json!("1"),
        json!([]),
        json!([0]),
        json!({}),
    ];
    match json {
        Json::Object(members) if !members.is_empty() => {
            let key = members
                .keys()
                .nth(rng.usize(..members.len()))
                .unwrap()
                .clone();
            match rng.u8(..8) {
                0 => drop(members.remove(&key)),
                _ => corrupt(&mut members[&key], rng),
            }
        }
        Json::Array(items) if !items.is_empty() && rng.u8(..4) > 0 => {
            let index = rng.usize(..items.len());
            corrupt(&mut items[index], rng);
        }
        _ => *json = junk[rng.usize(..junk.len())].clone(),
    }
}

#[test]
fn any_json_under_a_good_checksum_is_refused_or_gives_well_formed_recipes() {
    let (mut rng, mut refused) = (Rng::with_seed(2), 0);
    let real: Vec<_> = real_entries().into_iter().filter(|it| it.0 != 8).collect();
    for _ in 0..60 {
        let mut entries = real.clone();
        for (_, _, payload) in entries.iter_mut() {
            if rng.u8(..4) == 0 {
                let (mut json, tail) = json::parse(payload).unwrap();
                corrupt(&mut json, &mut rng);
                *payload = [json.to_string().as_bytes(), &[0], tail].concat();
            }
        }
        let (archive, recipes) = try_read(&file(entries)).unwrap();
        refused += archive.refused.len();
        for id in archive.pipelines {
            drop(resolve(id, &recipes).map(|plan| plan.requirements()));
        }
    }
    assert!((60..600).contains(&refused), "{refused}");
}

#[test]
fn a_missing_dependency_or_an_unknown_structure_costs_only_the_pipelines_that_have_it() {
    let compute = |entry: &Entry| entry.0 == tag::MODULE && entry.1 == 0x57a0_e5bd_6e04_33d5;
    let found = archive(&file(real_entries().into_iter().filter(|it| !compute(it))));
    assert_eq!((found.pipelines.len(), found.refused.len()), (9, 3));
    assert_damaged(
        &found.refused[0],
        "stage: module: 57a0e5bd6e0433d5: it is missing",
    );

    let (tag, hash, text) = linking(1, &[]);
    let text = String::from_utf8(text)
        .unwrap()
        .replace("1000290000", "1000999000");
    let found = archive(&file([(tag, hash, text.into()), linking(2, &[])]));
    let why = EntryError::Unsupported("structure type 1000999000 cannot be recorded".into());
    assert_eq!((found.pipelines.len(), found.refused), (1, vec![(1, why)]));
}

#[test]
fn libraries_in_a_cycle_or_nested_too_deeply_are_refused() {
    let found = archive(&file([linking(1, &[2]), linking(2, &[1])]));
    assert!(found.pipelines.is_empty());
    assert_damaged(&found.refused[0], "among its own libraries");

    let chain = (1..100).map(|hash| linking(hash + 1, &[hash, hash]));
    let chain = [linking(1, &[])].into_iter().chain(chain);
    for found in [archive(&file(chain.clone())), archive(&file(chain.rev()))] {
        assert_eq!((found.pipelines.len(), found.refused.len()), (17, 83));
        assert_damaged(&found.refused[0], "nested more than 16 deep");
    }
}

#[test]
fn what_unpacks_beyond_a_limit_is_refused() {
    let zeros = compress_to_vec_zlib(&vec![0; 1 << 20], 1);
    let with = |count: u64, size: usize| {
        let entries = (0..count).flat_map(|hash| stored(tag::COMPUTE, hash, 2, size, &zeros[..64]));
        try_read(&[file([]), entries.collect()].concat()).map(|(archive, _)| archive)
    };
    assert!(with(1, 5 << 20).unwrap().damage[0].contains("may have 4194304"));
    assert!(matches!(with(30, 4 << 20), Err(Error::TooLarge(_))));
    let understated = [file([]), stored(tag::COMPUTE, 1, 2, 100, &zeros)].concat();
    assert_damaged(
        &archive(&understated).refused[0],
        "does not unpack to its 100 bytes",
    );
}

#[test]
fn other_files_and_versions_are_named() {
    assert!(matches!(try_read(&REAL[..15]), Err(Error::NotAnArchive)));
    let version = |version| try_read(&[&REAL[..15], &[version]].concat());
    assert!(matches!(version(7), Err(Error::Version(7))));
    assert_eq!(version(5).unwrap().0.entries, 0);
}

#[test]
fn features_are_those_that_are_on_and_known() {
    let features = json!({ "physicalDeviceFeatures": {
        "robustBufferAccess": 1,
        "pNext": [
            { "sType": 1_000_286_000, "robustBufferAccess2": 0, "nullDescriptor": 1, "other": 1 },
            { "sType": 1_000_999_000, "multiview": 1 },
        ],
    }});
    let found = archive(&file([(tag::APPLICATION, 1, features.to_string().into())]));
    assert_eq!(
        Vec::from_iter(found.program.features),
        ["nullDescriptor", "robustBufferAccess"]
    );
}

/// Resolves a hash to the [`Id`] that repeats the byte `hash - 1`.
struct FakeResolver;

impl Resolver for FakeResolver {
    fn resolve(&mut self, _: Kind, hash: u64) -> Result<Id, EntryError> {
        Ok(Id([(hash - 1) as u8; 32]))
    }

    fn conversion(&mut self, info: &Node) -> Result<Id, EntryError> {
        Ok(Id([info.node("components").unwrap().number("a") as u8; 32]))
    }
}

fn to_json(node: &Node) -> Json {
    let one = |member: &Member, value: &Value| match (value, member.ty) {
        (Value::Number(bits), Type::Float) => json!(f32::from_bits(*bits as u32)),
        (Value::Number(number), _) => json!(number),
        (Value::Handle(id), _) => json!(format!("{:016x}", u64::from(id.0[0]) + 1)),
        (Value::Node(node), _) => to_json(node),
        _ => json!("0000000000000000"),
    };
    let mut json = json!({ "sType": node.def.s_type });
    json["pNext"] = node.chain.iter().map(to_json).collect();
    for (member, value) in node.def.members.iter().zip(&node.values) {
        let written = match (value, member.shape) {
            (_, Shape::One) => one(member, value),
            (Value::Null, _) => continue,
            (Value::Bytes(_), Shape::Text) => json!("main"),
            (Value::Bytes(bytes), _) => json!(BASE64_STANDARD.encode(bytes)),
            (_, Shape::Optional | Shape::Variant(..)) => one(member, &value.items()[0]),
            _ => value.items().iter().map(|item| one(member, item)).collect(),
        };
        *json::key(member)
            .split('.')
            .fold(&mut json, |parent, key| &mut parent[key]) = written;
    }
    match node.def.name {
        "VkRect2D" => {
            let (offset, extent) = (&json["offset"], &json["extent"]);
            json!({ "x": offset["x"], "y": offset["y"], "width": extent["width"], "height": extent["height"] })
        }
        _ => json,
    }
}

#[test]
fn generated_create_infos_of_every_kind_are_read_back() {
    let (mut rng, mut read_back) = (Rng::with_seed(3), 0);
    for (_, _, def) in GROUPS.iter().cycle().take(400) {
        let json = to_json(&generate::structure(def, &mut rng));
        // JSON cannot represent NaN or infinity.
        match json::structure(def, &json, &mut FakeResolver) {
            Ok(node) => assert_eq!(to_json(&node), json),
            Err(why) if why.to_string().ends_with("not a number of its type") => continue,
            Err(why) => panic!("{why}"),
        }
        read_back += 1;
    }
    assert!(read_back > 350, "{read_back}");
}

#[test]
fn a_conversion_in_a_samplers_chain_becomes_a_dependency() {
    let def = GROUPS[0].2;
    let mut json = to_json(&generate::structure(def, &mut Rng::with_seed(4)));
    json["pNext"] = json!([
        { "sType": 1_000_287_000, "customBorderColor": [1, 2, 3, 4], "format": 0 },
        {
            "sType": 1_000_156_000, "format": 1_000_156_003, "ycbcrModel": 2, "ycbcrRange": 0,
            "components": [3, 4, 5, 6], "xChromaOffset": 0, "yChromaOffset": 0, "chromaFilter": 1,
            "forceExplicitReconstruction": 0,
        },
    ]);
    let chain = json::structure(def, &json, &mut FakeResolver)
        .unwrap()
        .chain;
    let color = chain[0]
        .node("customBorderColor")
        .unwrap()
        .numbers("uint32");
    assert_eq!(Vec::from_iter(color), [1, 2, 3, 4]);
    assert_eq!(chain[1].values, [Value::Handle(Id([6; 32]))]);
}
