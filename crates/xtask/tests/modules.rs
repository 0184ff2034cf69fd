//! No two modules of a crate import each other, directly or through others.
//!
//! That holds between files, and between folders that share a parent. An import counts against the module
//! that defines the item, whoever re-exports it. Re-exports and `#[cfg(test)]` items are not imports.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

use proc_macro2::{Delimiter, TokenStream, TokenTree};
use xtask::shell::workspace_root;

/// A path from the crate's root.
type Name = Vec<String>;

#[derive(Default)]
struct Crate {
    /// Each file's module, and the paths that it uses, as written.
    files: BTreeMap<Name, Vec<Name>>,
    /// The name that each `use` makes, and its path as written.
    aliases: BTreeMap<Name, Name>,
}

impl Crate {
    fn read(root: &Path) -> Self {
        let mut this = Self::default();
        this.read_file(root, root.parent().unwrap(), &[]);
        this
    }

    fn read_file(&mut self, file: &Path, folder: &Path, module: &[String]) {
        self.files.entry(module.to_vec()).or_default();
        let source = fs::read_to_string(file).unwrap();
        self.scan(source.parse().unwrap(), folder, module);
    }

    fn scan(&mut self, tokens: TokenStream, folder: &Path, module: &[String]) {
        let tokens: Vec<_> = tokens.into_iter().collect();
        let text = |at: usize| match tokens.get(at) {
            Some(TokenTree::Group(_)) | None => String::new(),
            Some(token) => token.to_string(),
        };
        let mut at = 0;
        while let Some(token) = tokens.get(at) {
            let item_end = || at + tokens[at..].iter().take_while(|t| !ends_item(t)).count();
            match token {
                TokenTree::Group(group) if is_test_attribute(group) => at = item_end(),
                TokenTree::Group(group) => self.scan(group.stream(), folder, module),
                _ if text(at) == "mod" && text(at + 2) == ";" => {
                    let name = text(at + 1);
                    let folder = folder.join(&name);
                    let files = [folder.with_extension("rs"), folder.join("mod.rs")];
                    if let Some(file) = files.iter().find(|file| file.exists()) {
                        self.read_file(file, &folder, &[module, &[name]].concat());
                    }
                }
                _ if text(at) == "use" && text(at + 1) != "<" => {
                    let is_export = (1..=at.min(2)).any(|back| text(at - back) == "pub");
                    let end = (at..).find(|&end| text(end) == ";").unwrap();
                    for (name, path) in expand(&tokens[at + 1..end], &[]) {
                        if !is_export {
                            self.files.get_mut(module).unwrap().push(path.clone());
                        }
                        self.aliases.insert([module, &[name]].concat(), path);
                    }
                    at = end;
                }
                TokenTree::Ident(_) if text(at + 1) == ":" && text(at + 2) == ":" => {
                    let mut path = vec![text(at)];
                    while text(at + 1) == ":" && text(at + 2) == ":" {
                        at += 3;
                        path.push(text(at));
                    }
                    self.files.get_mut(module).unwrap().push(path);
                }
                _ => {}
            }
            at += 1;
        }
    }

    /// The file that defines what `path` means in `module`, or `None` for what is not this crate's.
    fn definer(&self, module: &[String], path: &[String]) -> Option<Name> {
        let mut at = module.to_vec();
        for (index, word) in path.iter().enumerate() {
            let child = [&at[..], std::slice::from_ref(word)].concat();
            match (word.as_str(), self.aliases.get(&child)) {
                ("crate", _) => at.clear(),
                ("super", _) => drop(at.pop()),
                ("self", _) => {}
                _ if self.files.contains_key(&child) => at = child,
                (_, Some(real)) if real[0] != *word => {
                    return self.definer(&at, &[real, &path[index + 1..]].concat());
                }
                (_, None) if index > 0 => break,
                _ => return None,
            }
        }
        Some(at)
    }

