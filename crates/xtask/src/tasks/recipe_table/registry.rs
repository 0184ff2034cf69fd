//! `vk.xml`, indexed: its types, its enumerants, and which versions and extensions provide each.

use std::collections::BTreeMap;

use anyhow::{Context, Result};
use roxmltree::Node;

const FIRST_VERSION: &str = "VK_VERSION_1_0";

pub struct Registry<'a> {
    pub root: Node<'a, 'a>,
    /// The types by name, without aliases.
    pub types: BTreeMap<&'a str, Node<'a, 'a>>,
    aliases: BTreeMap<&'a str, &'a str>,
    /// Each enumerant's type, and its value or the position of its bit.
    enumerants: BTreeMap<&'a str, (&'a str, i64)>,
    providers: BTreeMap<&'a str, Vec<String>>,
}

impl<'a> Registry<'a> {
    pub fn new(root: Node<'a, 'a>) -> Self {
        let mut registry = Self {
            root,
            types: BTreeMap::new(),
            aliases: BTreeMap::new(),
            enumerants: BTreeMap::new(),
            providers: BTreeMap::new(),
        };
        for node in root.descendants().filter(is_vulkan) {
            if let (Some(name), Some(alias)) = (node.attribute("name"), node.attribute("alias")) {
                registry.aliases.insert(name, alias);
            }
        }
        for node in children(root, "types").flat_map(|types| children(types, "type")) {
            if let Some(name) = node.attribute("name").or_else(|| text(node, "name"))
                && !node.has_attribute("alias")
            {
                registry.types.insert(name, node);
            }
        }
        for group in children(root, "enums") {
            for node in children(group, "enum") {
                if let Some(name) = registry.add_enumerant(node, group.attribute("name"), group) {
                    registry.provide(name, FIRST_VERSION.to_owned());
                }
            }
        }
        for provider in children(root, "feature").chain(extensions_of(root, "device")) {
            registry.add_provider(provider);
        }
        registry
    }

    fn add_provider(&mut self, provider: Node<'a, 'a>) {
        // The registry splits each version into internal parts, such as `VK_BASE_VERSION_1_1`.
        let name = match provider.attribute("number") {
            Some(number) if provider.has_tag_name("feature") => {
                format!("VK_VERSION_{}", number.replace('.', "_"))
            }
            _ => provider.attribute("name").unwrap_or_default().to_owned(),
        };
        for block in children(provider, "require") {
            let depends = block.attribute("depends").filter(|on| !on.contains("::"));
            let terms = terms(&depends.map_or(name.clone(), |on| format!("{name}+({on})")));
            for item in children(block, "type").chain(children(block, "enum")) {
                self.add_enumerant(item, item.attribute("extends"), provider);
                for term in &terms {
                    self.provide(item.attribute("name").unwrap_or_default(), term.clone());
                }
            }
        }
    }

