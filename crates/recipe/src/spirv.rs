//! Parses the declarations of a SPIR-V module. Function bodies are only checked for whole instructions.

use std::collections::HashMap;

use crate::error::{DecodeError, ensure};

pub const MAGIC: [u8; 4] = 0x0723_0203_u32.to_le_bytes();
const HEADER_WORDS: usize = 5;
/// SPIR-V's universal limit on the id bound. Drivers allocate an array of that length.
const MAX_ID_BOUND: u32 = 0x3f_ffff;
const WORKGROUP_STORAGE: u32 = 4;
const EXPLICIT_WORKGROUP_LAYOUT: u32 = 4428;

#[derive(Debug, Default)]
pub struct Module {
    /// The minor SPIR-V version.
    pub minor: u8,
    pub capabilities: Vec<u32>,
    pub extensions: Vec<String>,
    pub entry_points: Vec<EntryPoint>,
    /// The id of the `WorkgroupSize` built-in, which overrides every entry point's local size.
    workgroup_size: Option<u32>,
    spec_ids: HashMap<u32, u32>,
    /// The types, constants and variables in module order, so each refers only to earlier ones.
    declarations: Vec<(u32, Declaration)>,
}

#[derive(Debug)]
pub struct EntryPoint {
    pub model: u32,
    pub name: Vec<u8>,
    function: u32,
    local_size: Option<[u32; 3]>,
    pub local_size_ids: Option<[u32; 3]>,
}

#[derive(Debug)]
enum Declaration {
    Scalar { bytes: u32 },
    Repeated { of: u32, times: u32 },
    Array { of: u32, length: u32 },
    Struct(Vec<u32>),
    Constant(u32),
    Vec3([u32; 3]),
    Shared { ty: u32 },
}

/// A workgroup's size and shared memory. A value that depends on a constant expression is a lower bound.
#[derive(Debug, PartialEq, Eq)]
pub struct Workgroup {
    pub size: [u64; 3],
    pub shared_bytes: u64,
}

impl Module {
    pub fn parse(code: &[u8]) -> Result<Self, DecodeError> {
        let (words, rest) = code.as_chunks::<4>();
        ensure!(
            rest.is_empty() && words.len() > HEADER_WORDS,
            "its SPIR-V is cut short"
        );
        let words: Vec<_> = words.iter().copied().map(u32::from_le_bytes).collect();
        ensure!(
            words[1] & 0xffff_00ff == 0x1_0000,
            "its SPIR-V has the version {:#x}",
            words[1]
        );
        ensure!(
            words[3] <= MAX_ID_BOUND,
            "its SPIR-V claims {} ids",
            words[3]
        );

        let mut module = Self {
            minor: (words[1] >> 8) as u8,
            ..Self::default()
        };
        let (mut rest, mut last) = (&words[HEADER_WORDS..], 0);
        while let Some(&first) = rest.first() {
            let len = (first >> 16) as usize;
            ensure!(
                (1..=rest.len()).contains(&len),
                "its SPIR-V has a broken instruction"
            );
            module.parse_instruction(first as u16, &rest[1..len]);
            (rest, last) = (&rest[len..], first as u16);
        }
        // A module ends with `OpFunctionEnd`, `OpLine`, `OpNoLine` or a non-semantic instruction.
        ensure!(
            matches!(last, 56 | 8 | 317 | 12 | 4433),
            "its SPIR-V is cut short"
        );
        Ok(module)
    }

