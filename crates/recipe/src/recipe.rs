//! One recipe, read back from its bytes.

use crate::create_info::{FIRST_TAG, ROOTS};
use crate::decode;
use crate::error::{Damage, ensure};
use crate::id::{Id, Kind};
use crate::native::Native;
use crate::node::{Node, Value};
use crate::schema::Type;
use crate::spirv::{self, EntryPoint, Module};
use crate::wire::{Cursor, MAX_MODULE, MAX_RECIPE};

/// A well-formed recipe. Whether it fits those that it names is for a [`Plan`](crate::Plan) to say.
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
    /// Reads what [`encode`](crate::encode()) wrote.
    ///
    /// # Errors
    ///
    /// The bytes are damaged, too many, or a later release's.
    pub fn decode(bytes: &[u8]) -> Result<Self, Damage> {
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
                root.ok_or_else(|| Damage(format!("its tag, {tag:#x}, is unknown")))?;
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

    /// The hash of its bytes.
    pub fn id(&self) -> Id {
        self.id
    }

    /// The type of handle that it makes.
    pub fn kind(&self) -> Kind {
        self.kind
    }

    /// How many bytes it was read from.
    pub fn size(&self) -> usize {
        self.len
    }

    /// The recipes that it names, each once.
    pub fn parts(&self) -> Vec<(Kind, Id)> {
        let mut parts = Vec::new();
        for node in self.node().map(Node::all).unwrap_or_default() {
            for (member, value) in node.def.members.iter().zip(&node.values) {
                for item in value.items() {
                    if let (Type::Handle(kind), Value::Handle(id)) = (member.ty, item) {
                        parts.push((kind, *id));
                    }
                }
            }
        }
        parts.sort_unstable();
        parts.dedup();
        parts
    }

    /// Its create info, with the handle that `handle` gives for each of its [parts](Self::parts).
    pub fn native(&self, handle: &dyn Fn(Id) -> u64) -> Native {
        match &self.body {
            Body::Info(node) => Native::new(node, handle),
            Body::Code(code, _) => Native::module(code),
        }
    }

    pub(crate) fn node(&self) -> Option<&Node> {
        match &self.body {
            Body::Info(node) => Some(node),
            Body::Code(..) => None,
        }
    }

    /// What a `VkPipelineShaderStageCreateInfo` names in this module.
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

/// Finds the recipes that another names.
#[derive(Clone, Copy)]
pub(crate) struct Parts<'a>(pub &'a dyn Fn(Id) -> Option<&'a Recipe>);

impl<'a> Parts<'a> {
    /// Those behind the handles in a member.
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
