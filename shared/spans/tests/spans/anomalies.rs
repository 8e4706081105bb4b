//! Traces that are not trees, or whose clocks disagree.

use cachefit_spans::{Account, Model, Scope};

use crate::writers::{jaeger, spans, zipkin};
use crate::{delayed, forecasts, model, model_of, read, slacks};

const WHOLE: &str = "1 0 web 0 100; 2 1 a 10 40";

fn account(traces: &[&str]) -> Account {
    model(&spans(traces)).account
}

#[test]
fn a_span_without_its_parent_is_left_out_with_what_is_below_it() {
    let cut = "1 0 web 0 100; 3 2 a 10 40; 4 3 b 20 30";
    let account = account(&[cut]);
    assert_eq!((account.used_spans, account.orphaned_spans), (1, 2));
    assert!(account.warnings().iter().any(|it| it.contains("2 spans at or below a missing")));
}

#[test]
fn a_fragment_is_no_request_unless_most_traces_lack_a_root() {
    let fragment = "2 9 a 0 30; 3 2 b 5 25; 4 8 c 0 10";
    let few = account(&[WHOLE, WHOLE, fragment]);
    assert_eq!((few.requests, few.rootless_traces, few.orphaned_spans), (2, 1, 3));
    let most = account(&[fragment]);
    assert_eq!((most.requests, most.used_spans, most.orphaned_spans), (1, 2, 1));
    assert_eq!(forecasts(&[fragment], ["b=5ms"]), [35.0]);
}

#[test]
fn a_repeated_span_counts_once() {
    let twice = "1 0 web 0 100; 2 1 a 10 40; 2 1 a 10 40; 1 0 web 0 100";
    assert_eq!((account(&[twice]).repeated_spans, account(&[twice]).requests), (2, 1));
    assert_eq!(forecasts(&[twice], ["a=5ms"]), [105.0]);
}

#[test]
fn cycles_are_left_out() {
    let account = account(&["1 0 web 0 100; 2 3 a 0 9; 3 2 b 0 9; 4 3 c 0 9; 5 5 d 0 9"]);
    assert_eq!((account.used_spans, account.cyclic_spans), (1, 4));
    let only = read(&[jaeger(&spans(&["2 3 a 0 9; 3 2 b 0 9"])).as_bytes()]).unwrap();
    let error = Model::of(only, Scope::default()).err().unwrap();
    assert!(error.contains("no trace has a root") && error.contains("2 in cycles"), "{error}");
}

#[test]
fn a_service_with_a_skewed_clock_gives_the_same_answers() {
    let with_clock = |by: i32| {
        let [a, b, c, d, e, f] = [12, 88, 20, 40, 20, 70].map(|time| time + by);
        format!(
            "1 0 web 0 100; 2 1 web 10 90 client; 3 2 a {a} {b} server; 4 3 x {c} {d}; 5 3 y {e} {f}"
        )
    };
    for (by, moved) in [(0, 0), (-5000, 1), (5000, 1), (5, 1)] {
        let trace = with_clock(by);
        assert_eq!(account(&[&trace]).skewed_spans, moved);
        assert_eq!(slacks(&[&trace]), "web:0 web:0 a:0 x:30 y:0");
        assert_eq!(forecasts(&[&trace], ["x=40ms", "a=-10ms"]), [110.0, 90.0]);
    }
}

#[test]
fn nothing_waits_for_a_call_that_outlives_its_parent_or_only_follows_it() {
    let trace = "1 0 web 0 100; 2 1 a 10 40; 3 1 late 50 300; 4 1 next 50 60 follows; \
                 5 1 queue 60 70 consumer; 6 3 below 60 70";
    assert_eq!(account(&[trace]).outliving_spans, 1);
    assert_eq!(forecasts(&[trace], ["late=1s next=1s queue=1s below=1s", "a=1ms"]), [100.0, 101.0]);
    let slack = delayed(&model(&spans(&[trace])), "");
    let left: Vec<_> = slack.endpoints[0].not_awaited.iter().map(|it| &it.service).collect();
    assert_eq!(left, ["late", "next", "queue"]);
    assert_eq!(slack.calls.len(), 2);
}

#[test]
fn zipkins_two_sides_of_a_call_share_an_id() {
    let trace = "1 0 web 0 100 server; 2 1 web 10 90 client; 2 1 a 15 85 server; 3 2 a 20 50 client; \
                 3 2 b 25 45 server";
    let slack = delayed(&model_of(&zipkin(&spans(&[trace]))), "a=1ms b=10ms");
    let depths: Vec<_> = slack.endpoints[0].calls.iter().map(|it| it.depth).collect();
    assert_eq!((slack.input.repeated_spans, depths), (0, vec![0, 1, 2, 3, 4]));
    assert_eq!(slack.predicted_ms[49], 111.0);
}

#[test]
fn a_chain_is_cut_at_the_limit_of_depth() {
    let chain: Vec<_> = (1..=5000).map(|id| format!("{id} {} s{} 0 9", id - 1, id % 2)).collect();
    let slack = delayed(&model(&spans(&[chain.join(";")])), "s0=1ms");
    assert_eq!((slack.input.used_spans, slack.input.too_deep_spans), (1000, 4000));
    assert_eq!(slack.predicted_ms[49], 509.0);
}

