//! Facts from `vk.xml`, written by `cargo xtask recipe-table`.

#[rustfmt::skip]
pub mod structures;
#[rustfmt::skip]
pub mod support;
