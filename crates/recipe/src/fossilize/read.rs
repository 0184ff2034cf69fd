//! Each of an archive's pipelines as a recipe, after all that it names.

use std::collections::{HashMap, HashSet};
use std::io::{Read, Seek};

use super::entries::{Entries, Name, tag};
use super::error::{Error, Refusal, damaged};
use super::json::{self, Parts};
use super::{code, program};
use crate::create_info::Known;
use crate::device::Program;
use crate::encode::encode;
use crate::error::{Unrecordable, ensure};
use crate::id::{Id, Kind};
use crate::native::Native;
use crate::node::{Node, Value};
use crate::plan::MAX_DEPTH;
use crate::recipe::Recipe;
use crate::schema::Struct;
use crate::table::structures as table;

/// For each tag, the object of the JSON that holds its create infos.
pub(super) static GROUPS: [(u32, &str, &Struct); 8] = [
    (tag::SAMPLER, "samplers", &table::SAMPLER_CREATE_INFO),
    (
        tag::SET_LAYOUT,
        "setLayouts",
        &table::DESCRIPTOR_SET_LAYOUT_CREATE_INFO,
    ),
    (
        tag::PIPELINE_LAYOUT,
        "pipelineLayouts",
        &table::PIPELINE_LAYOUT_CREATE_INFO,
    ),
    (
        tag::RENDER_PASS,
        "renderPasses",
        &table::RENDER_PASS_CREATE_INFO,
    ),
    (
        tag::RENDER_PASS,
        "renderPasses2",
        &table::RENDER_PASS_CREATE_INFO2,
    ),
    (
        tag::GRAPHICS,
        "graphicsPipelines",
        &table::GRAPHICS_PIPELINE_CREATE_INFO,
    ),
    (
        tag::COMPUTE,
        "computePipelines",
        &table::COMPUTE_PIPELINE_CREATE_INFO,
    ),
    (
        tag::RAY_TRACING,
        "raytracingPipelines",
        &table::RAY_TRACING_PIPELINE_CREATE_INFO_KHR,
    ),
];

/// Takes a recipe's name, the recipes that it names, and its bytes.
pub type Keep<'a> = &'a mut dyn FnMut(Id, &[Id], &[u8]);

/// What an archive held.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Archive {
    /// Its first application. It has no extensions, and few of the features that were enabled.
    pub program: Program,
    /// The pipelines that have recipes, libraries included: in the file's order, each once.
    pub pipelines: Vec<Id>,
    /// The others, each with Fossilize's hash.
    pub refused: Vec<(u64, Refusal)>,
    /// What is wrong with each entry that was passed over.
    pub damage: Vec<String>,
    /// Whether it ends within an entry, as when the program was killed.
    pub cut_short: bool,
    /// How many entries it has, of any kind.
    pub entries: u64,
    /// How many of them have no checksum.
    pub unchecked: u64,
    /// How many different shader modules it has.
    pub modules: usize,
}

/// Reads an archive, holding few entries in memory at a time. `keep` gets each recipe once, after
/// those that it names: also the parts of a pipeline that is then refused.
///
/// The recipes are well formed. Whether they fit each other is for a [`Plan`](crate::Plan) to say.
///
/// # Errors
///
/// Nothing of the file can be used. Damage to some of it is in the result.
pub fn read(input: impl Read + Seek, keep: Keep) -> Result<Archive, Error> {
    let (mut entries, survey) = Entries::open(input)?;
    let with_tag = |tag| survey.names.iter().filter(move |name| name.0 == tag);
    let mut archive = Archive {
        modules: with_tag(tag::MODULE).count(),
        damage: survey.damage,
        cut_short: survey.cut_short,
        entries: survey.entries,
        unchecked: survey.unchecked,
        ..Archive::default()
    };
    if let Some(name) = with_tag(tag::APPLICATION).next() {
        match entries
            .load(*name)?
            .and_then(|payload| Ok(json::parse(&payload)?.0))
        {
            Ok(json) => archive.program = program::program(&json),
            Err(why) => archive
                .damage
                .push(format!("the application's entry: {why}")),
        }
    }

    let mut reader = Reader {
        entries,
        keep,
        done: HashMap::new(),
        kept: HashMap::new(),
        open: Vec::new(),
        failure: None,
    };
    let mut listed = HashSet::new();
    for name in survey
        .names
        .iter()
        .filter(|name| tag::PIPELINES.contains(&name.0))
    {
        match (reader.entry(*name), reader.failure.take()) {
            (_, Some(failure)) => return Err(failure),
            (Ok(id), _) => archive.pipelines.extend(listed.insert(id).then_some(id)),
            (Err(why), _) => archive.refused.push((name.1, why)),
        }
    }
    Ok(archive)
}

