//! The structures that a create info can reach, and the enumerations in them.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;

use anyhow::{Context, Result, bail, ensure};
use heck::ToShoutySnakeCase;
use roxmltree::Node;

use super::registry::{Registry, members, text};

const ROOTS: [&str; 9] = [
    "VkSamplerYcbcrConversionCreateInfo",
    "VkSamplerCreateInfo",
    "VkDescriptorSetLayoutCreateInfo",
    "VkPipelineLayoutCreateInfo",
    "VkRenderPassCreateInfo",
    "VkRenderPassCreateInfo2",
    "VkGraphicsPipelineCreateInfo",
    "VkComputePipelineCreateInfo",
    "VkRayTracingPipelineCreateInfoKHR",
];

/// The structures that give a stage its code without a module. A recipe always names a module.
const SHADER_CODE: [&str; 2] = [
    "VkShaderModuleCreateInfo",
    "VkPipelineShaderStageModuleIdentifierCreateInfoEXT",
];

/// Its index was registered with one device, so it means nothing in another process.
const BORDER_COLOR_INDEX: &str = "VkSamplerCustomBorderColorIndexCreateInfoEXT";

const HANDLES: [(&str, &str); 7] = [
    ("VkSamplerYcbcrConversion", "Conversion"),
    ("VkSampler", "Sampler"),
    ("VkDescriptorSetLayout", "SetLayout"),
    ("VkPipelineLayout", "PipelineLayout"),
    ("VkRenderPass", "RenderPass"),
    ("VkShaderModule", "Module"),
    ("VkPipeline", "Pipeline"),
];

pub fn generate(registry: &Registry) -> Result<String> {
    let mut table = Table {
        registry,
        structures: BTreeMap::new(),
        enumerations: BTreeSet::new(),
        unchecked: BTreeSet::new(),
    };
    for root in ROOTS {
        table.add(root)?;
    }
    // A shader object is recorded as a stage, a layout and these flags.
    table.enumerations.insert("VkShaderCreateFlagBitsEXT");

    let mut out = String::from(
        "use crate::id::Kind;\nuse crate::schema::{Member as M, Shape::*, Struct, Type::{self, *}, Values};\n\n",
    );
    out.extend(table.structures.values().map(String::as_str));
    writeln!(out, "#[cfg(test)]\npub static ALL: &[&Struct] = &[")?;
    for name in table.structures.keys() {
        writeln!(out, "    &{},", ident(name))?;
    }
    writeln!(out, "];\n")?;
    writeln!(
        out,
        "#[cfg(test)]\npub static NO_AUTO_VALIDITY: &[(&str, &str)] = &["
    )?;
    for member in &table.unchecked {
        writeln!(out, "    {member:?},")?;
    }
    writeln!(out, "];\n")?;
    for name in &table.enumerations {
        let constant = ident(name);
        writeln!(
            out,
            "pub static {constant}: Values = Values::new({name:?}, &["
        )?;
        for (first, last, needs) in runs(registry.values(name)) {
            writeln!(out, "    ({first}, {last}, {needs:?}),")?;
        }
        writeln!(out, "]);")?;
    }
    Ok(out)
}

struct Table<'r, 'a> {
    registry: &'r Registry<'a>,
    structures: BTreeMap<&'a str, String>,
    enumerations: BTreeSet<&'a str>,
    /// The structure and the name of each pointer or handle that is marked `noautovalidity`.
    unchecked: BTreeSet<(&'a str, &'a str)>,
}

