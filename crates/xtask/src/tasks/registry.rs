//! Listing the layer's manifests in Windows' registry, which is where the loader looks there.

use std::process::Command;

use anyhow::{Context, Result, ensure};
use xtask::shell;

/// Only an elevated prompt can write the first, and an elevated program reads no other.
const HIVES: [&str; 2] = ["HKLM", "HKCU"];

/// The manifests that were installed under one prefix.
pub struct Manifests<'a> {
    /// An absolute path, as Windows spells it.
    pub prefix: &'a str,
    /// Makes a command that runs `reg.exe`.
    pub reg: &'a dyn Fn() -> Command,
}

impl Manifests<'_> {
    /// Runs `reg VERB` for each manifest's value in `hive`, and gives each result.
    fn each(&self, verb: &str, hive: &str, options: &[&str]) -> Vec<Result<String>> {
        let run = |(key, folder)| {
            let key = format!(r"{hive}\SOFTWARE\Khronos\Vulkan\{key}");
            let path = format!(r"{}\share\vulkan\{folder}\pipewarm_layer.json", self.prefix);
            shell::output((self.reg)().args([verb, &key, "/v", &path]).args(options))
        };
        let kinds = [
            ("ExplicitLayers", "explicit_layer.d"),
            ("ImplicitLayers", "implicit_layer.d"),
        ];
        kinds.map(run).into()
    }

    /// Registers them for the machine if this prompt may, and otherwise for the user. Gives the hive.
    pub fn register(&self) -> Result<&'static str> {
        let add = |hive| {
            let added = self.each("add", hive, &["/t", "REG_DWORD", "/d", "0", "/f"]);
            added
                .into_iter()
                .try_for_each(|it| it.map(drop))
                .map(|()| hive)
        };
        (add(HIVES[0]).or_else(|_| add(HIVES[1]))).context("cannot register the layer")
    }

    /// Removes them from whichever hive has them.
    pub fn unregister(&self) -> Result<()> {
        for hive in HIVES {
            // Deleting fails too where there was nothing, so the query decides.
            self.each("delete", hive, &["/f"]);
            ensure!(
                self.each("query", hive, &[]).iter().all(Result::is_err),
                "cannot remove the layer from {hive}: try from an elevated prompt"
            );
        }
        Ok(())
    }
}
