//! Writes a committed recommendation where users look for it, and its figures as metrics.

use cachefit_platform::Result;
use cachefit_platform::function::from_json;
use cachefit_platform::output::{Answer, Commit};
use cachefit_platform::store::{Bytes, Store};
use serde::Deserialize;
use serde_json::json;

use crate::lineage::LATEST;

/// Tries at replacing `latest.json` while other runs do the same.
const ATTEMPTS: usize = 4;

#[derive(Deserialize)]
struct Published {
    commit: Commit,
}

/// Publishes the recommendation in `json`, unless it or a later one is out already.
///
/// `latest.json` is written last, so a run that dies here is made good by the next.
pub(super) fn publish(work: &dyn Store, json: &str) -> Result<()> {
    let answer: Answer = from_json(json.as_bytes())?;
    let recommendation = &answer.recommendation;
    let Some(commit) = &recommendation.commit else { return Ok(()) };
    for _ in 0..ATTEMPTS {
        let latest = work.get_versioned(LATEST)?;
        let published = latest
            .as_ref()
            .and_then(|(bytes, _)| from_json::<Published>(bytes).ok())
            .map(|it| it.commit);
        if published
            .is_some_and(|out| out.lineage == commit.lineage && out.generation >= commit.generation)
        {
            break;
        }
        let bytes = Bytes::from(json.to_owned());
        if let Some(as_of) = &recommendation.as_of {
            work.put(
                &format!("history/{}-{}.json", as_of.replace(':', "-"), commit.lineage),
                bytes.clone(),
            )?;
        }
        work.put("latest.html", cachefit_report::answer_page(&answer).html().into())?;
        if work.put_if(LATEST, bytes, latest.as_ref().map(|found| found.1.as_str()))? {
            break;
        }
    }
    Ok(())
}

/// One line in CloudWatch's embedded metric format. Each metric is a name, a unit and a value.
pub(super) fn metric_line(stack: &str, now: u64, metrics: &[(&str, &str, f64)]) -> String {
    let definitions: Vec<_> =
        metrics.iter().map(|(name, unit, _)| json!({ "Name": name, "Unit": unit })).collect();
    let directive =
        json!({ "Namespace": "cachefit", "Dimensions": [["Stack"]], "Metrics": definitions });
    let mut line = json!({ "_aws": { "Timestamp": now * 1000, "CloudWatchMetrics": [directive] }, "Stack": stack });
    for (name, _, value) in metrics {
        line[*name] = json!(value);
    }
    line.to_string()
}
