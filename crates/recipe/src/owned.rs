//! Builds a create info in memory from decoded values, with the layout of this system's C compiler.

use std::ptr;

use ash::vk;

use crate::create_info::{CreateInfo, ROOTS};
use crate::id::Id;
use crate::node::{Node, Value};
use crate::schema::{Member, Shape, Type};

/// Looks up a shader module's SPIR-V by its hash.
pub type CodeLookup<'a, 'code> = &'a dyn Fn(Id) -> Option<&'code [u8]>;

/// Zeroed allocations that keep their addresses until the arena is dropped.
#[derive(Default)]
pub struct Arena(Vec<Vec<u64>>);

impl Arena {
    pub fn alloc(&mut self, size: usize) -> *mut u8 {
        let mut block = vec![0; size.div_ceil(8).max(1)];
        let at = block.as_mut_ptr().cast();
        self.0.push(block);
        at
    }

    /// Allocates a copy of `bytes` with a NUL after it.
    pub fn bytes(&mut self, bytes: &[u8]) -> *mut u8 {
        let at = self.alloc(bytes.len() + 1);
        // SAFETY: the allocation is new, so it cannot overlap `bytes`, and it is longer than they are.
        unsafe { ptr::copy_nonoverlapping(bytes.as_ptr(), at, bytes.len()) };
        at
    }

    /// Allocates a `VkShaderModuleCreateInfo` with a copy of `code`.
    fn shader_module(&mut self, code: &[u8]) -> *mut u8 {
        let info = vk::ShaderModuleCreateInfo {
            code_size: code.len(),
            p_code: self.bytes(code).cast(),
            ..Default::default()
        };
        let at = self.alloc(size_of_val(&info));
        // SAFETY: the allocation has the structure's size, and is aligned for any Vulkan structure.
        unsafe { at.cast::<vk::ShaderModuleCreateInfo>().write(info) };
        at
    }
}

/// A create info that owns everything that it points to.
pub struct OwnedCreateInfo {
    _arena: Arena,
    root: Option<usize>,
    at: *const u8,
}

impl OwnedCreateInfo {
    /// Borrows the create info.
    pub fn info(&self) -> CreateInfo<'_> {
        // SAFETY: both constructors wrote the structure that `root` selects at `at`, and the arena keeps it alive.
        unsafe { CreateInfo::at(self.root, self.at) }
    }

    pub(crate) fn module(code: &[u8]) -> Self {
        let mut arena = Arena::default();
        let at = arena.shader_module(code);
        Self {
            _arena: arena,
            root: None,
            at,
        }
    }

    /// Lays out `node`, which must be one of the [`ROOTS`]. `handle` gives the handle for each dependency.
    pub(crate) fn new(node: &Node, handle: &dyn Fn(Id) -> u64, code: CodeLookup) -> Self {
        let root = ROOTS.iter().position(|(def, _)| *def == node.def);
        assert!(root.is_some(), "{} is not a create info", node.def.name);
        let mut writer = Writer {
            arena: Arena::default(),
            handle,
            code,
        };
        let at = writer.arena.alloc(node.def.size);
        // SAFETY: the allocation is zeroed and aligned, and has the size of `node`'s structure.
        unsafe { writer.structure(node, at) };
        Self {
            _arena: writer.arena,
            root,
            at,
        }
    }
}

/// The caller of each method promises that `at` is zeroed, aligned, and large enough for the type that it passes.
struct Writer<'a, 'code> {
    arena: Arena,
    handle: &'a dyn Fn(Id) -> u64,
    code: CodeLookup<'a, 'code>,
}

impl Writer<'_, '_> {
    unsafe fn structure(&mut self, node: &Node, at: *mut u8) {
        // SAFETY: `at` has room for `node`'s structure, and the table's offsets lie within it. Only a
        // structure with a header has a chain.
        unsafe {
            if let Some(s_type) = node.def.s_type {
                at.cast::<i32>().write(s_type);
            }
            let mut last = at;
            for ((offset, member), value) in node.def.fields().zip(&node.values) {
                if let Value::InlineCode(id) = value
                    && let Some(code) = (self.code)(*id)
                {
                    last = self.arena.shader_module(code);
                    (*at.cast::<vk::BaseOutStructure>()).p_next = last.cast();
                } else {
                    self.member(member, value, at.add(offset));
                }
            }
            for next in &node.chain {
                let block = self.arena.alloc(next.def.size);
                self.structure(next, block);
                (*last.cast::<vk::BaseOutStructure>()).p_next = block.cast();
                last = block;
            }
        }
    }

    unsafe fn member(&mut self, member: &Member, value: &Value, at: *mut u8) {
        // SAFETY: `at` has room for `member`. A decoded array has the member's length, and a list gets its
        // own allocation.
        unsafe {
            let first = match (member.shape, value) {
                (_, Value::Null) => return,
                (Shape::One | Shape::Array(_) | Shape::Variant(..), _) => at,
                // The tests poison a pointer by giving it a number.
                #[cfg(test)]
                (_, Value::Number(address)) => return at.cast::<usize>().write(*address as usize),
                (_, Value::Bytes(bytes)) => {
                    return at.cast::<*mut u8>().write(self.arena.bytes(bytes));
                }
                _ => {
                    let block = self.arena.alloc(value.items().len() * member.ty.size());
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
        // SAFETY: `at` has room for a `ty`, and the decoder gave `value` that type.
        unsafe {
            let number = match value {
                Value::Node(node) => return self.structure(node, at),
                Value::Handle(id) | Value::InlineCode(id) => (self.handle)(*id),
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
