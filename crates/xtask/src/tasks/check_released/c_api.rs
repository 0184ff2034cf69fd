//! What a C program may rely on: the header's constants, fields and functions, and the symbols behind them.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::{Result, ensure};
use xtask::shell;

use super::build::Build;

const HEADER: &str = "crates/c-api/include/pipewarm.h";

pub fn facts(build: &Build) -> Result<BTreeSet<String>> {
    Ok(declarations(&fs::read_to_string(
        build.source.join(HEADER),
    )?))
}

/// Checks that `library` defines every function that the release declares.
pub fn check_symbols(release: &Build, library: &Path) -> Result<()> {
    let defined = shell::output(
        Command::new("nm")
            .args(["-D", "--defined-only"])
            .arg(library),
    )?;
    let defined: BTreeSet<_> = defined.split_whitespace().collect();
    for fact in facts(release)? {
        for name in fact.split(' ').filter(|word| word.starts_with("pipewarm_")) {
            ensure!(defined.contains(name), "the library lacks {name}");
        }
    }
    Ok(())
}

/// One line for each constant, field, type and function. A field has its position, which is part of the ABI.
fn declarations(header: &str) -> BTreeSet<String> {
    let mut parts = header.split("/*");
    let mut bare = parts.next().unwrap_or_default().to_owned();
    bare.extend(parts.map(|part| part.split_once("*/").map_or("", |(_, code)| code)));

    let (mut facts, mut code) = (BTreeSet::new(), String::new());
    for line in bare.lines().filter_map(|line| line.split("//").next()) {
        if line.starts_with("#define") {
            facts.insert(words(line));
        } else if !line.starts_with('#') && !line.starts_with("extern \"C\"") {
            code += &format!("{line} ");
        }
    }
    let mut rest = code.as_str();
    while let Some(end) = rest.find([';', '{']) {
        let (head, tail) = (words(&rest[..end]), &rest[end + 1..]);
        let Some((body, after)) = tail
            .split_once('}')
            .filter(|_| rest[end..].starts_with('{'))
        else {
            facts.insert(head);
            rest = tail;
            continue;
        };
        if head.contains("enum") {
            facts.extend(body.split(',').map(words));
        } else {
            let fields = body.split(';').map(words).filter(|field| !field.is_empty());
            facts.extend(
                (0..)
                    .zip(fields)
                    .map(|(at, field)| format!("{head} #{at}: {field}")),
            );
        }
        rest = after;
    }
    facts
}

/// The tokens of some C, without the names of parameters.
fn words(code: &str) -> String {
    let spaced = |c: char| match c.is_alphanumeric() || c == '_' {
        true => c.to_string(),
        false => format!(" {c} "),
    };
    let spaced: String = code.chars().map(spaced).collect();
    let tokens: Vec<_> = spaced.split_whitespace().collect();
    let is_parameter = |at: usize| {
        tokens[at].starts_with(char::is_lowercase)
            && !code.starts_with('#')
            && matches!(tokens.get(at + 1), Some(&"," | &")"))
    };
    let kept = (0..tokens.len()).filter(|&at| !is_parameter(at));
    kept.map(|at| tokens[at]).collect::<Vec<_>>().join(" ")
}

#[test]
fn a_fact_is_lost_by_the_changes_that_break_the_abi_and_no_others() {
    let header = "#define P_ONE 1\nenum E { A = 0, /* a; b */ B = 1, };\n\
                  typedef struct S { uint32_t size; int a; } S;\nint pipewarm_f(S *s, int n);";
    for (from, to, breaks) in [
        ("P_ONE 1", "P_ONE 2", true),
        ("B = 1", "B = 2", true),
        ("int a;", "int b; int a;", true),
        ("int n", "long n", true),
        ("pipewarm_f", "pipewarm_g", true),
        ("int a;", "int a; int b;", false),
        ("B = 1,", "B = 1, C = 2,", false),
        ("int n", "int count", false),
        ("a; b", "other words", false),
    ] {
        let now = declarations(&header.replace(from, to));
        assert_eq!(!declarations(header).is_subset(&now), breaks, "{to}");
    }
}
