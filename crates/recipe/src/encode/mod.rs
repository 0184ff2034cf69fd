//! A create info to bytes, by walking the table.

mod context;
mod ignored;

use std::borrow::Cow;
use std::ffi::{CStr, c_void};
use std::mem::MaybeUninit;
use std::{ptr, slice};

use ash::vk::{self, Handle};

use crate::create_info::{CreateInfo, FIRST_TAG, Find, Known, ROOTS};
use crate::error::Unrecordable;
use crate::id::{Id, Kind};
use crate::memory::{self, MAX_CHAIN};
use crate::schema::{MAX_MEMBERS, MAX_SIZE, Member, Shape, Struct, Type};
use crate::table::structures::PIPELINE_SHADER_STAGE_CREATE_INFO;
use crate::wire::{MAX_MODULE, MAX_RECIPE, put_number, put_text};
use context::Context;

const TOO_LARGE: Unrecordable = Unrecordable::Invalid("it is larger than a recipe may be");

/// A recipe, fresh from its create info.
#[derive(Debug)]
#[non_exhaustive]
pub struct Encoded<'a> {
    /// Its name, and what else to keep with its handle.
    pub known: Known,
    /// The recipe.
    pub bytes: Cow<'a, [u8]>,
    /// The recipes that it names, each once.
    pub parts: Vec<Id>,
    /// The recipes of the code that its stages gave inline.
    pub modules: Vec<(Id, &'a [u8])>,
}

/// Turns a create info into its recipe. Those of the objects that it names come from `known`.
///
/// # Errors
///
/// It holds something that a recipe cannot. Nothing is ever left out silently that could affect code.
///
/// # Safety
///
/// `info` is valid, as for the call that takes it. What Vulkan ignores in it may be anything.
pub unsafe fn encode<'a>(info: CreateInfo<'a>, known: Find) -> Result<Encoded<'a>, Unrecordable> {
    // SAFETY: The caller's promise, for each of these.
    unsafe {
        if let CreateInfo::Module(module) = info {
            let code = module_code(module)?;
            return Ok(Encoded {
                known: Known::module(Id::of(code)),
                bytes: code.into(),
                parts: Vec::new(),
                modules: Vec::new(),
            });
        }
        let (root, at) = info.root().ok_or(Unrecordable::Handle(Kind::Module))?;
        let mut encoder = Encoder {
            out: Vec::with_capacity(512),
            context: Context::of(info, known)?,
            known,
            parts: Vec::new(),
            modules: Vec::new(),
            inline: None,
        };
        encoder.out.push(FIRST_TAG + root as u8);
        encoder.structure(ROOTS[root].0, at)?;
        if encoder.out.len() > MAX_RECIPE {
            return Err(TOO_LARGE);
        }
        encoder.parts.sort_unstable();
        encoder.parts.dedup();
        Ok(Encoded {
            parts: encoder.parts,
            known: Known {
                id: Id::of(&encoder.out),
                facts: encoder.context.facts(info),
            },
            bytes: encoder.out.into(),
            modules: encoder.modules,
        })
    }
}

/// A module's recipe, for a caller that has hashed the code already: see [`Known::module`].
///
/// # Errors
///
/// As for [`encode`].
///
/// # Safety
///
/// As for [`encode`].
pub unsafe fn module_code<'a>(
    info: &vk::ShaderModuleCreateInfo<'a>,
) -> Result<&'a [u8], Unrecordable> {
    // SAFETY: The caller's promise.
    unsafe {
        let mut chain = memory::chain(info.p_next);
        match chain.find(|(s_type, at)| !ignored::is_left_out(*s_type, *at, &Context::default())) {
            Some((s_type, _)) => Err(Unrecordable::Structure(s_type.as_raw())),
            None => code(info),
        }
    }
}

/// # Safety
///
/// As for [`encode`].
unsafe fn code<'a>(info: &vk::ShaderModuleCreateInfo<'a>) -> Result<&'a [u8], Unrecordable> {
    if info.code_size > MAX_MODULE {
        return Err(TOO_LARGE);
    }
    // SAFETY: The caller's promise.
    let code = unsafe { memory::list(info.p_code.cast::<u8>(), info.code_size as u32) };
    if !code.starts_with(&crate::spirv::MAGIC) || !info.flags.is_empty() {
        return Err(Unrecordable::Invalid("a shader is not plain SPIR-V"));
    }
    Ok(code)
}

/// Every method asks of its caller that `at` point to a valid value of the type that it is given.
struct Encoder<'a, 'k> {
    out: Vec<u8>,
    context: Context<'a>,
    known: Find<'k>,
    parts: Vec<Id>,
    modules: Vec<(Id, &'a [u8])>,
    /// The code of the stage that is being encoded, if it has no module.
    inline: Option<Id>,
}

impl Encoder<'_, '_> {
    unsafe fn structure(
        &mut self,
        def: &'static Struct,
        at: *const u8,
    ) -> Result<(), Unrecordable> {
        // SAFETY: The caller's promise. A structure with a type has a header.
        unsafe {
            if *def == PIPELINE_SHADER_STAGE_CREATE_INFO {
                self.inline_code(&*at.cast())?;
            }
            self.members(def, at)?;
            match def.s_type {
                Some(_) => self.chain(def, (*at.cast::<vk::BaseInStructure>()).p_next.cast()),
                None => Ok(()),
            }
        }
    }

