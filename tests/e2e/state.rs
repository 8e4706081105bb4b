//! `analyze --state`: changed settings, damage, failures and `kill -9`.

use std::process::Stdio;

use cachefit_platform::store::{DirectoryStore, Store};

use crate::support::{Folder, advice_of, csv};

/// A log in `whole.csv`, and its halves in `1.csv` and `2.csv`. The first is in the state already.
pub fn half_done() -> Folder {
    let folder = Folder::new();
    folder.run("generate --requests 6000 --days 2 --output whole.csv");
    let log = folder.read("whole.csv");
    let rows: Vec<_> = log.lines().skip(1).collect();
    rows.chunks(3000)
        .zip(1..)
        .for_each(|(rows, number)| folder.write(&format!("{number}.csv"), csv(rows)));
    folder.run("analyze 1.csv --state state");
    folder
}

pub fn files(folder: &Folder) -> Vec<(String, Vec<u8>)> {
    let store = DirectoryStore::new(folder.path("state"));
    store
        .list_all("")
        .unwrap()
        .into_iter()
        .map(|entry| (entry.key.clone(), store.get(&entry.key).unwrap().unwrap().to_vec()))
        .collect()
}

#[test]
fn a_failed_run_leaves_the_state_as_it_was() {
    let (folder, failures) = (
        half_done(),
        [
            "2.csv missing.csv",
            "2.csv junk.csv",
            "2.csv --egress-price x",
            "2.csv --report no/where.html",
        ],
    );
    folder.write("junk.csv", "time,key,size\nsoon,a,b\n");
    assert!(folder.failure("analyze 2.csv --state s3://b/state").contains("a local folder"));
    let before = files(&folder);
    for failure in failures {
        folder.failure(&format!("analyze --state state {failure}"));
        assert!(files(&folder) == before, "{failure}");
    }
}

#[test]
fn new_prices_keep_the_state_and_a_new_block_size_starts_a_lineage_beside_it() {
    let folder = half_done();
    let other = folder.json("analyze 2.csv --state state --block-size 1MiB");
    assert_eq!(other["input"]["gets"], 3000);
    assert!(other["warnings"].to_string().contains("block_size was 4194304 and is 1048576"));
    let cheaper = folder.json("analyze 2.csv --state state --prices cross-region --rule macaron");
    assert_eq!(cheaper["input"]["gets"], 6000);
    assert_eq!(cheaper["curves"]["mrc"], folder.json("analyze whole.csv")["curves"]["mrc"]);
}

#[test]
fn damage_is_named_and_rolling_back_loses_nothing() {
    let folder = half_done();
    folder.run("analyze 2.csv --state state");
    let (key, mut bytes) =
        files(&folder).into_iter().rfind(|file| file.0.starts_with("state/")).unwrap();
    bytes[40] ^= 1;
    folder.write(&format!("state/{key}"), bytes);
    let error = folder.failure("analyze 2.csv --state state");
    assert!(
        error.contains(&format!("{key} is damaged: its checksum does not match"))
            && error.contains("--roll-back"),
        "{error}"
    );
    assert_eq!(
        advice_of(&folder.json("analyze 2.csv --state state --roll-back")),
        advice_of(&folder.json("analyze whole.csv"))
    );
}

#[test]
fn records_for_windows_that_have_closed_are_counted_as_late() {
    let folder = half_done();
    folder.write(
        "old.csv",
        csv(["1767571201,GET,old,5,,", "1767571202,GET,old,5,,", "5,GET,stray,5,,"]),
    );
    let input = &folder.json("analyze old.csv --state state")["input"];
    assert_eq!(
        [&input["gets"], &input["late_lines"], &input["ignored_lines"]["stray_time"]],
        [3002, 2, 1]
    );
}

#[test]
fn kill_9_at_any_moment_is_survived() {
    let line = "analyze 2.csv --state state --caches-per-invocation 3";
    let (mut killed, expected) = (0, advice_of(&half_done().json("analyze whole.csv")));
    // The files in the state folder show how far a run has come, whatever the machine's speed.
    for new_files in [1, 2, 4, 8, 16, 24, 30] {
        let folder = half_done();
        let count = || {
            DirectoryStore::new(folder.path("state"))
                .list_all("")
                .map_or(0, |entries| entries.len())
        };
        let (enough, mut run) =
            (count() + new_files, folder.command(line).stdout(Stdio::null()).spawn().unwrap());
        while run.try_wait().unwrap().is_none() && count() < enough {}
        run.kill().unwrap();
        killed += u32::from(!run.wait().unwrap().success());
        assert_eq!(advice_of(&folder.json(line)), expected, "after {new_files} files");
    }
    assert!(killed > 0);
}

#[test]
fn no_object_name_or_client_address_reaches_the_state_or_a_result() {
    let folder = Folder::new();
    folder.run("generate --format s3 --requests 500 --output log");
    folder.write(
        "log",
        folder.read("log").replace("data/", "secret/") + "secret/cut-short 192.0.2.1\n",
    );
    let printed = folder.run("analyze log --state state --json --report page.html --exclude-cidr 192.0.2.3 --exclude-prefix secret/1");
    for content in files(&folder)
        .into_iter()
        .map(|file| String::from_utf8_lossy(&file.1).into_owned())
        .chain([printed, folder.read("page.html")])
    {
        assert!(!content.contains("secret") && !content.contains("192.0.2"));
    }
}
