//! Odd folders, odd files and odd names.

mod support;

use std::fs;

use pipewarm_store::{Error, Options, Reason, Saved, Store};
use support::{FakeCache, TestDir, fill, gpu, start};

#[track_caller]
fn assert_cold_and_unsaved(dir: &TestDir, obstacle: &std::path::Path) {
    let fake = FakeCache::open(&dir.options());
    let reason = fake.session.report().reason();
    // Windows reports a file in a path's folder part as a path that is not there.
    assert!(
        reason == Some(Reason::Unreadable) || (cfg!(windows) && reason == Some(Reason::NoFile))
    );
    let error = fake.add([2]).save().unwrap_err();
    assert!(
        matches!(&error, Error::Io { path, .. } if path.starts_with(obstacle)),
        "{error}"
    );
    assert!(obstacle.exists());
}

#[test]
fn a_file_where_the_folder_should_be_stays() {
    let dir = TestDir::new();
    fs::write(dir.store().folder(), "mine").unwrap();
    assert_cold_and_unsaved(&dir, dir.store().folder());
}

#[test]
fn a_folder_where_the_file_should_be_stays() {
    let dir = TestDir::new();
    let path = dir.fill([1]);
    fs::remove_file(&path).unwrap();
    fs::create_dir(&path).unwrap();
    assert_cold_and_unsaved(&dir, &path);
}

#[test]
fn missing_folders_with_spaces_and_accents_are_created() {
    let dir = TestDir::new();
    let options = dir
        .options()
        .dir(dir.root().join("My Games").join("données 缓存"));
    fill(&options, gpu(1), [1]);
    assert_eq!(start(&options, gpu(1)), Ok(vec![1]));
}

#[test]
fn a_cache_deleted_while_the_game_runs_comes_back() {
    let dir = TestDir::new();
    dir.fill([1]);
    let fake = FakeCache::open(&dir.options());
    if cfg!(windows) {
        // On Windows, open files can keep the folder from being removed.
        fs::remove_file(fake.path()).unwrap();
    } else {
        fs::remove_dir_all(dir.root()).unwrap();
    }
    assert_eq!(fake.save().unwrap(), Saved::Written);
    assert_eq!(dir.start(), Ok(vec![1]));
}

