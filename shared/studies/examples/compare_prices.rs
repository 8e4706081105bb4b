//! Backtests a log at three egress prices, and prints what a cache would have saved at each.
//!
//! `cargo run --release -p cachefit-studies --no-default-features --example compare_prices [LOG...]`
//! makes up a log if none is given.

use cachefit_studies::generate::{Recipe, Workload};
use cachefit_studies::{Settings, Strategy, Study};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut logs: Vec<_> = std::env::args_os().skip(1).collect();
    let made_up = tempfile::NamedTempFile::new()?;
    if logs.is_empty() {
        let mut recipe = Recipe::new(Workload::Diurnal, 100_000);
        recipe.days = 14.0;
        recipe.write(&made_up)?;
        logs.push(made_up.path().into());
    }

    for usd_per_gb in [0.09, 0.02, 0.005] {
        let toml = format!("egress_price = {usd_per_gb}\nstrategies = ['no-cache', 'auto']");
        let backtest = Study::read(Settings::from_toml(&toml)?, &logs)?.backtest()?;
        let [without, with] = [Strategy::NoCache, Strategy::Auto]
            .map(|strategy| backtest.strategies[&strategy].bill.total_usd);
        println!("At ${usd_per_gb} a GB: ${without:.2} without a cache, ${with:.2} with one.");
    }
    Ok(())
}
