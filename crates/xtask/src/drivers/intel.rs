//! What ANV, Intel's Mesa driver, needs to run with no GPU: our own DRM shim.

use std::path::PathBuf;

use anyhow::Result;

use super::install::{self, SHIM_SUFFIX};
use crate::cc;

/// The kernel driver that the shim stands in for.
pub const KERNEL_DRIVER: &str = "i915";

/// The folder that holds the shim, which is built if need be.
pub fn shim_dir() -> Result<PathBuf> {
    let headers = install::ensure_libdrm()?.join("usr/include");
    let flags = [
        "-shared",
        "-fPIC",
        "-Wno-unused-parameter",
        "-Wno-missing-field-initializers",
        &format!("-isystem{}", headers.join("libdrm").display()),
    ];

    let name = format!("lib{KERNEL_DRIVER}{SHIM_SUFFIX}");
    let mut path = cc::build("intel_shim.c", &name, &headers, &flags)?;
    path.pop();
    Ok(path)
}
