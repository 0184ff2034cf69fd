//! A shard's key: a hash of a pipeline's shaders, with their entry points and constants.
//!
//! The driver checks a key of its own inside the shard, so a wrong one here costs only a compile.
//! Changing what is hashed orphans every stored shard.

use std::ffi::CStr;

use ash::vk::{self, Handle};
use blake3::{Hash, Hasher};

use crate::vk::chain::{self, array};
use crate::vk::create_info::CreateInfo;
use crate::vk::handle_map::HandleMap;

/// Gives the hash of the code that a module identifier stands for.
type CodeLookup<'a> = &'a dyn Fn(&[u8]) -> Option<Hash>;

/// The hashes of a device's live shader modules and pipeline libraries. Each is taken at creation,
/// since the code is gone afterwards, and forgotten at destruction, since handles are reused.
#[derive(Default)]
pub struct ShardKeys {
    hashes: HandleMap<Hash>,
}

impl ShardKeys {
    /// Keeps the hash of a module's code, or a library's key.
    pub fn insert<H: Handle>(&self, handle: H, hash: Hash) {
        self.hashes.insert(H::TYPE, handle.as_raw(), hash);
    }

    /// Forgets a handle that is about to be destroyed.
    pub fn remove(&self, kind: vk::ObjectType, handle: u64) {
        self.hashes.remove(kind, handle);
    }

    /// What [`ShardKeys::insert`] kept.
    pub fn get<H: Handle>(&self, handle: H) -> Option<Hash> {
        self.hashes.get(H::TYPE, handle.as_raw())
    }

    /// `None` if the pipeline must have no cache of ours, or if we have not seen all its code.
    ///
    /// # Safety
    ///
    /// `info` is valid.
    pub(super) unsafe fn of_pipeline(
        &self,
        info: &impl CreateInfo,
        code_of: CodeLookup<'_>,
    ) -> Option<Hash> {
        // SAFETY: the caller promises that `info` is valid.
        unsafe {
            if info.forbids_cache() {
                return None;
            }
            let stages = info
                .stages()
                .iter()
                .map(|stage| self.of_stage(stage, code_of));
            let libraries = info.libraries().iter().map(|library| self.get(*library));
            let mut parts: Vec<Hash> = stages.chain(libraries).collect::<Option<_>>()?;
            if let ([only], []) = (parts.as_slice(), info.libraries()) {
                return Some(*only);
            }
            parts.sort_unstable_by_key(|part| *part.as_bytes());
            let mut hasher = Hasher::new();
            for part in parts {
                hasher.update(part.as_bytes());
            }
            Some(hasher.finalize())
        }
    }

    /// # Safety
    ///
    /// `stage` is valid.
    unsafe fn of_stage(
        &self,
        stage: &vk::PipelineShaderStageCreateInfo<'_>,
        code_of: CodeLookup<'_>,
    ) -> Option<Hash> {
        // SAFETY: the caller promises that `stage` is valid.
        unsafe {
            let code = match stage_identifier(stage) {
                Some(identifier) => code_of(identifier)?,
                None if stage.module.is_null() => hash_code(chain::find(stage.p_next)?),
                None => self.get(stage.module)?,
            };
            let mut hasher = Hasher::new();
            hasher.update(code.as_bytes());
            hasher.update(&stage.stage.as_raw().to_le_bytes());
            hasher.update(CStr::from_ptr(stage.p_name.as_ref()?).to_bytes_with_nul());
            if let Some(constants) = stage.p_specialization_info.as_ref() {
                let data = array(constants.p_data.cast::<u8>(), constants.data_size);
                let entries = array(constants.p_map_entries, constants.map_entry_count);
                // Entry by entry, since the bytes between them may be anything.
                for entry in entries {
                    hasher.update(&entry.constant_id.to_le_bytes());
                    hasher.update(data.get(entry.offset as usize..)?.get(..entry.size)?);
                }
            }
            Some(hasher.finalize())
        }
    }
}

/// The identifier that a stage gives in place of its code.
///
/// # Safety
///
/// `stage` is valid.
pub unsafe fn stage_identifier<'a>(
    stage: &'a vk::PipelineShaderStageCreateInfo<'_>,
) -> Option<&'a [u8]> {
    // SAFETY: a valid stage has a valid chain, whose identifier has the size that it states.
    unsafe {
        let info: &vk::PipelineShaderStageModuleIdentifierCreateInfoEXT<'_> =
            chain::find(stage.p_next)?;
        Some(chain::array(info.p_identifier, info.identifier_size)).filter(|it| !it.is_empty())
    }
}

