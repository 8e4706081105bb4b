//! `cachefit export`. nginx runs with its settings in `proxy/tests/clients`.

use serde_json::{Value, json};

use crate::support::Folder;

/// With `advice.json`: 10 GiB in blocks of 256 KiB, kept for one or two days.
fn advised(change: impl FnOnce(&mut Value)) -> Folder {
    let folder = Folder::new();
    folder.run("generate --requests 3000 --output log.csv");
    let mut answer = folder.json("analyze log.csv --block-size 256KiB --state state");
    answer["osc"]["size_bytes"] = json!(10_u64 << 30);
    answer["osc"]["ttl_seconds"] = json!(172_800);
    answer["osc"]["ttl_by_reads"] = json!([{ "min_reads": 1, "ttl_seconds": 86_400 }, { "min_reads": 2, "ttl_seconds": 172_800 }]);
    change(&mut answer);
    folder.write("advice.json", answer.to_string());
    folder
}

/// The settings, and the comments as one text.
fn exported(folder: &Folder, line: &str) -> (String, String) {
    let text = folder.run(&format!("export {line}"));
    let (comments, settings): (Vec<_>, _) = text.lines().partition(|line| line.starts_with('#'));
    (settings.join("\n"), comments.join("").replace('#', ""))
}

#[test]
fn each_cache_gets_the_size_in_its_units_and_is_told_what_it_lacks() {
    let folder = advised(|_| ());
    for (cache, expected, lack) in [
        ("nginx", &["max_size=10240m inactive=172800s", "slice 256k;"][..], "unsigned reads"),
        ("mountpoint", &["--max-cache-size 10240 "], "--block-size 1MiB"),
        (
            "juicefs",
            &["--block-size 256 ", "--cache-size 10240 --cache-expire 172800s"],
            "formatted",
        ),
        ("rclone", &["--vfs-cache-max-size 10240M --vfs-cache-max-age 172800s"], "no block size"),
        ("alluxio", &["store.sizes=10240MB", "page.size=256KB"], "deletes from the origin"),
    ] {
        let (settings, notes) = exported(&folder, &format!("{cache} advice.json"));
        assert!(
            expected.iter().all(|it| settings.contains(it)) && !settings.contains("ttl"),
            "{settings}"
        );
        let said = [lack, "no TTL by read count", "this size costs $0.80 a month"];
        assert!(said.iter().all(|it| notes.contains(it)), "{notes}");
    }
}

#[test]
fn a_size_alone_overrides_a_caches_own_short_idle_time() {
    let folder = advised(|answer| answer["osc"]["ttl_seconds"] = Value::Null);
    for cache in ["nginx", "rclone"] {
        assert!(exported(&folder, &format!("{cache} advice.json")).0.contains("315360000s"));
    }
    assert!(!exported(&folder, "juicefs advice.json").0.contains("expire"));
}

#[test]
fn no_cache_gives_no_settings() {
    let folder = advised(|answer| answer["osc"]["size_bytes"] = json!(0));
    let (settings, notes) = exported(&folder, "mountpoint advice.json");
    assert!(settings.is_empty() && notes.contains("no cache"));
}

#[test]
fn it_takes_a_state_folder_and_names_what_is_wrong() {
    let folder = advised(|_| ());
    assert_eq!(exported(&folder, "nginx state"), exported(&folder, "nginx state/latest.json"));
    for (line, cause) in [
        ("nginx log.csv", "log.csv is not a recommendation"),
        ("nginx absent.json", "there is no file absent.json"),
        ("varnish advice.json", "possible values: nginx"),
        ("nginx advice.json --cache-dir /a;b", "an absolute path"),
    ] {
        assert!(folder.failure(&format!("export {line}")).contains(cause), "{line}");
    }
}
