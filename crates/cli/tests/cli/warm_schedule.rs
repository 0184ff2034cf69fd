//! `warm` compiles each thing once, with the game's own settings, and says how far it has come.

use std::collections::BTreeSet;
use std::fs;
use std::process::Command;

use serde_json::{Value, json};
use xtask::drivers::Driver::Radv25;
use xtask::fault_layer::{Call, FaultLayer};
use xtask::game::{APP, Install, Leaving, Way, pipelines};

use crate::support::*;

fn warm(install: &Install, below: &FaultLayer, words: &str) -> Command {
    let mut command = on(Radv25, &format!("warm --json --app {APP} {words}"));
    below
        .enable(command.arg("--dir").arg(install.dir()))
        .unwrap();
    command
}

#[test]
fn more_threads_mean_no_more_compiles_of_shared_libraries() {
    let dir = temp();
    let mut recorded = on(Radv25, "start --libraries --count 12");
    xtask::layer::enable(&mut recorded, dir.path(), "game").unwrap();
    recorded.exits(0);
    let compiles = ["1", "8"].map(|threads| {
        let (below, elsewhere) = (FaultLayer::new().unwrap(), temp());
        let mut command = on(Radv25, &format!("warm --threads {threads} --dir"));
        below
            .enable(command.arg(elsewhere.path()).arg(dir.path().join("game")))
            .unwrap();
        command.exits(0);
        below.compiles().len()
    });
    assert!(
        compiles[0] > 0 && compiles[0] == compiles[1],
        "{compiles:?}"
    );
}

#[test]
fn progress_is_a_line_of_json_for_each_pipeline_before_the_result() {
    let install = Install::with_recipes(Way::Layer, &pipelines(0..3, 0..1));
    let output = warm(&install, &FaultLayer::new().unwrap(), "--progress")
        .exits(0)
        .stdout;
    let lines: Vec<Value> = output
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect();
    assert_eq!(
        lines[..4],
        [0, 1, 2, 3].map(|done| json!({ "done": done, "total": 3 }))
    );
    assert_eq!((lines.len(), &lines[4]["replayed"]), (5, &json!(3)));
}

#[test]
fn settings_that_drirc_has_for_the_games_executable_apply_in_warm() {
    let all = pipelines(0..3, 0..1);
    let (install, config) = (Install::with_recipes(Way::Layer, &all), temp());
    let below = FaultLayer::new().unwrap();
    let game = install.command(Radv25, &below);
    let executable = std::path::Path::new(game.get_program())
        .file_name()
        .unwrap()
        .to_str()
        .unwrap();
    let option = r#"<option name="radv_override_compute_shader_version" value="1"/>"#;
    let application =
        format!(r#"<application name="game" executable="{executable}">{option}</application>"#);
    let drirc = format!(r#"<driconf><device driver="radv">{application}</device></driconf>"#);
    fs::write(config.path().join("game.conf"), drirc).unwrap();
    warm(&install, &below, "")
        .env("DRIRC_CONFIGDIR", config.path())
        .exits(0);
    // Without the setting the driver's keys are others, which shows that it matters.
    assert_eq!(install.missing(&all), all);

    let below = FaultLayer::new().unwrap();
    let mut command = install.command(Radv25, &below);
    command.env("DRIRC_CONFIGDIR", config.path());
    install
        .start(command)
        .run("open")
        .create(&all)
        .leaves(Leaving::DestroyDevice);
    assert_eq!(
        (below.ended(Call::Pipeline).len(), below.compiles().len()),
        (3, 0)
    );
}

#[test]
fn archives_share_a_device_unless_a_feature_that_they_differ_in_matters() {
    let (dir, below) = (temp(), FaultLayer::new().unwrap());
    // The others are the first cut short, so that their pipelines need less.
    let whole = fs::read(concat!(
        env!("CARGO_MANIFEST_DIR"),
        "/../recipe/tests/fixtures/workload-12.foz"
    ))
    .unwrap();
    let archives = [whole.len(), whole.len() * 3 / 4, whole.len() / 2]
        .map(|len| write(dir.path(), format!("{len}.foz"), &whole[..len]));
    let mut command = on(Radv25, "warm --dir");
    below
        .enable(command.arg(dir.path()).args(archives))
        .unwrap();
    command.exits(0);
    // One device has the features that an archive hides, and one has not.
    let processes: BTreeSet<_> = below
        .ended(Call::DestroyDevice)
        .iter()
        .map(|it| it.process)
        .collect();
    assert_eq!(processes.len(), 2);
}
