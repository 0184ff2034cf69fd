//! What a program may rely on in the published libraries, read from rustdoc's JSON.
//!
//! One rustdoc describes both versions, so a signature is compared as rustdoc gives it, less what can
//! change freely: ids, the names of parameters, and the module or crate that defines a type. An item
//! of a hidden module or crate counts only where a documented path re-exports it.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;
use std::process::Command;
use std::ptr;

use anyhow::{Context, Result, bail};
use serde_json::Value;
use xtask::shell;

use super::build::Build;
use super::facts::Facts;
use crate::tasks::packages::{is_published, list, text};

/// Dependencies whose version is part of a crate's API, if that API has their types.
const PUBLIC_DEPENDENCIES: &[&str] = &["ash", "wgpu"];
/// Traits that no program on stable Rust can name.
const UNSTABLE_TRAITS: &[&str] = &["Freeze", "UnsafeUnpin"];

pub fn facts(build: &Build) -> Result<Facts> {
    let out = tempfile::tempdir()?;
    let (mut crates, mut facts) = (BTreeMap::new(), BTreeSet::new());
    let mut dependencies = Vec::new();
    for (package, target) in build.targets("lib") {
        if !is_published(package) {
            continue;
        }
        let name = text(&target["name"]);
        let mut rustdoc = build.compiler("rustdoc", package, target);
        let features = package["features"].as_object().into_iter().flatten();
        for (feature, _) in features.clone() {
            rustdoc.arg(format!("--cfg=feature={feature:?}"));
        }
        let docs = describe(&mut rustdoc, name, out.path())?;
        let is_hidden = is_hidden(item(&docs, &docs["root"]));
        crates.insert(name, docs);
        if is_hidden {
            continue;
        }
        facts.extend(features.map(|(feature, _)| format!("{name} has feature {feature}")));
        for used in list(&package["dependencies"]).filter(|it| it["kind"].is_null()) {
            dependencies.push((name, text(&used["name"]), text(&used["req"])));
        }
    }
    facts.extend(walk(&crates)?);
    for (name, used, version) in dependencies {
        if facts.contains(&format!("{name} exposes {used}")) {
            facts.insert(format!("{name} takes {used} {version}"));
        }
    }
    Ok(facts)
}

fn describe(rustdoc: &mut Command, name: &str, out: &Path) -> Result<Value> {
    // Hidden items are described too, since a public one may be re-exported from a hidden module.
    let json = "-Zunstable-options --output-format=json --document-hidden-items --out-dir";
    rustdoc.env("RUSTC_BOOTSTRAP", "1");
    shell::output(rustdoc.args(json.split(' ')).arg(out))?;
    let json = fs::read(out.join(format!("{name}.json")))?;
    Ok(serde_json::from_slice(&json)?)
}

fn walk(crates: &BTreeMap<&str, Value>) -> Result<Facts> {
    let mut walk = Walk {
        crates,
        public: BTreeSet::new(),
        facts: Facts::new(),
    };
    // Which trait implementations count depends on which items are public, so the first pass finds those.
    for _ in 0..2 {
        walk.facts.clear();
        for (name, docs) in crates {
            let root = item(docs, &docs["root"]);
            if !is_hidden(root) {
                walk.item(docs, root, name)?;
            }
        }
    }
    Ok(walk.facts)
}

struct Walk<'a> {
    crates: &'a BTreeMap<&'a str, Value>,
    /// The items that a program can name, by their address in `crates`.
    public: BTreeSet<*const Value>,
    facts: Facts,
}

impl<'a> Walk<'a> {
    fn note(&mut self, path: &str, fact: impl std::fmt::Display) {
        self.facts.insert(format!("{path} {fact}"));
    }

