//! What a device can support: its features and extensions, and the SPIR-V that they allow.

use std::collections::BTreeMap;
use std::fmt::Write;

use anyhow::{Context, Result, bail};
use roxmltree::Node;

use super::registry::{Registry, alternatives, children, extensions_of, members, terms, text};

/// The numbers of the SPIR-V capabilities that are newer than the `spirv` crate.
const NEWER_CAPABILITIES: &[(&str, u32)] = &[
    ("Float6EXT", 4228),
    ("Float4EXT", 4229),
    ("Float8UnsignedE8M0EXT", 4230),
    ("MXInt8EXT", 4231),
    ("BitcastExtractEXT", 4232),
    ("CooperativeMatrixConversionQCOM", 4496),
    ("MultipleWaitQueuesQCOM", 4539),
    ("ImageGatherLinearQCOM", 4543),
    ("ImageGatherExtendedModesQCOM", 4544),
    ("AbortKHR", 5120),
    ("ConstantDataKHR", 5146),
    ("RayTracingOpacityMicromapKHR", 5381),
    ("CooperativeMatrixConversionsEXT", 5429),
    ("CooperativeMatrixReductionsEXT", 5430),
    ("CooperativeMatrixPerElementOperationsEXT", 5432),
    ("CooperativeMatrixGetCoordinateEXT", 5438),
    ("CooperativeMatrixDecodeVectorNV", 5447),
    ("RayTracingOpacityMicromapExecutionModeKHR", 6032),
    ("SplitBarrierEXT", 6141),
    ("DotProductFloat16AccFloat32VALVE", 6912),
    ("DotProductFloat16AccFloat16VALVE", 6913),
    ("DotProductBFloat16AccVALVE", 6914),
    ("DotProductFloat8AccFloat32VALVE", 6915),
];

pub fn generate(registry: &Registry) -> Result<String> {
    let mut out = String::new();
    features(registry, &mut out)?;

    out += "\n/// Each device extension, and what it depends on.\npub static EXTENSIONS: &[(&str, &str)] = &[\n";
    let extensions: BTreeMap<_, _> = extensions_of(registry.root, "device")
        .map(|node| (name(node), node.attribute("depends").map(terms)))
        .collect();
    for (name, depends) in extensions {
        let depends = alternatives(&depends.unwrap_or_default());
        writeln!(out, "    ({name:?}, {depends:?}),")?;
    }

    out += "];\n\n/// Each instance extension that depends on another, and on what.\npub static INSTANCE_EXTENSIONS: &[(&str, &str)] = &[\n";
    for node in extensions_of(registry.root, "instance") {
        if let Some(depends) = node.attribute("depends") {
            let depends = alternatives(&terms(depends));
            writeln!(out, "    ({:?}, {depends:?}),", name(node))?;
        }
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
        let newer = NEWER_CAPABILITIES.iter().find(|row| row.0 == name(node));
        let parsed = name(node).parse::<spirv::Capability>().map(|it| it as u32);
        match newer.map_or(parsed, |row| Ok(row.1)) {
            Ok(capability) => capabilities
                .entry(capability)
                .or_default()
                .extend(enablers(node)), // SPIR-V's grammar has no number for this one.
            Err(_) if name(node) == "ClusterCullingShadingHUAWEI" => {}
            Err(_) => bail!(
                "the capability {} has no number: add it to NEWER_CAPABILITIES",
                name(node)
            ),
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
