//! The library as an engine gets it: installed, moved, and used from C outside the checkout.

#![cfg(target_os = "linux")]

use std::collections::BTreeSet;
use std::ffi::OsStr;
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

use tempfile::TempDir;
use xtask::c_package::{self, Libraries};
use xtask::drivers::{self, Driver};
use xtask::engines;
use xtask::shell::{self, workspace_root};

const STRICT: [&str; 4] = ["-Wall", "-Wextra", "-Werror", "-pedantic"];
const SANITIZE: [&str; 2] = ["-fsanitize=address", "-g"];

#[track_caller]
fn run(command: &mut Command) -> String {
    shell::output(command).unwrap_or_else(|error| panic!("{error:#}"))
}

/// A folder with the installed library in `prefix`, and a copy of the example in `example`.
struct Project(TempDir);

impl Project {
    fn new() -> Self {
        static BUILT: LazyLock<Libraries> = LazyLock::new(|| Libraries::build(true).unwrap());
        let project = Self(tempfile::tempdir().unwrap());
        BUILT.install(&project.at("elsewhere")).unwrap();
        fs::rename(project.at("elsewhere"), project.at("prefix")).unwrap();
        let example = workspace_root().join("examples/c");
        run(project.command("cp").arg("-r").arg(example).arg("example"));
        project
    }

    fn at(&self, path: &str) -> PathBuf {
        self.0.path().join(path)
    }

    fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::new(program);
        command.current_dir(&self.0);
        command
    }

    fn cmake(&self, options: &[&str]) {
        let flags = [&STRICT[..], &SANITIZE].concat().join(" ");
        let mut cmake = c_package::cmake(&self.at("example"), &self.at("build")).unwrap();
        run(cmake
            .env("CMAKE_PREFIX_PATH", self.at("prefix"))
            .arg(format!("-DCMAKE_C_FLAGS={flags}"))
            .args(options));
        run(self.command("cmake").args(["--build", "build"]));
    }

    /// Builds `main` with the example's device into `program`, with the flags of pkg-config.
    fn compile(&self, main: &Path, pkg_config_options: &[&str]) {
        let flags = run(self
            .command("pkg-config")
            .env("PKG_CONFIG_PATH", "prefix/lib/pkgconfig")
            .args(["--cflags", "--libs", "pipewarm >= 0.1"])
            .args(pkg_config_options));
        run(self
            .command("cc")
            .args(STRICT)
            .args(SANITIZE)
            .args(["-o", "program", "-Iexample", "example/gpu.c"])
            .arg(main)
            .arg(r#"-DSHADER_PATH="example/scale.comp.spv""#)
            .arg("-I")
            .arg(drivers::include_dir().unwrap())
            .arg("-L")
            .arg(drivers::loader_dir().unwrap())
            .args(flags.split_whitespace())
            .args(["-lvulkan", "-Wl,-rpath,$ORIGIN/prefix/lib"]));
    }

    fn on_radv(&self, program: &str) -> Command {
        let mut command = self.command(self.at(program));
        Driver::Radv25.apply(&mut command).unwrap();
        command.env("ASAN_OPTIONS", "detect_leaks=1");
        command
    }

    #[track_caller]
    fn starts_cold_then_warm(&self, program: &str) {
        let start = || run(self.on_radv(program).env("PIPEWARM_DIR", "caches"));
        assert_eq!(start(), "cold: no file\n0 hits in 8 pipelines\n");
        let warm = start();
        assert!(warm.starts_with("warm: "), "{warm}");
        assert!(warm.ends_with("\n8 hits in 8 pipelines\n"), "{warm}");
    }

    fn dynamic_section(&self, file: &str) -> String {
        run(self.command("readelf").args(["--dynamic", file]))
    }
}

#[test]
fn the_example_built_with_cmake_starts_cold_then_warm_under_the_sanitizer() {
    let project = Project::new();
    for (option, shared) in [("OFF", true), ("ON", false)] {
        project.cmake(&[&format!("-DLINK_STATICALLY={option}")]);
        let needs = project.dynamic_section("build/example");
        assert_eq!(needs.contains("[libpipewarm.so.0]"), shared, "{needs}");
        assert!(needs.contains("libasan"), "{needs}");
        project.starts_cold_then_warm("build/example");
        fs::remove_dir_all(project.at("caches")).unwrap();
    }
}

#[test]
fn the_example_links_through_pkg_config_shared_and_static() {
    let project = Project::new();
    project.compile("example/main.c".as_ref(), &[]);
    project.starts_cold_then_warm("program");

    fs::remove_dir_all(project.at("caches")).unwrap();
    for shared in ["prefix/lib/libpipewarm.so", "prefix/lib/libpipewarm.so.0"] {
        fs::remove_file(project.at(shared)).unwrap();
    }
    project.compile("example/main.c".as_ref(), &["--static"]);
    project.starts_cold_then_warm("program");
}

