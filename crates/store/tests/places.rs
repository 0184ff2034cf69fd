//! Odd folders, odd files and odd names.

mod support;

use std::fs;

use pipewarm_store::{Error, Options, Reason, Saved, Store};
use support::{Place, Toy, fill, gpu, start};

#[track_caller]
fn assert_cold_and_unsaved(place: &Place, obstacle: &std::path::Path) {
    let toy = Toy::open(&place.options());
    let reason = toy.session.report().reason();
    // Windows reports a file in a path's folder part as a path that is not there.
    assert!(
        reason == Some(Reason::Unreadable) || (cfg!(windows) && reason == Some(Reason::NoFile))
    );
    let error = toy.add([2]).save().unwrap_err();
    assert!(
        matches!(&error, Error::Io { path, .. } if path.starts_with(obstacle)),
        "{error}"
    );
    assert!(obstacle.exists());
}

#[test]
fn a_file_where_the_folder_should_be_stays() {
    let place = Place::new();
    fs::write(place.store().folder(), "mine").unwrap();
    assert_cold_and_unsaved(&place, place.store().folder());
}

#[test]
fn a_folder_where_the_file_should_be_stays() {
    let place = Place::new();
    let path = place.fill([1]);
    fs::remove_file(&path).unwrap();
    fs::create_dir(&path).unwrap();
    assert_cold_and_unsaved(&place, &path);
}

#[test]
fn missing_folders_with_spaces_and_accents_are_created() {
    let place = Place::new();
    let options = place
        .options()
        .dir(place.root().join("My Games").join("données 缓存"));
    fill(&options, gpu(1), [1]);
    assert_eq!(start(&options, gpu(1)), Ok(vec![1]));
}

#[test]
fn a_cache_deleted_while_the_game_runs_comes_back() {
    let place = Place::new();
    place.fill([1]);
    let toy = Toy::open(&place.options());
    if cfg!(windows) {
        // Its open files can keep a folder there.
        fs::remove_file(toy.path()).unwrap();
    } else {
        fs::remove_dir_all(place.root()).unwrap();
    }
    assert_eq!(toy.save().unwrap(), Saved::Written);
    assert_eq!(place.start(), Ok(vec![1]));
}

#[test]
fn no_name_reaches_outside_the_folder_or_meets_another() {
    let place = Place::new();
    let long = "long".repeat(200);
    let names = [
        "..",
        ".",
        "../../up",
        "/etc/game",
        r"C:\game",
        r"a\b",
        "a/b",
        "a.b",
        "CON",
        "con",
        "nul.txt",
        "COM1",
        "trailing. ",
        "Game",
        "game",
        "nul\0byte",
        "ゲーム",
        "*?<>|\"",
        &long,
    ];
    let options = |name| Options::for_app("", name).name(name).dir(place.root());
    for (number, name) in (0..).zip(names) {
        let path = fill(&options(name), gpu(1), [number]);
        assert_eq!(path.ancestors().nth(2), Some(place.root()), "{name}");
    }
    for (number, name) in (0..).zip(names) {
        assert_eq!(start(&options(name), gpu(1)), Ok(vec![number]), "{name}");
    }
    assert_eq!(fs::read_dir(place.root()).unwrap().count(), names.len());
}

#[test]
fn the_command_lines_app_name_is_studio_slash_game() {
    let folder = |options| Store::open(&options).unwrap().folder().to_owned();
    assert_eq!(
        folder(Options::for_app("Studio", "Game")),
        folder(Options::for_app("", "Studio/Game"))
    );
}

#[cfg(target_os = "linux")]
mod linux {
    use std::ffi::{CString, OsStr};
    use std::ops::Range;
    use std::os::unix::ffi::OsStrExt;
    use std::os::unix::fs::PermissionsExt;
    use std::os::unix::process::CommandExt;
    use std::path::Path;

    use pipewarm_core::container::PayloadKind;
    use pipewarm_store::pack::Packs;

    use super::support::role;
    use super::*;

