//! Compiles every Rust, C and C++ snippet in README.md and docs/. None of them is run.
//!
//! A snippet is the body of a function. The variables that it assumes are declared in `preludes/`.

#![cfg(target_os = "linux")]

mod snippets;

use std::fs;
use std::process::Command;

use snippets::{Snippet, workspace_root};
use xtask::{drivers, shell};

/// The Rust snippets, as `build.rs` wrote them. A broken one stops this test from compiling.
#[allow(dead_code, unused_imports, unused_mut, unused_variables)]
#[allow(non_local_definitions)]
#[allow(clippy::all, clippy::undocumented_unsafe_blocks)]
#[deny(deprecated, unused_must_use, unused_unsafe)]
mod rust {
    include!(concat!(env!("OUT_DIR"), "/rust_snippets.rs"));
}

fn compile_c(snippet: &Snippet) -> anyhow::Result<String> {
    let (compiler, standard) = match &*snippet.language {
        "c" => ("cc", "-std=c99"),
        // Designated initializers need C++20.
        _ => ("c++", "-std=c++20"),
    };
    let Snippet { page, code, .. } = snippet;
    let body = format!("\n#line {} {page:?}\n{code}", snippet.line + 1);
    let source = include_str!("preludes/vulkan.c").replace("SNIPPET;", &body);
    let dir = tempfile::tempdir()?;
    let path = dir.path().join(format!("snippet.{}", snippet.language));
    fs::write(&path, source)?;
    shell::output(
        Command::new(compiler)
            .args([standard, "-fsyntax-only", "-pedantic", "-Wall", "-Werror"])
            .arg("-Wno-unused-variable")
            .arg("-I")
            .arg(drivers::include_dir()?)
            .arg("-I")
            .arg(workspace_root().join("crates/c-api/include"))
            .arg(path),
    )
}

#[test]
fn every_rust_snippet_was_compiled_into_this_test() {
    let snippets = snippets::in_manual(&["rust"]);
    let code: Vec<_> = snippets.iter().map(|snippet| &*snippet.code).collect();
    assert!(!code.is_empty());
    assert_eq!(code, rust::COMPILED);
}

#[test]
fn every_c_and_cpp_snippet_compiles() {
    for language in ["c", "cpp"] {
        let snippets = snippets::in_manual(&[language]);
        assert!(!snippets.is_empty(), "no {language} snippet was found");
        for snippet in &snippets {
            compile_c(snippet).unwrap_or_else(|error| panic!("{error:#}"));
        }
    }
}

#[test]
fn a_broken_c_or_cpp_snippet_fails_with_its_page_and_line() {
    for language in ["c", "cpp"] {
        let page = format!("Text\n\n```{language}\npipewarm_hook(&options);\n```\n");
        let snippets = snippets::in_page("page.md", &page).unwrap();
        let error = compile_c(&snippets[0]).unwrap_err().to_string();
        assert!(error.contains("page.md:4:"), "{error}");
    }
}

#[test]
fn a_block_that_would_escape_the_compiler_is_an_error() {
    let unknown = ["```\n```", "```rust,ignore\n```", "  ~~~c++\n  ~~~"];
    let unclosed = ["```rust\n", "```text\n```rust\n```"];
    for page in unknown.iter().chain(&unclosed) {
        assert!(snippets::in_page("page.md", page).is_err(), "{page}");
    }
}

/// `cargo test` compiles every other example in the API documentation.
#[test]
fn no_rustdoc_example_is_ignored() {
    let mut fences = 0;
    for path in snippets::files_in(&workspace_root().join("crates"), "rs") {
        for line in fs::read_to_string(&path).unwrap().lines().map(str::trim) {
            let doc = line.strip_prefix("///").or(line.strip_prefix("//!"));
            if let Some(label) = doc.and_then(snippets::fence_label) {
                assert!(!label.contains("ignore"), "{}: {line}", path.display());
                fences += 1;
            }
        }
    }
    assert!(fences > 0);
}