impl<'a> Table<'_, 'a> {
    fn add(&mut self, name: &'a str) -> Result<()> {
        if self.structures.contains_key(name) {
            return Ok(());
        }
        let registry = self.registry;
        let node = *registry.types.get(name).context(name.to_owned())?;
        let (s_type, needs) = (registry.s_type(node), registry.needs(name));
        let (constant, needs) = (ident(name), needs.unwrap_or_default());
        let mut out = format!(
            "pub static {constant}: Struct = Struct::new({name:?}, {s_type:?}, {needs:?}, &[\n"
        );

        // The members of a union overlap, and the only one with no selector is of equal arrays.
        let is_union = node.attribute("category") == Some("union");
        let members: Vec<_> = members(node).skip(if is_union { 2 } else { 0 }).collect();
        for (index, member) in members.iter().enumerate() {
            let field = text(*member, "name").unwrap_or_default();
            let context = || format!("{name}::{field}");
            if member.has_attribute("selector") {
                ensure!(
                    index + 1 == members.len(),
                    "{}: a union must be the last member",
                    context()
                );
                out += &self.variants(*member, &members).with_context(context)?;
                continue;
            }
            let shape = shape(*member, &members[..index]).with_context(context)?;
            let ty = self.ty(*member).with_context(context)?;
            writeln!(out, "    M::new({field:?}, {ty}, {shape}),")?;
            let is_followed = declaration(*member).contains('*') || ty.starts_with("Handle");
            if is_followed && member.has_attribute("noautovalidity") {
                self.unchecked.insert((name, field));
            }
        }

        let mut chain = Vec::new();
        // A chain is flat, so what extends one of its structures is in it too.
        let direct: BTreeMap<_, _> = registry.extending(name).collect();
        let indirect = direct.keys().flat_map(|name| registry.extending(name));
        for (name, node) in indirect.chain(direct.clone()).collect::<BTreeMap<_, _>>() {
            if self.is_portable(node) && !SHADER_CODE.contains(&name) && name != BORDER_COLOR_INDEX
            {
                self.add(name)?;
                chain.push(format!("\n    &{},", ident(name)));
            }
        }
        let end = if chain.is_empty() { "" } else { "\n" };
        writeln!(out, "], &[{}{end}]);\n", chain.concat())?;
        self.structures.insert(name, out);
        Ok(())
    }

    /// Whether a structure means the same in another process: it holds no output, address or foreign handle.
    fn is_portable(&self, structure: Node<'a, 'a>) -> bool {
        members(structure).all(|member| {
            let ty = text(member, "type").unwrap_or_default();
            let is_output =
                declaration(member).contains('*') && !declaration(member).contains("const");
            let is_foreign = self.category(ty) == Some("handle") && handle(ty).is_none();
            !(is_output || is_foreign || is_opaque(member) || ty == "VkDeviceAddress")
        })
    }

    /// Writes a tagged union as one member for each of its variants.
    fn variants(&mut self, union: Node<'a, 'a>, siblings: &[Node]) -> Result<String> {
        let is_selector = |other: &Node| text(*other, "name") == union.attribute("selector");
        let selector = siblings
            .iter()
            .position(is_selector)
            .context("no selector")?;
        let (field, ty) = text(union, "name")
            .zip(text(union, "type"))
            .context("no name")?;
        let mut out = String::new();
        for variant in members(self.registry.types[ty]) {
            let selection = variant
                .attribute("selection")
                .and_then(|it| self.registry.value(it));
            let (name, value) = text(variant, "name")
                .zip(selection)
                .context("no selection")?;
            let ty = self.ty(variant)?;
            writeln!(
                out,
                "    M::new(\"{field}.{name}\", {ty}, Variant({selector}, {value})),"
            )?;
        }
        Ok(out)
    }

    fn category(&self, ty: &'a str) -> Option<&'a str> {
        let node = self.registry.types.get(self.registry.resolve(ty))?;
        node.attribute("category")
    }

    fn ty(&mut self, member: Node<'a, 'a>) -> Result<String> {
        let name = self
            .registry
            .resolve(text(member, "type").context("no type")?);
        Ok(match (name, self.category(name)) {
            ("void" | "char" | "uint8_t", _) => "U8".to_owned(),
            ("uint16_t", _) => "U16".to_owned(),
            ("uint32_t" | "int32_t" | "VkBool32" | "VkSampleMask", _) => "U32".to_owned(),
            ("uint64_t" | "VkDeviceSize", _) => "U64".to_owned(),
            ("size_t", _) => "Size".to_owned(),
            ("float", _) => "Float".to_owned(),
            (_, Some("handle")) => format!(
                "Handle(Kind::{})",
                handle(name).context("a foreign handle")?
            ),
            (_, Some("struct" | "union")) => {
                self.add(name)?;
                format!("Type::Struct(&{})", ident(name))
            }
            (_, Some("enum")) if name.contains("FlagBits") => self.enumeration("Flags", name),
            (_, Some("enum")) => self.enumeration("Enum", name),
            (_, Some("bitmask")) => {
                let node = self.registry.types[name];
                let is_wide = text(node, "type") == Some("VkFlags64");
                // Flags that have no bits yet stand for themselves, so that any bit is unknown.
                let bits = node.attribute("requires").or(node.attribute("bitvalues"));
                self.enumeration(
                    if is_wide { "Flags64" } else { "Flags" },
                    bits.unwrap_or(name),
                )
            }
            _ => bail!("the type {name} is new to this task"),
        })
    }

    fn enumeration(&mut self, variant: &str, name: &'a str) -> String {
        self.enumerations.insert(name);
        format!("{variant}(&{})", ident(name))
    }
}

fn shape(member: Node, earlier: &[Node]) -> Result<String> {
    let declaration = declaration(member);
    let optional = member
        .attribute("optional")
        .is_some_and(|o| o.starts_with("true"))
        || member.has_attribute("noautovalidity");
    let index = |name| {
        let position = earlier
            .iter()
            .position(|other| text(*other, "name") == Some(name));
        position.with_context(|| format!("its length, {name}, is not an earlier member"))
    };
    Ok(
        match member.attribute("altlen").or(member.attribute("len")) {
            _ if is_opaque(member) => "Opaque".to_owned(),
            Some("null-terminated") => "Text".to_owned(),
            Some("(rasterizationSamples + 31) / 32") => {
                format!("Mask({})", index("rasterizationSamples")?)
            }
            Some(len) if optional => format!("OptionalList({})", index(len)?),
            Some(len) => format!("List({})", index(len)?),
            None if declaration.contains('*') && optional => "Optional".to_owned(),
            None if declaration.contains('*') => bail!("a required pointer is new to this task"),
            None => match declaration.split(['[', ']']).nth(1) {
                Some(len) => format!("Array({})", len.parse::<u8>()?),
                None => "One".to_owned(),
            },
        },
    )
}

/// The text of a member around its type and name, such as `const *`.
fn declaration(member: Node) -> String {
    let pieces = member.children().filter(Node::is_text);
    pieces.filter_map(|piece| piece.text()).collect()
}

fn is_opaque(member: Node) -> bool {
    text(member, "type") == Some("void") && !member.has_attribute("len")
}

fn handle(ty: &str) -> Option<&'static str> {
    Some(HANDLES.iter().find(|(name, _)| *name == ty)?.1)
}

fn ident(name: &str) -> String {
    name.trim_start_matches("Vk").to_shouty_snake_case()
}

/// Joins neighbouring values that have the same requirements.
fn runs(values: BTreeMap<i64, String>) -> Vec<(i64, i64, String)> {
    let mut runs: Vec<(i64, i64, String)> = Vec::new();
    for (value, needs) in values {
        match runs.last_mut() {
            Some(run) if run.1 + 1 == value && run.2 == needs => run.1 = value,
            _ => runs.push((value, value, needs)),
        }
    }
    runs
}