#[test]
fn every_exported_function_works_on_the_driver() {
    let project = Project::new();
    project.compile(
        &Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/api.c"),
        &[],
    );
    assert_eq!(
        symbols(&project, "program", true),
        symbols(&project, "prefix/lib/libpipewarm.so", false),
        "tests/api.c does not call every function"
    );
    let dir = project.0.path().join(OsStr::from_bytes(b"not \xff UTF-8"));
    run(project.on_radv("program").arg(dir));
}

/// Builds `source` of `tests/engines`, with no loader linked, and starts it with each `wanted` integration.
fn starts_by(compiler: &str, source: &str, wanted: impl Fn(&str) -> bool) {
    let project = Project::new();
    let program = project.at("program");
    let mut compile = engines::compile(compiler, source, &program).unwrap();
    compile.arg(project.at("prefix/lib/libpipewarm.so"));
    run(compile.arg("-Wl,-rpath,$ORIGIN/prefix/lib"));
    assert!(!project.dynamic_section("program").contains("vulkan"));
    engines::check(wanted, |driver| driver.command(&program)).unwrap();
}

#[test]
fn an_engine_on_volk_starts_cold_then_warm_with_every_integration() {
    starts_by("cc", "engine.c", |_| true);
}

#[test]
fn an_engine_on_vulkan_hpp_starts_cold_then_warm_with_the_blob_and_the_hook() {
    starts_by("c++", "engine.cpp", |it| ["blob", "hook"].contains(&it));
}

#[test]
fn a_thread_may_end_after_the_library_is_unloaded() {
    let project = Project::new();
    let build = |words: &str| {
        let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/unload.c");
        let mut cc = project.command("cc");
        cc.arg("-I").arg(drivers::include_dir().unwrap());
        run(cc.args(STRICT).arg(source).args(words.split(' ')));
    };
    build("-o program");
    for library in ["libpipewarm.so", "libpipewarm.a"] {
        build(&format!(
            "-DPLUG_IN -shared -fPIC -Iprefix/include -o plug-in.so prefix/lib/{library} \
             -Wl,-rpath,$ORIGIN/prefix/lib"
        ));
        run(project.on_radv("program").arg(project.at("plug-in.so")));
    }
}

/// All the dynamic symbols that a file defines, or else those of pipewarm's that it imports.
fn symbols(project: &Project, file: &str, imported: bool) -> BTreeSet<String> {
    let table = run(project.command("readelf").args(["-W", "--dyn-syms", file]));
    let rows = table
        .lines()
        .map(|row| row.split_whitespace().collect::<Vec<_>>());
    rows.filter_map(|row| match row[..] {
        [_, _, _, _, "GLOBAL" | "WEAK", _, section, name, ..] => match section {
            "UND" => imported && name.starts_with("pipewarm"),
            _ => !imported,
        }
        .then(|| name.to_owned()),
        _ => None,
    })
    .collect()
}

#[test]
fn the_library_needs_no_loader_and_exports_just_the_header() {
    let project = Project::new();
    let library = "prefix/lib/libpipewarm.so";
    let dynamic = project.dynamic_section(library);
    assert!(dynamic.contains("[libpipewarm.so.0]"), "{dynamic}");
    assert!(!dynamic.contains("vulkan"), "{dynamic}");

    let header = fs::read_to_string(project.at("prefix/include/pipewarm.h")).unwrap();
    let declared: BTreeSet<_> = header
        .lines()
        .filter(|line| !line.starts_with(' '))
        .filter_map(|line| line[line.find("pipewarm_")?..].split_once('('))
        .map(|(name, _)| name.to_owned())
        .collect();
    assert!(declared.contains("pipewarm_cache_open"));
    assert_eq!(symbols(&project, library, false), declared);
}

#[test]
fn the_header_compiles_as_c99_and_as_cpp17_however_vulkan_came_in() {
    let project = Project::new();
    let befores = ["", "#define VK_NO_PROTOTYPES", "#include <vulkan/vulkan.h>"];
    for before in befores {
        let source = format!("{before}\n#include <pipewarm.h>\n#include <pipewarm.h>\n");
        fs::write(project.at("source"), source).unwrap();
        for (compiler, language, standard) in [("cc", "c", "c99"), ("c++", "c++", "c++17")] {
            run(project
                .command(compiler)
                .args(STRICT)
                // A later field must not land in padding that an older caller never set.
                .args(["-Wpadded", "-fsyntax-only", "-Iprefix/include", "-isystem"])
                .arg(drivers::include_dir().unwrap())
                .args([&format!("-std={standard}"), "-x", language, "source"]));
        }
    }
}
