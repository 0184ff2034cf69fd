//! The types in which the table describes a structure, and the memory layout that follows from them.

use std::fmt;

use crate::id::Kind;

/// No structure in the table exceeds these limits, so the encoder can copy one to the stack.
pub const MAX_SIZE: usize = 192;
pub const MAX_MEMBERS: usize = 20;

/// The size of `sType` and `pNext`.
pub const HEADER_SIZE: usize = 2 * size_of::<usize>();

pub struct Struct {
    pub name: &'static str,
    pub s_type: Option<i32>,
    /// The version or extension that the structure requires, as a [`Requirement::Any`](crate::Requirement::Any).
    pub requires: &'static str,
    /// The members after `sType` and `pNext`.
    pub members: &'static [Member],
    /// The structures that its `pNext` chain may hold.
    pub chain: &'static [&'static Struct],
    pub size: usize,
    align: usize,
}

pub struct Member {
    pub name: &'static str,
    pub ty: Type,
    pub shape: Shape,
    size: usize,
    align: usize,
}

#[derive(Clone, Copy)]
pub enum Type {
    U8,
    U16,
    U32,
    U64,
    Size,
    Float,
    Enum(&'static Values),
    Flags(&'static Values),
    Flags64(&'static Values),
    Handle(Kind),
    Struct(&'static Struct),
}

/// How a member holds its values. The number in a list's variant is the index of the earlier member that is its length.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Shape {
    One,
    Array(u8),
    /// A pointer to one value, or null.
    Optional,
    List(u8),
    /// A list that may be null whatever its length.
    OptionalList(u8),
    /// An optional list whose length is given in bits.
    Mask(u8),
    /// One member of a union, which is present if the earlier member at this index has this value.
    Variant(u8, u32),
    Text,
    /// A pointer to data of the driver's, which is never recorded.
    Opaque,
}

/// The values of an enumeration, or the bit positions of flags, as inclusive ranges with the requirement of each.
pub struct Values {
    pub name: &'static str,
    pub ranges: &'static [(i32, i32, &'static str)],
}

impl Struct {
    pub const fn new(
        name: &'static str,
        s_type: Option<i32>,
        requires: &'static str,
        members: &'static [Member],
        chain: &'static [&'static Struct],
    ) -> Self {
        let (mut size, mut align) = match s_type {
            Some(_) => (HEADER_SIZE, align_of::<usize>()),
            None => (0, 1),
        };
        let (mut index, mut union) = (0, 0);
        while index < members.len() {
            let member = &members[index];
            size = size.next_multiple_of(member.align) + member.size;
            if matches!(member.shape, Shape::Variant(..)) && member.ty.size() > union {
                union = member.ty.size();
            }
            if member.align > align {
                align = member.align;
            }
            index += 1;
        }
        let size = (size + union).next_multiple_of(align);
        assert!(size <= MAX_SIZE && members.len() <= MAX_MEMBERS);
        Self {
            name,
            s_type,
            requires,
            members,
            chain,
            size,
            align,
        }
    }

    /// Each member, with its offset.
    pub fn fields(&self) -> impl Iterator<Item = (usize, &'static Member)> + use<> {
        let mut end = if self.s_type.is_some() {
            HEADER_SIZE
        } else {
            0
        };
        self.members.iter().map(move |member| {
            // Alignments are powers of two, so a mask can replace a division, which was measurable in a warm start.
            let offset = (end + member.align - 1) & !(member.align - 1);
            end = offset + member.size;
            (offset, member)
        })
    }

    pub fn chained(&self, s_type: i32) -> Option<&'static Struct> {
        self.chain
            .iter()
            .copied()
            .find(|next| next.s_type == Some(s_type))
    }
}

impl PartialEq for Struct {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self, other)
    }
}

impl fmt::Debug for Struct {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name)
    }
}

impl Member {
    pub const fn new(name: &'static str, ty: Type, shape: Shape) -> Self {
        let (size, align) = match shape {
            Shape::One => (ty.size(), ty.align()),
            Shape::Array(len) => (ty.size() * len as usize, ty.align()),
            // A union is last and holds a pointer. Its variants count as empty here, so that they share an offset.
            Shape::Variant(..) => (0, align_of::<usize>()),
            _ => (size_of::<usize>(), align_of::<usize>()),
        };
        Self {
            name,
            ty,
            shape,
            size,
            align,
        }
    }
}

impl Type {
    pub const fn size(self) -> usize {
        match self {
            Self::U8 => 1,
            Self::U16 => 2,
            Self::U32 | Self::Float | Self::Enum(_) | Self::Flags(_) => 4,
            Self::Size => size_of::<usize>(),
            Self::U64 | Self::Flags64(_) | Self::Handle(_) => 8,
            Self::Struct(def) => def.size,
        }
    }

    const fn align(self) -> usize {
        match self {
            Self::U64 | Self::Flags64(_) | Self::Handle(_) => align_of::<u64>(),
            Self::Struct(def) => def.align,
            _ => self.size(),
        }
    }

    /// The largest number of this type that a recipe may hold, on any system.
    pub fn max(self) -> u64 {
        match self {
            Self::U8 => u8::MAX.into(),
            Self::U16 => u16::MAX.into(),
            Self::U64 | Self::Flags64(_) => u64::MAX,
            _ => u32::MAX.into(),
        }
    }
}

impl Shape {
    /// The number of values in a member. `earlier` gives the value of an earlier member by its index.
    pub fn len(self, earlier: impl Fn(usize) -> u64) -> u64 {
        match self {
            Self::One | Self::Optional => 1,
            Self::Array(len) => len.into(),
            Self::List(at) | Self::OptionalList(at) => earlier(at.into()),
            Self::Mask(at) => earlier(at.into()).div_ceil(32),
            Self::Variant(at, value) => (earlier(at.into()) == u64::from(value)).into(),
            Self::Text | Self::Opaque => 0,
        }
    }
}

impl Values {
    pub const fn new(name: &'static str, ranges: &'static [(i32, i32, &'static str)]) -> Self {
        Self { name, ranges }
    }

    /// The requirement of `value`, or `None` if the table has no such value.
    pub fn requires(&self, value: i32) -> Option<&'static str> {
        let range = self
            .ranges
            .iter()
            .find(|range| (range.0..=range.1).contains(&value))?;
        Some(range.2)
    }
}