    fn add_enumerant(
        &mut self,
        node: Node<'a, 'a>,
        group: Option<&'a str>,
        provider: Node<'a, 'a>,
    ) -> Option<&'a str> {
        let number = |node: Node, name| node.attribute(name)?.parse::<i64>().ok();
        let group = self.resolve(group?);
        let value = if group.contains("FlagBits") {
            number(node, "bitpos")?
        } else if let Some(offset) = number(node, "offset") {
            let extension = number(node, "extnumber").or(number(provider, "number"))?;
            1_000_000_000 + (extension - 1) * 1000 + offset
        } else {
            number(node, "value")?
        };
        let name = node.attribute("name")?;
        self.enumerants.insert(name, (group, value));
        Some(name)
    }

    fn provide(&mut self, name: &'a str, term: String) {
        let terms = self.providers.entry(self.resolve(name)).or_default();
        if !terms.contains(&term) {
            terms.push(term);
        }
    }

    pub fn resolve(&self, mut name: &'a str) -> &'a str {
        while let Some(target) = self.aliases.get(name) {
            name = target;
        }
        name
    }

    /// What a device must have for `name`: alternatives between `|`, and empty for Vulkan 1.0.
    /// `None` if no version or device extension has it.
    pub fn needs(&self, name: &str) -> Option<String> {
        Some(alternatives(self.providers.get(name)?))
    }

    /// The values of an enumeration, or the bit positions of flags, with what each needs.
    pub fn values(&self, group: &str) -> BTreeMap<i64, String> {
        self.enumerants
            .iter()
            .filter(|(_, (of, _))| *of == group)
            .filter_map(|(name, (_, value))| Some((*value, self.needs(name)?)))
            .collect()
    }

    pub fn s_type(&self, structure: Node<'a, 'a>) -> Option<i64> {
        let name = children(structure, "member").next()?.attribute("values")?;
        self.value(name)
    }

    pub fn value(&self, enumerant: &'a str) -> Option<i64> {
        Some(self.enumerants.get(self.resolve(enumerant))?.1)
    }

    /// The structures that a device may be given in the `pNext` of `base`.
    pub fn extending(&self, base: &str) -> impl Iterator<Item = (&'a str, Node<'a, 'a>)> {
        self.types.iter().filter_map(move |(name, node)| {
            let mut bases = node.attribute("structextends")?.split(',');
            (bases.any(|of| self.resolve(of) == base) && self.providers.contains_key(name))
                .then_some((*name, *node))
        })
    }

    pub fn header_version(&self) -> Result<&'a str> {
        let define = self.types.get("VK_HEADER_VERSION");
        let number = define.and_then(|node| node.last_child()?.text());
        Ok(number.context("vk.xml has no header version")?.trim())
    }
}

/// The extensions of a `level`, "instance" or "device", that are the same on every system, and are final.
pub fn extensions_of<'a>(root: Node<'a, 'a>, level: &'a str) -> impl Iterator<Item = Node<'a, 'a>> {
    children(root, "extensions")
        .flat_map(|list| children(list, "extension"))
        .filter(move |node| {
            node.attribute("type") == Some(level) && !node.has_attribute("platform")
        })
}

fn is_vulkan(node: &Node) -> bool {
    let apis = node.attribute("api").or(node.attribute("supported"));
    apis.is_none_or(|apis| apis.split(',').any(|api| api == "vulkan"))
}

pub fn children<'a>(node: Node<'a, 'a>, tag: &'a str) -> impl Iterator<Item = Node<'a, 'a>> {
    node.children()
        .filter(move |child| child.has_tag_name(tag) && is_vulkan(child))
}

pub fn text<'a>(node: Node<'a, 'a>, tag: &'a str) -> Option<&'a str> {
    children(node, tag).next()?.text()
}

/// A structure's members, but for `sType` and `pNext`.
pub fn members<'a>(structure: Node<'a, 'a>) -> impl Iterator<Item = Node<'a, 'a>> {
    children(structure, "member")
        .filter(|member| !matches!(text(*member, "name"), Some("sType" | "pNext")))
}

pub fn alternatives(terms: &[String]) -> String {
    if terms.iter().any(|term| term == FIRST_VERSION) {
        return String::new();
    }
    terms.join("|")
}

/// Multiplies out the registry's expressions, where `+` is "and" and `,` is "or", from left to right.
pub fn terms(expression: &str) -> Vec<String> {
    let mut depth = 0;
    for (at, character) in expression.char_indices().rev() {
        match character {
            ')' => depth += 1,
            '(' => depth -= 1,
            '+' | ',' if depth == 0 => {
                let (left, right) = (terms(&expression[..at]), terms(&expression[at + 1..]));
                if character == ',' {
                    return [left, right].concat();
                }
                let with = |a| right.iter().map(move |b| format!("{a}+{b}"));
                return left.iter().flat_map(with).collect();
            }
            _ => {}
        }
    }
    match expression
        .strip_prefix('(')
        .and_then(|e| e.strip_suffix(')'))
    {
        Some(inner) => terms(inner),
        None => vec![expression.to_owned()],
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn dependencies_multiply_out() {
        assert_eq!(super::terms("((a,b)+c),d"), ["a+c", "b+c", "d"]);
    }
}
