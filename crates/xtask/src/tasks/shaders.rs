//! `cargo xtask shaders`: GLSL to SPIR-V, which is committed so that building needs no shader compiler.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{self, Command};

use anyhow::{Context, Result, ensure};
use xtask::drivers::glslang_validator;
use xtask::shell::{output, target_dir, workspace_root};

const FOLDERS: [&str; 4] = [
    "crates/workload/shaders",
    "examples/shaders",
    "examples/c",
    "tests/linker/shaders",
];

/// The extensions that name a stage. A `.glsl` file is only ever included.
const STAGES: [&str; 7] = ["vert", "tesc", "tese", "geom", "mesh", "frag", "comp"];

#[derive(clap::Args)]
pub struct Args {
    /// Write nothing, and fail if a SPIR-V file is out of date
    #[arg(long)]
    pub check: bool,
}

pub fn run(args: &Args) -> Result<()> {
    let mut stale = Vec::new();
    for source in sources()? {
        let spirv = compile(&source)?;
        let target = PathBuf::from(format!("{}.spv", source.display()));
        if fs::read(&target).is_ok_and(|committed| committed == spirv) {
            continue;
        }
        if args.check {
            stale.push(target.display().to_string());
        } else {
            fs::write(&target, spirv)
                .with_context(|| format!("cannot write {}", target.display()))?;
            eprintln!("Wrote {}", target.display());
        }
    }
    ensure!(
        stale.is_empty(),
        "out of date, so run `cargo xtask shaders`:\n{}",
        stale.join("\n")
    );
    Ok(())
}

fn sources() -> Result<Vec<PathBuf>> {
    let mut sources = Vec::new();
    for folder in FOLDERS
        .map(|folder| workspace_root().join(folder))
        .iter()
        .filter(|folder| folder.exists())
    {
        for entry in fs::read_dir(folder)? {
            let path = entry?.path();
            if path
                .extension()
                .is_some_and(|extension| STAGES.iter().any(|&stage| extension == stage))
            {
                sources.push(path);
            }
        }
    }
    sources.sort();
    Ok(sources)
}

fn compile(source: &Path) -> Result<Vec<u8>> {
    let scratch = target_dir().join(format!("shader-{}.spv", process::id()));
    let target = match source.extension().is_some_and(|stage| stage == "mesh") {
        true => "vulkan1.2",
        false => "vulkan1.0",
    };
    output(
        Command::new(glslang_validator()?)
            .args(["--target-env", target, "-o"])
            .arg(&scratch)
            .arg(source),
    )?;
    let spirv = fs::read(&scratch)?;
    fs::remove_file(scratch)?;
    Ok(spirv)
}
