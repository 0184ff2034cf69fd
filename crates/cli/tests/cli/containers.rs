//! How the layer is found: through its implicit manifest, in Steam's runtime, and in Flatpak.
//!
//! The containers are scripts that follow the real ones' rules for variables and shared paths.

use std::fs::{self, File};
use std::os::unix::fs::symlink;

use serde_json::json;
use xtask::drivers::Driver::{Radv25, Radv26};
use xtask::layer;

use crate::launchers::{plan, with_games};
use crate::run::{Sandbox, summary};
use crate::support::*;

/// It imports the manifests in each folder of the search path, and then unsets that path.
const PRESSURE_VESSEL: &str = r#"
    mkdir -p overrides/vulkan/explicit_layer.d
    IFS=:
    for folder in ${VK_LAYER_PATH-$VK_ADD_LAYER_PATH}; do
        [ -d "$folder" ] && for file in "$folder"/*.json; do
            sed "s|\"\.\./|\"$folder/../|" "$file" >"overrides/vulkan/explicit_layer.d/${file##*/}"
        done
    done
    for path in $PRESSURE_VESSEL_FILESYSTEMS_RW; do [ -e "$path" ] && echo "$path"; done >shared
    for path in $PRESSURE_VESSEL_FILESYSTEMS_RO; do [ -e "$path" ] && echo "$path:ro"; done >>shared
    unset VK_LAYER_PATH VK_ADD_LAYER_PATH
    echo "${PIPEWARM_TRACE%/*}" >scratch
    XDG_DATA_DIRS=$PWD/overrides exec ./game root <input
"#;

/// The script that `sh` runs for `flatpak run`. It unsets the search path, and applies the options.
const FLATPAK_RUN: &str = r#"
    unset VK_LAYER_PATH VK_ADD_LAYER_PATH
    for word; do case $word in
        --env=*) export "${word#*=}" ;;
        --filesystem=*) echo "${word#*=}" ;;
        *) break ;;
    esac; done >shared
    echo "${PIPEWARM_TRACE%/*}" >scratch
    exec ./game root <input
"#;

/// The paths that the container was asked to share, with `~` for the sandbox and `SCRATCH` for the trace's folder.
fn shared(sandbox: &Sandbox) -> Vec<String> {
    let read = |name| fs::read_to_string(sandbox.at(name)).unwrap();
    let home = fs::canonicalize(sandbox.at("")).unwrap();
    let text = read("shared").replace(read("scratch").trim(), "SCRATCH");
    let text = text.replace(home.to_str().unwrap(), "~");
    text.lines().map(str::to_owned).collect()
}

#[test]
fn the_layer_and_its_files_follow_into_steams_runtime() {
    let sandbox = with_games(&["game"]);
    plan(&sandbox, &[1]);
    let mut first = sandbox.script("--json --dir caches", PRESSURE_VESSEL);
    let ran = first.env("PRESSURE_VESSEL_FILESYSTEMS_RW", "/").exits(0);
    assert_fields(&summary(&ran), json!({ "pipelines": 1, "from_shards": 0 }));
    assert_eq!(shared(&sandbox), ["/", "~/caches", "SCRATCH"]);

    let mut merge = pipewarm("merge-recipes --dir caches --app game -o shipped");
    merge.current_dir(sandbox.at("")).exits(0);
    let mut second = sandbox.script("--json --dir caches --recipes shipped", PRESSURE_VESSEL);
    let ran = second.env_remove("VK_LAYER_PATH").exits(0);
    assert_fields(&summary(&ran), json!({ "pipelines": 1, "from_shards": 1 }));
    assert_eq!(shared(&sandbox), ["~/caches", "SCRATCH", "~/shipped:ro"]);
}

#[test]
fn the_layer_and_its_files_follow_into_flatpak() {
    let sandbox = with_games(&["game"]);
    plan(&sandbox, &[1]);
    symlink("/bin/sh", sandbox.at("flatpak")).unwrap();
    fs::write(sandbox.at("run"), FLATPAK_RUN).unwrap();
    fs::create_dir(sandbox.at("lib32")).unwrap();
    write(&sandbox.at("lib32"), layer::file_name(), b"");
    for (words, caches) in [("", "xdg-cache/pipewarm"), ("--dir caches", "~/caches")] {
        let ran = sandbox
            .run(&format!(
                "--json {words} -- env ./flatpak run org.game.Game"
            ))
            .exits(0);
        assert_fields(&summary(&ran), json!({ "loaded": true, "pipelines": 1 }));
        let [library, library_32] =
            ["bin", "lib32"].map(|it| format!("~/{it}/{}:ro", layer::file_name()));
        assert_eq!(
            shared(&sandbox),
            [
                "SCRATCH",
                "~/bin/pipewarm_layer.d:ro",
                &library,
                &library_32,
                caches
            ]
        );
    }
}

#[test]
fn the_implicit_layer_is_off_unless_asked_for_and_is_never_loaded_twice() {
    let sandbox = with_games(&["game"]);
    plan(&sandbox, &[1]);
    let library = format!("../../../bin/{}", layer::file_name());
    layer::install_manifests(&sandbox.at(""), &library).unwrap();
    let (on, explicit) = (("PIPEWARM", "1"), ("VK_INSTANCE_LAYERS", layer::NAME));
    // These two drivers come with an old loader and a new one.
    for driver in [Radv25, Radv26] {
        for (variables, loads) in [
            (&[][..], 0),
            (&[("PIPEWARM", "0")], 0),
            (&[on, ("DISABLE_PIPEWARM", "1")], 0),
            (&[on], 1),
            (&[explicit], 1),
            (&[on, explicit], 1),
            (&[explicit, ("DISABLE_PIPEWARM", "1")], 1),
            (&[explicit, ("VK_LOADER_LAYERS_DISABLE", "~implicit~")], 1),
        ] {
            let (caches, trace) = (temp(), write(&sandbox.at(""), "trace", b""));
            let mut game = driver.command(sandbox.at("game")).unwrap();
            game.arg(sandbox.at("root"))
                .stdin(File::open(sandbox.at("input")).unwrap())
                .env_remove("VK_LOADER_LAYERS_DISABLE")
                .env_remove("VK_LAYER_PATH")
                .env("XDG_DATA_HOME", sandbox.at("share"))
                .env("XDG_DATA_DIRS", sandbox.at("lib"))
                .env("PIPEWARM_DIR", caches.path())
                .env("PIPEWARM_TRACE", &trace)
                .envs(variables.iter().copied())
                .exits(0);
            let trace = fs::read_to_string(trace).unwrap();
            let found = [
                trace.matches(" loaded ").count(),
                names_in(caches.path()).len(),
            ];
            assert_eq!(found, [loads; 2], "{driver:?} {variables:?}");
        }
    }
}
