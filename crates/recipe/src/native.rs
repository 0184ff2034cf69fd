//! Values to a create info in memory, laid out as this system's C compiler would.

use std::ptr;

use ash::vk;

use crate::create_info::{CreateInfo, ROOTS};
use crate::id::Id;
use crate::node::{Node, Value};
use crate::schema::{Member, Shape, Type};

/// Zeroed blocks that stay where they are until it is dropped.
#[derive(Default)]
pub struct Arena(Vec<Vec<u64>>);

impl Arena {
    pub fn block(&mut self, size: usize) -> *mut u8 {
        let mut block = vec![0; size.div_ceil(8).max(1)];
        let at = block.as_mut_ptr().cast();
        self.0.push(block);
        at
    }

    /// A copy of `bytes`, with a NUL after it.
    pub fn bytes(&mut self, bytes: &[u8]) -> *mut u8 {
        let at = self.block(bytes.len() + 1);
        // SAFETY: The block is new, and large enough.
        unsafe { ptr::copy_nonoverlapping(bytes.as_ptr(), at, bytes.len()) };
        at
    }
}

/// A create info that owns all that it points to.
pub struct Native {
    _arena: Arena,
    root: Option<usize>,
    at: *const u8,
}

impl Native {
    /// The create info.
    pub fn info(&self) -> CreateInfo<'_> {
        // SAFETY: Both constructors wrote that structure there, and the arena keeps it.
        unsafe { CreateInfo::at(self.root, self.at) }
    }

    pub(crate) fn module(code: &[u8]) -> Self {
        let mut arena = Arena::default();
        let info = vk::ShaderModuleCreateInfo {
            code_size: code.len(),
            p_code: arena.bytes(code).cast(),
            ..Default::default()
        };
        let at = arena.block(size_of_val(&info));
        // SAFETY: The block has its size, and is aligned for anything in Vulkan.
        unsafe { at.cast::<vk::ShaderModuleCreateInfo>().write(info) };
        Self {
            _arena: arena,
            root: None,
            at,
        }
    }

    /// `node` is one of the [`ROOTS`].
    pub(crate) fn new(node: &Node, handle: &dyn Fn(Id) -> u64) -> Self {
        let root = ROOTS.iter().position(|(def, _)| *def == node.def);
        assert!(root.is_some(), "{} is not a create info", node.def.name);
        let mut writer = Writer {
            arena: Arena::default(),
            handle,
        };
        let at = writer.arena.block(node.def.size);
        // SAFETY: The block has its size.
        unsafe { writer.structure(node, at) };
        Self {
            _arena: writer.arena,
            root,
            at,
        }
    }
}

/// Every method asks of its caller that `at` be zeroed, aligned, and large enough for what it is given.
struct Writer<'a> {
    arena: Arena,
    handle: &'a dyn Fn(Id) -> u64,
}

impl Writer<'_> {
    unsafe fn structure(&mut self, node: &Node, at: *mut u8) {
        // SAFETY: The caller's promise. The table gives the offsets, and only a structure with a header has a chain.
        unsafe {
            if let Some(s_type) = node.def.s_type {
                at.cast::<i32>().write(s_type);
            }
            for ((offset, member), value) in node.def.fields().zip(&node.values) {
                self.member(member, value, at.add(offset));
            }
            let mut last = at;
            for next in &node.chain {
                let block = self.arena.block(next.def.size);
                self.structure(next, block);
                (*last.cast::<vk::BaseOutStructure>()).p_next = block.cast();
                last = block;
            }
        }
    }

    unsafe fn member(&mut self, member: &Member, value: &Value, at: *mut u8) {
        // SAFETY: The caller's promise. A node's arrays have their member's length, and a list gets a block of its own.
        unsafe {
            let first = match (member.shape, value) {
                (_, Value::Null) => return,
                (Shape::One | Shape::Array(_), _) => at,
                (_, Value::Bytes(bytes)) => {
                    return at.cast::<*mut u8>().write(self.arena.bytes(bytes));
                }
                _ => {
                    let block = self.arena.block(value.items().len() * member.ty.size());
                    at.cast::<*mut u8>().write(block);
                    block
                }
            };
            for (index, item) in value.items().iter().enumerate() {
                self.value(member.ty, item, first.add(index * member.ty.size()));
            }
        }
    }

    unsafe fn value(&mut self, ty: Type, value: &Value, at: *mut u8) {
        // SAFETY: The caller's promise, and a node's values have their members' types.
        unsafe {
            let number = match value {
                Value::Node(node) => return self.structure(node, at),
                Value::Handle(id) => (self.handle)(*id),
                Value::Number(number) => *number,
                _ => return,
            };
            match ty.size() {
                1 => at.write(number as u8),
                2 => at.cast::<u16>().write(number as u16),
                4 => at.cast::<u32>().write(number as u32),
                _ => at.cast::<u64>().write(number),
            }
        }
    }
}
