//! Which code a shader module identifier stands for.
//!
//! An identifier belongs to one driver, so each is kept as a note in that driver's shards. A program
//! stores its identifiers and gives them in place of code, perhaps without ever showing the code again.

use ash::vk::{self, Handle};
use blake3::Hash;
use pipewarm_store::internal::pack::Key;

use super::device::DeviceShards;
use super::key::hash_code;
use crate::vk::chain;
use crate::vk::create_info::CreateInfo;

/// The feature without which a device may not be asked for an identifier.
pub const IDENTIFIER_FEATURE: &str = "shaderModuleIdentifier";

fn note_key(identifier: &[u8]) -> Key {
    blake3::derive_key("pipewarm module identifier", identifier)
}

impl DeviceShards {
    /// The hash of the code that has this identifier, if this driver has ever been seen to say so.
    pub fn code_of(&self, identifier: &[u8]) -> Option<Hash> {
        let note = self.use_note(&note_key(identifier))?;
        Some(Hash::from_bytes(note.try_into().ok()?))
    }

    /// Keeps what the driver has answered for the code with this hash.
    pub fn put_identifier(&self, answer: &vk::ShaderModuleIdentifierEXT<'_>, code: Hash) {
        let identifier = answer.identifier.get(..answer.identifier_size as usize);
        if let Some(identifier) = identifier.filter(|it| !it.is_empty())
            && self.code_of(identifier) != Some(code)
        {
            self.put_note(&note_key(identifier), None, code.as_bytes(), 0);
        }
    }

    /// Asks the driver for the identifier of each stage that has code, and keeps it. The program may
    /// have its identifiers from an earlier driver or launch, and then never asks for them itself.
    ///
    /// # Safety
    ///
    /// `info` is valid and has a key, and the device has [`IDENTIFIER_FEATURE`] enabled.
    pub unsafe fn identify_stages(&self, info: &impl CreateInfo) {
        let (dispatch, device) = (&self.dispatch, self.dispatch.device.handle());
        let Some((of_module, of_code)) = dispatch
            .get_module_identifier
            .zip(dispatch.get_create_info_identifier)
        else {
            return;
        };
        // SAFETY: the caller promises the feature, and stages whose code Vulkan reads.
        unsafe {
            for stage in info.stages() {
                let mut answer = vk::ShaderModuleIdentifierEXT::default();
                if let Some(code) = self.keys.get(stage.module) {
                    of_module(device, stage.module, &mut answer);
                    self.put_identifier(&answer, code);
                } else if stage.module.is_null()
                    && let Some(inline) =
                        chain::find::<vk::ShaderModuleCreateInfo<'_>>(stage.p_next)
                {
                    // The rest of the chain is the stage's.
                    let inline = vk::ShaderModuleCreateInfo {
                        p_next: std::ptr::null(),
                        ..*inline
                    };
                    of_code(device, &inline, &mut answer);
                    self.put_identifier(&answer, hash_code(&inline));
                }
            }
        }
    }

    /// The key of a pipeline's shard, whichever way its stages give their code. `None` if the pipeline
    /// must have no cache of ours, or if we have not seen all its code.
    ///
    /// # Safety
    ///
    /// `info` is valid.
    pub unsafe fn key_of(&self, info: &impl CreateInfo) -> Option<Hash> {
        // SAFETY: the caller promises that `info` is valid.
        unsafe {
            self.keys
                .of_pipeline(info, &|identifier| self.code_of(identifier))
        }
    }
}