    /// Notes the facts of `this`, which a program names as `path`, and of everything in it.
    fn item(&mut self, docs: &'a Value, this: &'a Value, path: &str) -> Result<()> {
        let inner = this["inner"].as_object();
        let (kind, body) = (inner.and_then(|inner| inner.iter().next()))
            .with_context(|| format!("rustdoc does not describe {path}"))?;
        self.public.insert(this);
        self.note_dependencies(docs, body, path);
        let is_open = has_attribute(this, "non_exhaustive");
        self.note(path, format!("is a {kind}{}", shape(&body["generics"])));
        match kind.as_str() {
            "module" => {}
            "struct" | "variant" => self.fields(docs, &body["kind"], is_open, path)?,
            "enum" => self.variants(docs, body, is_open, path)?,
            "trait" => {
                let required = list(&body["items"]).map(|id| item(docs, id));
                let required = required.filter(|it| it["inner"]["function"]["has_body"] != true);
                let required: BTreeSet<_> = required.map(|it| text(&it["name"])).collect();
                let bounds = shape(&body["bounds"]);
                self.note(path, format!("requires {required:?}{bounds}"));
            }
            "function" => {
                let inputs = list(&body["sig"]["inputs"]).map(|input| shape(&input[1]));
                let (inputs, output) = (inputs.collect::<Vec<_>>(), shape(&body["sig"]["output"]));
                self.note(path, format!("takes ({}) gives{output}", inputs.join(",")));
                for (word, promise) in [("is_const", true), ("is_unsafe", false)] {
                    if body["header"][word] == promise {
                        self.note(path, format!("has {word} = {promise}"));
                    }
                }
            }
            "struct_field" => self.note(path, format!("has type{}", shape(body))),
            "constant" | "static" | "type_alias" | "assoc_const" | "assoc_type" => {
                self.note(path, format!("has type{}", shape(&body["type"])));
            }
            _ => bail!("{path} is a {kind}, which this check cannot compare"),
        }
        for attribute in list(&this["attrs"]).filter(|it| !it["repr"].is_null()) {
            self.note(path, format!("has{}", shape(attribute)));
        }
        self.members(docs, &body["items"], path)?;
        list(&body["impls"]).try_for_each(|id| self.implementation(docs, item(docs, id), path))
    }

    fn members(&mut self, docs: &'a Value, ids: &'a Value, path: &str) -> Result<()> {
        for member in list(ids).map(|id| item(docs, id)) {
            if member.is_null() || is_hidden(member) {
                continue;
            }
            let export = &member["inner"]["use"];
            if export.is_null() {
                self.item(docs, member, &format!("{path}::{}", text(&member["name"])))?;
                continue;
            }
            let named = format!("{path}::{}", text(&export["name"]));
            match self.definition(docs, &export["id"]) {
                Some((docs, module)) if export["is_glob"] == true => {
                    self.members(docs, &module["inner"]["module"]["items"], path)?;
                }
                Some((_, defined)) if is_hidden(defined) => {}
                Some((docs, defined)) => self.item(docs, defined, &named)?,
                None if text(&export["source"]).starts_with("pipewarm") => {
                    bail!("cannot find the definition of {named}")
                }
                None => self.note(&named, format!("is {}", export["source"])),
            }
        }
        Ok(())
    }

    /// An item of this crate, or of another of ours.
    fn definition(&self, docs: &'a Value, id: &Value) -> Option<(&'a Value, &'a Value)> {
        if !item(docs, id).is_null() {
            return Some((docs, item(docs, id)));
        }
        let wanted = &docs["paths"][id.to_string()];
        let docs = self.crates.get(text(&wanted["path"][0]))?;
        let mut paths = docs["paths"].as_object()?.iter();
        let (id, _) =
            paths.find(|(_, it)| it["path"] == wanted["path"] && it["kind"] == wanted["kind"])?;
        Some((docs, &docs["index"][id]))
    }

    /// Whether a type or a trait mentions an item of ours that no program can name.
    fn names_hidden_item(&self, docs: &'a Value, value: &Value) -> bool {
        let ours = named_ids(value).into_iter();
        let mut ours = ours.filter_map(|id| self.definition(docs, id));
        ours.any(|(_, defined)| !self.public.contains(&ptr::from_ref(defined)))
    }

    /// Notes each public dependency whose types `value` mentions, for the crate that `path` starts in.
    fn note_dependencies(&mut self, docs: &Value, value: &Value, path: &str) {
        let library = path.split("::").next().unwrap_or_default();
        for id in named_ids(value) {
            let origin = text(&docs["paths"][id.to_string()]["path"][0]);
            // wgpu's types are defined in `wgpu_types` too.
            let origin = origin.split('_').next().unwrap_or_default();
            if PUBLIC_DEPENDENCIES.contains(&origin) {
                self.note(library, format!("exposes {origin}"));
            }
        }
    }

    fn fields(&mut self, docs: &'a Value, kind: &'a Value, open: bool, path: &str) -> Result<()> {
        let named = kind.get("plain").or(kind.get("struct"));
        let ids = named.map_or(&kind["tuple"], |named| &named["fields"]);
        let is_partial = named.is_some_and(|named| named["has_stripped_fields"] == true);
        let is_private = |id: &Value| id.is_null() || is_hidden(item(docs, id));
        if !open && !is_partial && !list(ids).any(is_private) {
            self.note(path, format!("is made of just {:?}", names(docs, ids)));
        }
        self.members(docs, ids, path)
    }

