//! Converts each of an archive's pipelines to a recipe, after its dependencies.

use std::collections::{HashMap, HashSet};
use std::io::{Read, Seek};

use super::entries::{Entries, EntryKey, tag};
use super::error::{EntryError, Error, damaged};
use super::json::{self, Resolver};
use super::{app_info, shader_module};
use crate::create_info::ObjectInfo;
use crate::device::AppInfo;
use crate::encode::encode;
use crate::error::{EncodeError, ensure};
use crate::id::{Id, Kind};
use crate::node::{Node, Value};
use crate::owned::OwnedCreateInfo;
use crate::recipe::Recipe;
use crate::resolve::MAX_DEPTH;
use crate::schema::Struct;
use crate::table::structures as table;

/// Each tag, the JSON key that its create infos are under, and their structure.
#[rustfmt::skip]
pub(super) static GROUPS: [(u32, &str, &Struct); 8] = [
    (tag::SAMPLER, "samplers", &table::SAMPLER_CREATE_INFO),
    (tag::SET_LAYOUT, "setLayouts", &table::DESCRIPTOR_SET_LAYOUT_CREATE_INFO),
    (tag::PIPELINE_LAYOUT, "pipelineLayouts", &table::PIPELINE_LAYOUT_CREATE_INFO),
    (tag::RENDER_PASS, "renderPasses", &table::RENDER_PASS_CREATE_INFO),
    (tag::RENDER_PASS, "renderPasses2", &table::RENDER_PASS_CREATE_INFO2),
    (tag::GRAPHICS, "graphicsPipelines", &table::GRAPHICS_PIPELINE_CREATE_INFO),
    (tag::COMPUTE, "computePipelines", &table::COMPUTE_PIPELINE_CREATE_INFO),
    (tag::RAY_TRACING, "raytracingPipelines", &table::RAY_TRACING_PIPELINE_CREATE_INFO_KHR),
];

/// Receives a recipe's hash, its dependencies and its bytes.
pub type RecipeSink<'a> = &'a mut dyn FnMut(Id, &[Id], &[u8]);

/// A summary of an archive's contents.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Archive {
    /// The first application in the archive. It lists no extensions, and few of the features that were enabled.
    pub program: AppInfo,
    /// The pipelines and libraries that were converted, in file order, each once.
    pub pipelines: Vec<Id>,
    /// The pipelines that could not be converted, by Fossilize's hash.
    pub refused: Vec<(u64, EntryError)>,
    /// The reason for each damaged entry that was skipped.
    pub damage: Vec<String>,
    /// Whether the file ends inside an entry, as it does when the application was killed.
    pub cut_short: bool,
    /// The number of entries of all kinds.
    pub entries: u64,
    /// The number of entries that have no checksum.
    pub unchecked: u64,
    /// The number of distinct shader modules.
    pub modules: usize,
}

/// Reads an archive, with few entries in memory at a time. `sink` receives each recipe once, after its
/// dependencies. It also receives the dependencies of a pipeline that then fails to convert.
///
/// Each recipe is well formed, but only [`ResolvedPipeline`](crate::ResolvedPipeline) checks them together.
///
/// # Errors
///
/// The whole file is unusable. Damage to single entries is reported in the result instead.
pub fn read(input: impl Read + Seek, sink: RecipeSink) -> Result<Archive, Error> {
    let (mut entries, scan) = Entries::open(input)?;
    let with_tag = |tag| scan.names.iter().filter(move |name| name.0 == tag);
    let mut archive = Archive {
        modules: with_tag(tag::MODULE).count(),
        damage: scan.damage,
        cut_short: scan.cut_short,
        entries: scan.entries,
        unchecked: scan.unchecked,
        ..Archive::default()
    };
    if let Some(name) = with_tag(tag::APPLICATION).next() {
        match entries
            .load(*name)?
            .and_then(|payload| Ok(json::parse(&payload)?.0))
        {
            Ok(json) => archive.program = app_info::parse(&json),
            Err(why) => archive
                .damage
                .push(format!("the application's entry: {why}")),
        }
    }

    let mut reader = Reader {
        entries,
        sink,
        done: HashMap::new(),
        converted: HashMap::new(),
        stack: Vec::new(),
        failure: None,
    };
    let mut listed = HashSet::new();
    for name in scan
        .names
        .iter()
        .filter(|name| tag::PIPELINES.contains(&name.0))
    {
        match (reader.entry(*name), reader.failure.take()) {
            (_, Some(failure)) => return Err(failure),
            (Ok(id), _) if listed.insert(id) => archive.pipelines.push(id),
            (Ok(_), _) => {}
            (Err(why), _) => archive.refused.push((name.1, why)),
        }
    }
    Ok(archive)
}

