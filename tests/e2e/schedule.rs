//! Scheduled runs: each log object once, each window once.

use std::time::Instant;

use cachefit_logs::format_time;
use cachefit_platform::ErrorKind;
use cachefit_platform::store::Store;
use serde_json::json;

use crate::support::{DAY, START, advice_of, csv, number};
use crate::world::{HOUR, World, delivery_key, event_time_key, hour_of_log, local_advice};

fn after_hours(hours: u64) -> World {
    let world = World::default();
    for hour in 0..hours {
        world.deliver_hour(hour);
        world.functions("").run_at(START + (hour + 1) * HOUR).unwrap();
    }
    world
}

#[test]
fn hourly_runs_equal_one_local_run_and_publish_a_history_a_page_and_metrics() {
    let world = after_hours(30);
    world.functions("").run_at(START + 31 * HOUR).unwrap();
    let latest = world.latest();
    assert_eq!(advice_of(&latest), local_advice(30));
    assert_eq!((world.keys("history/").len(), world.keys("latest.html").len()), (30, 1));
    assert_eq!(
        [world.metric("OscSizeBytes"), world.metric("LagSeconds")].map(|it| number(&it)),
        [number(&latest["osc"]["size_bytes"]), 0.0]
    );
    assert!(
        latest["analysis_cost"]["measured"] == true
            && number(&latest["analysis_cost"]["lambda_usd"]) > 0.0
    );
}

#[test]
fn objects_that_appear_among_older_ones_are_taken_once() {
    let world = World::default();
    for hour in 0..27 {
        // Later objects sort earlier, and each hour's second half comes an hour after its first.
        for (hour_of_events, half) in [(hour, 0), (hour.max(1) - 1, 1)]
            .into_iter()
            .filter(|&(events, half)| events < 26 && hour + 1 > half)
        {
            let key =
                event_time_key(START + hour_of_events * HOUR, (100 - hour_of_events) * 2 + half);
            world.deliver(
                &key,
                &hour_of_log(hour_of_events)[half as usize],
                START + (hour + 1) * HOUR - 1,
            );
        }
        world.functions("").run_at(START + (hour + 1) * HOUR).unwrap();
    }
    assert_eq!(advice_of(&world.latest()), local_advice(26));
}

#[test]
fn a_repeated_event_changes_nothing_and_quiet_hours_advance_the_windows() {
    let world = after_hours(3);
    let before = world.keys("");
    assert_eq!(world.functions("").run_at(START + 3 * HOUR).unwrap()["outcome"], "unchanged");
    assert_eq!(world.keys(""), before);
    world.functions("").run_at(START + 5 * HOUR).unwrap();
    let state = world.keys("state/").pop();
    assert_eq!(world.functions("").run_at(START + 3 * DAY).unwrap()["windows_closed"], 67);
    assert_eq!(
        (&world.latest()["as_of"], world.keys("state/").pop()),
        (&json!("2026-01-07T23:00:00Z"), state)
    );
}

#[test]
fn late_stray_malformed_and_unreadable_are_each_counted_and_block_nothing() {
    let (world, time) = (after_hours(5), START + 6 * HOUR - 1);
    let before = number(&world.latest()["input"]["used_lines"]);
    let rows = [
        format!("{START},GET,late,1,,"),
        "0,GET,old,1,,".to_owned(),
        "2999-01-01,GET,future,1,,".to_owned(),
        "oops".to_owned(),
    ];
    world.logs.put_at(&delivery_key(time, 1), vec![0x1f, 0x8b, 8, 9, 9].into(), time);
    world.deliver(&delivery_key(time, 2), csv(rows), time);
    world.functions("").run_at(time + 1).unwrap();
    assert_eq!(
        ["LateRecords", "MalformedRecords", "UnreadableObjects"]
            .map(|name| number(&world.metric(name))),
        [1.0; 3]
    );
    let latest = world.latest();
    assert_eq!(
        [
            &latest["input"]["ignored_lines"]["before_look_back"],
            &latest["input"]["ignored_lines"]["stray_time"]
        ],
        [1, 1]
    );
    assert_eq!(
        (number(&latest["input"]["used_lines"]), &latest["as_of"]),
        (before + 1.0, &json!("2026-01-05T05:00:00Z"))
    );
    assert!(latest["warnings"].to_string().contains(&delivery_key(time, 1)));
    world.functions("").run_at(time + 1 + HOUR).unwrap();
    assert_eq!(world.metric("UnreadableObjects"), 0.0);
}

#[test]
fn a_backlog_is_worked_off_in_steps_and_spread_over_invocations_with_the_same_result() {
    let world = World::default();
    (0..20).for_each(|hour| world.deliver_hour(hour));
    // Three invocations of three objects each make one step, and the deadline allows no second.
    let (functions, event) = (
        world.functions("parse_share = '200KiB'\nconcurrency = 3"),
        json!({ "time": format_time(START + 21 * HOUR) }),
    );
    let outcomes: Vec<_> = (0..5)
        .map(|_| functions.send(&event, Some(Instant::now())).unwrap())
        .map(|ran| (ran["outcome"].clone(), world.metric("LagSeconds")))
        .collect();
    assert!(
        outcomes[..4].iter().all(|(outcome, lag)| outcome == "behind" && number(lag) > 0.0),
        "{outcomes:?}"
    );
    assert_eq!(outcomes[4], (json!("committed"), json!(0.0)));
    assert_eq!(
        (advice_of(&world.latest()), &world.latest()["input"]["late_lines"]),
        (local_advice(20), &json!(0))
    );
}

