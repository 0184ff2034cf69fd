//! What a merged file knows, what `merge-recipes` keeps, and `coverage`.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use pipewarm_replay::internal::RecipeDb;
use serde_json::{Value, json};
use xtask::drivers::Driver::{Radv22, Radv25, Radv25Shim};
use xtask::{harness, layer};

use crate::hooked_game::{compiled, game, is_game};
use crate::support::*;

const FOLDER: &str = "Studio-Game+c9753797ae67";

/// A tester's launches. Gives the app's folder.
fn tester(root: &Path, name: &str, launches: &[&str]) -> PathBuf {
    for script in launches {
        game(Radv22, &root.join(name), script).exits(0);
    }
    root.join(name).join(FOLDER)
}

fn merge(file: &Path, inputs: &[&PathBuf], words: &str) -> Command {
    let mut command = pipewarm(&format!("merge-recipes --json {words} -o"));
    command.arg(file).args(inputs);
    command
}

fn coverage(words: &str, paths: &[&PathBuf]) -> Command {
    let mut command = pipewarm(&format!("coverage {words}"));
    command.args(paths);
    command
}

fn inspect(file: &Path) -> Value {
    pipewarm("inspect --json").arg(file).json()["recipes"].clone()
}

fn counted(all: &[(&str, u64)]) -> Value {
    all.iter()
        .map(|(name, count)| json!({ "name": name, "pipelines": count }))
        .collect()
}

#[test]
fn a_merged_file_knows_its_app_and_keeps_the_builds_and_labels_that_are_asked_for() {
    if is_game() {
        return;
    }
    let root = temp();
    let (root, file) = (root.path(), &root.path().join("game.recipes"));
    let alice = tester(
        root,
        "alice",
        &["version=1 :0 low:1-2", "version=2 :0 low:2-3"],
    );
    let bob = tester(root, "bob", &["version=2 :0 high:4"]);
    merge(file, &[&alice, &bob], "").exits(0);
    let expected = json!({
        "app": "Studio/Game", "name": "default", "pipelines": 5, "shaders": 1, "debug_shaders": 0,
        "builds": counted(&[("1:0", 3), ("2:0", 4)]),
        "labels": counted(&[("high", 1), ("low", 3)]),
    });
    assert_eq!(inspect(file), expected);

    let less = &root.join("less.recipes");
    let kept = |words| merge(less, &[file], words).json()["pipelines"].clone();
    assert_eq!(kept("--build 2"), 4);
    assert_eq!(kept("--build 1:0 --build 2"), 5);
    assert_eq!(kept("--label high --label="), 2);
    assert_eq!(kept("--build 2 --label low"), 2);
    assert_fields(
        &inspect(less),
        json!({ "app": "Studio/Game", "labels": counted(&[("low", 2)]) }),
    );
    for (words, known) in [("--build 2:7", "1:0, 2:0"), ("--label lwo", "high, low")] {
        assert_contains(&merge(less, &[file], words).exits(2).stderr, known);
    }
    let script = format!("version=2 shipped={} replay", less.display());
    assert_eq!(
        compiled(game(Radv25, &root.join("player"), &script)),
        [2, 3]
    );

    let by_folder = || {
        let mut command = merge(less, &[], &format!("--app {FOLDER}"));
        command.arg("--dir").arg(root.join("bob")).json()["recipes"]["app"].clone()
    };
    assert_eq!(by_folder(), "Studio/Game");
    fs::remove_file(bob.join("default.recipes.launch")).unwrap();
    assert_eq!(by_folder(), Value::Null);

    tester(root, "carol", &["app=other :9"]);
    let mixed = [&alice, &root.join("carol/other")];
    assert_contains(&merge(less, &mixed, "").exits(0).stderr, "several apps");
    assert_eq!(inspect(less)["app"], Value::Null);
    assert_eq!(
        merge(less, &mixed, "--app both").json()["recipes"]["app"],
        "both"
    );
}

#[test]
fn a_player_on_a_merged_file_follows_the_route_of_the_tester_who_went_the_same_way() {
    if is_game() {
        return;
    }
    let root = temp();
    let (root, file) = (root.path(), &root.path().join("game.recipes"));
    let alice = tester(root, "alice", &[":0-1 :10-17"]);
    // Bob's order of first use is not the route of his last launch.
    let bob = tester(root, "bob", &[":27 :25 :23", ":0-1 :20-27"]);
    merge(file, &[&alice, &bob], "").exits(0);
    merge(file, &[file], "").exits(0);
    for first in [10, 20] {
        let script = format!(
            "shipped={} :0-1 :{first}-{} replay",
            file.display(),
            first + 1
        );
        let order = compiled(game(Radv25, &root.join(first.to_string()), &script));
        assert_eq!(order.len(), 18);
        let is_on_route = |it: &u32| (first..first + 8).contains(it);
        // Once it is some way ahead, replay hedges on the other routes from the common start.
        assert!(order[4..7].iter().all(is_on_route), "{order:?}");
        assert!(!order[12..].iter().any(is_on_route), "{order:?}");
    }
}

