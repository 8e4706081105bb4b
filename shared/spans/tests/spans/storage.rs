//! What a goal asks of the reads of objects.

use cachefit_spans::{Budget, Limit, Model, Scope};

use crate::writers::{jaeger, spans};
use crate::{forecasts, model, model_of, read};

/// A read, and then two beside 100 ms of other work. With reads of `r` it takes 20 + r + max(r, 100).
const TRACE: &str = "1 0 web 0 160; 2 1 web/S3.GetObject 10 50 client; 3 1 rank 50 150; \
                     4 1 web/S3.GetObject 50 90 client; 5 1 web/S3.GetObject 50 90 client";

fn budget(model: &Model, goal: &str) -> Budget {
    model.reads().unwrap().budget(goal.parse().unwrap())
}

#[test]
fn the_highest_mean_is_where_the_goal_is_just_met() {
    let model = model(&spans(&[TRACE]));
    let highest = ["p95=130ms", "p50=160ms", "mean=220ms", "p99=420ms"]
        .map(|goal| budget(&model, goal).highest_mean_read_ms);
    assert_eq!(highest, [10.0, 40.0, 100.0, 200.0].map(Some));
    let budget = budget(&model, "p95=130ms");
    assert_eq!((budget.reads, budget.mean_read_ms, budget.observed_ms), (3, 40.0, 160.0));
}

#[test]
fn reads_keep_their_spread_and_the_goal_its_percentile() {
    let trace = |ms: u64| format!("1 0 web 0 {}; 2 1 web/S3.GetObject 0 {ms}", ms + 10);
    let model = model(&spans(&[10, 10, 10, 50].map(trace)));
    let highest = ["p75=110ms", "p95=110ms", "mean=110ms"]
        .map(|goal| budget(&model, goal).highest_mean_read_ms);
    assert_eq!(highest, [200.0, 40.0, 100.0].map(Some));
}

#[test]
fn a_goal_may_be_out_of_reach_or_not_depend_on_reads() {
    let cannot = budget(&model(&spans(&[TRACE])), "p95=119ms");
    assert_eq!((cannot.limit, cannot.highest_mean_read_ms), (Limit::StorageAloneCannot, None));
    assert!(cannot.in_words().ends_with("it would still be 120 ms."), "{}", cannot.in_words());
    let background = model(&spans(&["1 0 web 0 50; 2 1 web/S3.GetObject 40 90"]));
    assert_eq!(budget(&background, "p95=60ms").limit, Limit::None);
}

#[test]
fn s3_can_be_delayed_though_it_has_no_spans_of_its_own() {
    assert_eq!(forecasts(&[TRACE], ["S3=-25ms", "S3=100ms"]), [135.0, 300.0]);
}

#[test]
fn reads_are_known_by_each_sdks_conventions() {
    let is_read = |name: &str, tags: &str| {
        let span = format!(
            r#"[{{"traceId":"1","id":"1","timestamp":1,"duration":9,"name":"{name}","tags":{{{tags}}}}}]"#
        );
        model_of(&span).reads().is_ok()
    };
    assert!(is_read("S3.GetObject", "") && is_read("s3.getobject", ""));
    assert!(is_read("x", r#""rpc.service":"S3","rpc.method":"GetObject""#));
    assert!(is_read("x", r#""rpc.method":"S3/GetObject""#));
    assert!(is_read("S3", r#""aws.service":"S3","aws.operation":"GetObject""#));
    assert!(is_read("getobject", r#""peer.service":"s3""#));
    assert!(!is_read("S3.PutObject", "") && !is_read("S3.GetObjectAcl", ""));
    assert!(!is_read("x", r#""rpc.service":"Catalog","rpc.method":"GetObject""#));
}

#[test]
fn a_pattern_names_other_reads_and_one_within_another_counts_once() {
    let text = jaeger(&spans(&["1 0 web 0 90; 2 1 web/blob.read 0 60; 3 2 web/blob.chunk 0 20"]));
    let reads = |patterns: &[&str]| {
        let reads = patterns.iter().map(|&it| it.to_owned()).collect();
        let scope = Scope { reads, ..Scope::default() };
        let model = Model::of(read(&[text.as_bytes()]).unwrap(), scope).unwrap();
        model.reads().map(|it| (it.count, it.mean_ms))
    };
    assert_eq!([reads(&["blob."]), reads(&["*chunk"])], [Ok((1, 60.0)), Ok((1, 20.0))]);
    assert!(reads(&[]).unwrap_err().contains("say with --read-span"));
    assert!(reads(&["gcs"]).unwrap_err().contains("no span matches"));
}

#[test]
fn misses_set_the_tail_whatever_the_mean() {
    let model = model(&spans(&["1 0 web 0 60; 2 1 web/S3.GetObject 0 50"]));
    let tiers = [(0.1, 500.0), (0.3, 50.0), (0.6, 5.0)];
    let measures = [50.0, 80.0, 95.0].map(Some);
    assert_eq!(model.reads().unwrap().end_to_end_ms(&tiers, measures), [15.0, 60.0, 510.0]);
}

#[test]
fn a_budget_that_may_mislead_says_why() {
    let warned = |traces: &[&str]| budget(&model(&spans(traces)), "p50=1s").warnings.join(" ");
    let health = "1 0 web/health 0 1";
    assert_eq!(warned(&[TRACE, health]), "");
    assert!(warned(&[TRACE, health, health, health]).contains("75% of them read no object"));
    assert!(warned(&["1 0 web 0 50; 2 1 web/S3.GetObject 40 90"]).starts_with("Nothing waits"));
    assert!(warned(&["1 0 web/S3.GetObject 0 50"]).starts_with("Whole requests count as reads"));
    assert_eq!(warned(&[TRACE; 1]), "Of 1 request, p50 is the slowest one.");
}