    unsafe fn inline_code(
        &mut self,
        stage: &vk::PipelineShaderStageCreateInfo,
    ) -> Result<(), Unrecordable> {
        // SAFETY: The caller's promise.
        unsafe {
            if stage.module.is_null()
                && let Some(module) = memory::find::<vk::ShaderModuleCreateInfo>(stage.p_next)
            {
                let code = code(module)?;
                let id = Id::of(code);
                self.inline = Some(id);
                self.modules.push((id, code));
            }
        }
        Ok(())
    }

    /// In order of their types, since the program's order means nothing. A 0 ends them.
    unsafe fn chain(&mut self, parent: &Struct, next: *const c_void) -> Result<(), Unrecordable> {
        let mut kept = Vec::new();
        // SAFETY: The caller's promise, and each structure's type is the one that its header gives.
        unsafe {
            for (index, (s_type, at)) in memory::chain(next).enumerate() {
                if index + 1 == MAX_CHAIN {
                    return Err(Unrecordable::Invalid("a pNext chain has no end"));
                }
                if !ignored::is_left_out(s_type, at, &self.context) {
                    let s_type = s_type.as_raw();
                    kept.push((
                        s_type,
                        parent
                            .chained(s_type)
                            .ok_or(Unrecordable::Structure(s_type))?,
                        at,
                    ));
                }
            }
            kept.sort_by_key(|(s_type, ..)| *s_type);
            if kept.windows(2).any(|pair| pair[0].0 == pair[1].0) {
                return Err(Unrecordable::Invalid("a pNext chain has a structure twice"));
            }
            for (s_type, def, at) in kept {
                put_number(&mut self.out, s_type as u64);
                self.members(def, at)?;
            }
        }
        self.out.push(0);
        Ok(())
    }

    unsafe fn members(&mut self, def: &'static Struct, at: *const u8) -> Result<(), Unrecordable> {
        let mut copy = [MaybeUninit::<u64>::uninit(); MAX_SIZE / 8];
        let copy = copy.as_mut_ptr().cast::<u8>();
        let mut numbers = [0; MAX_MEMBERS];
        // SAFETY: The copy is large enough and aligned for any structure, the table gives the offsets, and
        // every pointer that is left after `clear` is one that Vulkan would follow too.
        unsafe {
            ptr::copy_nonoverlapping(at, copy, def.size);
            ignored::clear(def, copy, &self.context, self.known);
            for (index, (offset, member)) in def.fields().enumerate() {
                let at = copy.add(offset);
                if member.shape == Shape::One {
                    numbers[index] = self.value(member.ty, at)?;
                } else {
                    self.several(member, at, member.shape.len(|earlier| numbers[earlier]))?;
                }
            }
        }
        Ok(())
    }

    unsafe fn several(
        &mut self,
        member: &Member,
        at: *const u8,
        len: u64,
    ) -> Result<(), Unrecordable> {
        // SAFETY: The caller's promise: `at` is an array, or a pointer to text or to `len` values.
        unsafe {
            let first = match member.shape {
                Shape::Array(_) => at,
                _ => at.cast::<*const u8>().read(),
            };
            match member.shape {
                Shape::Text | Shape::List(_)
                    if first.is_null() && (len > 0 || member.shape == Shape::Text) =>
                {
                    return Err(Unrecordable::Invalid("a pointer that Vulkan needs is null"));
                }
                Shape::Text => put_text(&mut self.out, CStr::from_ptr(first.cast()).to_bytes()),
                Shape::Optional | Shape::OptionalList(_) | Shape::Mask(_) if len > 0 => {
                    self.out.push((!first.is_null()).into());
                }
                _ => {}
            }
            if len == 0 || first.is_null() {
                return Ok(());
            }
            if len > MAX_RECIPE as u64 {
                return Err(TOO_LARGE);
            }
            if let Type::U8 = member.ty {
                self.out
                    .extend_from_slice(slice::from_raw_parts(first, len as usize));
                return Ok(());
            }
            (0..len as usize).try_for_each(|index| {
                self.value(member.ty, first.add(index * member.ty.size()))
                    .map(drop)
            })
        }
    }

    /// Returns the value if it is a number.
    #[inline]
    unsafe fn value(&mut self, ty: Type, at: *const u8) -> Result<u64, Unrecordable> {
        // SAFETY: The caller's promise.
        let number = unsafe {
            match ty {
                Type::Struct(def) => return self.structure(def, at).map(|()| 0),
                Type::Handle(kind) => {
                    return self.handle(kind, at.cast::<u64>().read()).map(|()| 0);
                }
                Type::U8 => at.read().into(),
                Type::U16 => at.cast::<u16>().read().into(),
                Type::Size => at.cast::<usize>().read() as u64,
                Type::Flags64(_) => at.cast::<u64>().read(),
                Type::U32 | Type::Float | Type::Enum(_) | Type::Flags(_) => {
                    at.cast::<u32>().read().into()
                }
            }
        };
        put_number(&mut self.out, number);
        Ok(number)
    }

    fn handle(&mut self, kind: Kind, handle: u64) -> Result<(), Unrecordable> {
        let id = match (kind, handle) {
            (Kind::Module, 0) => self.inline.take(),
            (_, 0) => None,
            _ => Some((self.known)(kind, handle)?.id),
        };
        self.parts.extend(id);
        self.out.push(id.is_some().into());
        self.out
            .extend_from_slice(id.as_ref().map_or(&[], |id| &id.0));
        Ok(())
    }
}
