//! Fossilize's archives (`.foz`), read as recipes.
//!
//! | File | Job |
//! | --- | --- |
//! | `entries` | The file: finding entries, checking and unpacking them |
//! | `json` | A create info's JSON as values |
//! | `code` | A shader module's SPIR-V |
//! | `program` | The application and its features |
//! | `read` | Each pipeline, after all that it names |

mod code;
mod entries;
mod error;
mod json;
mod program;
mod read;
#[cfg(test)]
mod tests;

pub use entries::is_archive;
pub use error::{Error, Refusal};
pub use read::{Archive, Keep, read};