    fn parse_instruction(&mut self, opcode: u16, operands: &[u32]) {
        let mut declare = |id, declaration| self.declarations.push((id, declaration));
        match (opcode, operands) {
            // OpExtension, OpEntryPoint, OpCapability
            (10, name) => self
                .extensions
                .push(String::from_utf8_lossy(&text(name)).into_owned()),
            (15, &[model, function, ref name @ ..]) => self.entry_points.push(EntryPoint {
                model,
                name: text(name),
                function,
                local_size: None,
                local_size_ids: None,
            }),
            (17, &[capability]) => self.capabilities.push(capability),
            // OpExecutionMode LocalSize, OpExecutionModeId LocalSizeId
            (16, &[function, 17, x, y, z]) | (331, &[function, 38, x, y, z]) => {
                if let Some(entry) = self
                    .entry_points
                    .iter_mut()
                    .take(4096)
                    .find(|it| it.function == function)
                {
                    *(if opcode == 16 {
                        &mut entry.local_size
                    } else {
                        &mut entry.local_size_ids
                    }) = Some([x, y, z]);
                }
            }
            // OpDecorate SpecId, and BuiltIn WorkgroupSize
            (71, &[id, 1, spec_id]) => _ = self.spec_ids.insert(id, spec_id),
            (71, &[id, 11, 25]) => self.workgroup_size = Some(id),
            // OpTypeBool, Int, Float, Vector, Matrix, Array, Struct and Pointer
            (20, &[id]) => declare(id, Declaration::Scalar { bytes: 4 }),
            (21 | 22, &[id, bits, ..]) => declare(id, Declaration::Scalar { bytes: bits / 8 }),
            (23 | 24, &[id, of, times]) => declare(id, Declaration::Repeated { of, times }),
            (28, &[id, of, length]) => declare(id, Declaration::Array { of, length }),
            (30, &[id, ref members @ ..]) => declare(id, Declaration::Struct(members.to_vec())),
            (32, &[id, WORKGROUP_STORAGE, of]) => {
                declare(id, Declaration::Repeated { of, times: 1 })
            }
            // OpConstant and OpSpecConstant, their composites, and OpVariable
            (43 | 50, &[_, id, value]) => declare(id, Declaration::Constant(value)),
            (44 | 51, &[_, id, x, y, z]) => declare(id, Declaration::Vec3([x, y, z])),
            (59, &[ty, id, WORKGROUP_STORAGE, ..]) => declare(id, Declaration::Shared { ty }),
            _ => {}
        }
    }

    /// Computes an entry point's workgroup. `specialized` gives the pipeline's value for a `SpecId`, if it has one.
    pub fn workgroup(
        &self,
        entry: &EntryPoint,
        specialized: impl Fn(u32) -> Option<u32>,
    ) -> Workgroup {
        // `numbers` maps the id of a type to its size, and the id of a constant to its value.
        let mut numbers = HashMap::<u32, u64>::new();
        let (mut ids, mut shared) = (entry.local_size_ids, Vec::new());
        for (id, declaration) in &self.declarations {
            let of = |id: &u32| numbers.get(id).copied().unwrap_or(1);
            let number = match declaration {
                Declaration::Scalar { bytes } => (*bytes).into(),
                Declaration::Repeated { of: ty, times } => of(ty).saturating_mul((*times).into()),
                Declaration::Array { of: ty, length } => of(ty).saturating_mul(of(length)),
                Declaration::Struct(members) => members.iter().map(of).fold(0, u64::saturating_add),
                Declaration::Constant(value) => self
                    .spec_ids
                    .get(id)
                    .and_then(|spec_id| specialized(*spec_id))
                    .unwrap_or(*value)
                    .into(),
                Declaration::Vec3(components) => {
                    if self.workgroup_size == Some(*id) {
                        ids = Some(*components);
                    }
                    continue;
                }
                Declaration::Shared { ty } => {
                    shared.push(of(ty));
                    continue;
                }
            };
            numbers.insert(*id, number);
        }
        // Variables add up only if they cannot overlap and all belong to one entry point. Otherwise the largest counts.
        let are_disjoint =
            self.entry_points.len() == 1 && !self.capabilities.contains(&EXPLICIT_WORKGROUP_LAYOUT);
        let by_ids = ids.map(|ids| ids.map(|id| numbers.get(&id).copied().unwrap_or(1)));
        Workgroup {
            size: by_ids
                .or(entry.local_size.map(|size| size.map(u64::from)))
                .unwrap_or([1; 3]),
            shared_bytes: shared.into_iter().fold(
                0,
                if are_disjoint {
                    u64::saturating_add
                } else {
                    u64::max
                },
            ),
        }
    }
}

fn text(words: &[u32]) -> Vec<u8> {
    words
        .iter()
        .flat_map(|word| word.to_le_bytes())
        .take_while(|byte| *byte != 0)
        .collect()
}

/// The execution models that can serve a `VkShaderStageFlagBits`.
pub fn models(stage: u64) -> &'static [u32] {
    match stage {
        0x1 => &[0],
        0x2 => &[1],
        0x4 => &[2],
        0x8 => &[3],
        0x10 => &[4],
        0x20 | 0x4000 | 0x8_0000 => &[5],
        0x40 => &[5267, 5364],
        0x80 => &[5268, 5365],
        0x100 => &[5313],
        0x200 => &[5315],
        0x400 => &[5316],
        0x800 => &[5317],
        0x1000 => &[5314],
        0x2000 => &[5318],
        _ => &[],
    }
}
