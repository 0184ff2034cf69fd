//! An app's folder as a whole, for tools and settings menus.

mod all;
mod models;
pub(crate) mod store;
