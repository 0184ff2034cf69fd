//! An app's folder as a whole, for tools and settings menus.

pub(crate) mod all;
pub(crate) mod launches;
pub(crate) mod models;
pub(crate) mod store;
