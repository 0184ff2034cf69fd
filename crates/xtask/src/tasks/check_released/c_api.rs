//! What a C program may rely on: the header's constants, fields and functions, and the symbols behind them.

use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::Result;
use xtask::shell;

use super::build::Build;
use super::facts::{self, Facts};

pub const HEADER: &str = "crates/c-api/include/pipewarm.h";

pub fn facts(build: &Build) -> Result<Facts> {
    Ok(declarations(&fs::read_to_string(
        build.source.join(HEADER),
    )?))
}

/// Checks that `library` defines every function that the release declares.
pub fn check_symbols(release: &Build, library: &Path) -> Result<()> {
    let mut nm = Command::new("nm");
    let table = shell::output(nm.args(["-D", "--defined-only"]).arg(library))?;
    let defined = table.split_whitespace().map(String::from).collect();
    facts::compare(
        "the C library's symbols",
        &functions(&facts(release)?),
        &defined,
    )
}

/// The names of the functions among a header's declarations.
fn functions(declarations: &Facts) -> Facts {
    let words = declarations.iter().flat_map(|fact| fact.split(' '));
    let names = words.filter(|word| word.starts_with("pipewarm_"));
    names.map(String::from).collect()
}

/// One line for each constant, field, type and function. A field has its position, which is part of the ABI.
fn declarations(header: &str) -> Facts {
    let mut parts = header.split("/*");
    let mut bare = parts.next().unwrap_or_default().to_owned();
    bare.extend(parts.map(|part| part.split_once("*/").map_or("", |(_, code)| code)));

    let (mut facts, mut code) = (Facts::new(), String::new());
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

#[test]
fn every_function_and_struct_of_the_real_header_is_covered() {
    let header = fs::read_to_string(shell::workspace_root().join(HEADER)).unwrap();
    let then = declarations(&header);
    let mut declared = Facts::new();
    for line in header.lines().filter(|line| !line.starts_with([' ', '/'])) {
        if let (Some(start), Some(end)) = (line.find("pipewarm_"), line.find('(')) {
            declared.insert(line[start..end].to_owned());
        } else if let Some(head) = line.strip_suffix(" {").filter(|it| it.contains("struct")) {
            assert!(
                then.contains(&format!("{head} #0: uint32_t size")),
                "{head}"
            );
        }
    }
    assert!(declared.len() >= 97);
    assert_eq!(functions(&then), declared);

    for (from, to) in [
        ("pipewarm_hook_replay_wait(", "pipewarm_hook_replay_join("),
        ("const struct PipewarmReplayOptions *replay_options,", ""),
        ("uint64_t from_shards;", "uint32_t from_shards;"),
        ("size_t threads;", "size_t first; size_t threads;"),
        ("PIPEWARM_REPLAY_OFF 2", "PIPEWARM_REPLAY_OFF 4"),
    ] {
        let now = declarations(&header.replace(from, to));
        assert!(!then.is_subset(&now), "{from}");
    }
}
