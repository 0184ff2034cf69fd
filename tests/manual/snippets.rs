//! Finds the code blocks in README.md and docs/.

use std::fs;
use std::path::{Path, PathBuf};

/// The languages that are compiled.
const COMPILED: [&str; 3] = ["rust", "c", "cpp"];
/// The only other languages allowed, so that a label such as `rust,ignore` cannot skip a snippet.
const NOT_COMPILED: [&str; 5] = ["cmake", "console", "sh", "text", "toml"];

pub struct Snippet {
    /// The page's path from the workspace root.
    pub page: String,
    /// The line of the opening fence, counted from 1.
    pub line: usize,
    pub language: String,
    pub code: String,
}

pub fn workspace_root() -> &'static Path {
    Path::new(concat!(env!("CARGO_MANIFEST_DIR"), "/../.."))
}

/// The files under `folder` that have this extension, at any depth.
pub fn files_in(folder: &Path, extension: &str) -> Vec<PathBuf> {
    let mut files = Vec::new();
    for entry in fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        if path.is_dir() {
            files.extend(files_in(&path, extension));
        } else if path.extension().is_some_and(|it| it == extension) {
            files.push(path);
        }
    }
    files.sort();
    files
}

/// Every snippet of the manual that is in one of these languages.
pub fn in_manual(languages: &[&str]) -> Vec<Snippet> {
    let root = workspace_root();
    let mut snippets = Vec::new();
    for path in [
        vec![root.join("README.md")],
        files_in(&root.join("docs"), "md"),
    ]
    .concat()
    {
        let page = path.strip_prefix(root).unwrap().to_str().unwrap();
        let found = in_page(page, &fs::read_to_string(&path).unwrap());
        snippets.extend(found.unwrap_or_else(|error| panic!("{error}")));
    }
    snippets.retain(|snippet| languages.contains(&&*snippet.language));
    // Bevy is outside this workspace, so that page's Rust is among `pipewarm-bevy`'s doc tests.
    snippets.retain(|snippet| snippet.page != "docs/bevy.md" || snippet.language != "rust");
    snippets
}

/// Every fenced block of one page. An unknown language or a missing closing fence is an error.
pub fn in_page(page: &str, text: &str) -> Result<Vec<Snippet>, String> {
    let mut lines = (1..).zip(text.lines());
    let mut snippets = Vec::new();
    while let Some((line, text)) = lines.next() {
        let Some(language) = fence_label(text) else {
            continue;
        };
        if !COMPILED.contains(&language) && !NOT_COMPILED.contains(&language) {
            return Err(format!(
                "{page}:{line}: the block's language is {language:?}, and must be one of \
                 {COMPILED:?} or {NOT_COMPILED:?}"
            ));
        }
        let mut code = String::new();
        loop {
            match lines.next().map(|(_, text)| (fence_label(text), text)) {
                Some((None, text)) => code += &format!("{text}\n"),
                Some((Some(""), _)) => break,
                _ => return Err(format!("{page}:{line}: the block is never closed")),
            }
        }
        snippets.push(Snippet {
            page: page.into(),
            line,
            language: language.into(),
            code,
        });
    }
    Ok(snippets)
}

/// What follows the fence, if this line is one. It may be inside a list or a quotation.
pub fn fence_label(line: &str) -> Option<&str> {
    let line = line.trim_start_matches([' ', '\t', '>', '-', '*']);
    let rest = line.strip_prefix("```").or(line.strip_prefix("~~~"))?;
    Some(rest.trim_start_matches(['`', '~']).trim())
}
