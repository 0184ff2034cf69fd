//! The shards, recipes and merged file that a release wrote on RADV 25, in `crates/xtask/fixtures`.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use xtask::once::recreate;
use xtask::shell::workspace_root;

use super::build::Build;
use super::sandbox::{APP, CACHES, Launch, PIPELINES, Sandbox};

/// The name of the merged file, among the fixtures and in a sandbox.
pub const MERGED: &str = "merged.recipes";
/// The app and the call that use `ShardedCache`, whose keys are the engine's and not the hook's.
const KEYED_APP: &str = "keyed";
const KEYED_START: &str = "start --app keyed --shards --count 4";

/// A set of files that alone makes every pipeline hit.
#[derive(Clone, Copy, Debug)]
pub enum Fixture {
    /// The layer's shards.
    Shards,
    /// The shards of a `ShardedCache`.
    KeyedShards,
    Recipes,
    Merged,
}

impl Fixture {
    const ALL: [Self; 4] = [Self::Shards, Self::KeyedShards, Self::Recipes, Self::Merged];

    /// The folder of the files, and what their names contain.
    fn location(self) -> (&'static str, &'static str) {
        match self {
            Self::Shards => (APP, ".shards."),
            Self::KeyedShards => (KEYED_APP, ".shards."),
            Self::Recipes => (APP, ".recipes."),
            Self::Merged => ("", MERGED),
        }
    }

    /// Copies `release`'s files into `to`, and returns the copies that are packs.
    pub fn install(self, release: &Build, to: &Path) -> Result<Vec<PathBuf>> {
        self.copy(&dir_of(release).join(self.location().0), to)
    }

    fn copy(self, from: &Path, to: &Path) -> Result<Vec<PathBuf>> {
        fs::create_dir_all(to)?;
        let mut packs = Vec::new();
        for file in fs::read_dir(from).with_context(|| format!("no {}", from.display()))? {
            let file = file?;
            let name = file.file_name().to_string_lossy().into_owned();
            if name.contains(self.location().1) {
                fs::copy(file.path(), to.join(&name))?;
                if name.ends_with(".pwp") || name == MERGED {
                    packs.push(to.join(name));
                }
            }
        }
        ensure!(!packs.is_empty(), "no {self:?} in {}", from.display());
        Ok(packs)
    }

    /// Where in `sandbox` a version looks for the files by default.
    pub fn default_dir(self, sandbox: &Sandbox) -> PathBuf {
        match self {
            Self::Merged => sandbox.path(""),
            _ => sandbox.path(CACHES).join(self.location().0),
        }
    }
}

fn dir_of(release: &Build) -> PathBuf {
    workspace_root()
        .join("crates/xtask/fixtures")
        .join(release.name)
}

/// Has `release` write its fixtures, and checks that it hits from them itself.
pub fn write(release: &Build) -> Result<()> {
    let sandbox = Sandbox::new()?;
    sandbox.launch(release, release, Launch::DEFAULT)?;
    sandbox.json(release, KEYED_START)?;
    sandbox.json(release, &format!("merge-recipes --app {APP} -o {MERGED}"))?;
    let dir = dir_of(release);
    recreate(&dir)?;
    for fixture in Fixture::ALL {
        fixture.copy(
            &fixture.default_dir(&sandbox),
            &dir.join(fixture.location().0),
        )?;
    }
    check(release, release)
}

/// Checks that `build` opens each of `release`'s fixtures whole, and hits from it.
pub fn check(release: &Build, build: &Build) -> Result<()> {
    for fixture in Fixture::ALL {
        let (is_sound, hits) = open(fixture, release, build, |_| {})?;
        ensure!(is_sound, "`verify` refuses the {fixture:?} fixture");
        if hits != PIPELINES {
            let (_, then) = open(fixture, release, release, |_| {})?;
            bail!(
                "the {fixture:?} fixture gives {hits} hits of {PIPELINES}, and gives the release {then}. \
                 If the release misses too, the driver has changed: use --write-fixtures"
            );
        }
        let flip_a_byte = |pack: &mut [u8]| pack[pack.len() / 2] ^= 0xff;
        let (is_sound, hits) = open(fixture, release, build, flip_a_byte)?;
        ensure!(
            !is_sound && hits < PIPELINES,
            "the check does not notice damage to the {fixture:?} fixture"
        );
    }

    // The shards' pack also notes which recipes this driver has compiled.
    let sandbox = Sandbox::new()?;
    for fixture in [Fixture::Shards, Fixture::Recipes] {
        fixture.install(release, &fixture.default_dir(&sandbox))?;
    }
    let warmed = sandbox.json(build, &format!("warm --app {APP}"))?;
    ensure!(
        warmed["current"] == PIPELINES,
        "`warm` compiled again: {warmed}"
    );
    eprintln!("Shards, recipes and the merged file open whole and hit; damaged copies do not");
    Ok(())
}

/// Whether `build` finds `fixture` sound after `edit` to each pack, and the hits that it then gets.
fn open(
    fixture: Fixture,
    release: &Build,
    build: &Build,
    edit: fn(&mut [u8]),
) -> Result<(bool, u32)> {
    let sandbox = Sandbox::new()?;
    let mut is_sound = true;
    for pack in fixture.install(release, &fixture.default_dir(&sandbox))? {
        let mut bytes = fs::read(&pack)?;
        edit(&mut bytes);
        fs::write(&pack, bytes)?;
        let relative = pack.strip_prefix(sandbox.path(""))?.display();
        let file = &sandbox.json(build, &format!("verify {relative}"))?["files"][0];
        is_sound &= file["sound"] == true && file["sound_entries"] == file["entries"];
    }
    match fixture {
        Fixture::Shards => {}
        Fixture::KeyedShards => {
            let hits = sandbox.json(build, KEYED_START)?["hits"].take();
            return Ok((is_sound, serde_json::from_value(hits)?));
        }
        Fixture::Recipes => _ = sandbox.json(build, &format!("warm --app {APP}"))?,
        Fixture::Merged => _ = sandbox.json(build, &format!("warm --app {APP} {MERGED}"))?,
    }
    Ok((is_sound, sandbox.launch(release, build, Launch::NO_REPLAY)?))
}

/// Checks that `release`, which need not read today's shards and recipes, works beside them and
/// leaves them for today's code to find.
pub fn check_downgrade(release: &Build, today: &Build) -> Result<()> {
    let sandbox = Sandbox::new()?;
    let other_pipelines = Launch {
        first: PIPELINES,
        ..Launch::NO_REPLAY
    };
    sandbox.launch(release, today, Launch::NO_REPLAY)?;
    sandbox.launch(release, release, other_pipelines)?;
    sandbox.json(release, &format!("prune --app {APP}"))?;
    let own_hits = sandbox.launch(release, release, other_pipelines)?;

    let merged = sandbox.json(today, &format!("merge-recipes --app {APP} -o {MERGED}"))?;
    let hits = sandbox.launch(release, today, Launch::NO_REPLAY)?;
    ensure!(
        own_hits == PIPELINES && hits == PIPELINES && merged["pipelines"] == 2 * PIPELINES,
        "in one folder the release has {own_hits} hits of {PIPELINES}, today's code has {hits}, and \
         the recipes of both merge to {merged}"
    );
    Ok(())
}
