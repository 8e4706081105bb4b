//! `export`: a recommendation as the settings of another cache. All that is no setting is a comment.

mod caches;

use anyhow::Result;
use cachefit_model::policy::PolicyName;
use cachefit_model::units::{GIB, bytes, duration, usd};
use cachefit_platform::output::{Answer, Recommendation, Status, Verdict};
use caches::{Exported, Wanted};

use super::stored_answer;
use crate::cli::Export;
use crate::terminal;

pub(super) fn run(flags: &Export) -> Result<()> {
    Ok(terminal::print(text(&stored_answer::read(&flags.location)?, flags).as_bytes())?)
}

fn text(answer: &Answer, flags: &Export) -> String {
    let Recommendation { advice, basics, .. } = &answer.recommendation;
    let size_bytes = advice.osc.size_bytes;
    if size_bytes == 0 {
        let blocks = answer.verdict_block_size_bytes.map(|size| {
            format!(
                " One with blocks of {} would pay: analyse again with that --block-size.",
                bytes(size as f64)
            )
        });
        return comment(&format!(
            "The advice is to have no cache, so there are no settings.{}",
            blocks.unwrap_or_default()
        ));
    }
    let sample = &basics.sample;
    let item_bytes = sample.footprint_bytes as f64 * sample.rate / sample.items.max(1) as f64;
    let wanted = Wanted {
        folder: &flags.cache_dir,
        size_bytes,
        block_bytes: basics.block_size_bytes.map(|size| size.max(1)),
        ttl_seconds: advice.osc.ttl_seconds.map(|ttl| ttl.max(1)),
        items: (size_bytes as f64 / item_bytes.max(1.0)).min(1e12) as u64,
    };
    let Exported { usage, lines, notes } = wanted.for_cache(flags.cache);
    let idle = wanted
        .ttl_seconds
        .map(|ttl| format!(" and keeps idle data for up to {}", duration(ttl as f64)));
    let heading = format!(
        "{} The cheapest cache has {}{}. {usage}",
        verdict(answer.verdict),
        bytes(size_bytes as f64),
        idle.unwrap_or_default()
    );
    let notes = notes.into_iter().chain(common_notes(answer, flags.disk_price));
    let settings: String = lines.into_iter().map(|line| line + "\n").collect();
    let notes: String = notes.map(|note| format!("#\n{}", comment(&note))).collect();
    format!("{}\n{settings}\n# Where it differs from the advice:\n{notes}", comment(&heading))
}

fn verdict(verdict: Verdict) -> &'static str {
    match verdict {
        Verdict::WorthIt => "cachefit finds a cache worth it.",
        Verdict::Marginal => "cachefit finds a cache marginal, after its server.",
        Verdict::NotWorthIt => "cachefit finds a cache not worth a server of its own.",
        _ => "cachefit cannot tell whether a cache is worth it.",
    }
}

/// What holds for every cache on a disk.
fn common_notes(answer: &Answer, disk_price: f64) -> impl Iterator<Item = String> {
    let advice = &answer.recommendation.advice;
    let (osc, monthly) = (&advice.osc, &advice.monthly);
    let disk_usd = osc.size_bytes as f64 / GIB as f64 * disk_price;
    let more_usd = disk_usd - monthly.with_osc.storage_usd;
    let price = format!(
        "Its disk has another price. At ${disk_price} per GB-month (--disk-price) this size costs {} a month, where the advice counts {} at ${}. That leaves {} of the saving of {}, before the server. For the best size on that disk, analyse with --storage-price {disk_price} --no-packing --put-price 0.",
        usd(disk_usd),
        usd(monthly.with_osc.storage_usd),
        advice.prices.storage_per_gb_month,
        usd(monthly.saving_usd - more_usd),
        usd(monthly.saving_usd)
    );
    let has_dram = answer.steady_dram.is_advised && answer.steady_dram.nodes > 0;
    [
        (osc.ttl_by_reads.len() > 1).then(|| {
            "It has no TTL by read count, and so keeps more of what was read seldom.".into()
        }),
        (osc.policy != PolicyName::Lru)
            .then(|| format!("It evicts in its own order, and the advice is for {}.", osc.policy)),
        has_dram.then(|| "The advised DRAM tier is left out.".into()),
        Some("Its settings are fixed, where the advice changes with the traffic.".into()),
        Some(price),
        (advice.status == Status::Observing)
            .then(|| "The advice rests on less than a day of log.".into()),
    ]
    .into_iter()
    .flatten()
}

fn comment(text: &str) -> String {
    terminal::wrapped(text, "# ", "# ").into_iter().map(|line| line + "\n").collect()
}