struct Reader<'a, R> {
    entries: Entries<R>,
    keep: Keep<'a>,
    done: HashMap<Name, Result<Id, Refusal>>,
    kept: HashMap<Id, Kept>,
    /// The entries being read, each named by the one before.
    open: Vec<Name>,
    /// What ends the whole reading.
    failure: Option<Error>,
}

struct Kept {
    known: Known,
    /// The longest path from it to a recipe that names none.
    depth: usize,
}

impl<R: Read + Seek> Reader<'_, R> {
    fn entry(&mut self, name: Name) -> Result<Id, Refusal> {
        if let Some(done) = self.done.get(&name) {
            return done.clone();
        }
        ensure!(!self.open.contains(&name), "it is among its own libraries");
        check_depth(self.open.len())?;
        self.open.push(name);
        let result = self.convert(name);
        self.open.pop();
        // What is too deep from here may be sound by itself.
        if result.is_ok() || self.open.is_empty() || name.0 == tag::MODULE {
            self.done.insert(name, result.clone());
        }
        result
    }

    fn convert(&mut self, (tag, hash): Name) -> Result<Id, Refusal> {
        let payload = self
            .entries
            .load((tag, hash))
            .unwrap_or_else(|failure| Err(damaged(self.failure.insert(failure))))?;
        let (json, tail) = json::parse(&payload)?;
        let within = |group: &str| json[group].get(format!("{hash:016x}"));
        if let Some(module) = within("shaderModules").filter(|_| tag == tag::MODULE) {
            let code = code::spirv(module, tail)?;
            return self.keep(Known::module(Id::of(&code)), &[], &code);
        }
        let mut groups = GROUPS.iter().filter(|group| group.0 == tag);
        let found = groups.find_map(|(_, group, def)| Some((*def, within(group)?)));
        let (def, info) = found.ok_or_else(|| damaged("its entry holds something else"))?;
        let node = json::structure(def, info, self)?;
        self.recipe(&node)
    }

    /// By way of the create info in memory, so that it gets the recipe that the hook would record.
    fn recipe(&mut self, node: &Node) -> Result<Id, Refusal> {
        let values = node.all().into_iter().flat_map(|node| &node.values);
        let mut named: Vec<Id> = (values.flat_map(Value::items))
            .filter_map(|value| match value {
                Value::Handle(id) => Some(*id),
                _ => None,
            })
            .collect();
        named.sort_unstable();
        let native = Native::new(node, &|id| {
            named.binary_search(&id).map_or(0, |at| at as u64 + 1)
        });
        let known = |kind, handle: u64| {
            let id = handle.checked_sub(1).and_then(|at| named.get(at as usize));
            let kept = id.and_then(|id| self.kept.get(id));
            Ok(kept.ok_or(Unrecordable::Handle(kind))?.known.clone())
        };
        // SAFETY: each pointer in it is null or leads to as many values as its count says, and the
        // encoder checks for null.
        let encoded = unsafe { encode(native.info(), &known) }?;
        self.keep(encoded.known, &encoded.parts, &encoded.bytes)
    }

    fn keep(&mut self, known: Known, parts: &[Id], bytes: &[u8]) -> Result<Id, Refusal> {
        let id = known.id;
        if !self.kept.contains_key(&id) {
            let below = parts.iter().filter_map(|part| self.kept.get(part));
            let depth = below.map(|part| part.depth + 1).max().unwrap_or(0);
            check_depth(depth)?;
            Recipe::decode(bytes)?;
            (self.keep)(id, parts, bytes);
            self.kept.insert(id, Kept { known, depth });
        }
        Ok(id)
    }
}

fn check_depth(depth: usize) -> Result<(), Refusal> {
    ensure!(
        depth <= MAX_DEPTH,
        "its libraries are nested more than {MAX_DEPTH} deep"
    );
    Ok(())
}

impl<R: Read + Seek> Parts for Reader<'_, R> {
    fn named(&mut self, kind: Kind, hash: u64) -> Result<Id, Refusal> {
        let tag = match (kind, self.open.last()) {
            (Kind::Sampler, _) => tag::SAMPLER,
            (Kind::SetLayout, _) => tag::SET_LAYOUT,
            (Kind::PipelineLayout, _) => tag::PIPELINE_LAYOUT,
            (Kind::RenderPass, _) => tag::RENDER_PASS,
            (Kind::Module, _) => tag::MODULE,
            // A library is of the same kind as what links it.
            (Kind::Pipeline, Some((tag, _))) => *tag,
            _ => return Err(Unrecordable::Handle(kind).into()),
        };
        let found = self.entry((tag, hash));
        found.map_err(|why| why.within(format_args!("{hash:016x}")))
    }

    fn conversion(&mut self, info: &Node) -> Result<Id, Refusal> {
        self.recipe(info)
    }
}
