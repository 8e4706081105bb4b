//! Random programs, whose traces must give the forecast that running them again gives.

use crate::writers::{Span, spans};
use crate::{delayed, model};

const SERVICES: usize = 12;

/// A service, and stages that it runs one after another. A stage's chains of calls run at once.
struct Program {
    service: usize,
    stages: Vec<Vec<Vec<Program>>>,
}

fn program(random: &mut fastrand::Rng, services: &mut usize) -> Program {
    let (service, mut stages) = (*services, Vec::new());
    *services += 1;
    for _ in 0..random.usize(usize::from(service == 0)..3) {
        // Two chains of several calls could end in any order, and no trace tells who waited for whom.
        let lengths = [&[1][..], &[2], &[1, 1], &[1, 1, 1]][random.usize(..4)];
        if *services + 3 <= SERVICES {
            let mut chain =
                |&length: &usize| (0..length).map(|_| program(random, services)).collect();
            stages.push(lengths.iter().map(&mut chain).collect());
        }
    }
    Program { service, stages }
}

/// Writes its spans, and returns when it ends.
fn run(
    program: &Program,
    (parent, start): (usize, u64),
    (random, delays): (&mut fastrand::Rng, &[u64]),
    lines: &mut Vec<String>,
) -> u64 {
    let (id, mut now) = (program.service + 1, start + random.u64(2..50));
    for stage in &program.stages {
        let chain = |calls: &Vec<Program>| {
            calls.iter().fold(now, |now, call| run(call, (id, now), (random, delays), lines))
        };
        now = stage.iter().map(chain).max().unwrap() + random.u64(..5);
    }
    now += delays.get(program.service).unwrap_or(&0);
    lines.push(format!("{id} {parent} s{} {start} {now} server", program.service));
    now
}

fn traces(program: &Program, seed: u64, delays: &[u64]) -> Vec<Span> {
    let trace = |request| {
        let mut lines = Vec::new();
        run(
            program,
            (0, 0),
            (&mut fastrand::Rng::with_seed(seed * 100 + request), delays),
            &mut lines,
        );
        lines.join(";")
    };
    spans(&(0..20).map(trace).collect::<Vec<_>>())
}

#[test]
fn a_forecast_is_what_the_program_does_with_the_delays() {
    for seed in 0..150 {
        let (mut random, mut services) = (fastrand::Rng::with_seed(seed), 0);
        let program = program(&mut random, &mut services);
        let delays: Vec<_> = (0..services)
            .map(|at| if at > 0 && random.bool() { random.u64(..80) } else { 0 })
            .collect();
        let [fast, slow] = [&[][..], &delays].map(|delays| model(&traces(&program, seed, delays)));
        let asked = |sign: &str| {
            let each = delays.iter().enumerate().map(|(at, ms)| format!("s{at}={sign}{ms}ms "));
            each.collect::<String>()
        };
        let [up, down] = [delayed(&fast, &asked("")), delayed(&slow, &asked("-"))];
        assert_eq!(up.predicted_ms, down.observed_ms, "seed {seed}");
        assert_eq!(down.predicted_ms, up.observed_ms, "seed {seed}");
    }
}

#[test]
fn slack_is_the_longest_delay_that_changes_nothing() {
    for seed in 0..60 {
        let program = program(&mut fastrand::Rng::with_seed(seed), &mut 0);
        let mut one = traces(&program, seed, &[]);
        one.retain(|span| span.trace == 1);
        let model = model(&one);
        let slack = delayed(&model, "");
        for call in slack.calls.iter().filter(|it| it.name.service != "s0") {
            let later_ms = |more: f64| {
                let delay = format!("{}={}ms", call.name.service, call.slack_ms + more);
                delayed(&model, &delay).predicted_ms[49] - slack.observed_ms[49]
            };
            assert_eq!([later_ms(0.0), later_ms(1.0)], [0.0, 1.0], "seed {seed}");
        }
    }
}