    fn variants(&mut self, docs: &'a Value, body: &'a Value, open: bool, path: &str) -> Result<()> {
        let ids = &body["variants"];
        if !open {
            self.note(path, format!("is one of just {:?}", names(docs, ids)));
        }
        let variant = |id| &item(docs, id)["inner"]["variant"];
        if list(ids).all(|id| variant(id)["kind"] == "plain") {
            let mut number = -1_i128;
            for id in list(ids) {
                let given = text(&variant(id)["discriminant"]["value"]).parse();
                number = given.unwrap_or(number + 1);
                self.note(
                    path,
                    format!("{} casts to {number}", item(docs, id)["name"]),
                );
            }
        }
        self.members(docs, ids, path)
    }

    fn implementation(&mut self, docs: &'a Value, this: &'a Value, path: &str) -> Result<()> {
        let body = &this["inner"]["impl"];
        let implemented = &body["trait"];
        if is_hidden(this) || self.names_hidden_item(docs, implemented) {
            return Ok(());
        }
        if implemented.is_null() {
            return self.members(docs, &body["items"], path);
        }
        let is_unstable = UNSTABLE_TRAITS.contains(&text(&implemented["path"]));
        if body["blanket_impl"].is_null() && body["is_negative"] == false && !is_unstable {
            let [implemented, on, bounds] = ["trait", "for", "generics"].map(|it| shape(&body[it]));
            self.note_dependencies(docs, body, path);
            self.note(path, format!("implements{implemented} for{on}{bounds}"));
            for member in list(&body["items"]).map(|id| item(docs, id)) {
                if let Some(associated) = member["inner"].get("assoc_type") {
                    let (name, given) = (&member["name"], shape(&associated["type"]));
                    self.note(path, format!("has, in{implemented}, {name} ={given}"));
                }
            }
        }
        Ok(())
    }
}

fn item<'a>(docs: &'a Value, id: &Value) -> &'a Value {
    &docs["index"][id.to_string()]
}

fn names<'a>(docs: &'a Value, ids: &Value) -> BTreeSet<&'a str> {
    list(ids).map(|id| text(&item(docs, id)["name"])).collect()
}

/// The ids of the types and traits that a signature mentions.
fn named_ids(value: &Value) -> Vec<&Value> {
    match value {
        Value::Array(values) => values.iter().flat_map(named_ids).collect(),
        Value::Object(fields) => {
            let inner = fields.values().flat_map(named_ids);
            inner.chain(fields.get("id")).collect()
        }
        _ => Vec::new(),
    }
}

fn is_hidden(item: &Value) -> bool {
    has_attribute(item, "doc(hidden)")
}

fn has_attribute(item: &Value, attribute: &str) -> bool {
    item["attrs"].to_string().contains(attribute)
}

