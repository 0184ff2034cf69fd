//! Encodes a create info as bytes by walking the table.

mod context;
mod ignored;

use std::borrow::Cow;
use std::ffi::{CStr, c_void};
use std::mem::MaybeUninit;
use std::{ptr, slice};

use ash::vk::{self, Handle};
use pipewarm_ash::internal::chain::{self, MAX_CHAIN};
use pipewarm_ash::internal::stage_identifier;

use crate::create_info::{CreateInfo, FIRST_TAG, HandleLookup, ObjectInfo, ROOTS};
use crate::error::EncodeError;
use crate::id::{Id, Kind};
use crate::schema::{MAX_MEMBERS, MAX_SIZE, Member, Shape, Struct, Type};
use crate::table::structures::PIPELINE_SHADER_STAGE_CREATE_INFO;
use crate::wire::{MAX_MODULE, MAX_RECIPE, handle_tag, put_string, put_varint};
use context::Context;

const TOO_LARGE: EncodeError = EncodeError::Invalid("it is larger than a recipe may be");

/// The result of encoding a create info.
#[derive(Debug)]
#[non_exhaustive]
pub struct Encoded<'a> {
    /// The recipe's hash, and the state to keep with the object's handle.
    pub object: ObjectInfo,
    /// The recipe's bytes.
    pub bytes: Cow<'a, [u8]>,
    /// The recipes that this one refers to, each once.
    pub dependencies: Vec<Id>,
    /// The hash and SPIR-V of each shader that a stage gave inline.
    pub modules: Vec<(Id, &'a [u8])>,
}

/// Encodes a create info as a recipe. `lookup` resolves the handles in it.
///
/// # Errors
///
/// The create info holds something that a recipe cannot. Nothing that could affect the code is dropped silently.
///
/// # Safety
///
/// `info` is valid for the Vulkan call that takes it. What Vulkan ignores in it may be garbage.
pub unsafe fn encode<'a>(
    info: CreateInfo<'a>,
    lookup: HandleLookup,
) -> Result<Encoded<'a>, EncodeError> {
    // SAFETY: the caller promises that `info` is valid.
    unsafe { encode_identified(info, lookup, &|_| None) }
}

/// As [`encode`], where `code_of` gives the hash of the code that a module identifier stands for. Such a
/// stage gets the recipe that it would have with that code in a module.
///
/// # Errors
///
/// As for [`encode`].
///
/// # Safety
///
/// As for [`encode`].
pub unsafe fn encode_identified<'a>(
    info: CreateInfo<'a>,
    lookup: HandleLookup,
    code_of: &dyn Fn(&[u8]) -> Option<Id>,
) -> Result<Encoded<'a>, EncodeError> {
    // SAFETY: the caller promises that `info` is valid, and `at` points to it as a `ROOTS[root]`.
    unsafe {
        if let CreateInfo::Module(module) = info {
            let code = module_code(module)?;
            return Ok(Encoded {
                object: ObjectInfo::module(Id::of(code)),
                bytes: code.into(),
                dependencies: Vec::new(),
                modules: Vec::new(),
            });
        }
        let (root, at) = info.root().ok_or(EncodeError::Handle(Kind::Module))?;
        let mut encoder = Encoder {
            out: Vec::with_capacity(512),
            context: Context::of(info, lookup)?,
            lookup,
            dependencies: Vec::new(),
            modules: Vec::new(),
            code_of,
            chained_code: None,
        };
        encoder.out.push(FIRST_TAG + root as u8);
        encoder.structure(ROOTS[root].0, at)?;
        if encoder.out.len() > MAX_RECIPE {
            return Err(TOO_LARGE);
        }
        encoder.dependencies.sort_unstable();
        encoder.dependencies.dedup();
        Ok(Encoded {
            dependencies: encoder.dependencies,
            object: ObjectInfo {
                id: Id::of(&encoder.out),
                state: encoder.context.state(info),
            },
            bytes: encoder.out.into(),
            modules: encoder.modules,
        })
    }
}