#[test]
fn no_name_reaches_outside_the_folder_or_meets_another() {
    let dir = TestDir::new();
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
    let options = |name| Options::for_app("", name).name(name).dir(dir.root());
    for (number, name) in (0..).zip(names) {
        let path = fill(&options(name), gpu(1), [number]);
        assert_eq!(path.ancestors().nth(2), Some(dir.root()), "{name}");
    }
    for (number, name) in (0..).zip(names) {
        assert_eq!(start(&options(name), gpu(1)), Ok(vec![number]), "{name}");
    }
    assert_eq!(fs::read_dir(dir.root()).unwrap().count(), names.len());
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
    use pipewarm_store::internal::pack::Packs;

    use super::support::role;
    use super::*;

    fn make_fifo(path: &Path) {
        fs::remove_file(path).unwrap();
        let path = CString::new(path.as_os_str().as_bytes()).unwrap();
        // SAFETY: the path is a valid C string.
        assert_eq!(unsafe { libc::mkfifo(path.as_ptr(), 0o600) }, 0);
    }

    /// Runs a role in a process that file permissions bind, also if the tests run as root.
    fn run_unprivileged(dir: &TestDir, role: &str) {
        const CAP_DAC_OVERRIDE: libc::c_ulong = 1;
        const CAP_DAC_READ_SEARCH: libc::c_ulong = 2;
        let drop_capabilities = || {
            for capability in [CAP_DAC_OVERRIDE, CAP_DAC_READ_SEARCH] {
                // SAFETY: it takes only numbers. It fails for a user who never had the capability.
                unsafe { libc::prctl(libc::PR_CAPBSET_DROP, capability, 0, 0, 0) };
            }
            Ok(())
        };
        let mut child = dir.child(role);
        // SAFETY: the closure makes only system calls.
        unsafe { child.pre_exec(drop_capabilities) };
        assert!(child.status().unwrap().success());
    }

    fn chmod(path: &Path, mode: u32) {
        fs::set_permissions(path, fs::Permissions::from_mode(mode)).unwrap();
    }

    #[test]
    fn a_link_whose_target_has_gone_is_healed_or_else_named() {
        let dir = TestDir::new();
        let (link, target) = (dir.root().join("link"), dir.root().join("disk/caches"));
        std::os::unix::fs::symlink(&target, &link).unwrap();
        let options = dir.options().dir(&link);
        let error = FakeCache::open(&options)
            .add([1])
            .save()
            .unwrap_err()
            .to_string();
        assert!(
            error.contains("/link is a link to") && error.contains("disk/caches"),
            "{error}"
        );
        fs::create_dir(dir.root().join("disk")).unwrap();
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
            let fake = FakeCache::open(&options);
            assert_eq!(format!("{:?}", fake.numbers()), role);
            return assert_eq!(fake.add([2]).save().unwrap(), Saved::Written);
        }
        let dir = TestDir::new();
        let own = |path: &Path, user| {
            std::os::unix::fs::chown(path, Some(user), None).expect("this test needs root")
        };
        let as_user = |finds: &str| assert!(dir.child(finds).status().unwrap().success());
        own(dir.root(), USER);
        dir.fill([1]);
        as_user("[1]");
        // Root owns the files, and then the folder too, as after a run of release 68ab6f8.
        for whole_folder in [false, true] {
            let folder = dir.store().folder().to_owned();
            fs::read_dir(&folder)
                .unwrap()
                .for_each(|file| own(&file.unwrap().path(), 0));
            own(&folder, if whole_folder { 0 } else { USER });
            as_user("[]");
            assert_eq!(dir.start(), Ok(vec![2]));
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
                packs.maintain();
            }
            assert!(Store::open(options).unwrap().list().unwrap().len() <= 12);
        };
        if let Some((_, options)) = role() {
            // SAFETY: the calls take only numbers.
            assert_eq!(unsafe { libc::setgid(USER) | libc::setuid(USER) }, 0);
            return runs(&options, 14..28);
        }
        let dir = TestDir::new();
        std::os::unix::fs::chown(dir.root(), Some(USER), None).expect("this test needs root");
        runs(&dir.options(), 0..14);
        assert!(dir.child("user").status().unwrap().success());
    }

    #[test]
    fn xdg_cache_home_needs_no_home_folder() {
        if let Some((_, _)) = role() {
            // SAFETY: it takes only a number. As root, this leaves the process with no passwd entry.
            unsafe { libc::setuid(4242) };
            let store = Store::open(&Options::for_app("", "game")).unwrap();
            return assert_eq!(store.folder(), Path::new("/caches/pipewarm/game"));
        }
        let mut child = TestDir::new().child("homeless");
        child.env_remove("HOME").env("XDG_CACHE_HOME", "/caches");
        assert!(child.status().unwrap().success());
    }

    #[test]
    fn a_fifo_blocks_nothing() {
        let dir = TestDir::new();
        let path = dir.fill([1]);
        make_fifo(&path.with_extension("used"));
        assert_eq!(dir.start(), Ok(vec![1]));
        make_fifo(&path);
        assert_cold_and_unsaved(&dir, &path);
    }

    #[test]
    fn a_path_need_not_be_utf8() {
        let dir = TestDir::new();
        let options = dir
            .options()
            .dir(dir.root().join(OsStr::from_bytes(b"caf\xe9")));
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
        let dir = TestDir::new();
        assert!(dir.child("saver").status().unwrap().success());
        let mode = |path: &Path| fs::metadata(path).unwrap().permissions().mode() & 0o777;
        assert_eq!(mode(dir.store().folder()), 0o700);
        let files = fs::read_dir(dir.store().folder()).unwrap();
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
            let fake = FakeCache::open(&options);
            assert_eq!(format!("{:?}", fake.session.report().reason()), role);
            let error = fake.add([2]).save().unwrap_err().to_string();
            return assert!(
                error.contains("Permission denied") && error.contains("Studio-Game"),
                "{error}"
            );
        }
        let dir = TestDir::new();
        let path = dir.fill([1]);
        chmod(dir.store().folder(), 0o500);
        run_unprivileged(&dir, "None");
        chmod(dir.store().folder(), 0o700);
        chmod(&path, 0);
        run_unprivileged(&dir, "Some(Unreadable)");
        chmod(&path, 0o600);
        assert_eq!(dir.start(), Ok(vec![1]));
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
            let error = FakeCache::open(&options).add(0..5000).save().unwrap_err();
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
        let dir = TestDir::new();
        dir.fill([1]);
        assert!(dir.child("saver").status().unwrap().success());
        assert_eq!(dir.extensions(), ["lock", "pwc", "used"]);
        assert_eq!(dir.start(), Ok(vec![1]));
    }
}