    fn make_fifo(path: &Path) {
        fs::remove_file(path).unwrap();
        let path = CString::new(path.as_os_str().as_bytes()).unwrap();
        // SAFETY: the path is a valid C string.
        assert_eq!(unsafe { libc::mkfifo(path.as_ptr(), 0o600) }, 0);
    }

    /// Runs a role in a process that file permissions bind, also if the tests run as root.
    fn run_unprivileged(place: &Place, role: &str) {
        const CAP_DAC_OVERRIDE: libc::c_ulong = 1;
        const CAP_DAC_READ_SEARCH: libc::c_ulong = 2;
        let drop_capabilities = || {
            for capability in [CAP_DAC_OVERRIDE, CAP_DAC_READ_SEARCH] {
                // SAFETY: it takes only numbers. It fails for a user who never had the capability.
                unsafe { libc::prctl(libc::PR_CAPBSET_DROP, capability, 0, 0, 0) };
            }
            Ok(())
        };
        let mut child = place.child(role);
        // SAFETY: the closure makes only system calls.
        unsafe { child.pre_exec(drop_capabilities) };
        assert!(child.status().unwrap().success());
    }

    fn chmod(path: &Path, mode: u32) {
        fs::set_permissions(path, fs::Permissions::from_mode(mode)).unwrap();
    }

    #[test]
    fn a_link_whose_target_has_gone_is_healed_or_else_named() {
        let place = Place::new();
        let (link, target) = (place.root().join("link"), place.root().join("disk/caches"));
        std::os::unix::fs::symlink(&target, &link).unwrap();
        let options = place.options().dir(&link);
        let error = Toy::open(&options).add([1]).save().unwrap_err().to_string();
        assert!(
            error.contains("/link is a link to") && error.contains("disk/caches"),
            "{error}"
        );
        fs::create_dir(place.root().join("disk")).unwrap();
        fill(&options, gpu(1), [1]);
        assert_eq!(start(&options, gpu(1)), Ok(vec![1]));
    }

    #[test]
    #[ignore = "only root can act as two users; `cargo xtask test` runs it when it is root"]
    fn a_run_as_root_leaves_the_users_cache_working() {
        const USER: u32 = 4242;
        if let Some((role, options)) = role() {
            // SAFETY: the calls take only numbers.
            let failed = unsafe { libc::setgid(USER) | libc::setuid(USER) };
            assert_eq!(failed, 0, "this test needs root");
            let toy = Toy::open(&options);
            assert_eq!(format!("{:?}", toy.numbers()), role);
            return assert_eq!(toy.add([2]).save().unwrap(), Saved::Written);
        }
        let place = Place::new();
        let own = |path: &Path, user| {
            std::os::unix::fs::chown(path, Some(user), None).expect("this test needs root")
        };
        let as_user = |finds: &str| assert!(place.child(finds).status().unwrap().success());
        own(place.root(), USER);
        place.fill([1]);
        as_user("[1]");
        // As the first release left them: the files, and then the folder too.
        for whole_folder in [false, true] {
            let folder = place.store().folder().to_owned();
            fs::read_dir(&folder)
                .unwrap()
                .for_each(|file| own(&file.unwrap().path(), 0));
            own(&folder, if whole_folder { 0 } else { USER });
            as_user("[]");
            assert_eq!(place.start(), Ok(vec![2]));
        }
    }

    #[test]
    #[ignore = "only root can act as two users; `cargo xtask test` runs it when it is root"]
    fn a_run_as_root_leaves_the_users_packs_working() {
        const USER: u32 = 4242;
        // Each finds all the earlier ones' entries. Together they are enough for a repack.
        let runs = |options: &Options, numbers: Range<u8>| {
            for number in numbers {
                let packs = Packs::open(options, PayloadKind::Recipes, None).unwrap();
                assert!((0..number).all(|earlier| packs.get(&[earlier; 32]).is_some()));
                packs.put([number; 32], &[], b"entry").unwrap();
                assert_eq!(packs.save().unwrap(), Saved::Written);
                packs.tidy();
            }
            assert!(Store::open(options).unwrap().list().unwrap().len() <= 12);
        };
        if let Some((_, options)) = role() {
            // SAFETY: the calls take only numbers.
            assert_eq!(unsafe { libc::setgid(USER) | libc::setuid(USER) }, 0);
            return runs(&options, 14..28);
        }
        let place = Place::new();
        std::os::unix::fs::chown(place.root(), Some(USER), None).expect("this test needs root");
        runs(&place.options(), 0..14);
        assert!(place.child("user").status().unwrap().success());
    }

