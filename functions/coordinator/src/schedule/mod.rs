//! A scheduled run: list what is new, then take steps and commit each until done or out of time.

mod catch_up;
mod close;
mod deadline;
mod ingest;
mod keys;
mod ledger;
mod listing;
mod probe;
mod publish;
mod step;

use std::collections::BTreeMap;
use std::time::Instant;

use cachefit_logs::Account;
use cachefit_model::units::MICROS;
use cachefit_platform::function::now;
use cachefit_platform::output::Recommendation;
use cachefit_platform::payloads::coordinator::{Outcome, Ran};
use cachefit_platform::store::{Managed, Store};
use cachefit_platform::{ErrorKind, Result};
use serde_json::json;

use crate::bill::{MeanCost, Usage};
use crate::lineage::{Checkpoint, Lineage};
use crate::thrift::Thrift;
use crate::{Coordinator, Schedule};
use deadline::Deadline;
pub(crate) use ingest::parse_share;
use ledger::Ledger;
use probe::Refusals;

/// One scheduled run.
struct ScheduledRun<'a> {
    coordinator: &'a Coordinator,
    schedule: &'a Schedule,
    work: &'a Managed,
    logs: &'a Managed,
    lineage: Lineage<'a>,
    ledger: Ledger,
    /// The scheduled time, which is the same in every attempt.
    time: u64,
    deadline: Deadline,
    efs_metered: bool,
    usage: Usage,
    cost_before: MeanCost,
    thrift_before: Thrift,
    /// The size of the sample, once this run has opened the analysis.
    items: Option<u64>,
    objects: u64,
    windows_closed: u64,
    refused: Refusals,
    /// Those of them that no earlier run met.
    new_refusals: usize,
    /// Whether it went on with a replay that had stopped.
    has_resumed: bool,
    /// Whether the last step left windows open that are over.
    overdue: bool,
}

/// Where the logs are and where the state is are part of what the state depends on.
fn lineage_settings(coordinator: &Coordinator, schedule: &Schedule) -> BTreeMap<String, String> {
    let mut settings = coordinator.settings.state_settings();
    settings.insert("logs".to_owned(), schedule.logs.place(""));
    settings.insert(
        "state_store".to_owned(),
        schedule.efs.as_ref().map_or("s3", |efs| efs.file_system()).to_owned(),
    );
    settings
}

pub(crate) fn run(
    coordinator: &Coordinator,
    schedule: &Schedule,
    time: Option<&str>,
    deadline: Option<Instant>,
) -> Result<Ran> {
    let (deadline, work, logs) =
        (Deadline::starting_now(deadline), coordinator.work.recounted(), schedule.logs.recounted());
    let scheduled = time.map(|time| {
        cachefit_logs::parse_time(time)
            .ok_or_else(|| ErrorKind::BadPayload.error("time must be in RFC 3339"))
    });
    // A time in the future would close windows for good before their records exist.
    let time = scheduled.transpose()?.map_or(u64::MAX, |time_us| time_us / MICROS).min(now());
    let efs_metered = schedule
        .efs
        .as_ref()
        .map(|efs| work.backoff().retry(|| efs.preflight()))
        .transpose()?
        .unwrap_or(schedule.deployment.efs);
    let lineage = Lineage::open(&work, lineage_settings(coordinator, schedule))?;
    let (account_before, cost_before) = (lineage.current().account.clone(), lineage.current().cost);
    let thrift_before = lineage.current().thrift.under(&coordinator.settings);
    let ledger = Ledger::starting_at(time.saturating_sub(coordinator.settings.look_back.0));
    let mut run = ScheduledRun {
        coordinator,
        schedule,
        work: &work,
        logs: &logs,
        lineage,
        ledger,
        time,
        deadline,
        efs_metered,
        usage: Usage::default(),
        cost_before,
        thrift_before,
        items: None,
        objects: 0,
        windows_closed: 0,
        refused: Refusals::default(),
        new_refusals: 0,
        has_resumed: false,
        overdue: false,
    };
    let outcome = match run.catch_up().map_err(|error| run.lineage.blame(error)) {
        Err(error) if error.kind == ErrorKind::Superseded => Outcome::Superseded,
        outcome => outcome?,
    };
    let recommendation = recommendation_of(run.lineage.current())?;
    if outcome != Outcome::Superseded {
        run.report(&account_before, recommendation.as_ref());
    }
    Ok(Ran {
        log_objects: run.objects,
        windows_closed: run.windows_closed,
        ..ran(outcome, &run.lineage, recommendation)
    })
}

