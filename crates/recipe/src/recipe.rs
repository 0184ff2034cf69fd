//! One recipe, decoded from its bytes.

use crate::create_info::{FIRST_TAG, ROOTS};
use crate::decode;
use crate::error::{DecodeError, ensure};
use crate::id::{Id, Kind};
use crate::node::Node;
use crate::owned::{CodeLookup, OwnedCreateInfo};
use crate::schema::Type;
use crate::spirv::{self, EntryPoint, Module};
use crate::wire::{Cursor, MAX_MODULE, MAX_RECIPE};

/// A well-formed recipe. [`ResolvedPipeline`](crate::ResolvedPipeline) validates it against its dependencies.
#[derive(Debug)]
pub struct Recipe {
    id: Id,
    kind: Kind,
    len: usize,
    pub(crate) body: Body,
}

#[derive(Debug)]
pub(crate) enum Body {
    Info(Node),
    Code(Vec<u8>, Box<Module>),
}

impl Recipe {
    /// Decodes what [`encode`](crate::encode()) wrote.
    ///
    /// # Errors
    ///
    /// The bytes are damaged, too long, or from a later release.
    pub fn decode(bytes: &[u8]) -> Result<Self, DecodeError> {
        let len = bytes.len();
        let (kind, body) = if bytes.starts_with(&spirv::MAGIC) {
            ensure!(
                len <= MAX_MODULE,
                "it has {len} bytes, and a shader may have {MAX_MODULE}"
            );
            (
                Kind::Module,
                Body::Code(bytes.to_vec(), Module::parse(bytes)?.into()),
            )
        } else {
            ensure!(
                len <= MAX_RECIPE,
                "it has {len} bytes, and a recipe may have {MAX_RECIPE}"
            );
            let mut input = Cursor(bytes);
            let tag = input.take(1)?[0];
            let root = ROOTS.get(usize::from(tag.wrapping_sub(FIRST_TAG)));
            let (def, kind) =
                root.ok_or_else(|| DecodeError(format!("its tag, {tag:#x}, is unknown")))?;
            let node = decode::structure(def, &mut input)?;
            input.end()?;
            (*kind, Body::Info(node))
        };
        Ok(Self {
            id: Id::of(bytes),
            kind,
            len,
            body,
        })
    }

    /// The hash of the recipe's bytes.
    pub fn id(&self) -> Id {
        self.id
    }

    /// The type of object that the recipe creates.
    pub fn kind(&self) -> Kind {
        self.kind
    }

    /// The length of the recipe's bytes.
    pub fn size(&self) -> usize {
        self.len
    }

    /// The recipes that this one refers to, each once.
    pub fn dependencies(&self) -> Vec<(Kind, Id)> {
        let mut deps = Vec::new();
        for node in self.node().map(Node::descendants).unwrap_or_default() {
            for (member, value) in node.def.members.iter().zip(&node.values) {
                for item in value.items() {
                    if let (Type::Handle(kind), Some(id)) = (member.ty, item.id()) {
                        deps.push((kind, id));
                    }
                }
            }
        }
        deps.sort_unstable();
        deps.dedup();
        deps
    }

    /// Builds the create info. `handle` gives the handle for each of the [dependencies](Self::dependencies).
    /// `code` gives the SPIR-V to chain to a stage that had it inline, or `None` to use a module instead.
    pub fn create_info(&self, handle: &dyn Fn(Id) -> u64, code: CodeLookup) -> OwnedCreateInfo {
        match &self.body {
            Body::Info(node) => OwnedCreateInfo::new(node, handle, code),
            Body::Code(code, _) => OwnedCreateInfo::module(code),
        }
    }

    pub(crate) fn node(&self) -> Option<&Node> {
        match &self.body {
            Body::Info(node) => Some(node),
            Body::Code(..) => None,
        }
    }

    /// The entry point of this module that a `VkPipelineShaderStageCreateInfo` selects.
    pub(crate) fn entry_point(&self, stage: &Node) -> Option<(&Module, &EntryPoint)> {
        let Body::Code(_, module) = &self.body else {
            return None;
        };
        let (name, models) = (stage.bytes("pName"), spirv::models(stage.number("stage")));
        let mut all = module.entry_points.iter();
        Some((
            module,
            all.find(|entry| entry.name == name && models.contains(&entry.model))?,
        ))
    }
}

/// Looks up the recipes that another one refers to.
#[derive(Clone, Copy)]
pub(crate) struct Dependencies<'a>(pub &'a dyn Fn(Id) -> Option<&'a Recipe>);

impl<'a> Dependencies<'a> {
    /// The recipes behind the handles in one member of `node`.
    pub fn recipes<'n>(
        self,
        node: &'n Node,
        member: &str,
    ) -> impl Iterator<Item = &'a Recipe> + use<'a, 'n> {
        node.handles(member).filter_map(self.0)
    }

    pub fn nodes<'n>(
        self,
        node: &'n Node,
        member: &str,
    ) -> impl Iterator<Item = &'a Node> + use<'a, 'n> {
        self.recipes(node, member).filter_map(Recipe::node)
    }

    pub fn entry_point(self, stage: &Node) -> Option<(&'a Module, &'a EntryPoint)> {
        self.recipes(stage, "module").next()?.entry_point(stage)
    }
}
