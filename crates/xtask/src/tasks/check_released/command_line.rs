//! What a script may rely on in `pipewarm`, and the files that two versions of it pass between them.

use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use serde_json::Value;
use xtask::drivers::Driver::{self, Radv22, Radv25};
use xtask::shell;

use super::build::Build;
use super::facts::Facts;
use super::fixtures::{Fixture, MERGED};
use super::sandbox::Sandbox;
use crate::tasks::packages::{list, text};

/// Inputs from a release's source.
const FIXTURES: &str = "crates/store/tests/fixtures/format-1/Studio-Game+c9753797ae67";
const ARCHIVE: &str = "crates/recipe/tests/fixtures/workload-12.foz";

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

/// Further calls for a release that has the layer. `GAME` is its `count_hits`, and `PIPEWARM` its command.
#[rustfmt::skip]
const LAYER_CALLS: &[(Driver, &str)] = &[
    (Radv25, "run --dir here --app game --recipes merged.recipes --report run.json -- GAME 0 2 0"),
    (Radv25, "run --dir junk/folder --report run.html GAME 0 1 0"),
    (Radv25, "run --app linked -- PIPEWARM start --libraries --count 1"),
    (Radv25, "run --recipes junk -- GAME 0 1 0"),
    (Radv25, "run -- GAME"),
    (Radv25, "warm --dir here --app game --name default --content-version 0 --threads 1 --timeout 60"),
    (Radv25, "warm --app damaged damaged.recipes junk"),
    (Radv22, "warm --app linked"),
    (Radv25, "merge-recipes --dir here --app game --name default -o own.recipes"),
    (Radv25, "merge-recipes own.recipes here/game ARCHIVE junk --output all.recipes"),
    (Radv25, "merge-recipes junk -o none.recipes"),
    (Radv25, "inspect merged.recipes"),
    (Radv25, "inspect ARCHIVE"),
    (Radv25, "start --shards --first 1 --count 1"),
    (Radv25, "list --dir here --all"),
    (Radv25, "prune --dir here --all --dry-run --max-total-bytes 1"),
    (Radv25, "clear --dir here --app game"),
];

/// For each call that `release` knows: `build`'s exit code, the name and type of each field of its
/// JSON, and the command's flags.
pub fn facts(build: &Build, release: &Build) -> Result<Facts> {
    let sandbox = Sandbox::new()?;
    fs::write(sandbox.path("junk"), "not a cache")?;
    let mut calls: Vec<_> = CALLS.iter().map(|call| (Radv25, *call)).collect();
    if release.has_layer() {
        Fixture::Merged.install(release, &sandbox.path(""))?;
        let mut damaged = fs::read(sandbox.path(MERGED))?;
        let middle = damaged.len() / 2;
        damaged[middle] ^= 0xff;
        fs::write(sandbox.path("damaged.recipes"), damaged)?;
        calls.extend(LAYER_CALLS);
    }
    let (mut facts, mut cache) = (Facts::new(), String::new());
    for (driver, call) in calls {
        let argument = |word: &str| match word {
            "CACHE" => cache.clone().into(),
            "GAME" => release.count_hits(),
            "PIPEWARM" => release.program.clone(),
            "ARCHIVE" => release.source.join(ARCHIVE),
            _ => match word.strip_prefix("FIXTURES/") {
                Some(file) => release.source.join(FIXTURES).join(file),
                None => word.into(),
            },
        };
        let mut words = call.split(' ');
        let name = words.next().unwrap_or_default();
        let mut command = sandbox.command(driver, &build.program)?;
        let output = command
            .args([name, "--json"])
            .args(words.map(argument))
            .output()?;
        // Once `run` has started its program, standard output is that program's.
        let (stdout, stderr) = (&output.stdout, String::from_utf8_lossy(&output.stderr));
        let (stream, json) = match stderr.lines().last().map(serde_json::from_str::<Value>) {
            Some(Ok(summary)) if name == "run" => ("standard error", Ok(summary)),
            _ => ("standard output", serde_json::from_slice(stdout)),
        };
        let json = json.with_context(|| format!("`{call}` printed no JSON: {output:?}"))?;
        facts.insert(format!("`{call}` ends with {}", output.status));
        fields(&json, &format!("`{call}` prints on {stream} "), &mut facts);
        if cache.is_empty() {
            cache = text(&json["path"]).to_owned();
        }

        let help = shell::output(Command::new(&build.program).args([name, "--help"]))?;
        facts.extend(flags(&help).map(|flag| format!("`{name}` takes {flag}")));
    }
    Ok(facts)
}

/// The short and long flags that a command's `--help` lists.
fn flags(help: &str) -> impl Iterator<Item = &str> {
    let options = help.lines().filter(|line| line.trim().starts_with('-'));
    let words = options.flat_map(|line| {
        line.split([' ', ','])
            .filter(|word| !word.is_empty())
            .take(2)
    });
    words.filter(|word| word.starts_with('-'))
}

fn fields(value: &Value, path: &str, facts: &mut Facts) {
    facts.insert(path.to_owned());
    let kind = match value {
        Value::Null => return,
        Value::Bool(_) => "a boolean",
        Value::Number(_) => "a number",
        Value::String(_) => "a string",
        Value::Array(values) => {
            for value in values {
                fields(value, &format!("{path}[]"), facts);
            }
            "an array"
        }
        Value::Object(values) => {
            for (name, value) in values {
                fields(value, &format!("{path}.{name}"), facts);
            }
            "an object"
        }
    };
    facts.insert(format!("{path} as {kind}"));
}

/// Runs two versions alternately in one folder. Each must find every pipeline and warm-up key of the
/// other's, and adds its own.
pub fn alternate(first: &Build, second: &Build) -> Result<()> {
    let sandbox = Sandbox::new()?;
    for (round, build) in [first, second, first, second].into_iter().enumerate() {
        let (known, count) = (2 * round, 2 * round + 2);
        let start = |args: &[&str]| -> Result<Value> {
            let mut start = sandbox.command(Radv25, &build.program)?;
            let printed = shell::output(start.args(["start", "--json"]).args(args))?;
            Ok(serde_json::from_str(&printed)?)
        };
        let started = start(&["--count", &count.to_string()])?;
        let warmed = start(&["--count", "1", "--warm-up"])?;
        ensure!(
            (started["load"] == "warm") == (round > 0)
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_fact_is_lost_by_the_changes_to_json_that_break_a_script_and_no_others() {
        let facts = |json: &str| {
            let mut facts = Facts::new();
            fields(&serde_json::from_str(json).unwrap(), "", &mut facts);
            facts
        };
        let json = r#"{"replayed": 4, "device": null, "failures": [{"error": "hung"}]}"#;
        for (from, to, breaks) in [
            ("replayed", "compiled", true),
            ("4", r#""4""#, true),
            ("4", "null", true),
            (r#""device": null,"#, "", true),
            ("error", "cause", true),
            ("4", r#"5, "more": 1"#, false),
            ("hung", "crashed", false),
        ] {
            let now = facts(&json.replace(from, to));
            assert_eq!(!facts(json).is_subset(&now), breaks, "{from} -> {to}");
        }
    }

    #[test]
    fn a_flag_counts_where_help_lists_it_and_not_where_help_mentions_it() {
        let help = "Options:\n  -o, --output <OUT>  Unlike --app\n      --dir <DIR>\n   See --name";
        assert_eq!(flags(help).collect::<Vec<_>>(), ["-o", "--output", "--dir"]);
    }
}
