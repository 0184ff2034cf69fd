//! `cargo xtask test-report`: the page of `pipewarm run --report`, in a real browser.

use anyhow::Result;
use xtask::shell::{self, cargo};
use xtask::{drivers, programs};

pub fn run() -> Result<()> {
    drivers::fetch()?;
    programs::install_chromium()?;
    // With the whole workspace, the features match the other tests', whose build is then reused.
    shell::run(cargo().args("test --workspace --test cli -- --ignored page::".split(' ')))
}
