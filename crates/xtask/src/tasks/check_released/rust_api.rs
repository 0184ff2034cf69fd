//! What a program may rely on in the published libraries, read from rustdoc's JSON.
//!
//! One rustdoc describes both versions, so a signature is compared as rustdoc gives it, less what can
//! change freely: ids, the names of parameters, and the module that defines a type.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, bail};
use serde_json::Value;
use xtask::shell;

use super::build::Build;
use crate::tasks::packages::{is_published, list, text};

/// Dependencies whose types are part of the API.
const PUBLIC_DEPENDENCIES: &[&str] = &["ash", "wgpu"];
/// Traits that no program on stable Rust can name.
const UNSTABLE_TRAITS: &[&str] = &["Freeze", "UnsafeUnpin"];

pub fn facts(build: &Build) -> Result<BTreeSet<String>> {
    let out = tempfile::tempdir()?;
    let (mut crates, mut facts) = (BTreeMap::new(), BTreeSet::new());
    for (package, target) in build.targets("lib") {
        if !is_published(package) {
            continue;
        }
        let name = text(&target["name"]);
        let mut rustdoc = build.compiler("rustdoc", package, target);
        for (feature, _) in package["features"].as_object().into_iter().flatten() {
            facts.insert(format!("{name} has feature {feature}"));
            rustdoc.arg(format!("--cfg=feature={feature:?}"));
        }
        crates.insert(name, describe(&mut rustdoc, name, out.path())?);
        for used in list(&package["dependencies"]) {
            if PUBLIC_DEPENDENCIES.contains(&text(&used["name"])) && used["kind"].is_null() {
                facts.insert(format!("{name} takes {} {}", used["name"], used["req"]));
            }
        }
    }
    facts.extend(walk(&crates)?);
    Ok(facts)
}

fn describe(rustdoc: &mut Command, name: &str, out: &Path) -> Result<Value> {
    // Hidden items too: a public one may be re-exported from a hidden module.
    let json = "-Zunstable-options --output-format=json --document-hidden-items --out-dir";
    rustdoc.env("RUSTC_BOOTSTRAP", "1");
    shell::output(rustdoc.args(json.split(' ')).arg(out))?;
    let json = fs::read(out.join(format!("{name}.json")))?;
    Ok(serde_json::from_slice(&json)?)
}

fn walk(crates: &BTreeMap<&str, Value>) -> Result<BTreeSet<String>> {
    let facts = BTreeSet::new();
    let mut walk = Walk { crates, facts };
    for (name, docs) in crates {
        walk.item(docs, item(docs, &docs["root"]), name)?;
    }
    Ok(walk.facts)
}

struct Walk<'a> {
    crates: &'a BTreeMap<&'a str, Value>,
    facts: BTreeSet<String>,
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
            if member.is_null() || has_attribute(member, "doc(hidden)") {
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

    fn fields(&mut self, docs: &'a Value, kind: &'a Value, open: bool, path: &str) -> Result<()> {
        let named = kind.get("plain").or(kind.get("struct"));
        let ids = named.map_or(&kind["tuple"], |named| &named["fields"]);
        let is_partial = named.is_some_and(|named| named["has_stripped_fields"] == true);
        if !open && !is_partial && !list(ids).any(Value::is_null) {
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
        if implemented.is_null() {
            return self.members(docs, &body["items"], path);
        }
        let is_unstable = UNSTABLE_TRAITS.contains(&text(&implemented["path"]));
        if body["blanket_impl"].is_null() && body["is_negative"] == false && !is_unstable {
            let [implemented, on, bounds] = ["trait", "for", "generics"].map(|it| shape(&body[it]));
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
    ];

    fn facts_of(modules: impl Iterator<Item = &'static str>) -> BTreeSet<String> {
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
}
