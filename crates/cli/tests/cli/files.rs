//! `inspect`, `verify`, `export` and `merge-lists`.

use std::ffi::OsStr;
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileTypeExt, symlink};
use std::path::Path;

use pipewarm_core::container::{Container, Label, PayloadKind};
use pipewarm_core::keys::KeyList;
use serde_json::json;
use xtask::drivers::Driver::Radv25;

use crate::formats::{Sample, flipped, model, record};
use crate::support::*;

#[test]
fn every_format_is_inspected_verified_and_exported() {
    let (dir, sample) = (temp(), Sample::on(Radv25));
    let out = dir.path().join("out");
    for (format, verified, bytes) in sample.files() {
        let file = write(dir.path(), OsStr::from_bytes(b"a cache \xff"), &bytes);
        let found = pipewarm("inspect --json").arg(&file).json();
        assert_fields(
            &found,
            json!({ "format": format, "sound": true, "verified": verified }),
        );
        assert_fields(
            &found,
            json!({ "bytes": bytes.len(), "payload_bytes": sample.blob.len() }),
        );
        let driver = (format != "raw").then_some(sample.device.driver_version);
        assert_fields(
            &found["device"],
            json!({ "vendor": "AMD", "vendor_id": 0x1002 }),
        );
        assert_fields(
            &found["device"],
            json!({ "device_id": 0x73a0, "driver_version": driver }),
        );
        assert_eq!(
            fields(&found),
            "path format kind bytes payload_bytes sound verified error device content_version \
             model keys recipes archive"
        );

        let text = pipewarm("inspect").arg(&file).exits(0).stdout;
        assert_contains(&text, "AMD (0x1002)");
        assert_contains(&text, found["device"]["uuid"].as_str().unwrap());
        assert_eq!(text.contains("unverified"), !verified, "{text}");
        assert_eq!(
            pipewarm("verify --json").arg(&file).json()["files"],
            json!([found])
        );

        let exported = pipewarm("export --json").arg(&file).arg(&out).json();
        assert_fields(
            &exported,
            json!({ "bytes": sample.blob.len(), "verified": verified }),
        );
        assert!(fs::read(&out).unwrap() == sample.blob, "{format}");
    }
    assert!(sample.ours.ends_with(&sample.blob));
}

#[test]
fn a_damaged_file_of_any_format_is_a_bad_cache_and_is_not_exported() {
    let (dir, sample) = (temp(), Sample::on(Radv25));
    let out = write(dir.path(), "out", b"kept");
    for (format, verified, bytes) in sample.files() {
        // A raw blob does not record its length, so only a cut in its header can be detected.
        let cut = if format == "raw" { 20 } else { bytes.len() - 1 };
        let cut = bytes[..cut].to_vec();
        let mut damaged = vec![cut];
        if verified {
            damaged.push(flipped(bytes));
        }
        for bytes in damaged {
            let file = write(dir.path(), "damaged", &bytes);
            let ran = pipewarm("inspect --json").arg(&file).exits(1);
            assert_fields(
                &ran.json(),
                json!({ "format": format, "sound": false, "verified": false }),
            );
            assert_contains(&ran.stderr, ran.json()["error"].as_str().unwrap());
            pipewarm("verify").arg(&file).exits(1);
            pipewarm("export").arg(&file).arg(&out).exits(1);
        }
    }
    assert_eq!(fs::read(out).unwrap(), b"kept");
    assert_eq!(names_in(dir.path()), ["damaged", "out"]);
}

#[test]
fn a_model_shows_both_readings_of_its_toolchain_version() {
    let dir = temp();
    let ours = Label::without_device(PayloadKind::DataGraph).wrap(&model());
    for (format, bytes) in [("raw", model()), ("pipewarm", ours)] {
        let file = write(dir.path(), "model", &bytes);
        let found = pipewarm("inspect --json").arg(&file).json();
        assert_fields(
            &found,
            json!({ "format": format, "kind": "model", "device": null }),
        );
        let header = json!({
            "cache_type": 0,
            "cache_version": 3,
            "toolchain_numbers": [0x3833_2e32, 0, 0],
            "toolchain_text": "2.38",
        });
        assert_eq!(found["model"], header);
        let text = pipewarm("inspect").arg(&file).exits(0).stdout;
        assert_contains(&text, "942878258.0.0");
        assert_contains(&text, "\"2.38\"");

        let out = dir.path().join("out");
        pipewarm("export").arg(&file).arg(&out).exits(0);
        assert_eq!(fs::read(out).unwrap(), model());
    }
}

#[test]
fn a_warm_up_list_is_inspected_and_has_no_blob() {
    let dir = temp();
    let list = record(dir.path(), &["sky", "water"]);
    let file = write(dir.path(), "list", &list);
    let found = pipewarm("inspect --json").arg(&file).json();
    assert_fields(
        &found,
        json!({ "kind": "keys", "keys": 2, "verified": true, "device": null }),
    );
    let refused = pipewarm("export")
        .arg(&file)
        .arg(dir.path().join("out"))
        .exits(1);
    assert_contains(&refused.stderr, "holds no Vulkan data");

    let malformed = Label::without_device(PayloadKind::Keys).wrap(b"x");
    for bytes in [flipped(list), malformed] {
        let ran = pipewarm("inspect --json")
            .arg(write(dir.path(), "list", &bytes))
            .exits(1);
        assert_fields(
            &ran.json(),
            json!({ "kind": "keys", "sound": false, "keys": null }),
        );
    }
}

