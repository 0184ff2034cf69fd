//! SPIR-V's debug information. It changes a shader's hash, and so a driver's key, but not its meaning.

use std::collections::{HashMap, HashSet};

use crate::id::Id;
use crate::spirv::MAGIC;

const HEADER_WORDS: usize = 5;

const OP_SOURCE_CONTINUED: u16 = 2;
const OP_SOURCE: u16 = 3;
const OP_STRING: u16 = 7;
const OP_LINE: u16 = 8;
const OP_EXTENSION: u16 = 10;
const OP_EXT_INST_IMPORT: u16 = 11;
const OP_EXT_INST: u16 = 12;
const OP_ENTRY_POINT: u16 = 15;
const OP_TYPE_INT: u16 = 21;
const OP_TYPE_BOOL: u16 = 20;
const OP_CONSTANT_TRUE: u16 = 41;
const OP_CONSTANT: u16 = 43;
const OP_NO_LINE: u16 = 317;
const OP_MODULE_PROCESSED: u16 = 330;
const OP_EXT_INST_WITH_FORWARD_REFS: u16 = 4433;

/// Whether the bytes start as SPIR-V does.
pub fn is_spirv(code: &[u8]) -> bool {
    code.starts_with(&MAGIC)
}

fn words(code: &[u8]) -> Vec<u32> {
    let words = code.as_chunks().0.iter().copied();
    words.map(u32::from_le_bytes).collect()
}

/// Each opcode with its operands, up to the first instruction that is broken.
fn instructions(words: &[u32]) -> impl Iterator<Item = (u16, &[u32])> {
    let mut rest = words.get(HEADER_WORDS..).unwrap_or_default();
    std::iter::from_fn(move || {
        let instruction;
        (instruction, rest) = rest.split_at_checked((rest.first()? >> 16) as usize)?;
        let (first, operands) = instruction.split_first()?;
        Some((*first as u16, operands))
    })
}

fn starts_with(string: &[u32], prefix: &str) -> bool {
    let bytes = string.iter().flat_map(|word| word.to_le_bytes());
    bytes.take(prefix.len()).eq(prefix.bytes())
}

/// Whether the shader holds its source or line numbers, as a debug build's does. Names do not
/// count, since glslang writes them in every build.
pub fn has_source(code: &[u8]) -> bool {
    instructions(&words(code)).any(|instruction| match instruction {
        (OP_LINE, _) | (OP_SOURCE, [_, _, _, _, ..]) => true,
        (OP_EXT_INST_IMPORT, [_, name @ ..]) => starts_with(name, "NonSemantic.Shader.DebugInfo"),
        _ => false,
    })
}

/// A hash that is the same for shaders that differ only in their debug information.
///
/// That takes ids too, so ids are numbered again in order of appearance. Non-semantic instructions
/// add constants, so a scalar constant or type counts by its value, wherever it is used. An operand
/// that `is_literal` does not know may make equal shaders differ, so this serves only to explain.
pub fn stripped_hash(code: &[u8]) -> Id {
    let words = words(code);
    // The version and the generator stay, and the id bound goes.
    let mut out: Vec<u64> = words.iter().take(3).copied().map(u64::from).collect();
    let (mut ids, mut next_id, mut non_semantic) = (HashMap::new(), 0, HashSet::new());
    for (opcode, operands) in instructions(&words) {
        match (opcode, operands) {
            (OP_SOURCE_CONTINUED..=OP_STRING | OP_LINE | OP_NO_LINE | OP_MODULE_PROCESSED, _) => {}
            (OP_EXTENSION, name) if starts_with(name, "SPV_KHR_non_semantic_info") => {}
            (OP_EXT_INST_IMPORT, [id, name @ ..]) if starts_with(name, "NonSemantic.") => {
                non_semantic.insert(id);
            }
            (OP_EXT_INST | OP_EXT_INST_WITH_FORWARD_REFS, [_, _, set, ..])
                if non_semantic.contains(set) => {}
            // One that a decoration has named already keeps its number, and is hashed in place.
            (OP_TYPE_BOOL | OP_TYPE_INT, [id, value @ ..]) if !ids.contains_key(id) => {
                ids.insert(*id, hash_of_scalar(opcode, 0, value));
            }
            (OP_CONSTANT_TRUE..=OP_CONSTANT, [ty, id, value @ ..]) if !ids.contains_key(id) => {
                let ty = ids.get(ty).copied().unwrap_or_default();
                ids.insert(*id, hash_of_scalar(opcode, ty, value));
            }
            _ => {
                out.extend([u64::from(opcode), operands.len() as u64]);
                for (at, word) in operands.iter().enumerate() {
                    out.push(match is_literal(opcode, operands, at) {
                        true => u64::from(*word),
                        false => *ids.entry(*word).or_insert_with(|| {
                            next_id += 1;
                            next_id
                        }),
                    });
                }
            }
        }
    }
    hash(out)
}

fn hash(numbers: impl IntoIterator<Item = u64>) -> Id {
    let bytes: Vec<_> = numbers.into_iter().flat_map(u64::to_le_bytes).collect();
    Id::of(&bytes)
}