    /// Each import that lies on a cycle, with a path that makes it.
    fn cycles(&self) -> Vec<String> {
        let mut edges = BTreeMap::new();
        for (from, paths) in &self.files {
            for path in paths {
                let Some(to) = self.definer(from, path).filter(|to| to != from) else {
                    continue;
                };
                let shown = |name: &[String]| format!("crate::{}", name.join("::"));
                let cause = format!("{} uses {}", shown(from), path.join("::"));
                let shared = from.iter().zip(&to).take_while(|(a, b)| a == b).count();
                if let (Some(from), Some(to)) = (from.get(..=shared), to.get(..=shared)) {
                    edges.insert([from, to].map(|name| shown(name) + "/"), cause.clone());
                }
                edges.insert([shown(from), shown(&to)], cause);
            }
        }
        let reaches = |start: &String, goal: &String| {
            let (mut seen, mut queue) = (BTreeSet::new(), vec![start]);
            while let Some(at) = queue.pop() {
                let next = edges.keys().filter(|[from, _]| from == at);
                queue.extend(next.map(|[_, to]| to).filter(|&to| seen.insert(to)));
            }
            seen.contains(goal)
        };
        let on_cycle = edges.iter().filter(|([from, to], _)| reaches(to, from));
        let causes: BTreeSet<_> = on_cycle.map(|(_, cause)| cause.clone()).collect();
        causes.into_iter().collect()
    }
}

fn is_test_attribute(group: &proc_macro2::Group) -> bool {
    let text = || group.stream().to_string().replace(' ', "");
    group.delimiter() == Delimiter::Bracket
        && (text() == "cfg(test)" || text().starts_with("cfg(all(test,"))
}

fn ends_item(token: &TokenTree) -> bool {
    match token {
        TokenTree::Group(group) => group.delimiter() == Delimiter::Brace,
        token => token.to_string() == ";",
    }
}

/// The names that a `use` tree makes, each with its path.
fn expand(tree: &[TokenTree], prefix: &[String]) -> Vec<(String, Name)> {
    let mut path = prefix.to_vec();
    for (at, token) in tree.iter().enumerate() {
        match token {
            TokenTree::Group(group) => {
                let inner: Vec<_> = group.stream().into_iter().collect();
                let branches = inner.split(|token| token.to_string() == ",");
                let branches = branches.filter(|branch| !branch.is_empty());
                return branches.flat_map(|branch| expand(branch, &path)).collect();
            }
            TokenTree::Ident(word) if word == "as" => {
                return vec![(tree[at + 1].to_string(), path)];
            }
            TokenTree::Ident(word) if word == "self" && !path.is_empty() => {}
            _ if token.to_string() == ":" => {}
            _ => path.push(token.to_string()),
        }
    }
    vec![(path.last().unwrap().clone(), path)]
}

#[test]
fn no_two_modules_of_a_crate_import_each_other() {
    let mut found = String::new();
    let mut files = 0;
    for package in fs::read_dir(workspace_root().join("crates")).unwrap() {
        let source = package.unwrap().path().join("src");
        for root in ["lib.rs", "main.rs"].map(|root| source.join(root)) {
            if root.exists() {
                let read = Crate::read(&root);
                files += read.files.len();
                for cycle in read.cycles() {
                    found += &format!("{}: {cycle}\n", root.display());
                }
            }
        }
    }
    assert!(files > 100, "only {files} files were read");
    assert!(found.is_empty(), "these imports form cycles:\n{found}");
}

#[test]
fn a_cycle_is_found_however_it_is_spelt() {
    let cycles = |a: &str, b: &str, inner: &str| {
        let dir = tempfile::tempdir().unwrap();
        fs::create_dir(dir.path().join("b")).unwrap();
        for (file, source) in [
            ("lib.rs", "mod a; mod b; pub use a::A;"),
            ("a.rs", a),
            ("b/mod.rs", &format!("mod inner; pub use inner::I; {b}")),
            ("b/inner.rs", inner),
        ] {
            fs::write(dir.path().join(file), source).unwrap();
        }
        Crate::read(&dir.path().join("lib.rs")).cycles().len()
    };
    let a = "use crate::b::{self, B};";
    assert_eq!(cycles(a, "", "use super::B;"), 0);
    assert_eq!(cycles(a, "#[cfg(test)] mod t { use crate::A; }", ""), 0);
    assert_eq!(cycles(a, "use crate::A as Other;", ""), 2);
    assert_eq!(cycles(a, "fn f() { super::a::g(); }", ""), 2);
    assert_eq!(cycles(a, "", "use crate::A;"), 2, "between folders");
    assert_eq!(cycles("", "fn f() { inner::g() }", "use super::B;"), 2);
}
