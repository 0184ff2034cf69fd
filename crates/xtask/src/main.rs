//! `cargo xtask`: pipewarm's development tasks. Each is one file in `tasks/`.

mod tasks;

use std::process::ExitCode;

use anyhow::Result;
use clap::Parser;

/// pipewarm's development tasks. Each does its own set-up.
#[derive(Parser)]
#[command(bin_name = "cargo xtask")]
enum Task {
    /// Show a first launch on a new driver, on this machine's GPU or else on a RADV null device
    Demo(tasks::demo::Args),
    /// Set everything up, and run the tests
    Test(tasks::test::Args),
    /// Test 32-bit games, AArch64 programs under qemu, and Android's layer interface (slow)
    TestCross(tasks::test_cross::Args),
    /// Build pipewarm-bevy, and launch a Bevy game with and without it (slow)
    TestBevy(tasks::test_bevy::Args),
    /// Test the page of `pipewarm run --report` in Chromium
    TestReport,
    /// Check that programs on DXVK and on Zink compile nothing after `pipewarm warm` (slow)
    TestTranslators(tasks::test_translators::Args),
    /// Run core's and store's tests, and the test engines, as Windows programs under Wine
    TestWindows(tasks::test_windows::Args),
    /// Type-check the libraries for macOS, Android and Windows
    CheckTargets,
    /// Package every crate, and use the packages and a git URL from outside the checkout
    CheckPackage,
    /// Check that what each release made public, and the files that it stores, still work
    CheckReleased(tasks::check_released::Args),
    /// Measure cold and warm starts against their baselines, and draw the manual's chart
    Bench(tasks::bench::Args),
    /// Run the bad-day trials at full size
    Soak(tasks::soak::Args),
    /// Fuzz the parsers, one after the other
    Fuzz(tasks::fuzz::Args),
    /// Compile the GLSL shaders to the SPIR-V files beside them
    Shaders(tasks::shaders::Args),
    /// Generate the C header, pipewarm.h
    Header(tasks::generated::Args),
    /// Generate the description of Vulkan's structures that recipes follow, from vk.xml
    RecipeTable(tasks::generated::Args),
    /// Install the command, the layer and the C library
    Install(tasks::install::Args),
    /// Install the C library, with its header and its pkg-config and CMake files
    InstallC(tasks::install_c::Args),
    /// Run a command on one of the drivers that need no GPU
    Run(tasks::run::Args),
    /// Succeed if this machine has a GPU with a Vulkan driver
    #[command(hide = true)]
    ProbeGpu,
}

fn main() -> Result<ExitCode> {
    match Task::parse() {
        Task::Demo(args) => tasks::demo::run(&args)?,
        Task::Test(args) => tasks::test::run(&args)?,
        Task::TestCross(args) => tasks::test_cross::run(&args)?,
        Task::TestBevy(args) => tasks::test_bevy::run(&args)?,
        Task::TestReport => tasks::test_report::run()?,
        Task::TestTranslators(args) => tasks::test_translators::run(&args)?,
        Task::TestWindows(args) => tasks::test_windows::run(&args)?,
        Task::CheckTargets => tasks::check_targets::run()?,
        Task::CheckPackage => tasks::check_package::run()?,
        Task::CheckReleased(args) => tasks::check_released::run(&args)?,
        Task::Bench(args) => tasks::bench::run(&args)?,
        Task::Soak(args) => tasks::soak::run(&args)?,
        Task::Fuzz(args) => tasks::fuzz::run(&args)?,
        Task::Shaders(args) => tasks::shaders::run(&args)?,
        Task::Header(args) => tasks::header::run(&args)?,
        Task::RecipeTable(args) => tasks::recipe_table::run(&args)?,
        Task::Install(args) => tasks::install::run(&args)?,
        Task::InstallC(args) => tasks::install_c::run(&args)?,
        Task::Run(args) => return tasks::run::run(&args),
        Task::ProbeGpu => tasks::probe_gpu::run()?,
    }
    Ok(ExitCode::SUCCESS)
}
