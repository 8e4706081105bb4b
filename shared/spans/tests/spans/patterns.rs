//! Common ways to make calls, simulated with random durations and then again with a delay.

use crate::writers::spans;
use crate::{delayed, model};

/// A request's calls: the service, the start and the end.
type Calls = Vec<(&'static str, f64, f64)>;

/// How far the forecast for a delay of `a` is off at p10, p50 and p90, as a share.
fn error(delay_ms: f64, request: impl Fn(&mut dyn FnMut(f64, f64) -> f64, f64) -> Calls) -> f64 {
    let [usual, changed] = [0.0, delay_ms].map(|delay_ms| {
        let trace = |seed| {
            let mut random = fastrand::Rng::with_seed(seed);
            let calls = request(&mut |low, high| low + random.f64() * (high - low), delay_ms);
            let end = calls.iter().map(|it| it.2).fold(0.0, f64::max) + 1.0;
            let each =
                calls.iter().zip(2..).map(|((to, a, b), id)| format!("; {id} 1 {to} {a} {b}"));
            format!("1 0 web 0 {end}{}", each.collect::<String>())
        };
        model(&spans(&(0..100).map(trace).collect::<Vec<_>>()))
    });
    let [forecast, truth] = [delayed(&usual, &format!("a={delay_ms}ms")), delayed(&changed, "")];
    let off = |at: usize| (forecast.predicted_ms[at] / truth.observed_ms[at] - 1.0).abs();
    [9, 49, 89].map(off).into_iter().fold(0.0, f64::max)
}

/// Each call goes to the first worker that is free.
fn pool(to: &'static str, workers: usize, calls: usize, mut takes: impl FnMut() -> f64) -> Calls {
    let mut free = vec![1.0_f64; workers];
    let call = |_| {
        free.sort_by(f64::total_cmp);
        let start = free[0] + 0.1;
        free[0] = start + takes();
        (to, start, free[0])
    };
    (0..calls).map(call).collect()
}

#[test]
fn a_pool_of_workers() {
    for (workers, delay_ms) in [(2, 100.0), (4, -4.0), (10, 25.0), (10, 100.0)] {
        let off = error(delay_ms, |ms, more| pool("a", workers, 30, || ms(5.0, 60.0) + more));
        assert!(off < 0.02, "{workers} workers, {delay_ms} ms: {off}");
    }
}

#[test]
fn waves_that_each_wait_for_the_last() {
    let off = error(50.0, |ms, more| {
        let (mut calls, mut start) = (Calls::new(), 1.0);
        for _ in 0..3 {
            calls.extend((0..4).map(|_| ("a", start, start + ms(5.0, 60.0) + more)));
            start = calls.iter().map(|it| it.2).fold(0.0, f64::max) + 0.1;
        }
        calls
    });
    assert!(off < 0.001, "{off}");
}

#[test]
fn a_stream_of_calls_at_its_own_pace() {
    for delay_ms in [100.0, -10.0] {
        let off = error(delay_ms, |ms, more| {
            (1..60).map(f64::from).map(|at| ("a", at, at + ms(15.0, 25.0) + more)).collect()
        });
        assert!(off < 0.001, "{off}");
    }
}

#[test]
fn calls_beside_a_loop() {
    for (calls, delay_ms) in [(1, 50.0), (1, 90.0), (3, 15.0)] {
        let off = error(delay_ms, |ms, more| {
            [pool("b", 1, 10, || ms(8.0, 12.0)), pool("a", 1, calls, || ms(10.0, 30.0) + more)]
                .concat()
        });
        assert!(off < 0.001, "{calls} calls: {off}");
    }
}

#[test]
fn a_chain_beside_a_call_that_mostly_ends_before_its_second() {
    let off = error(-100.0, |ms, more| {
        [pool("a", 1, 2, || ms(130.0, 330.0) + more), vec![("b", 1.0, 151.0)]].concat()
    });
    assert!(off < 0.001, "{off}");
}

#[test]
fn serial_calls_on_machines_whose_clocks_jitter() {
    let off = error(40.0, |ms, more| {
        let (first_end, skew) = (5.0 + ms(20.0, 80.0) + more, ms(-4.0, 4.0));
        vec![("a", 5.0, first_end), ("b", first_end + 1.0 + skew, first_end + 31.0 + skew)]
    });
    assert!(off < 0.001, "{off}");
}

#[test]
fn short_calls_in_a_loop_whose_starts_are_cut_to_the_millisecond() {
    let off = error(10.0, |ms, more| {
        let calls = pool("a", 1, 10, || ms(0.2, 0.5) + more).into_iter();
        calls.map(|(to, start, end)| (to, start.floor(), start.floor() + end - start)).collect()
    });
    assert!(off < 0.02, "{off}");
}

#[test]
fn short_calls_at_once_whose_starts_are_cut_to_the_millisecond() {
    let off =
        error(10.0, |ms, more| (0..10).map(|_| ("a", 1.0, 1.0 + ms(0.3, 0.9) + more)).collect());
    assert!(off < 0.001, "{off}");
}

#[test]
fn a_fan_out_in_which_some_calls_end_at_once() {
    let off = error(100.0, |ms, more| {
        let call =
            |at: f64| ("a", at, at + more + if ms(0.0, 1.0) < 0.2 { 0.7 } else { ms(20.0, 40.0) });
        (2..12).map(|at| f64::from(at) / 2.0).map(call).collect()
    });
    assert!(off < 0.001, "{off}");
}

#[test]
fn a_loop_that_reads_only_after_a_miss() {
    for delay_ms in [50.0, -15.0] {
        let off = error(delay_ms, |ms, more| {
            let (mut calls, mut now) = (Calls::new(), 1.0);
            for _ in 0..10 {
                let is_miss = ms(0.0, 1.0) < 0.3;
                let both = [("b", ms(1.0, 3.0)), ("a", ms(20.0, 40.0) + more)];
                for &(to, takes) in &both[..1 + usize::from(is_miss)] {
                    calls.push((to, now, now + takes));
                    now += takes + 0.1;
                }
            }
            calls
        });
        assert!(off < 0.001, "{off}");
    }
}

#[test]
fn a_fan_out_and_then_a_smaller_pool() {
    let off = error(100.0, |ms, more| {
        let first = pool("a", 6, 6, || ms(10.0, 40.0) + more);
        let joined = first.iter().map(|it| it.2).fold(0.0, f64::max);
        let then = pool("a", 2, 6, || ms(10.0, 40.0) + more).into_iter();
        first.into_iter().chain(then.map(|(to, a, b)| (to, joined + a, joined + b))).collect()
    });
    assert!(off < 0.02, "{off}");
}

#[test]
fn a_pool_whose_workers_take_a_while_to_go_on() {
    let off = error(50.0, |ms, more| {
        let mut free: Vec<_> = (1..=8).map(|at| f64::from(at) * 1.5).collect();
        let call = |_| {
            free.sort_by(f64::total_cmp);
            let start = free[0] + ms(1.4, 1.6);
            free[0] = start + ms(14.0, 26.0) + more;
            ("a", start, free[0])
        };
        (0..32).map(call).collect()
    });
    assert!(off < 0.02, "{off}");
}

#[test]
fn the_same_calls_in_series_in_some_requests_and_at_once_in_others() {
    for serial_share in [0.3, 0.6, 0.85] {
        let off = error(50.0, |ms, more| {
            let workers = if ms(0.0, 1.0) < serial_share { 1 } else { 3 };
            pool("a", workers, 3, || ms(20.0, 40.0) + more)
        });
        assert!(off < 0.001, "{serial_share}: {off}");
    }
}

#[test]
fn a_varying_number_of_calls_in_series_and_then_a_fan_out() {
    let off = error(50.0, |ms, more| {
        let [serial, wide] = [ms(0.0, 4.0), ms(2.0, 7.0)].map(|calls| calls as usize);
        let first = pool("a", 1, serial, || ms(20.0, 40.0) + more);
        let joined = first.last().map_or(0.0, |it| it.2);
        let then = pool("a", wide, wide, || ms(20.0, 40.0) + more).into_iter();
        first.into_iter().chain(then.map(|(to, a, b)| (to, joined + a, joined + b))).collect()
    });
    assert!(off < 0.001, "{off}");
}

#[test]
fn a_dense_stream_of_random_arrivals() {
    for mean_gap in [1.0, 3.0] {
        let off = error(100.0, |ms, more| {
            let mut start = 1.0;
            let call = |_| {
                start -= mean_gap * ms(1e-9, 1.0).ln();
                ("a", start, start + ms(15.0, 25.0) + more)
            };
            (0..40).map(call).collect()
        });
        assert!(off < 0.02, "{mean_gap}: {off}");
    }
}

#[test]
fn a_fan_out_with_stragglers() {
    let off = error(50.0, |ms, more| {
        let call = |_| {
            let start = 2.0 / ms(0.02, 1.0);
            ("a", start, start + ms(15.0, 25.0) + more)
        };
        (0..10).map(call).collect()
    });
    assert!(off < 0.02, "{off}");
}

#[test]
fn a_fan_out_of_reads_that_each_follow_a_lookup_which_is_seldom_slow() {
    let off = error(50.0, |ms, more| {
        let pair = |_| {
            let found = if ms(0.0, 1.0) < 0.01 { ms(40.0, 80.0) } else { ms(2.0, 6.0) };
            [("b", 1.0, found), ("a", found + 0.1, found + ms(15.0, 25.0) + more)]
        };
        (0..30).flat_map(pair).collect()
    });
    assert!(off < 0.02, "{off}");
}

#[test]
fn a_fan_out_over_a_tick_of_a_millisecond_clock() {
    let off = error(50.0, |ms, more| {
        let first = ms(1.0, 2.0);
        let starts = (0..10).map(|at| (first + f64::from(at) * 0.05).floor());
        starts.map(|start| ("a", start, start + ms(1.0, 2.2) + more)).collect()
    });
    assert!(off < 0.001, "{off}");
}