/// A shader module's recipe, for a caller that has already hashed the code: see [`ObjectInfo::module`].
///
/// # Errors
///
/// The code is not plain SPIR-V, or a chained structure cannot be recorded.
///
/// # Safety
///
/// `info` is valid for `vkCreateShaderModule`.
pub unsafe fn module_code<'a>(
    info: &vk::ShaderModuleCreateInfo<'a>,
) -> Result<&'a [u8], EncodeError> {
    // SAFETY: the caller promises that `info` is valid, which covers its chain and its code.
    unsafe {
        let mut chain = chain::walk(info.p_next);
        match chain.find(|(s_type, at)| !ignored::is_omitted(*s_type, *at, &Context::default())) {
            Some((s_type, _)) => Err(EncodeError::Structure(s_type.as_raw())),
            None => code(info),
        }
    }
}

/// # Safety
///
/// `info.p_code` is null, or points to `info.code_size` bytes for `'a`.
unsafe fn code<'a>(info: &vk::ShaderModuleCreateInfo<'a>) -> Result<&'a [u8], EncodeError> {
    if info.code_size > MAX_MODULE {
        return Err(TOO_LARGE);
    }
    // SAFETY: the caller promises that `p_code` points to `code_size` bytes.
    let code = unsafe { chain::array(info.p_code.cast::<u8>(), info.code_size as u32) };
    if !code.starts_with(&crate::spirv::MAGIC) || !info.flags.is_empty() {
        return Err(EncodeError::Invalid("a shader is not plain SPIR-V"));
    }
    Ok(code)
}

/// The caller of each unsafe method promises that the pointer or create info that it passes is valid for
/// Vulkan, and of the type that it passes with it.
struct Encoder<'a, 'k> {
    out: Vec<u8>,
    context: Context<'a>,
    lookup: HandleLookup<'k>,
    dependencies: Vec<Id>,
    modules: Vec<(Id, &'a [u8])>,
    code_of: &'k dyn Fn(&[u8]) -> Option<Id>,
    /// The tag and hash of the code in the current stage's chain, which are written in place of its null module.
    chained_code: Option<(u8, Id)>,
}

impl Encoder<'_, '_> {
    unsafe fn structure(&mut self, def: &'static Struct, at: *const u8) -> Result<(), EncodeError> {
        // SAFETY: `at` points to a valid `def`, and a structure with an `sType` starts with a header.
        unsafe {
            if *def == PIPELINE_SHADER_STAGE_CREATE_INFO {
                self.find_chained_code(&*at.cast())?;
            }
            self.members(def, at)?;
            match def.s_type {
                Some(_) => self.chain(def, (*at.cast::<vk::BaseInStructure>()).p_next.cast()),
                None => Ok(()),
            }
        }
    }

    unsafe fn find_chained_code(
        &mut self,
        stage: &vk::PipelineShaderStageCreateInfo,
    ) -> Result<(), EncodeError> {
        // SAFETY: the stage is valid, so its chain is, and Vulkan reads the chained code when there is no module.
        unsafe {
            if let Some(identifier) = stage_identifier(stage) {
                let s_type =
                    vk::StructureType::PIPELINE_SHADER_STAGE_MODULE_IDENTIFIER_CREATE_INFO_EXT;
                let id =
                    (self.code_of)(identifier).ok_or(EncodeError::Structure(s_type.as_raw()))?;
                self.chained_code = Some((handle_tag::OBJECT, id));
            } else if stage.module.is_null()
                && let Some(module) = chain::find::<vk::ShaderModuleCreateInfo>(stage.p_next)
            {
                let code = code(module)?;
                let id = Id::of(code);
                self.chained_code = Some((handle_tag::INLINE_CODE, id));
                self.modules.push((id, code));
            }
        }
        Ok(())
    }

    /// Writes a chain sorted by `sType`, since its order has no meaning, and then a 0.
    unsafe fn chain(&mut self, parent: &Struct, next: *const c_void) -> Result<(), EncodeError> {
        let mut kept = Vec::new();
        // SAFETY: `next` is a valid chain, so each structure has the type that its header gives.
        unsafe {
            for (index, (s_type, at)) in chain::walk(next).enumerate() {
                if index + 1 == MAX_CHAIN {
                    return Err(EncodeError::Invalid("a pNext chain has no end"));
                }
                if !ignored::is_omitted(s_type, at, &self.context) {
                    let s_type = s_type.as_raw();
                    kept.push((
                        s_type,
                        parent
                            .chained(s_type)
                            .ok_or(EncodeError::Structure(s_type))?,
                        at,
                    ));
                }
            }
            kept.sort_by_key(|(s_type, ..)| *s_type);
            if kept.windows(2).any(|pair| pair[0].0 == pair[1].0) {
                return Err(EncodeError::Invalid("a pNext chain has a structure twice"));
            }
            for (s_type, def, at) in kept {
                put_varint(&mut self.out, s_type as u64);
                self.members(def, at)?;
            }
        }
        self.out.push(0);
        Ok(())
    }