#[test]
fn a_folder_is_one_source_and_any_number_of_them_merge_in_order_with_few_descriptors() {
    if is_game() {
        return;
    }
    let root = temp();
    let (root, file) = (root.path(), &root.path().join("game.recipes"));
    let launches: Vec<_> = (0..10).map(|number| format!(":{number}")).collect();
    let alice = tester(
        root,
        "alice",
        &launches.iter().map(String::as_str).collect::<Vec<_>>(),
    );
    let own =
        RecipeDb::of_app(&pipewarm_ash::Options::for_app("Studio", "Game").dir(root.join("alice")));
    let own = own.unwrap().indexes().remove(0);
    let merged = || {
        let mut db = RecipeDb::default();
        db.add_file(file).unwrap();
        let index = db.indexes().remove(0);
        let order: Vec<_> = index.pipelines.iter().map(|it| it.0).collect();
        assert_eq!(
            order,
            own.pipelines.iter().map(|it| it.0).collect::<Vec<_>>()
        );
        // The two routes that the folder has replaced give way to one, of their two pipelines.
        assert_eq!(
            (&index.routes[..8], index.routes.len()),
            (&own.routes[..], 9)
        );
    };
    merge(file, &[&alice], "").exits(0);
    merged();

    let copy = root.join("copy.recipes");
    fs::rename(file, &copy).unwrap();
    let many = merge(file, &[[&alice; 180], [&copy; 180]].concat(), "");
    Command::new("sh")
        .args(["-c", "ulimit -n 48 && exec \"$0\" \"$@\""])
        .arg(many.get_program())
        .args(many.get_args())
        .exits(0);
    merged();

    write(&alice, "default.recipes.0000000000000000.pwp", b"damaged");
    let ran = merge(file, &[&alice], "").exits(1);
    assert_contains(&ran.stderr, "0000000000000000.pwp");
    merged();
}

#[test]
fn warm_takes_the_app_and_version_from_a_file_and_remembers_it_until_the_next() {
    if is_game() {
        return;
    }
    let root = temp();
    let (root, player) = (root.path(), &root.path().join("player"));
    let [old, new, archive] = ["old", "new", "archive"].map(|name| root.join(name));
    let alice = tester(
        root,
        "alice",
        &["name=main version=1 :0-2", "name=main version=2 :2-3"],
    );
    merge(&old, &[&alice], "--build 1").exits(0);
    merge(&new, &[&alice], "--build 2").exits(0);
    let warm = |driver, words: &str| {
        let mut command = on(driver, &format!("warm --json {words}"));
        command.arg("--dir").arg(player);
        command
    };
    let expected = json!({ "app": "Studio/Game", "name": "main", "replayed": 3 });
    assert_fields(&warm(Radv25, "").arg(&old).json(), expected);
    assert!(compiled(game(Radv25, player, "name=main version=1 :0")).is_empty());
    assert_eq!(
        warm(Radv22, "--app Studio/Game --name main").json()["replayed"],
        3
    );

    warm(Radv25, "").arg(&new).exits(0);
    assert!(compiled(game(Radv25, player, "name=main version=2 :2-3")).is_empty());
    // The player has created 0, and only the old file named 1.
    assert_eq!(warm(Radv22, "--all").json()["replayed"], 3);
    let script = format!("name=main version=3 shipped={} replay", new.display());
    let mut replayed = compiled(game(Radv25, player, &script));
    replayed.sort_unstable();
    assert_eq!(replayed, [0, 2, 3]);

    let foz = PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/libraries.foz");
    let merged = merge(&archive, &[&foz], "").json();
    assert_eq!(inspect(&archive)["pipelines"], merged["pipelines"]);
    let covered = coverage("--json", &[&archive, &foz]).json();
    assert_eq!(covered["covered"], merged["pipelines"]);
    assert_eq!(warm(Radv22, "").arg(&archive).json()["app"], "pipewarm");
    assert_eq!(warm(Radv22, "").json()["skipped"], 0);
}

