//! A create info as a tree of plain values, which can be validated before a driver sees it.

use crate::id::Id;
use crate::schema::Struct;

/// A structure. It has one value for each of `def.members`, of that member's type and length.
#[derive(Clone, Debug, PartialEq)]
pub struct Node {
    pub def: &'static Struct,
    pub values: Vec<Value>,
    pub chain: Vec<Node>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Value {
    /// A null pointer, a null handle or an empty list.
    Null,
    /// An integer, or the bits of a float.
    Number(u64),
    Handle(Id),
    /// The SPIR-V that a stage had in its chain, in place of a module.
    InlineCode(Id),
    Node(Node),
    /// An array, or the values behind a pointer.
    List(Vec<Value>),
    /// Raw data, or a C string without its NUL.
    Bytes(Vec<u8>),
}

impl Value {
    /// The items of a list, or any other value as a list of one.
    pub fn items(&self) -> &[Value] {
        match self {
            Self::List(items) => items,
            _ => std::slice::from_ref(self),
        }
    }

    pub fn node(&self) -> Option<&Node> {
        match self {
            Self::Node(node) => Some(node),
            _ => None,
        }
    }

    pub fn id(&self) -> Option<Id> {
        match self {
            Self::Handle(id) | Self::InlineCode(id) => Some(*id),
            _ => None,
        }
    }

    pub fn number(&self) -> Option<u64> {
        match self {
            Self::Number(number) => Some(*number),
            _ => None,
        }
    }
}

impl Node {
    /// The member that has this name in Vulkan.
    pub fn get(&self, name: &str) -> &Value {
        let index = self
            .def
            .members
            .iter()
            .position(|member| member.name == name);
        debug_assert!(index.is_some(), "{} has no {name}", self.def.name);
        index.map_or(&Value::Null, |index| &self.values[index])
    }

    pub fn number(&self, name: &str) -> u64 {
        self.get(name).number().unwrap_or(0)
    }

    /// Whether a member is anything but zero or null.
    pub fn is_set(&self, name: &str) -> bool {
        !matches!(self.get(name), Value::Null | Value::Number(0))
    }

    pub fn float(&self, name: &str) -> f32 {
        f32::from_bits(self.number(name) as u32)
    }

    pub fn numbers(&self, name: &str) -> impl Iterator<Item = u64> + use<'_> {
        self.get(name).items().iter().filter_map(Value::number)
    }

    pub fn bytes(&self, name: &str) -> &[u8] {
        match self.get(name) {
            Value::Bytes(bytes) => bytes,
            _ => &[],
        }
    }

    pub fn handles(&self, name: &str) -> impl Iterator<Item = Id> + use<'_> {
        self.get(name).items().iter().filter_map(Value::id)
    }

    pub fn nodes(&self, name: &str) -> impl Iterator<Item = &Node> + use<'_> {
        self.get(name).items().iter().filter_map(Value::node)
    }

    pub fn node(&self, name: &str) -> Option<&Node> {
        self.nodes(name).next()
    }

    pub fn chained(&self, def: &Struct) -> Option<&Node> {
        self.chain.iter().find(|next| next.def == def)
    }

    /// This structure and every structure that it contains, points to or chains.
    pub fn descendants(&self) -> Vec<&Node> {
        let mut all = vec![self];
        let mut index = 0;
        while let Some(&node) = all.get(index) {
            for value in node.values.iter().flat_map(Value::items) {
                if let Value::Node(inner) = value {
                    all.push(inner);
                }
            }
            all.extend(&node.chain);
            index += 1;
        }
        all
    }
}
