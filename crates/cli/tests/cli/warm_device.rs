//! The instance and the device that `warm` creates in a program's place.

use xtask::drivers::Driver::{Radv25, Radv25Shim};
use xtask::fault_layer::FaultLayer;
use xtask::game::{APP, Install, Leaving, Way};

use crate::support::*;
use crate::warm::counts;

#[test]
fn an_instance_extension_gets_the_extensions_that_it_depends_on() {
    let (install, below) = (Install::new(Way::Layer), FaultLayer::new().unwrap());
    let mut game = install.start(install.command(Radv25, &below));
    // `VK_EXT_display_control` needs `VK_EXT_display_surface_counter`, which needs `VK_KHR_display`.
    game.run("open display").create(&[(0, 0)]);
    game.leaves(Leaving::DestroyDevice);
    let ran = on(
        Radv25Shim,
        &format!("warm --json --app {APP} --content-version 1"),
    )
    .env("PIPEWARM_DIR", install.dir())
    .env("VK_INSTANCE_LAYERS", "VK_LAYER_KHRONOS_validation")
    .exits(0);
    assert!(!ran.stderr.contains("Validation"), "{}", ran.stderr);
    assert_eq!(counts(&ran.json()), [1, 0, 0, 0]);
}
