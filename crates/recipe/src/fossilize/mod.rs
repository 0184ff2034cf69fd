//! Reads Fossilize's archives (`.foz`) as recipes.
//!
//! | File | Job |
//! | --- | --- |
//! | `entries` | Finds, verifies and unpacks the file's entries |
//! | `json` | Parses a create info |
//! | `shader_module` | Decodes SPIR-V |
//! | `app_info` | Parses the application and its features |
//! | `devices` | Infers the features that the archive does not list |
//! | `read` | Converts each pipeline, after its dependencies |

mod app_info;
mod devices;
mod entries;
mod error;
mod json;
mod read;
mod shader_module;
#[cfg(test)]
mod tests;

pub use devices::{KEYED_FEATURES, devices};
pub use entries::is_archive;
pub use error::{EntryError, Error};
pub use read::{Archive, RecipeSink, read};