/// The BLAKE3 of a module's code.
///
/// # Safety
///
/// `info` is valid.
pub unsafe fn hash_code(info: &vk::ShaderModuleCreateInfo<'_>) -> Hash {
    // SAFETY: a valid create info points to `code_size` bytes.
    blake3::hash(unsafe { array(info.p_code.cast(), info.code_size) })
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;
    use std::ptr;

    use super::*;
    use crate::vk::create_info::{BinaryInfo, CAPTURE_DATA};

    const CODE: [u32; 2] = [0x0723_0203, 1];
    type Stage<'a> = vk::PipelineShaderStageCreateInfo<'a>;

    fn key(keys: &ShardKeys, info: &impl CreateInfo) -> Option<Hash> {
        // SAFETY: the tests' create infos are valid wherever Vulkan reads them.
        unsafe { keys.of_pipeline(info, &|_| None) }
    }

    fn module(keys: &ShardKeys, handle: u64, code: &[u32]) -> Stage<'static> {
        let module = vk::ShaderModule::from_raw(handle);
        // SAFETY: the create info points to `code`.
        let hash = unsafe { hash_code(&vk::ShaderModuleCreateInfo::default().code(code)) };
        keys.insert(module, hash);
        Stage::default().module(module).name(c"main")
    }

    fn compute(keys: &ShardKeys, stage: Stage<'_>) -> Option<Hash> {
        key(keys, &vk::ComputePipelineCreateInfo::default().stage(stage))
    }

    fn with_constant(keys: &ShardKeys, stage: Stage<'_>, id: u32, data: [u8; 8]) -> Option<Hash> {
        let entry = vk::SpecializationMapEntry::default();
        let entries = [entry.constant_id(id).offset(4).size(4)];
        let constants = vk::SpecializationInfo::default().map_entries(&entries);
        compute(keys, stage.specialization_info(&constants.data(&data)))
    }

    #[test]
    fn code_entry_point_and_constants_each_change_the_key() {
        let keys = ShardKeys::default();
        let stage = module(&keys, 1, &CODE);
        let all = [
            compute(&keys, stage),
            compute(&keys, module(&keys, 2, &[0x0723_0203, 2])),
            compute(&keys, stage.name(c"other")),
            with_constant(&keys, stage, 0, [0; 8]),
            with_constant(&keys, stage, 1, [0; 8]),
            with_constant(&keys, stage, 0, [0, 0, 0, 0, 1, 0, 0, 0]),
        ];
        assert_eq!(all.iter().flatten().collect::<HashSet<_>>().len(), 6);
    }

    #[test]
    fn handles_padding_and_inline_code_do_not_change_the_key() {
        let keys = ShardKeys::default();
        let stage = module(&keys, 1, &CODE);
        let expected = with_constant(&keys, stage, 0, [0; 8]).unwrap();
        let mut code = vk::ShaderModuleCreateInfo::default().code(&CODE);
        let inline = Stage::default().name(c"main").push_next(&mut code);
        for same in [module(&keys, 2, &CODE), inline] {
            let padded = [9, 9, 9, 9, 0, 0, 0, 0];
            assert_eq!(with_constant(&keys, same, 0, padded), Some(expected));
        }
    }

    #[test]
    fn code_that_we_have_not_seen_has_no_key() {
        let keys = ShardKeys::default();
        let stage = module(&keys, 1, &CODE);
        keys.remove(vk::ObjectType::SHADER_MODULE, 1);
        assert_eq!(compute(&keys, stage), None);
        let mut identifier =
            vk::PipelineShaderStageModuleIdentifierCreateInfoEXT::default().identifier(&[1]);
        let stage = Stage::default().name(c"main").push_next(&mut identifier);
        assert_eq!(compute(&keys, stage), None);
    }

    #[test]
    fn pipeline_binaries_have_no_key() {
        let keys = ShardKeys::default();
        let mut info = vk::ComputePipelineCreateInfo::default().stage(module(&keys, 1, &CODE));
        let mut flags = vk::PipelineCreateFlags2CreateInfoKHR::default().flags(CAPTURE_DATA);
        assert_eq!(key(&keys, &info.push_next(&mut flags)), None);
        for binary_count in [0, 1] {
            let binaries = BinaryInfo {
                s_type: <BinaryInfo as vk::TaggedStructure>::STRUCTURE_TYPE,
                p_next: ptr::null(),
                binary_count,
            };
            info.p_next = (&raw const binaries).cast();
            assert_eq!(key(&keys, &info).is_some(), binary_count == 0);
        }
    }

    #[test]
    fn a_link_is_keyed_by_its_libraries_and_its_ignored_stages_are_not_read() {
        let keys = ShardKeys::default();
        let [a, b, c, unknown] = [1, 2, 3, 4].map(vk::Pipeline::from_raw);
        for library in [a, b, c] {
            keys.insert(library, blake3::hash(&library.as_raw().to_le_bytes()));
        }
        let link = |libraries: [vk::Pipeline; 2]| {
            let mut list = vk::PipelineLibraryCreateInfoKHR::default().libraries(&libraries);
            let mut info = vk::GraphicsPipelineCreateInfo::default().push_next(&mut list);
            (info.stage_count, info.p_stages) = (2, ptr::dangling());
            key(&keys, &info)
        };
        assert_eq!(link([a, b]), link([b, a]));
        assert_ne!(link([a, b]), link([a, c]));
        assert_eq!(link([a, unknown]), None);
    }
}
