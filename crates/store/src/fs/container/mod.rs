//! A `.pwc` file: reading one with no copy and no lock, and replacing one atomically.

pub(crate) mod hash;
pub(crate) mod read;
pub(crate) mod write;