    unsafe fn members(&mut self, def: &'static Struct, at: *const u8) -> Result<(), EncodeError> {
        let mut copy = [MaybeUninit::<u64>::uninit(); MAX_SIZE / 8];
        let copy = copy.as_mut_ptr().cast::<u8>();
        let mut numbers = [0; MAX_MEMBERS];
        // SAFETY: `at` points to a valid `def`, and `copy` is large enough and aligned for any structure.
        // Vulkan would also follow every pointer that `clear` leaves.
        unsafe {
            ptr::copy_nonoverlapping(at, copy, def.size);
            ignored::clear(def, copy, &self.context, self.lookup);
            for (index, (offset, member)) in def.fields().enumerate() {
                let at = copy.add(offset);
                if member.shape == Shape::One {
                    numbers[index] = self.value(member.ty, at)?;
                } else {
                    self.array(member, at, member.shape.len(|earlier| numbers[earlier]))?;
                }
            }
        }
        let is_selected = |it: &Member| {
            matches!(it.shape, Shape::Variant(..)) && it.shape.len(|at| numbers[at]) == 1
        };
        let has_union = def
            .members
            .last()
            .is_some_and(|last| matches!(last.shape, Shape::Variant(..)));
        if has_union && !def.members.iter().any(is_selected) {
            // A variant that is newer than the table has an unknown size.
            return Err(EncodeError::Structure(def.s_type.unwrap_or_default()));
        }
        Ok(())
    }

    unsafe fn array(
        &mut self,
        member: &Member,
        at: *const u8,
        len: u64,
    ) -> Result<(), EncodeError> {
        // SAFETY: `at` points to a valid `member`: an array, or a pointer to a C string or to `len` values.
        unsafe {
            let first = match member.shape {
                Shape::Array(_) | Shape::Variant(..) => at,
                _ => at.cast::<*const u8>().read(),
            };
            match member.shape {
                Shape::Text | Shape::List(_)
                    if first.is_null() && (len > 0 || member.shape == Shape::Text) =>
                {
                    return Err(EncodeError::Invalid("a pointer that Vulkan needs is null"));
                }
                Shape::Text => put_string(&mut self.out, CStr::from_ptr(first.cast()).to_bytes()),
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

    /// Writes one value. Returns it if it is a number, since it may be the length of a later member.
    #[inline]
    unsafe fn value(&mut self, ty: Type, at: *const u8) -> Result<u64, EncodeError> {
        // SAFETY: the caller promises that `at` points to a valid value of type `ty`.
        let number = unsafe {
            match ty {
                Type::Struct(def) => return self.structure(def, at).map(|()| 0),
                Type::Handle(kind) => {
                    return self.handle(kind, at.cast::<u64>().read()).map(|()| 0);
                }
                Type::U8 => at.read().into(),
                Type::U16 => at.cast::<u16>().read().into(),
                Type::Size => at.cast::<usize>().read() as u64,
                Type::U64 | Type::Flags64(_) => at.cast::<u64>().read(),
                Type::U32 | Type::Float | Type::Enum(_) | Type::Flags(_) => {
                    at.cast::<u32>().read().into()
                }
            }
        };
        put_varint(&mut self.out, number);
        Ok(number)
    }

    fn handle(&mut self, kind: Kind, handle: u64) -> Result<(), EncodeError> {
        let (tag, id) = match (self.chained_code.take(), handle) {
            (Some(chained), _) => chained,
            (None, 0) => {
                self.out.push(handle_tag::NULL);
                return Ok(());
            }
            (None, _) => (handle_tag::OBJECT, (self.lookup)(kind, handle)?.id),
        };
        self.dependencies.push(id);
        self.out.push(tag);
        self.out.extend(id.0);
        Ok(())
    }
}
