//! A pinned release of Vulkan's registry, which is newer than any Debian release's.
//!
//! It comes from `vulkan-object`, the Python package in which Khronos publishes `vk.xml` with its generators.

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use anyhow::{Context, Result};

use crate::once::{once, recreate};
use crate::shell::{output, pip_install, target_dir};

/// After a change here, run `cargo xtask recipe-table`.
const REQUIREMENTS: &str = "\
vulkan-object==1.4.360 --hash=sha256:fc960302dc30b0d92c6304194f463df3fae2c9b2ac8efebe00eefa7c91987e02
pyparsing==3.3.4 --hash=sha256:908d480b884e4c8418067f47abf4c4a90ac920b2b4e9436d6ca18080337b2dac";

/// Runs the package's C generator. The extensions for platforms and for video would need other headers.
const WRITE_HEADER: &str = "\
from xml.etree import ElementTree
from vulkan_object import cgenerator, reg, vkconventions
tree: ElementTree.ElementTree = ElementTree.parse('vulkan_object/vk.xml')
names: list[str] = [it.attrib['name'] for it in tree.iterfind('extensions/*') if 'platform' not in it.attrib]
options: cgenerator.CGeneratorOptions = cgenerator.CGeneratorOptions(
    conventions=vkconventions.VulkanConventions(), directory='.', filename='vulkan_core.h', apiname='vulkan',
    versions='.*', emitversions='.*', defaultExtensions='vulkan', apientryp='*',
    emitExtensions='^(' + '|'.join(name for name in names if 'video' not in name) + ')$')
registry: reg.Registry = reg.Registry(cgenerator.COutputGenerator(diagFile=None), options)
registry.loadElementTree(tree)
registry.apiGen()";

/// The Vulkan registry, `vk.xml`.
///
/// # Errors
///
/// pip could not fetch the package, or its checksum is wrong.
pub fn registry() -> Result<PathBuf> {
    Ok(ensure()?.join("vulkan_object/vk.xml"))
}

/// The `vulkan_core.h` of [`registry`]. It includes `vk_platform.h`, which any version of the headers has.
///
/// # Errors
///
/// As for [`registry`].
pub fn registry_header() -> Result<PathBuf> {
    Ok(ensure()?.join("vulkan_core.h"))
}

fn ensure() -> Result<PathBuf> {
    let root = target_dir().join("drivers/vulkan-registry");
    let package = root.join("package");
    once(&root, &[REQUIREMENTS, WRITE_HEADER].join("\n"), || {
        eprintln!("Fetching Vulkan's registry into {}", package.display());
        recreate(&package)?;
        let requirements = root.join("requirements.txt");
        fs::write(&requirements, REQUIREMENTS)?;
        let pinned = [
            "--require-hashes".as_ref(),
            "-r".as_ref(),
            requirements.as_os_str(),
        ];
        pip_install(&package, pinned)?;
        let mut python = Command::new("python3");
        output(python.args(["-c", WRITE_HEADER]).current_dir(&package)).map(drop)
    })
    .context("cannot fetch Vulkan's registry")?;
    Ok(package)
}
