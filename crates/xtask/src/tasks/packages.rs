//! The workspace's packages, so that no task keeps a list that a new crate could miss.

use std::path::Path;

use anyhow::Result;
use serde_json::Value;
use xtask::shell::{self, cargo, workspace_root};

/// The packages of the workspace at `root`, as `cargo metadata` gives them.
pub fn describe(root: &Path) -> Result<Vec<Value>> {
    let metadata = ["metadata", "--no-deps", "--format-version=1"];
    let metadata = shell::output(cargo().current_dir(root).args(metadata))?;
    let metadata: Value = serde_json::from_str(&metadata)?;
    Ok(list(&metadata["packages"]).cloned().collect())
}

pub fn is_published(package: &Value) -> bool {
    package["publish"].is_null()
}

/// The names of the published packages.
pub fn published() -> Result<Vec<String>> {
    let packages = describe(workspace_root())?;
    let published = packages.iter().filter(|package| is_published(package));
    Ok(published.map(|it| text(&it["name"]).to_owned()).collect())
}

/// A string, or else "".
pub fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}

/// An array's elements, or else none.
pub fn list(value: &Value) -> impl Iterator<Item = &Value> {
    value.as_array().into_iter().flatten()
}
