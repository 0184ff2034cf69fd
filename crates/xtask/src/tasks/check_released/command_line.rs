//! What a script may rely on in `pipewarm`, and the files that two versions of it pass between them.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use serde_json::Value;
use xtask::drivers::Driver;
use xtask::shell;

use super::build::Build;
use crate::tasks::packages::{list, text};

const FIXTURES: &str = "crates/store/tests/fixtures/format-1/Studio-Game+c9753797ae67";

/// Calls that, in this order, give every JSON field a value. `CACHE` is the file that `start` stores.
const CALLS: &[&str] = &[
    "start --count 2",
    "start --count 2 --warm-up --libraries",
    "bench --count 1",
    "inspect CACHE",
    "inspect FIXTURES/default.keys.pwc",
    "inspect FIXTURES/upscaler.model.pwc",
    "inspect junk",
    "verify CACHE junk",
    "export CACHE blob",
    "export missing blob",
    "import --name other blob junk",
    "merge-lists FIXTURES/default.keys.pwc junk --output keys",
    "list",
    "prune --dry-run --max-file-bytes 1",
    "prune --dry-run --max-total-bytes 1",
    "clear",
];

/// Each call's exit code, the name and type of each field of its JSON, and its command's flags.
pub fn facts(build: &Build) -> Result<BTreeSet<String>> {
    let dir = tempfile::tempdir()?;
    fs::write(dir.path().join("junk"), "not a cache")?;
    let fixtures = build.source.join(FIXTURES);
    let (mut facts, mut cache) = (BTreeSet::new(), String::new());
    for call in CALLS {
        let word = |word: &str| {
            word.replace("CACHE", &cache)
                .replace("FIXTURES", &fixtures.to_string_lossy())
        };
        let mut command = pipewarm(build, dir.path())?;
        let output = command
            .args(call.split(' ').map(word))
            .arg("--json")
            .output()?;
        let json: Value = serde_json::from_slice(&output.stdout)
            .with_context(|| format!("`{call}` printed no JSON: {output:?}"))?;
        facts.insert(format!("`{call}` ends with {}", output.status));
        fields(&json, &format!("`{call}` prints "), &mut facts);
        if cache.is_empty() {
            cache = text(&json["path"]).to_owned();
        }

        let name = call.split(' ').next().unwrap_or_default();
        let help = shell::output(Command::new(&build.program).args([name, "--help"]))?;
        let options = help.lines().filter(|line| line.trim().starts_with('-'));
        let flags = options.flat_map(|line| {
            line.split([' ', ','])
                .filter(|word| !word.is_empty())
                .take(2)
        });
        let flags = flags.filter(|word| word.starts_with('-'));
        facts.extend(flags.map(|flag| format!("`{name}` takes {flag}")));
    }
    Ok(facts)
}

fn fields(value: &Value, path: &str, facts: &mut BTreeSet<String>) {
    facts.insert(path.to_owned());
    let kind = match value {
        Value::Null => return,
        Value::Bool(_) => "a boolean",
        Value::Number(_) => "a number",
        Value::String(_) => "a string",
        Value::Array(values) => {
            (values.iter()).for_each(|value| fields(value, &format!("{path}[]"), facts));
            "an array"
        }
        Value::Object(values) => {
            (values.iter())
                .for_each(|(name, value)| fields(value, &format!("{path}.{name}"), facts));
            "an object"
        }
    };
    facts.insert(format!("{path} as {kind}"));
}

/// In one folder, each finds every pipeline and warm-up key of the other's, and adds its own.
pub fn take_turns(first: &Build, second: &Build) -> Result<()> {
    let dir = tempfile::tempdir()?;
    for (turn, build) in [first, second, first, second].into_iter().enumerate() {
        let (known, count) = (2 * turn, 2 * turn + 2);
        let start = |args: &[&str]| -> Result<Value> {
            let mut start = pipewarm(build, dir.path())?;
            let printed = shell::output(start.args(["start", "--json"]).args(args))?;
            Ok(serde_json::from_str(&printed)?)
        };
        let started = start(&["--count", &count.to_string()])?;
        let warmed = start(&["--count", "1", "--warm-up"])?;
        ensure!(
            (started["load"] == "warm") == (turn > 0)
                && started["hits"] == known
                && started["saved"] == true
                && warmed["warmed"] == count,
            "{} should have found {known} pipelines and {count} keys: {started} {warmed}",
            build.program.display(),
        );
    }
    Ok(())
}

/// Checks that `build` finds a file of every kind in the apps' folders under `caches`, all sound.
pub fn verify_all(build: &Build, caches: &Path) -> Result<()> {
    let mut verify = Command::new(&build.program);
    verify.args(["verify", "--json"]);
    for app in fs::read_dir(caches)? {
        for file in fs::read_dir(app?.path()).into_iter().flatten() {
            let path = file?.path();
            if path.extension().is_some_and(|extension| extension == "pwc") {
                verify.arg(path);
            }
        }
    }
    let verified: Value = serde_json::from_str(&shell::output(&mut verify)?)?;
    for kind in ["vulkan", "wgpu", "keys", "model"] {
        let found = list(&verified["files"]).any(|file| file["kind"] == kind);
        ensure!(found, "the examples stored no {kind} file: {verified}");
    }
    Ok(())
}

fn pipewarm(build: &Build, dir: &Path) -> Result<Command> {
    let mut command = Driver::Radv25.command(&build.program)?;
    command
        .current_dir(dir)
        .env("PIPEWARM_DIR", dir.join("caches"));
    Ok(command)
}