fn hash_of_scalar(opcode: u16, ty: u64, value: &[u32]) -> u64 {
    let value = value.iter().copied().map(u64::from);
    let Id(hash) = hash([opcode.into(), ty].into_iter().chain(value));
    hash.first_chunk().copied().map_or(0, u64::from_le_bytes)
}

/// Whether the operand `at` is a number or a string, and not an id.
fn is_literal(opcode: u16, operands: &[u32], at: usize) -> bool {
    match opcode {
        // The name ends with the first word whose last byte is zero.
        OP_ENTRY_POINT if at >= 2 => operands[2..at].iter().all(|word| word >> 24 != 0),
        OP_ENTRY_POINT => at == 0,
        // Extension, MemoryModel, Capability
        10 | 14 | 17 => true,
        // ExtInstImport, ExecutionMode, TypeInt, TypeFloat, TypeForwardPointer, Decorate,
        // MemberDecorate, SelectionMerge, DecorateString, MemberDecorateString
        11 | 16 | 21 | 22 | 39 | 71 | 72 | 247 | 5632 | 5633 => at >= 1,
        // TypeVector, TypeMatrix, TypeImage, Constant, SpecConstant, Store, CopyMemory, LoopMerge
        23..=25 | 43 | 50 | 62 | 63 | 246 => at >= 2,
        // Load, ArrayLength, CompositeExtract, BranchConditional
        61 | 68 | 81 | 250 => at >= 3,
        // VectorShuffle, CompositeInsert
        79 | 82 => at >= 4,
        // TypePointer, ExecutionModeId, DecorateId
        32 | 331 | 332 => at == 1,
        // SpecConstantOp, Function, Variable
        52 | 54 | 59 => at == 2,
        // ExtInst, ImageWrite, and the group operations
        12 | 99 | 342 | 349..=364 => at == 3,
        // The mask of an image operation, without a depth or a component and with one
        87 | 88 | 91 | 92 | 95 | 98 => at == 4,
        89 | 90 | 93 | 94 | 96 | 97 => at == 5,
        // Switch
        251 => at >= 2 && at.is_multiple_of(2),
        _ => false,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn module(instructions: &[(u16, &[u32])]) -> Vec<u8> {
        let mut words = vec![u32::from_le_bytes(MAGIC), 0x1_0000, 0, 99, 0];
        for (opcode, operands) in instructions {
            words.push((operands.len() as u32 + 1) << 16 | u32::from(*opcode));
            words.extend(*operands);
        }
        words.into_iter().flat_map(u32::to_le_bytes).collect()
    }

    /// Subtracts two constants, whose ids start at `first`.
    fn shader(debug: &[(u16, &[u32])], first: u32, value: u32, is_swapped: bool) -> Vec<u8> {
        let [ty, a, b, result] = [0, 1, 2, 3].map(|offset| first + offset);
        let [left, right] = if is_swapped { [b, a] } else { [a, b] };
        let code: [(u16, &[u32]); 5] = [
            (OP_TYPE_INT, &[ty, 32, 0]),
            (OP_CONSTANT, &[ty, a, 1]),
            (OP_CONSTANT, &[ty, b, value]),
            (130, &[ty, result, left, right]),
            (81, &[ty, result + 1, result, 1]),
        ];
        module(&[debug, &code].concat())
    }

    #[test]
    fn only_debug_information_leaves_the_hash_alone() {
        let plain = shader(&[], 1, 2, false);
        let named = shader(&[(5, &[1, 0x61]), (OP_SOURCE, &[2, 450])], 1, 2, false);
        let lines = shader(&[(OP_STRING, &[1, 0]), (OP_LINE, &[1, 3, 4])], 2, 2, false);
        let mut import = vec![1];
        import.extend(words(b"NonSemantic.Shader.DebugInfo.100\0\0\0\0"));
        let non_semantic: [(u16, &[u32]); 3] = [
            (OP_EXT_INST_IMPORT, &import),
            (OP_CONSTANT, &[4, 2, 77]),
            (OP_EXT_INST, &[9, 3, 1, 103, 2]),
        ];
        let non_semantic = shader(&non_semantic, 4, 2, false);
        for (code, is_debug) in [(named, false), (lines, true), (non_semantic, true)] {
            assert_eq!(stripped_hash(&code), stripped_hash(&plain));
            assert_eq!(has_source(&code), is_debug);
        }
        for edited in [shader(&[], 1, 3, false), shader(&[], 1, 2, true)] {
            assert_ne!(stripped_hash(&edited), stripped_hash(&plain));
        }
    }

    #[test]
    fn a_line_number_changes_the_hash_of_no_instructions_however_malformed() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..2000 {
            let generate = |_| {
                let operands: Vec<_> = (0..rng.usize(..7)).map(|_| rng.u32(..6)).collect();
                (rng.u16(..100), operands)
            };
            let owned: Vec<_> = (0..8).map(generate).collect();
            let mut all: Vec<_> = owned.iter().map(|(op, it)| (*op, &it[..])).collect();
            let before = stripped_hash(&module(&all));
            all.insert(rng.usize(..=all.len()), (OP_LINE, &[1, 2, 3]));
            let code = module(&all);
            assert!(has_source(&code) && stripped_hash(&code) == before);
            let cut = &code[..rng.usize(..12)];
            assert!(!has_source(cut) && stripped_hash(cut) != before);
        }
    }
}