#[test]
fn verify_goes_on_after_a_bad_file_and_exits_with_the_worst() {
    let dir = temp();
    write(dir.path(), "empty", b"");
    write(dir.path(), "text", &b"not a cache\n".repeat(1000));
    write(dir.path(), "good", &model());
    let verify = |words, code| pipewarm(words).current_dir(&dir).exits(code);

    let files = &verify("verify --json empty text good", 1).json()["files"];
    assert_eq!(column(files, "sound"), json!([false, false, true]));
    assert_eq!(column(files, "bytes"), json!([0, 12_000, 35]));
    let text = verify("verify missing empty good", 2).stdout;
    assert_eq!(text.lines().count(), 3, "{text}");
}

#[test]
fn what_is_not_a_regular_file_is_a_bad_call_and_never_blocks() {
    let dir = temp();
    make_fifo(dir.path().join("fifo"));
    write(dir.path(), "model", &model());
    write(dir.path(), "list", &record(dir.path(), &["sky"]));
    for odd in ["fifo", "."] {
        for words in [
            format!("inspect {odd}"),
            format!("verify {odd}"),
            format!("export {odd} out"),
            format!("export model {odd}"),
            format!("merge-lists {odd} --output out"),
            format!("merge-lists list --output {odd}"),
        ] {
            let ran = pipewarm(&words).arg("--json").current_dir(&dir).exits(2);
            assert_contains(
                &format!("{}{}", ran.json(), ran.stderr),
                "not a regular file",
            );
        }
    }
    assert!(
        fs::metadata(dir.path().join("fifo"))
            .unwrap()
            .file_type()
            .is_fifo()
    );
}

#[test]
fn export_never_replaces_its_source() {
    let dir = temp();
    let bytes = Label::without_device(PayloadKind::DataGraph).wrap(&model());
    let file = write(dir.path(), "file", &bytes);
    symlink(&file, dir.path().join("soft")).unwrap();
    fs::hard_link(&file, dir.path().join("hard")).unwrap();
    for names in [
        "file file",
        "file ./file",
        "file soft",
        "soft file",
        "file hard",
    ] {
        let ran = pipewarm(&format!("export {names}"))
            .current_dir(&dir)
            .exits(2);
        assert_contains(&ran.stderr, "is the file being exported");
    }
    assert_eq!(fs::read(file).unwrap(), bytes);
}

#[test]
fn export_writes_through_a_link_and_names_a_missing_folder() {
    let dir = temp();
    write(dir.path(), "model", &model());
    let target = write(dir.path(), "target", b"old");
    symlink(&target, dir.path().join("link")).unwrap();
    pipewarm("export model link").current_dir(&dir).exits(0);
    assert_eq!(fs::read(target).unwrap(), model());
    let ran = pipewarm("export model no/out").current_dir(&dir).exits(2);
    assert_contains(&ran.stderr, "cannot write no/out");
}

fn keys_in(file: &Path) -> String {
    let file = fs::read(file).unwrap();
    let payload = Container::parse(&file).unwrap().verify().unwrap().payload();
    let list = KeyList::decode(payload).unwrap();
    let keys: Vec<_> = list
        .iter()
        .map(|(key, _)| str::from_utf8(key).unwrap())
        .collect();
    keys.join(" ")
}

#[test]
fn lists_merge_in_order_and_into_one_of_themselves() {
    let dir = temp();
    let first = write(dir.path(), "a", &record(temp().path(), &["sky", "water"]));
    write(dir.path(), "b", &record(temp().path(), &["fire", "sky"]));
    let merged = pipewarm("merge-lists a b --output a --json")
        .current_dir(&dir)
        .json();
    assert_eq!(merged, json!({ "output": "a", "keys": 3, "skipped": [] }));
    assert_eq!(keys_in(&first), "sky water fire");
}

#[test]
fn merging_skips_a_bad_list_and_never_overwrites_it() {
    let dir = temp();
    let list = record(temp().path(), &["sky"]);
    write(dir.path(), "good", &list);
    write(dir.path(), "model", &model());
    let bad = write(dir.path(), "bad", &flipped(list.clone()));
    let merge = |words| pipewarm(words).current_dir(&dir).exits(1);

    merge("merge-lists bad --output out");
    merge("merge-lists good bad --output bad");
    assert_eq!(names_in(dir.path()), ["bad", "good", "model"]);
    assert_eq!(fs::read(bad).unwrap(), flipped(list));

    let merged = merge("merge-lists bad model good --output out --json").json();
    assert_eq!(column(&merged["skipped"], "path"), json!(["bad", "model"]));
    assert_eq!(keys_in(&dir.path().join("out")), "sky");
}

#[test]
fn the_file_commands_need_no_vulkan_loader() {
    let dir = temp();
    // This file is found before the system's loader, and is not a library.
    let loader = write(dir.path(), "libvulkan.so.1", b"");
    write(dir.path(), "cache", &Sample::on(Radv25).ours);
    write(dir.path(), "keys", &record(dir.path(), &["sky"]));
    let without_loader = |words| {
        pipewarm(words)
            .current_dir(&dir)
            .env("LD_LIBRARY_PATH", loader.parent().unwrap())
            .run()
    };
    assert_contains(&without_loader("start --dir .").stderr, "no Vulkan loader");
    for words in [
        "inspect cache",
        "verify cache keys",
        "export cache out",
        "merge-lists keys --output out",
        "list --dir .",
        "prune --dir .",
        "clear --dir .",
    ] {
        let ran = without_loader(words);
        assert_eq!((ran.code, &*ran.stderr), (Some(0), ""), "{words}");
    }
}
