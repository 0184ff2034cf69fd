//! The tables that `cargo xtask recipe-table` generates from `vk.xml`.

#[rustfmt::skip]
pub mod structures;
#[rustfmt::skip]
pub mod support;
