//! Reading `pNext` chains, and editing copies of them. A caller's own chain is never written to.

use std::ffi::c_void;
use std::{iter, ptr, slice};

use ash::vk::{self, TaggedStructure};

/// A chain that reaches this length has a cycle.
pub const MAX_CHAIN: usize = 512;

/// Each structure of a chain, with its type, up to [`MAX_CHAIN`] of them.
///
/// # Safety
///
/// `head` is null or starts a valid chain, which outlives the iterator.
pub unsafe fn walk(head: *const c_void) -> impl Iterator<Item = (vk::StructureType, *const u8)> {
    let node = |at: *const c_void| {
        // SAFETY: every structure of a valid chain starts with these two fields.
        unsafe { at.cast::<vk::BaseInStructure<'_>>().as_ref() }
            .map(|base| (base.s_type, at.cast(), base.p_next.cast::<c_void>()))
    };
    iter::successors(node(head), move |(_, _, next)| node(*next))
        .take(MAX_CHAIN)
        .map(|(kind, at, _)| (kind, at))
}

/// The chain's `T`, if it has one.
///
/// # Safety
///
/// `head` is null or starts a valid chain, which lives for `'a`.
pub unsafe fn find<'a, T: TaggedStructure>(head: *const c_void) -> Option<&'a T> {
    // SAFETY: the caller promises a valid chain, in which a structure is what its `sType` says.
    unsafe {
        walk(head)
            .find(|(kind, _)| *kind == T::STRUCTURE_TYPE)
            .map(|(_, at)| &*at.cast())
    }
}

/// An array in a Vulkan structure, whose pointer may be anything when it is empty.
///
/// # Safety
///
/// `count` is 0, or `first` is null or points to that many values, which live for `'a`.
pub unsafe fn array<'a, T>(first: *const T, count: impl TryInto<usize>) -> &'a [T] {
    match count.try_into() {
        // SAFETY: the caller promises `count` values at a pointer that is not null.
        Ok(count @ 1..) if !first.is_null() => unsafe { slice::from_raw_parts(first, count) },
        _ => &[],
    }
}

/// Shallow copies of structures from a pipeline create info's chain, linked in their order.
pub(crate) struct ChainCopy {
    /// Each copy is held in `u64`s, which are aligned enough for any Vulkan structure.
    nodes: Vec<(vk::StructureType, Vec<u64>)>,
}

impl ChainCopy {
    /// Copies the structures that `keep` chooses. `None` if one of them is not in [`size_of_type`].
    ///
    /// # Safety
    ///
    /// `head` is null or starts a valid chain. What its structures point to outlives the copy.
    pub(crate) unsafe fn new(
        head: *const c_void,
        keep: impl Fn(vk::StructureType) -> bool,
    ) -> Option<Self> {
        let copy = |(kind, at): (_, *const u8)| {
            let size = size_of_type(kind)?;
            let mut words = vec![0u64; size.div_ceil(8)];
            // SAFETY: a structure of this type has `size` bytes, and `words` has room for them.
            unsafe { ptr::copy_nonoverlapping(at, words.as_mut_ptr().cast(), size) };
            Some((kind, words))
        };
        // SAFETY: the caller promises a valid chain.
        let nodes = unsafe { walk(head) }
            .filter(|(kind, _)| keep(*kind))
            .map(copy);
        Some(Self {
            nodes: nodes.collect::<Option<_>>()?,
        })
    }

    pub(crate) fn get_mut<T: TaggedStructure>(&mut self) -> Option<&mut T> {
        let (_, words) = self
            .nodes
            .iter_mut()
            .find(|(kind, _)| *kind == T::STRUCTURE_TYPE)?;
        // SAFETY: the words are a whole, aligned copy of a structure with `T`'s tag.
        Some(unsafe { &mut *words.as_mut_ptr().cast() })
    }

    /// Links the copies, and returns the first. It is valid until `self` is edited or dropped.
    pub(crate) fn link(&mut self) -> *const c_void {
        self.nodes
            .iter_mut()
            .rev()
            .fold(ptr::null(), |next, (_, words)| {
                let node = words.as_mut_ptr().cast::<vk::BaseInStructure<'_>>();
                // SAFETY: the words are a structure, and every structure starts with this header.
                unsafe { (*node).p_next = next.cast() };
                node.cast_const().cast()
            })
    }
}

macro_rules! sizes {
    ($($structure:ident),* $(,)?) => {
        /// The sizes of the structures that can be copied. A chain does not record them.
        fn size_of_type(kind: vk::StructureType) -> Option<usize> {
            [$((vk::$structure::STRUCTURE_TYPE, size_of::<vk::$structure<'_>>())),*]
                .into_iter()
                .find_map(|(known, size)| (known == kind).then_some(size))
        }
    };
}

sizes![
    AttachmentSampleCountInfoAMD,
    ExternalFormatANDROID,
    GraphicsPipelineLibraryCreateInfoEXT,
    MultiviewPerViewAttributesInfoNVX,
    PipelineCompilerControlCreateInfoAMD,
    PipelineCreateFlags2CreateInfoKHR,
    PipelineCreationFeedbackCreateInfo,
    PipelineDiscardRectangleStateCreateInfoEXT,
    PipelineFragmentShadingRateEnumStateCreateInfoNV,
    PipelineFragmentShadingRateStateCreateInfoKHR,
    PipelineLibraryCreateInfoKHR,
    PipelineRenderingCreateInfo,
    PipelineRepresentativeFragmentTestStateCreateInfoNV,
    PipelineRobustnessCreateInfoEXT,
    RenderingAttachmentLocationInfoKHR,
    RenderingInputAttachmentIndexInfoKHR,
];