#[test]
fn siblings_that_all_have_other_names_keep_their_order() {
    let calls = (1..=2000).map(|at| format!("; {} 1 a/get-{at} {} {at}", at + 1, at - 1));
    let trace = format!("1 0 web 0 2000{}", calls.collect::<String>());
    assert_eq!(forecasts(&[&trace], ["a=1ms"]), [4000.0]);
}

#[test]
fn endpoints_are_chosen_by_pattern() {
    let text = jaeger(&spans(&["1 0 web/GET-cart 0 10", "1 0 web/health 0 1; 2 1 a 0 1"]));
    let only = |pattern: &str, excluded: &str| {
        let (endpoints, excluded_endpoints) = (vec![pattern.to_owned()], vec![excluded.to_owned()]);
        let scope = Scope { endpoints, excluded_endpoints, ..Scope::default() };
        let model = Model::of(read(&[text.as_bytes()]).unwrap(), scope);
        model.map(|it| (it.account.requests, it.account.filtered_spans))
    };
    assert_eq!([only("web get*art", "x"), only("WEB", "x")], [Ok((1, 2)), Ok((2, 0))]);
    assert_eq!(only("web", "cart"), Ok((1, 1)));
    assert!(only("cart*get", "x").unwrap_err().ends_with("there are web GET-cart, web health"));
}

#[test]
fn a_client_waits_for_a_server_that_closes_its_span_late_but_not_for_its_later_work() {
    let trace = "1 0 web 0 20; 2 1 web 2 14 client; 3 2 a 2.5 30 server; 4 3 b 3 13; 5 3 c 15 29";
    assert_eq!(forecasts(&[trace], ["a=40ms", "b=40ms", "c=40ms"]), [60.0, 60.0, 20.0]);
}

#[test]
fn a_call_outlives_the_middleware_that_began_it_and_still_counts() {
    let trace = "1 0 web 0 100; 2 1 web/handler 1 2; 3 2 web/S3.GetObject 1.5 98 client";
    assert_eq!((account(&[trace]).outliving_spans, forecasts(&[trace], ["S3=40ms"])), (1, [140.0]));
}

#[test]
fn without_clients_spans_skew_is_told_from_a_call_that_is_left_behind() {
    let left = "1 0 web 0 100; 2 1 a 10 90 server; 3 1 b 95 160 server";
    assert_eq!(forecasts(&[left], ["b=1s", "a=-50ms"]), [100.0, 50.0]);
    let warnings = delayed(&model(&spans(&[left])), "b=1s").warnings;
    assert!(warnings.iter().any(|it| it.starts_with("Nothing waits for 100% of the calls to b")));
    let behind = "1 0 web 0 100; 2 1 a 5 55 server; 3 1 b -140 -105 server";
    let ahead = "1 0 web 0 100; 2 1 a 45 95 server; 3 1 b 5005 5040 server";
    let replica = "1 0 web 0 100; 2 1 a -195 -155 server; 3 1 a 50 95 server; 4 2 b -190 -160";
    assert_eq!([behind, ahead, replica].map(|it| forecasts(&[it], ["b=15ms"])), [[115.0]; 3]);
}

#[test]
fn a_delay_counts_once_through_a_proxy() {
    let trace = "1 0 web 0 100; 2 1 web/to-cart 10 90 client; 3 2 envoy 12 88 server; \
                 4 3 envoy 13 87 client; 5 4 cart 15 85 server";
    let named = r#""name":"to-cart","remoteEndpoint":{"serviceName":"cart"}"#;
    let text = zipkin(&spans(&[trace])).replace(r#""name":"to-cart""#, named);
    let slack = delayed(&model_of(&text), "cart=40ms");
    assert_eq!(slack.endpoints[0].calls[1].slack.name.peer.as_deref(), Some("cart"));
    assert_eq!(slack.predicted_ms[49], 140.0);
}

#[test]
fn what_often_outlives_its_parent_is_never_waited_for() {
    let [in_time, late] = [20, 40].map(|end| format!("1 0 web 0 26; 2 1 a 1 {end}; 3 1 b 1 25"));
    assert_eq!(forecasts(&[&in_time, &late, &in_time], ["a=100ms"]), [26.0]);
    assert_eq!(forecasts(&[&in_time], ["a=100ms"]), [121.0]);
    // Nor on another branch, which is slow enough for it to end in time.
    let slower = "1 0 web 0 91; 2 1 a 1 40; 3 1 b 1 25; 4 1 c 25 90";
    assert_eq!(forecasts(&[slower, &late, slower], ["a=100ms"]), [91.0]);
    // A branch that ends with it does wait, as one that finds no stale copy to serve.
    let waiting = "1 0 web 0 41; 2 1 a 1 40";
    assert_eq!(forecasts(&[waiting, &late, waiting], ["a=100ms"]), [141.0]);
}
