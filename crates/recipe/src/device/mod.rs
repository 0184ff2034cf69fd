//! A device: what a program asked of it, and what it can do.

mod features;
mod need;
mod program;
mod properties;
mod support;

pub use features::Features;
pub(crate) use need::limit;
pub use need::{Limit, Need};
pub use program::Program;
pub use support::{Queries, Support};
