//! `--roll-back`, a damaged manifest, and `status` on a state folder.

use cachefit_platform::store::Store;
use serde_json::json;

use crate::state::{files, half_done};
use crate::support::{Folder, START, advice_of};
use crate::world::{HOUR, World, local_advice};

fn damage(folder: &Folder, is_wanted: impl Fn(&str) -> bool) {
    let (key, mut bytes) = files(folder).into_iter().find(|file| is_wanted(&file.0)).unwrap();
    bytes[40] ^= 1;
    folder.write(&format!("state/{key}"), bytes);
}

#[test]
fn rolling_back_says_what_it_undid_and_leaves_those_logs_out() {
    let folder = half_done();
    let first = advice_of(&folder.json("analyze 1.csv"));
    folder.run("analyze 1.csv 2.csv --state state");
    let back = folder.json("analyze 1.csv 2.csv --state state --roll-back");
    let said = back["warnings"].to_string();
    assert!(
        said.contains("Undid the last run, which read 1 file and added 3,000 records"),
        "{said}"
    );
    assert!(said.contains("Left out 2.csv"), "{said}");
    assert_eq!(advice_of(&back), first);
    assert_eq!(advice_of(&folder.json("analyze 1.csv --state state")), first);
    assert!(folder.failure("analyze --state state --roll-back").contains("no earlier commit"));
    assert_eq!(folder.json("analyze 2.csv --state state")["input"]["gets"], 6000);
}

#[test]
fn rolling_back_reads_the_logs_that_replace_the_wrong_ones_or_changes_nothing() {
    let folder = half_done();
    folder.write("wrong.csv", folder.read("2.csv").replace("GET", "PUT"));
    folder.run("analyze wrong.csv --state state");
    let before = files(&folder);
    folder.failure("analyze missing.csv --state state --roll-back");
    assert!(files(&folder) == before);
    assert_eq!(
        advice_of(&folder.json("analyze wrong.csv 2.csv --state state --roll-back")),
        advice_of(&folder.json("analyze whole.csv"))
    );
}

#[test]
fn status_shows_a_state_folders_last_answer() {
    let folder = half_done();
    let first = folder.json("status state");
    assert_eq!(advice_of(&first), advice_of(&folder.json("analyze 1.csv")));
    let second = folder.json("analyze 2.csv --state state --prices cross-region");
    assert_eq!(folder.json("status state"), second);

    let undone = folder.json("analyze --state state --roll-back");
    assert!(
        undone["summary"].as_str().unwrap().contains("The state has 3,000 records, up to 2026-")
    );
    assert_eq!(folder.json("status state"), first);
    assert!(folder.failure("status elsewhere").contains("no folder elsewhere"));
    assert!(folder.failure("status .").contains("analyze --state"));
}

#[test]
fn a_damaged_manifest_is_restored_from_its_copy() {
    let folder = half_done();
    let whole = advice_of(&folder.json("analyze 2.csv --state state"));
    damage(&folder, |key| key.starts_with("manifests/"));
    let error = folder.failure("analyze 2.csv --state state");
    assert!(error.contains("is damaged; restore it from its copy with --roll-back"), "{error}");
    let restored = folder.json("analyze --state state --roll-back");
    assert!(restored["summary"].as_str().unwrap().contains("undid no run"));
    assert_eq!(advice_of(&folder.json("analyze 1.csv --state state")), whole);
    // The way back came with it.
    assert_eq!(folder.json("analyze 1.csv --state state --roll-back")["input"]["gets"], 3000);
}

#[test]
fn without_a_sound_copy_the_way_back_is_a_new_lineage() {
    let folder = half_done();
    damage(&folder, |key| key.starts_with("manifests/"));
    damage(&folder, |key| key.ends_with("/manifest"));
    for flags in ["", "--roll-back"] {
        let error = folder.failure(&format!("analyze 2.csv --state state {flags}"));
        assert!(error.contains("a new --lineage") && !error.contains("--roll-back"), "{error}");
    }
    assert_eq!(folder.json("analyze whole.csv --state state --lineage 2")["input"]["gets"], 6000);
}

#[test]
fn a_stack_restores_its_manifest_too() {
    let world = World::default();
    let functions = world.functions("");
    (0..4).for_each(|hour| world.deliver_hour(hour));
    functions.run_at(START + 4 * HOUR).unwrap();
    world.work.put(&world.keys("manifests/")[0], "cut".into()).unwrap();
    (4..8).for_each(|hour| world.deliver_hour(hour));
    assert!(functions.run_at(START + 9 * HOUR).unwrap_err().to_string().contains("roll_back"));
    functions.send(&json!({ "action": "roll_back" }), None).unwrap();
    functions.run_at(START + 9 * HOUR).unwrap();
    assert_eq!(advice_of(&world.latest()), local_advice(8));
}

#[test]
fn a_lost_manifest_is_not_taken_for_a_new_state() {
    let folder = half_done();
    std::fs::remove_dir_all(folder.path("state/manifests")).unwrap();
    assert!(folder.failure("analyze 2.csv --state state").contains("is missing; restore it"));
    assert_eq!(folder.json("analyze 2.csv --state state --roll-back")["input"]["gets"], 6000);
}

#[test]
fn a_header_that_the_undone_run_read_leaves_no_other_file_out() {
    let folder = half_done();
    folder.write("begun.csv", crate::support::csv(["1767657600,GET,new,29809,,"]).trim_end());
    folder.run("analyze begun.csv --state state");
    assert_eq!(folder.json("analyze 2.csv --state state --roll-back")["input"]["gets"], 6000);
}