#[test]
fn the_first_run_looks_back_only_so_far() {
    let world = World::default();
    [0, 30, 60].into_iter().for_each(|hour| world.deliver_hour(hour));
    assert_eq!(world.functions("").run_at(START + 3 * DAY).unwrap()["log_objects"], 4);
}

#[test]
fn new_prices_need_no_reset_and_a_new_block_size_starts_a_lineage_and_says_so() {
    let world = after_hours(4);
    let old = world.latest();
    let cheaper = world.functions("egress_price = 0.01").run_at(START + 5 * HOUR).unwrap();
    assert_eq!(
        (&cheaper["lineage"], &world.latest()["prices"]["origins"][0]["egress_per_gb"]),
        (&old["commit"]["lineage"], &json!(0.01))
    );
    let other = world.functions("block_size = '16KiB'").run_at(START + 5 * HOUR).unwrap();
    assert!(other["lineage"] != cheaper["lineage"] && other["log_objects"] == 8);
    assert!(world.latest()["warnings"].to_string().contains("block_size was 4194304 and is 16384"));
    let back = world.functions("").run_at(START + 6 * HOUR).unwrap();
    assert_eq!(
        [&back["lineage"], &back["log_objects"], &world.latest()["commit"]["lineage"]],
        [&cheaper["lineage"], &json!(0), &cheaper["lineage"]]
    );
}

#[test]
fn damaged_state_is_named_the_last_advice_stands_and_rolling_back_loses_nothing() {
    let world = after_hours(6);
    let (before, key) = (world.latest(), world.keys("state/").pop().unwrap());
    world.work.put(&key, "scribble".into()).unwrap();
    let error = world.functions("").run_at(START + 7 * HOUR).unwrap_err();
    assert!(error.kind == ErrorKind::StateDamaged && error.to_string().starts_with(&key));
    assert_eq!(world.latest(), before);
    world.functions("").send(&json!({ "action": "roll_back" }), None).unwrap();
    world.functions("").run_at(START + 7 * HOUR).unwrap();
    assert_eq!(advice_of(&world.latest()), local_advice(6));
}

#[test]
fn a_deployed_coordinator_does_not_read_files_for_its_callers() {
    let refused = World::default()
        .functions("")
        .send(&json!({ "action": "analyze", "logs": ["Cargo.toml"] }), None);
    assert_eq!(refused.unwrap_err().kind, ErrorKind::BadPayload);
}

#[test]
fn a_month_of_runs_leaves_storage_flat_apart_from_the_history() {
    let (world, mut by_day) = (World::default(), Vec::new());
    for hour in 0..30 * 24 {
        world.deliver_hour(hour);
        if hour % 3 == 2 {
            world.functions("").run_at(START + (hour + 1) * HOUR).unwrap();
        }
        if hour % 24 == 23 {
            let files = world
                .work
                .list_all("")
                .unwrap()
                .into_iter()
                .filter(|entry| !entry.key.starts_with("history/"));
            by_day
                .push(files.fold((0, 0), |(count, bytes), entry| (count + 1, bytes + entry.bytes)));
        }
    }
    let most = |days: &[(u64, u64)]| {
        days.iter().fold((0, 0), |most, day| (most.0.max(day.0), most.1.max(day.1)))
    };
    let (early, late) = (most(&by_day[5..12]), most(&by_day[12..]));
    assert!(late.0 <= early.0 && late.1 < early.1 + early.1 / 10, "{by_day:?}");
}

#[test]
fn a_few_lines_that_read_very_many_blocks_are_worked_off_in_steps_too() {
    // Each hour reads 12 million blocks, and one line more than can be replayed at all.
    let run = |deadline: Option<Instant>| {
        let world = World::default();
        let read =
            |hour: u64, blocks: u64| format!("{},GET,a,{},,", START + hour * HOUR, blocks << 10);
        let log = csv((0..4).map(|hour| read(hour, 12_000_000)).chain([read(1, 17_000_000)]));
        world.deliver(&delivery_key(START + 4 * HOUR - 1, 0), log, START + 4 * HOUR - 1);
        let functions = world.functions("block_size = '1KiB'\nsample_rate = 0.00001");
        let event = json!({ "time": format_time(START + 5 * HOUR) });
        let ran = [0, 1].map(|_| functions.send(&event, deadline).unwrap());
        (ran.map(|ran| ran["windows_closed"].as_u64().unwrap()), world.latest())
    };
    let ((hurried, in_two_runs), (calm, in_one)) = (run(Some(Instant::now())), run(None));
    assert_eq!((hurried[1], calm[1], hurried[0] + 1), (1, 0, calm[0]));
    assert_eq!(advice_of(&in_two_runs), advice_of(&in_one));
    assert_eq!([&in_one["input"]["gets"], &in_one["input"]["malformed_lines"]], [4, 1]);
    assert_eq!(in_one["analysis_cost"]["measured"], false, "catching up is no usual run");
}

#[test]
fn a_wrong_format_fails_the_run_and_uses_up_no_log() {
    let world = World::default();
    (0..6).for_each(|hour| world.deliver_hour(hour));
    let error = world.functions("format = 's3'").run_at(START + 7 * HOUR).unwrap_err();
    assert_eq!(error.kind, ErrorKind::BadLog);
    world.functions("").run_at(START + 7 * HOUR).unwrap();
    assert_eq!(advice_of(&world.latest()), local_advice(6));
}
