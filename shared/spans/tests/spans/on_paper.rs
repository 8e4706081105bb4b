//! Slack and forecasts that were worked out on paper.

use crate::writers::spans;
use crate::{delayed, forecasts, model, slacks};

const SERIAL: &str = "1 0 web 0 100; 2 1 a 10 40; 3 1 b 45 90";
const PARALLEL: &str = "1 0 web 0 100; 2 1 a 10 40; 3 1 b 10 90";
/// `a` and then `b`, beside `c`. Within `a`, `x` runs beside `y`.
const NESTED: &str =
    "1 0 web 0 200; 2 1 a 0 80; 3 1 b 80 150; 4 1 c 5 190; 5 2 x 10 30; 6 2 y 10 75";

#[test]
fn serial_calls_have_no_slack_and_their_changes_add_up() {
    assert_eq!(slacks(&[SERIAL]), "web:0 a:0 b:0");
    assert_eq!(
        forecasts(&[SERIAL], ["", "a=7ms", "a=7ms b=20ms", "a=-10ms", "a=7ms a=3ms"]),
        [100.0, 107.0, 127.0, 90.0, 110.0]
    );
}

#[test]
fn a_call_cannot_take_less_than_no_time() {
    assert_eq!(forecasts(&[SERIAL], ["a=-1s", "a=-1s b=-1s"]), [70.0, 25.0]);
}

#[test]
fn the_shorter_of_two_parallel_calls_is_free_until_it_is_the_longer() {
    assert_eq!(slacks(&[PARALLEL]), "web:0 a:50 b:0");
    assert_eq!(
        forecasts(&[PARALLEL], ["a=50ms", "a=65ms", "b=5ms", "a=65ms b=5ms", "a=-20ms"]),
        [100.0, 115.0, 105.0, 115.0, 100.0]
    );
}

#[test]
fn slack_comes_down_the_tree_and_a_chain_shares_it() {
    assert_eq!(slacks(&[NESTED]), "web:0 a:40 x:85 y:40 c:0 b:40");
    assert_eq!(
        forecasts(&[NESTED], ["x=85ms", "x=90ms", "y=30ms", "y=30ms b=30ms", "c=-100ms"]),
        [200.0, 205.0, 200.0, 220.0, 160.0]
    );
}

#[test]
fn a_speed_up_pays_only_until_the_critical_path_changes() {
    assert_eq!(forecasts(&[PARALLEL], ["b=-30ms", "b=-50ms", "b=-70ms"]), [70.0, 50.0, 50.0]);
    let slack = delayed(&model(&spans(&[PARALLEL])), "b=-70ms");
    let calls = slack.endpoints[0].calls.iter().map(|it| &it.slack);
    let both: Vec<_> = calls.map(|it| (it.slack_ms, it.predicted_slack_ms)).collect();
    assert_eq!(both, [(0.0, 0.0), (50.0, 0.0), (0.0, 20.0)]);
}

#[test]
fn the_critical_path_is_the_commonest_and_each_request_keeps_its_own_times() {
    let a_is_slow = "1 0 web 0 130; 2 1 a 10 120; 3 1 b 10 30";
    let slack = delayed(&model(&spans(&[PARALLEL, a_is_slow, PARALLEL, PARALLEL])), "a=20ms");
    let endpoint = &slack.endpoints[0];
    let path: Vec<_> = endpoint.critical_path.iter().map(|it| &it.service).collect();
    assert_eq!(path, ["web", "b"]);
    let marks: Vec<_> = endpoint.calls.iter().map(|it| it.on_critical_path).collect();
    assert_eq!(marks, [true, false, true]);
    assert_eq!(endpoint.critical_path_share, 0.75);
    let a = &endpoint.calls[1].slack;
    assert_eq!((a.slack_ms, a.safe_slack_ms, a.critical_share), (50.0, 0.0, 0.25));
    assert_eq!([74, 75].map(|at| slack.observed_ms[at]), [100.0, 130.0]);
    assert_eq!([74, 75].map(|at| slack.predicted_ms[at]), [100.0, 150.0]);
}

#[test]
fn calls_that_usually_overlap_are_parallel_even_where_one_happens_to_end_first() {
    let by_chance = "1 0 web 0 100; 2 1 a 10 11; 3 1 b 12 90";
    let usual = "1 0 web 0 100; 2 1 a 10 40; 3 1 b 12 90";
    let slack = delayed(&model(&spans(&[usual, by_chance, usual])), "a=30ms");
    assert_eq!(slack.predicted_ms, [100.0; 99]);
    assert_eq!(forecasts(&[by_chance], ["a=30ms"]), [130.0]);
}

#[test]
fn a_loop_pays_for_each_call_a_fan_out_once_and_a_pool_for_each_round() {
    let in_a_loop = "1 0 web 0 40; 2 1 a 0 10; 3 1 a 10 20; 4 1 a 20 30; 5 1 a 30 40";
    let at_once = "1 0 web 0 40; 2 1 a 0 10; 3 1 a 0 20; 4 1 a 1 30; 5 1 a 1 40";
    let two_workers = "1 0 web 0 45; 2 1 a 0 20; 3 1 a 0 25; 4 1 a 20 40; 5 1 a 25 45";
    let delayed = [in_a_loop, at_once, two_workers].map(|it| forecasts(&[it], ["a=100ms"])[0]);
    assert_eq!(delayed, [440.0, 140.0, 245.0]);
}

#[test]
fn a_delay_is_for_calls_from_another_service_and_counts_once_for_both_sides() {
    let inner = "1 0 web 0 100; 2 1 web/get 5 95 client; 3 2 a 10 90 server; 4 3 a/work 20 80";
    assert_eq!(forecasts(&[inner], ["a=10ms", "a=-85ms", "web=10ms"]), [110.0, 15.0, 100.0]);
    let warnings = delayed(&model(&spans(&[inner])), "web=10ms").warnings;
    assert!(warnings.iter().any(|it| it.starts_with("No other service calls web")));
}

#[test]
fn each_endpoint_has_its_own_tree() {
    let other = "1 0 web/other 0 500; 2 1 a 0 480; 3 1 b 0 100";
    let slack = delayed(&model(&spans(&[PARALLEL, other, PARALLEL])), "a=40ms");
    let each = slack.endpoints.iter().map(|it| (it.requests, it.predicted_ms[49]));
    assert_eq!(each.collect::<Vec<_>>(), [(2, 100.0), (1, 540.0)]);
    assert_eq!([49, 98].map(|at| slack.predicted_ms[at]), [100.0, 540.0]);
}