/// A type or a bound as words, each after a space.
fn shape(value: &Value) -> String {
    let part = |(key, value): (&String, &Value)| match (key.as_str(), shape(value)) {
        ("id", _) => String::new(),
        (_, inner) if inner.is_empty() => inner,
        ("path", _) => format!(" {}", text(value).rsplit("::").next().unwrap_or_default()),
        ("resolved_path" | "angle_bracketed" | "type" | "primitive" | "generic", inner) => inner,
        (_, inner) => format!(" {key}({})", inner.trim()),
    };
    match value {
        Value::Null | Value::Bool(false) => String::new(),
        Value::String(word) => format!(" {word}"),
        Value::Array(values) => values.iter().map(shape).collect(),
        Value::Object(fields) => fields.iter().map(part).collect(),
        other => format!(" {other}"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// For each module, its source in the release, its source now, and whether that breaks a program.
    #[rustfmt::skip]
    const CHANGES: &[(&str, &str, bool)] = &[
        ("pub fn f() {}", "#[doc(hidden)] pub fn f() {}", true),
        ("pub fn f(_: u32) {}", "pub fn f(_: u64) {}", true),
        ("pub fn f(_: &u32) {}", "pub fn f(_: &mut u32) {}", true),
        ("pub fn f() {}", "pub unsafe fn f() {}", true),
        ("pub const fn f() {}", "pub fn f() {}", true),
        ("pub fn f<T>() {}", "pub fn f<T: Send>() {}", true),
        ("pub struct S(u8);", "pub struct S(*const u8);", true),
        ("#[derive(Clone)] pub struct S;", "pub struct S;", true),
        ("pub struct S { pub a: u8 }", "pub struct S { pub a: u8, b: u8 }", true),
        ("pub struct S; impl S { pub fn f() {} }", "pub struct S; impl S { fn f() {} }", true),
        ("pub enum E { A }", "pub enum E { A, B }", true),
        ("pub enum E { A, B }", "pub enum E { B, A }", true),
        ("pub trait T {}", "pub trait T { fn f(); }", true),
        ("#[non_exhaustive] pub enum E { A }", "#[non_exhaustive] pub enum E { A, B }", false),
        ("pub fn f(a: u8) {}", "pub const fn f(b: u8) {} pub fn g() {}", false),
        ("pub struct S; pub fn f(_: S) {}", "mod m { pub struct S; } pub use m::S; pub fn f(_: m::S) {}", false),
        ("pub struct S; impl From<u8> for S { fn from(_: u8) -> S { S } }", "pub struct S;", true),
        ("pub struct S; pub trait T {} impl T for S {}", "pub struct S; pub trait T {}", true),
        ("pub struct S; #[doc(hidden)] pub trait T {} impl T for S {}", "pub struct S;", false),
        ("pub struct S; #[doc(hidden)] impl S { pub fn f() {} }", "pub struct S;", false),
        ("#[doc(hidden)] pub mod h { pub fn f() {} }", "", false),
        ("mod m { #[doc(hidden)] pub fn f() {} } pub use m::f;", "", false),
        ("mod m { pub fn f() {} } pub use m::f;", "mod m { #[doc(hidden)] pub fn f() {} } pub use m::f;", true),
        ("pub struct S(#[doc(hidden)] pub u8);", "pub struct S(u8);", false),
        ("pub struct S(pub u8);", "pub struct S(pub u8, #[doc(hidden)] pub u8);", true),
    ];

    fn facts_of(modules: impl Iterator<Item = &'static str>) -> Facts {
        let dir = tempfile::tempdir().unwrap();
        let module = |(number, body)| format!("pub mod m{number} {{ {body} }}\n");
        let source: String = modules.enumerate().map(module).collect();
        fs::write(dir.path().join("api.rs"), source).unwrap();
        let mut rustdoc = Command::new("rustdoc");
        rustdoc.arg("--edition=2024").arg(dir.path().join("api.rs"));
        let docs = describe(&mut rustdoc, "api", dir.path()).unwrap();
        walk(&BTreeMap::from([("api", docs)])).unwrap()
    }

    #[test]
    fn a_fact_is_lost_by_the_changes_that_break_a_program_and_no_others() {
        let then = facts_of(CHANGES.iter().map(|change| change.0));
        let now = facts_of(CHANGES.iter().map(|change| change.1));
        for (number, (from, to, breaks)) in CHANGES.iter().enumerate() {
            let module = format!("api::m{number}::");
            let lost = then.difference(&now).any(|fact| fact.starts_with(&module));
            assert_eq!(lost, *breaks, "{from} -> {to}");
        }
    }

    /// The facts of the crate `api`, which may use the hidden crate `pipewarm_inner`.
    fn facts_of_crates(api: &str, inner: &str) -> Facts {
        let dir = tempfile::tempdir().unwrap();
        let tool = |tool: &str, name: &str| {
            let mut command = Command::new(tool);
            command.current_dir(&dir).arg(format!("{name}.rs"));
            command.args(["--edition=2024", "--crate-type=lib", "-L."]);
            command
        };
        let inner = format!("#![doc(hidden)] {inner}");
        fs::write(dir.path().join("pipewarm_inner.rs"), inner).unwrap();
        fs::write(dir.path().join("api.rs"), api).unwrap();
        shell::output(tool("rustc", "pipewarm_inner").arg("--emit=metadata")).unwrap();
        let crates = ["api", "pipewarm_inner"].map(|name| {
            let mut rustdoc = tool("rustdoc", name);
            rustdoc.arg("--extern=pipewarm_inner");
            (name, describe(&mut rustdoc, name, dir.path()).unwrap())
        });
        walk(&crates.into()).unwrap()
    }

    #[test]
    fn a_type_that_moves_to_another_crate_is_still_compared() {
        let progress = "#[derive(Clone)] pub struct Progress { pub done: u64 }";
        let then = facts_of_crates(progress, "pub fn never_released() {}");
        for (from, to, breaks) in [("", "", false), ("u64", "u32", true), ("Clone", "", true)] {
            let moved = progress.replace(from, to);
            let inner = format!("mod moved {{ {moved} }} pub use moved::Progress;");
            let now = facts_of_crates("pub use pipewarm_inner::Progress;", &inner);
            assert_eq!(!then.is_subset(&now), breaks, "{from} -> {to}");
        }
    }
}
