//! Writes each Rust snippet of the manual into a prelude, for `compile.rs` to include.
//!
//! Cargo then compiles the snippets with the test, against the dependencies that it has built anyway.

mod snippets;

use std::path::PathBuf;
use std::{env, fs};

fn main() {
    println!("cargo::rerun-if-changed=../../README.md");
    println!("cargo::rerun-if-changed=../../docs");
    let out = PathBuf::from(env::var_os("OUT_DIR").unwrap());
    let (mut modules, mut compiled) = (String::new(), Vec::new());
    for (index, snippet) in snippets::in_manual(&["rust"]).iter().enumerate() {
        // The file has the page's name and line numbers, so a compiler error points at the page.
        let path = out.join(format!("{index}/{}", snippet.page));
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        let padding = "\n".repeat(snippet.line);
        fs::write(&path, format!("{{{padding}{}}}", snippet.code)).unwrap();

        let prelude = match snippet.code.contains("wgpu::") {
            true => include_str!("preludes/wgpu.rs"),
            false => include_str!("preludes/ash.rs"),
        };
        assert!(prelude.contains("SNIPPET;"), "a prelude has no `SNIPPET;`");
        let body = prelude.replace("SNIPPET;", &format!("include!({path:?});"));
        modules += &format!("mod snippet_{index} {{\n{body}}}\n");
        compiled.push(snippet.code.clone());
    }
    modules += &format!("pub const COMPILED: &[&str] = &{compiled:?};\n");
    fs::write(out.join("rust_snippets.rs"), modules).unwrap();
}
