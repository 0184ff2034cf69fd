//! The harness fails when it should, or no test on it proves anything.

use std::env;
use std::process::{self, Command};

use xtask::drivers::Driver::{Lavapipe, Nvk, Radv22, Radv25, Radv25Shim, Turnip};
use xtask::drivers::{
    VENDORS, glslang_validator, include_dir, loader_dir, newer_include_dir, registry,
};
use xtask::harness::{child, on_driver, on_drivers, role};

/// What the current test prints when it runs, and fails, in the role `inner`.
fn failure_of_inner() -> String {
    let output = child("inner").output().unwrap();
    assert!(!output.status.success());
    String::from_utf8_lossy(&output.stderr).into_owned()
}

#[test]
fn a_panic_on_a_later_driver_fails_the_test_with_its_message() {
    if role().is_some() {
        return on_drivers(&[Radv25, Radv22], |driver| {
            assert_eq!(driver, Radv25, "the inner message")
        });
    }
    let failure = failure_of_inner();
    assert!(
        failure.contains("failed on RADV 22.3.6") && failure.contains("the inner message"),
        "{failure}"
    );
}

#[test]
fn a_closure_that_exits_early_fails_the_test() {
    if role().is_some() {
        return on_driver(Radv25, || process::exit(0));
    }
    assert!(failure_of_inner().contains("did not finish"));
}

#[test]
fn each_closure_runs_once_in_its_drivers_environment() {
    if role().is_some() {
        on_drivers(&[Radv25, Lavapipe], |_| {
            println!("icd {}", env::var("VK_ICD_FILENAMES").unwrap())
        });
        return on_driver(Radv25, || println!("icd again"));
    }
    let stdout = String::from_utf8(child("inner").output().unwrap().stdout).unwrap();
    let ran: Vec<_> = stdout
        .lines()
        .filter(|line| line.starts_with("icd "))
        .collect();
    assert!(
        matches!(ran[..], [a, b, "icd again"] if a.ends_with("radeon.json") && b.ends_with("lvp.json")),
        "{stdout}"
    );
}

#[test]
fn a_child_inherits_the_driver_and_can_be_moved_to_another() {
    if let Some(release) = role() {
        let libraries = env::var("LD_LIBRARY_PATH").unwrap();
        assert_eq!(libraries.contains("mesa-25.0.7"), release == "new");
        assert_eq!(
            env::var("LD_PRELOAD").unwrap().contains("drm_shim"),
            release == "new"
        );
        process::exit(7);
    }
    on_driver(Radv25Shim, || {
        assert_eq!(child("new").status().unwrap().code(), Some(7));
        let mut moved = child("old");
        Radv22.apply(&mut moved).unwrap();
        assert_eq!(moved.status().unwrap().code(), Some(7));
    });
}

/// The vendor of the one GPU that this process sees.
fn vendor_id() -> u32 {
    // SAFETY: the create info is valid, and nothing is used after the instance is destroyed.
    unsafe {
        let entry = ash::Entry::load().unwrap();
        let instance = entry.create_instance(&Default::default(), None).unwrap();
        let gpus = instance.enumerate_physical_devices().unwrap();
        assert_eq!(gpus.len(), 1);
        let vendor = instance.get_physical_device_properties(gpus[0]).vendor_id;
        instance.destroy_instance(None);
        vendor
    }
}

#[test]
fn the_five_vendors_drivers_show_five_vendors_gpus() {
    on_drivers(VENDORS, |driver| {
        let place = VENDORS.iter().position(|vendor| *vendor == driver);
        // Honeykrisp gives Mesa's id, not Apple's.
        assert_eq!(
            vendor_id(),
            [0x1002, 0x10de, 0x5143, 0x10005, 0x8086][place.unwrap()]
        );
    });
}

#[test]
fn a_process_on_mesa_26_starts_children_there_and_elsewhere() {
    if let Some(vendor) = role() {
        assert_eq!(format!("{:x}", vendor_id()), vendor);
        process::exit(7);
    }
    on_driver(Nvk, || {
        assert_eq!(child("10de").status().unwrap().code(), Some(7));
        for (driver, vendor) in [(Turnip, "5143"), (Radv22, "1002")] {
            let mut moved = child(vendor);
            driver.apply(&mut moved).unwrap();
            assert_eq!(moved.status().unwrap().code(), Some(7), "{driver}");
        }
        assert!(Command::new("true").output().unwrap().status.success());
    });
}

#[test]
fn the_copy_for_mesa_26_follows_its_program() {
    let program = std::path::Path::new(env!("CARGO_TARGET_TMPDIR")).join("changing");
    for (source, succeeds) in [("/usr/bin/true", true), ("/usr/bin/false", false)] {
        std::fs::copy(source, &program).unwrap();
        let status = Nvk.command(&program).unwrap().status().unwrap();
        assert_eq!(status.success(), succeeds, "{source}");
    }
}

#[test]
fn the_headers_the_loader_and_the_compiler_are_unpacked() {
    assert!(include_dir().unwrap().join("vulkan/vulkan.h").is_file());
    assert!(loader_dir().unwrap().join("libvulkan.so").is_file());
    assert!(
        newer_include_dir()
            .unwrap()
            .join("vulkan/vulkan.h")
            .is_file()
    );
    assert!(registry().unwrap().is_file());
    assert!(glslang_validator().unwrap().is_file());
}

fn xtask() -> Command {
    Command::new(env!("CARGO_BIN_EXE_xtask"))
}

#[test]
fn run_passes_on_the_exit_code() {
    let code = |script| {
        xtask()
            .args(["run", "radv22", "--", "sh", "-c", script])
            .status()
            .unwrap()
            .code()
    };
    assert_eq!(
        code("test $RADV_FORCE_FAMILY = navi21 && exit 42"),
        Some(42)
    );
    assert_eq!(code("kill -9 $$"), Some(137));
}

#[test]
fn a_cpu_device_counts_as_no_gpu() {
    for (driver, is_gpu) in [(Lavapipe, false), (Radv25Shim, true)] {
        let mut probe = xtask();
        driver.apply(probe.arg("probe-gpu")).unwrap();
        assert_eq!(probe.output().unwrap().status.success(), is_gpu, "{driver}");
    }
}