struct Reader<'a, R> {
    entries: Entries<R>,
    sink: RecipeSink<'a>,
    done: HashMap<EntryKey, Result<Id, EntryError>>,
    converted: HashMap<Id, Converted>,
    /// The stack of entries being converted. Each is a dependency of the one before.
    stack: Vec<EntryKey>,
    /// An error that is fatal for the whole archive.
    failure: Option<Error>,
}

struct Converted {
    object: ObjectInfo,
    /// The length of the longest chain of dependencies below this recipe.
    depth: usize,
}

impl<R: Read + Seek> Reader<'_, R> {
    fn entry(&mut self, name: EntryKey) -> Result<Id, EntryError> {
        if let Some(done) = self.done.get(&name) {
            return done.clone();
        }
        ensure!(!self.stack.contains(&name), "it is among its own libraries");
        check_depth(self.stack.len())?;
        self.stack.push(name);
        let result = self.convert(name);
        self.stack.pop();
        // A dependency's failure is not cached, since it may only be nested too deeply on this path.
        if result.is_ok() || self.stack.is_empty() || name.0 == tag::MODULE {
            self.done.insert(name, result.clone());
        }
        result
    }

    fn convert(&mut self, (tag, hash): EntryKey) -> Result<Id, EntryError> {
        let payload = self
            .entries
            .load((tag, hash))
            .unwrap_or_else(|failure| Err(damaged(self.failure.insert(failure))))?;
        let (json, tail) = json::parse(&payload)?;
        let lookup = |group: &str| json[group].get(format!("{hash:016x}"));
        if let Some(module) = lookup("shaderModules").filter(|_| tag == tag::MODULE) {
            let code = shader_module::spirv(module, tail)?;
            return self.emit(ObjectInfo::module(Id::of(&code)), &[], &code);
        }
        let mut groups = GROUPS.iter().filter(|group| group.0 == tag);
        let found = groups.find_map(|(_, group, def)| Some((*def, lookup(group)?)));
        let (def, info) = found.ok_or_else(|| damaged("its entry holds something else"))?;
        let node = json::structure(def, info, self)?;
        self.recipe(&node)
    }

    /// Encodes `node` through a create info in memory, so that it gets the same recipe as the hook would record.
    fn recipe(&mut self, node: &Node) -> Result<Id, EntryError> {
        let values = node.descendants().into_iter().flat_map(|node| &node.values);
        let mut ids: Vec<Id> = (values.flat_map(Value::items))
            .filter_map(Value::id)
            .collect();
        ids.sort_unstable();
        let owned = OwnedCreateInfo::new(
            node,
            &|id| ids.binary_search(&id).map_or(0, |at| at as u64 + 1),
            &|_| None,
        );
        let lookup = |kind, handle: u64| {
            let id = handle.checked_sub(1).and_then(|at| ids.get(at as usize));
            let converted = id.and_then(|id| self.converted.get(id));
            Ok(converted.ok_or(EncodeError::Handle(kind))?.object.clone())
        };
        // SAFETY: each pointer in the create info is null or leads to as many values as its count says, and
        // the encoder checks for null.
        let encoded = unsafe { encode(owned.info(), &lookup) }?;
        self.emit(encoded.object, &encoded.dependencies, &encoded.bytes)
    }

    fn emit(&mut self, object: ObjectInfo, deps: &[Id], bytes: &[u8]) -> Result<Id, EntryError> {
        let id = object.id;
        if !self.converted.contains_key(&id) {
            let below = deps.iter().filter_map(|dep| self.converted.get(dep));
            let depth = below.map(|dep| dep.depth + 1).max().unwrap_or(0);
            check_depth(depth)?;
            Recipe::decode(bytes)?;
            (self.sink)(id, deps, bytes);
            self.converted.insert(id, Converted { object, depth });
        }
        Ok(id)
    }
}

fn check_depth(depth: usize) -> Result<(), EntryError> {
    ensure!(
        depth <= MAX_DEPTH,
        "its libraries are nested more than {MAX_DEPTH} deep"
    );
    Ok(())
}

impl<R: Read + Seek> Resolver for Reader<'_, R> {
    fn resolve(&mut self, kind: Kind, hash: u64) -> Result<Id, EntryError> {
        let tag = match (kind, self.stack.last()) {
            (Kind::Sampler, _) => tag::SAMPLER,
            (Kind::SetLayout, _) => tag::SET_LAYOUT,
            (Kind::PipelineLayout, _) => tag::PIPELINE_LAYOUT,
            (Kind::RenderPass, _) => tag::RENDER_PASS,
            (Kind::Module, _) => tag::MODULE,
            // A library has the same tag as the pipeline that links it.
            (Kind::Pipeline, Some((tag, _))) => *tag,
            _ => return Err(EncodeError::Handle(kind).into()),
        };
        let found = self.entry((tag, hash));
        found.map_err(|why| why.context(format_args!("{hash:016x}")))
    }

    fn conversion(&mut self, info: &Node) -> Result<Id, EntryError> {
        self.recipe(info)
    }
}