#[test]
fn coverage_names_what_is_missing_and_fails_below_the_minimum_or_on_bad_input() {
    if is_game() {
        return;
    }
    let root = temp();
    let (root, file) = (root.path(), &root.path().join("game.recipes"));
    let alice = tester(root, "alice", &[":0-4"]);
    let [first, second] = [("a", ":0-1"), ("b", "version=2 :1-2 cave:7")]
        .map(|(name, script)| tester(root, name, &[script]));
    merge(file, &[&alice], "").exits(0);
    coverage("", &[file, &first]).exits(0);
    let reply = coverage("--json", &[file, &first, &second]).exits(1).json();
    assert_fields(
        &reply,
        json!({ "pipelines": 4, "covered": 3, "percent": 75.0, "unused": 2, "passed": false }),
    );
    assert_fields(
        &reply["missing"][0],
        json!({ "labels": ["cave"], "builds": ["2:0"], "debug_info": false }),
    );
    coverage("--min 75", &[file, &first, &second]).exits(0);
    let text = coverage("--min 75.1", &[file, &first, &second])
        .exits(1)
        .stdout;
    assert_contains(&text, reply["missing"][0]["pipeline"].as_str().unwrap());

    let (junk, absent) = (write(root, "junk", b"junk"), root.join("absent"));
    let mut bytes = fs::read(file).unwrap();
    let middle = bytes.len() / 2;
    bytes[middle] ^= 1;
    let damaged = write(root, "damaged", &bytes);
    for (paths, code) in [
        (&[&junk, &first][..], 1),
        (&[&damaged, &first], 1),
        (&[&absent, &first], 2),
        (&[file, &first, &junk], 1),
        (&[file, &root.to_owned()], 2),
    ] {
        assert_ne!(coverage("--min 0", paths).exits(code).stderr, "");
    }
    coverage("--min 101", &[file, &first]).exits(2);
}

fn create_with_wgpu(flags: wgpu::InstanceFlags, function: &str) {
    let mut descriptor = wgpu::InstanceDescriptor::new_without_display_handle();
    descriptor.flags = flags;
    let adapter = wgpu::Instance::new(descriptor).request_adapter(&Default::default());
    let device = pollster::block_on(adapter)
        .unwrap()
        .request_device(&Default::default());
    let (device, _queue) = pollster::block_on(device).unwrap();
    let source = format!(
        "@group(0) @binding(0) var<storage, read_write> values: array<vec2f>;
        @compute @workgroup_size(64) fn main(@builtin(global_invocation_id) id: vec3u) {{
            for (var i = 0u; i < id.y; i++) {{
                if i > 2 {{ values[id.x] = {function}(values[i].yx); }}
            }}
        }}"
    );
    let module = device.create_shader_module(wgpu::ShaderModuleDescriptor {
        label: Some("shader"),
        source: wgpu::ShaderSource::Wgsl(source.into()),
    });
    let _pipeline = device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
        label: None,
        layout: None,
        module: &module,
        entry_point: None,
        compilation_options: Default::default(),
        cache: None,
    });
}

#[test]
fn recipes_from_wgpus_debug_build_get_a_warning_and_fail_coverage_with_the_cause() {
    match harness::role().as_deref() {
        Some("debug") => return create_with_wgpu(wgpu::InstanceFlags::DEBUG, "log2"),
        Some("release") => return create_with_wgpu(wgpu::InstanceFlags::empty(), "log2"),
        Some(_) => return create_with_wgpu(wgpu::InstanceFlags::empty(), "exp2"),
        None => {}
    }
    let root = temp();
    let (root, file) = (root.path(), &root.path().join("game.recipes"));
    let [debug, release, edited] = ["debug", "release", "edited"].map(|build| {
        let mut command = harness::child(build);
        Radv25Shim.apply(&mut command).unwrap();
        layer::enable(&mut command, root, build).unwrap();
        command.exits(0);
        root.join(build)
    });
    assert_eq!(merge(file, &[&release], "").exits(0).stderr, "");
    assert_contains(
        &merge(file, &[&debug], "").exits(0).stderr,
        "debug information",
    );
    let causes = |run| {
        let reply = coverage("--json", &[file, run]).exits(1).json();
        let missing = reply["missing"].as_array().unwrap().iter();
        missing.filter(|it| it["debug_info"] == false).count()
    };
    assert_eq!([&release, &edited].map(causes), [0, 1]);
    let text = coverage("", &[file, &release]).exits(1).stdout;
    assert_contains(&text, "the same shaders with other debug information");
}