    #[test]
    fn xdg_cache_home_needs_no_home_folder() {
        if let Some((_, _)) = role() {
            // SAFETY: it takes only a number. As root, this leaves the process with no passwd entry.
            unsafe { libc::setuid(4242) };
            let store = Store::open(&Options::for_app("", "game")).unwrap();
            return assert_eq!(store.folder(), Path::new("/caches/pipewarm/game"));
        }
        let mut child = Place::new().child("homeless");
        child.env_remove("HOME").env("XDG_CACHE_HOME", "/caches");
        assert!(child.status().unwrap().success());
    }

    #[test]
    fn a_fifo_blocks_nothing() {
        let place = Place::new();
        let path = place.fill([1]);
        make_fifo(&path.with_extension("used"));
        assert_eq!(place.start(), Ok(vec![1]));
        make_fifo(&path);
        assert_cold_and_unsaved(&place, &path);
    }

    #[test]
    fn a_path_need_not_be_utf8() {
        let place = Place::new();
        let options = place
            .options()
            .dir(place.root().join(OsStr::from_bytes(b"caf\xe9")));
        fill(&options, gpu(1), [1]);
        assert_eq!(start(&options, gpu(1)), Ok(vec![1]));
    }

    #[test]
    fn only_the_user_can_write_the_files_whatever_the_umask() {
        if let Some((_, options)) = role() {
            // SAFETY: it takes only a number.
            unsafe { libc::umask(0) };
            return drop(fill(&options, gpu(1), [1]));
        }
        let place = Place::new();
        assert!(place.child("saver").status().unwrap().success());
        let mode = |path: &Path| fs::metadata(path).unwrap().permissions().mode() & 0o777;
        assert_eq!(mode(place.store().folder()), 0o700);
        let files = fs::read_dir(place.store().folder()).unwrap();
        assert_eq!(
            files
                .map(|file| mode(&file.unwrap().path()))
                .collect::<Vec<_>>(),
            [0o600; 3]
        );
    }

    #[test]
    fn a_read_only_folder_still_loads_and_an_unreadable_file_stays() {
        if let Some((role, options)) = role() {
            let toy = Toy::open(&options);
            assert_eq!(format!("{:?}", toy.session.report().reason()), role);
            let error = toy.add([2]).save().unwrap_err().to_string();
            return assert!(
                error.contains("Permission denied") && error.contains("Studio-Game"),
                "{error}"
            );
        }
        let place = Place::new();
        let path = place.fill([1]);
        chmod(place.store().folder(), 0o500);
        run_unprivileged(&place, "None");
        chmod(place.store().folder(), 0o700);
        chmod(&path, 0);
        run_unprivileged(&place, "Some(Unreadable)");
        chmod(&path, 0o600);
        assert_eq!(place.start(), Ok(vec![1]));
    }

    #[test]
    fn a_write_that_the_system_cuts_short_is_an_error_and_no_signal() {
        if let Some((_, options)) = role() {
            let limit = libc::rlimit {
                rlim_cur: 4096,
                rlim_max: 4096,
            };
            // SAFETY: both calls take plain values.
            unsafe {
                libc::signal(libc::SIGXFSZ, libc::SIG_IGN);
                assert_eq!(libc::setrlimit(libc::RLIMIT_FSIZE, &limit), 0);
            }
            let error = Toy::open(&options).add(0..5000).save().unwrap_err();
            return assert!(
                matches!(
                    error,
                    Error::Io {
                        operation: "write",
                        ..
                    }
                ),
                "{error}"
            );
        }
        let place = Place::new();
        place.fill([1]);
        assert!(place.child("saver").status().unwrap().success());
        assert_eq!(place.extensions(), ["lock", "pwc", "used"]);
        assert_eq!(place.start(), Ok(vec![1]));
    }
}
