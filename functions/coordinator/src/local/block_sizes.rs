//! Tries smaller blocks when whole blocks fetch much more than clients ask for.

use cachefit_model::blocks::BlockSize;
use cachefit_model::units::MIB;
use cachefit_platform::Result;
use cachefit_platform::output::Answer;
use cachefit_platform::settings::Settings;

use super::Findings;
use crate::{Coordinator, Log, verdict};

/// The sizes to try, of which those below the one in use are.
const SIZES: [u64; 5] = [4 * MIB, MIB, 256 << 10, 64 << 10, 16 << 10];

impl Coordinator {
    /// Analyzes `log`, and again with smaller blocks for as long as that lowers a cache's cost.
    pub(crate) fn answer_with_block_sizes(&self, log: &Log) -> Result<Answer> {
        let Findings { mut answer, bill, over_fetch } =
            self.answer(&self.settings, log, &mut drop)?;
        let Some(over_fetch) = over_fetch else { return Ok(answer) };
        let in_use = self.settings.block_size.0.unwrap_or(u64::MAX);
        let longest = log.longest_request_bytes()?;
        let can_try = |&size: &u64| size < in_use && BlockSize(Some(size)).can_replay(longest);

        let mut tried = vec![answer.at_its_block_size()];
        let mut least_usd = cheapest_cache_usd(&answer);
        for size in SIZES.into_iter().filter(can_try) {
            let Findings { answer: trial, over_fetch, .. } =
                self.answer(&with_block(&self.settings, size), log, &mut drop)?;
            tried.push(trial.at_its_block_size());
            let cost_usd = cheapest_cache_usd(&trial);
            if over_fetch.is_none() || cost_usd > least_usd {
                break;
            }
            least_usd = cost_usd;
        }
        if tried.len() == 1 {
            answer.recommendation.basics.warnings.push(over_fetch.fact());
            return Ok(answer);
        }
        answer.block_sizes = tried;
        verdict::conclude(&mut answer, &bill);
        Ok(answer)
    }
}

/// DRAM is no part of the saving, so it is not simulated again.
fn with_block(settings: &Settings, block_bytes: u64) -> Settings {
    let mut settings = settings.clone();
    (settings.block_size, settings.max_dram_nodes) = (BlockSize(Some(block_bytes)), 0);
    settings
}

/// Unlike the saving, this still differs between block sizes at which no cache pays.
fn cheapest_cache_usd(answer: &Answer) -> f64 {
    let policies = answer.recommendation.advice.policies.iter();
    policies.map(|choice| choice.monthly_usd).fold(f64::INFINITY, f64::min)
}