/// Undoes the last commit, or restores a damaged manifest. The next run takes its log objects again.
pub(crate) fn roll_back(coordinator: &Coordinator, schedule: &Schedule) -> Result<Ran> {
    let (mut lineage, _) =
        Lineage::open_way_back(&coordinator.work, lineage_settings(coordinator, schedule))?;
    let commit = Some(lineage.next_commit());
    lineage.commit_way_back(|checkpoint| {
        let Some(mut answer) = checkpoint.answer()? else { return Ok(()) };
        answer.recommendation.commit = commit;
        checkpoint.set_answer(&answer)
    })?;
    publish_current(&coordinator.work, &lineage)?;
    Ok(ran(Outcome::Committed, &lineage, recommendation_of(lineage.current())?))
}

fn recommendation_of(checkpoint: &Checkpoint) -> Result<Option<Recommendation>> {
    Ok(checkpoint.answer()?.map(|answer| answer.recommendation))
}

fn publish_current(work: &dyn Store, lineage: &Lineage<'_>) -> Result<()> {
    lineage.current().recommendation.as_ref().map_or(Ok(()), |json| publish::publish(work, json))
}

fn ran(outcome: Outcome, lineage: &Lineage<'_>, recommendation: Option<Recommendation>) -> Ran {
    let (status, summary) = recommendation.map(|it| (it.advice.status, it.advice.summary)).unzip();
    Ran {
        outcome,
        lineage: lineage.id().to_owned(),
        generation: lineage.generation(),
        log_objects: 0,
        windows_closed: 0,
        status,
        summary,
    }
}

impl ScheduledRun<'_> {
    /// What this run has used so far, with the state of `checkpoint`.
    fn usage(&self, checkpoint: &Checkpoint) -> Usage {
        let mut usage = Usage { state_bytes: checkpoint.caches.bytes(), ..self.usage };
        usage.coordinator_ms += self.deadline.started.elapsed().as_millis() as u64 + 1;
        usage.s3 += self.work.requests();
        usage.s3 += self.logs.requests();
        usage
    }

    fn warn(&self, message: &str) {
        (self.schedule.log)(&json!({ "level": "WARN", "message": message }).to_string());
    }

    /// Logs what the run used, and its metrics.
    fn report(&self, before: &Account, recommendation: Option<&Recommendation>) {
        let (settings, current) = (&self.coordinator.settings, self.lineage.current());
        let known = self.thrift_before.warnings();
        let news =
            current.thrift.under(settings).warnings().into_iter().filter(|it| !known.contains(it));
        news.chain(self.refused.warning()).for_each(|warning| self.warn(&warning));
        (self.schedule.log)(&json!({ "level": "INFO", "usage": self.usage(current) }).to_string());
        let due = self.time.saturating_sub(settings.lateness.0) / settings.window.0;
        let closed_before = current.closed_before.max(self.ledger.start / settings.window.0);
        let added = |count: fn(&Account) -> u64| (count(&current.account) - count(before)) as f64;
        let mut metrics = vec![
            (
                "LagSeconds",
                "Seconds",
                (due.saturating_sub(closed_before) * settings.window.0) as f64,
            ),
            ("LateRecords", "Count", added(|account| account.late_lines)),
            ("MalformedRecords", "Count", added(|account| account.malformed_lines)),
            (
                "UnreadableObjects",
                "Count",
                added(|account| account.skipped_files) + self.refused.count as f64,
            ),
        ];
        if let Some(Recommendation { advice, .. }) = recommendation {
            metrics.push(("OscSizeBytes", "Bytes", advice.osc.size_bytes as f64));
            metrics.push(("DramNodes", "Count", advice.dram.nodes.into()));
            metrics.push(("MonthlySavingUsd", "None", advice.monthly.saving_usd));
        }
        (self.schedule.log)(&publish::metric_line(&self.schedule.stack, now(), &metrics));
    }
}
