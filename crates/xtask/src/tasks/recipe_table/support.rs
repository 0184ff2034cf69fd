//! What a device can support: its features and extensions, and the SPIR-V that they allow.

use std::collections::BTreeMap;
use std::fmt::Write;

use anyhow::{Context, Result};
use roxmltree::Node;

use super::registry::{Registry, alternatives, children, device_extensions, members, terms, text};

pub fn generate(registry: &Registry) -> Result<String> {
    let mut out = String::new();
    features(registry, &mut out)?;

    out += "\n/// Each device extension, and what it depends on.\npub static EXTENSIONS: &[(&str, &str)] = &[\n";
    let extensions: BTreeMap<_, _> = device_extensions(registry.root)
        .map(|node| (name(node), node.attribute("depends").map(terms)))
        .collect();
    for (name, depends) in extensions {
        let depends = alternatives(&depends.unwrap_or_default());
        writeln!(out, "    ({name:?}, {depends:?}),")?;
    }

    out += "];\n\n/// Each SPIR-V extension, and what allows it.\npub static SPIRV_EXTENSIONS: &[(&str, &str)] = &[\n";
    for node in listed(registry, "spirvextensions", "spirvextension") {
        writeln!(
            out,
            "    ({:?}, {:?}),",
            name(node),
            enablers(node).join("|")
        )?;
    }

    // vk.xml names the capabilities, and SPIR-V's own grammar numbers them. Several names may share a number.
    let mut capabilities = BTreeMap::<u32, Vec<String>>::new();
    for node in listed(registry, "spirvcapabilities", "spirvcapability") {
        if let Ok(capability) = name(node).parse::<spirv::Capability>() {
            capabilities
                .entry(capability as u32)
                .or_default()
                .extend(enablers(node));
        }
    }
    out += "];\n\n/// Each SPIR-V capability, and what allows it.\npub static SPIRV_CAPABILITIES: &[(u32, &str)] = &[\n";
    for (number, terms) in capabilities {
        writeln!(out, "    ({number}, {:?}),", alternatives(&terms))?;
    }
    Ok(out + "];\n")
}

fn features(registry: &Registry, out: &mut String) -> Result<()> {
    const BASE: &str = "VkPhysicalDeviceFeatures2";
    let names = |node| {
        let names: Vec<_> = members(node).filter_map(|m| text(m, "name")).collect();
        names.join(" ")
    };
    let core = names(registry.types["VkPhysicalDeviceFeatures"]);
    writeln!(
        out,
        "/// The members of `VkPhysicalDeviceFeatures`.\npub static CORE_FEATURES: &str = {core:?};\n"
    )?;

    *out += "/// Each other structure of features: its type, what it needs, and its members.\n";
    *out += "pub static FEATURES: &[(i32, &str, &str)] = &[\n";
    let mut rows = BTreeMap::new();
    for (name, node) in registry.extending(BASE) {
        let s_type = registry.s_type(node).context(name.to_owned())?;
        rows.insert(
            s_type,
            (registry.needs(name).unwrap_or_default(), names(node)),
        );
    }
    for (s_type, (needs, names)) in rows {
        writeln!(out, "    ({s_type}, {needs:?}, {names:?}),")?;
    }
    *out += "];\n";
    Ok(())
}

fn listed<'a>(
    registry: &Registry<'a>,
    list: &'a str,
    item: &'a str,
) -> impl Iterator<Item = Node<'a, 'a>> {
    children(registry.root, list).flat_map(move |list| children(list, item))
}

fn name<'a>(node: Node<'a, 'a>) -> &'a str {
    node.attribute("name").unwrap_or_default()
}

/// The versions, extensions, features and properties of which any one is enough.
fn enablers(node: Node) -> Vec<String> {
    let mut names = Vec::new();
    for enable in children(node, "enable") {
        let name = ["version", "extension", "feature", "value", "member"]
            .iter()
            .filter_map(|attribute| enable.attribute(*attribute))
            .find(|name| *name != "VK_TRUE");
        names.extend(name.map(str::to_owned).filter(|name| !names.contains(name)));
    }
    names
}
