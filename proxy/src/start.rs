//! Puts the parts together, and runs them until a signal.

use std::sync::Arc;

use anyhow::{Context, Result};
use cachefit_model::prices::Prices;
use cachefit_model::units::{bytes, duration};
use cachefit_platform::settings::Given;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::mpsc;

use crate::access::{Keys, Place};
use crate::access_log::AccessLog;
use crate::advice::{Follower, Source};
use crate::budget::Budget;
use crate::cache::Cache;
use crate::chores::Chores;
use crate::index::{Index, Outbox};
use crate::locations::Locations;
use crate::metrics::Metrics;
use crate::options::Options;
use crate::osc::{Osc, Store, Sweeper};
use crate::proxy::Proxy;
use crate::read::Freshness;
use crate::redis_dram::{self, RedisDram};
use crate::remote::{Account, Choice, Endpoint};
use crate::server::{Server, monitor};
use crate::{clock, log};

/// Each has a stack and a heap, which the budget must cover.
const DISK_THREADS: usize = 32;

pub fn run(options: Options) -> Result<()> {
    // A connection takes up to three files, and the usual soft limit is 1,024.
    let maximum = getrlimit(Resource::Nofile).maximum;
    _ = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum });
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .max_blocking_threads(DISK_THREADS)
        .enable_all()
        .build()?;
    let outcome = runtime.block_on(serve(options));
    // A read of a disk that hangs must not keep the process.
    runtime.shutdown_background();
    outcome
}

async fn serve(options: Options) -> Result<()> {
    let mut keys = Keys::load(options.keys_file.as_deref())?;
    let budget = Arc::new(Budget::new(options.memory_budget, options.block_size)?);
    let mut prices = prices(&options)?;
    let mut stop = Box::pin(stop_signal()?);
    let server = Server::bind(&options)?;
    let monitor = options.metrics_listen.map(monitor::bind).transpose()?;

    options.stepped_clock.into_iter().for_each(clock::step_to);
    let (chores, own_places) = tokio::select! {
        opened = open(&options, budget) => opened?,
        () = &mut stop => return Ok(()),
    };
    // Two endpoints can be one store, so a bucket's name alone decides.
    keys.own = own_places;
    let cache = chores.cache.clone();
    if let Store::Folder(_) = cache.osc.store {
        (prices.get_per_1000, prices.put_per_1000) = (0.0, 0.0);
    }
    let given = options.domain.iter().map(|name| name.trim_matches('.').to_ascii_lowercase());
    let proxy = Proxy {
        keys,
        domains: given.chain(["localhost".to_owned()]).collect(),
        freshness: Freshness::new(options.revalidate_after, &options.immutable_prefix),
        cache: cache.clone(),
        idle_timeout: options.idle_timeout,
    };
    let chores =
        if options.stepped_clock.is_some() { chores.start_stepped() } else { chores.start() };
    let monitoring = monitor.map(|listener| monitor::serve(listener, cache.clone(), prices));
    server.run(proxy, stop, monitoring).await?;
    chores.finish().await;
    log::say("stopped");
    Ok(())
}

/// The cache with its chores, and where in buckets the proxy's own files are.
async fn open(options: &Options, budget: Arc<Budget>) -> Result<(Chores, Vec<Place>)> {
    let nodes = redis_dram::nodes(&options.dram)?;
    let origin = Account::load(Choice {
        endpoint: options.origin_endpoint.as_deref(),
        region: options.origin_region.as_deref(),
        profile: options.origin_profile.as_deref(),
    });
    let (origin, metrics) = (origin.await.context("the origin")?, Arc::new(Metrics::default()));
    let about_cache = || format!("cannot use the cache {:?}", options.cache);
    let mut locations = Locations::new(options, &origin).await.with_context(about_cache)?;
    let log_shelf = options.access_log.as_ref().map(|it| locations.access_log(it)).transpose()?;
    let advice = options.advice.as_ref().map(|it| locations.advice(it)).transpose()?;

    let (outbox, redis) = if nodes.is_empty() {
        (None, None)
    } else {
        let (errands, to_run) = mpsc::unbounded_channel();
        let redis = RedisDram::open(nodes, &origin.url, to_run, &metrics).await;
        (Some(Outbox { errands, budget: budget.clone() }), Some(redis))
    };
    let index = Index::new(options.ceiling(), budget.ghosts_bytes, outbox, clock::now_ms());
    let osc = async {
        Osc::open(locations.cache()?, index, options.flush_after, &budget, &metrics).await
    };
    let (osc, orders) = osc.await.with_context(about_cache)?;
    log::say(format_args!("the origin is {}, in {}", origin.url, origin.region));
    describe_cache(options);

    let access_log =
        log_shelf.map(|shelf| AccessLog::new(shelf, options.access_log_every, &metrics));
    let (origin, sweeper) =
        (Endpoint::new(origin, options.idle_timeout)?, Sweeper::new(osc.clone(), options.window));
    let cache = Cache::new(origin, osc, options.block_size, budget, metrics, access_log, redis);
    let mut follower = None;
    if let Some((shelf, name)) = advice {
        let source = Source {
            shelf,
            name,
            shares: options.share.map_or(1, |share| share.count),
            quorum: options.advice_quorum,
            checks_every_read: options.revalidate_after.is_zero()
                && options.immutable_prefix.is_empty(),
        };
        follower = Some(Follower::start(source, cache.clone(), orders).await);
    }
    Ok((Chores { cache, sweeper, follower }, locations.places))
}

/// In words, since a size or a time without its unit is an easy slip.
fn describe_cache(options: &Options) {
    let size =
        options.osc_size.map_or("everything".into(), |it| format!("up to {}", bytes(it as f64)));
    let ttl =
        options.osc_ttl.map(|it| format!(" until it is idle for {}", duration(it.as_secs_f64())));
    let (ttl, dram) = (ttl.unwrap_or_default(), bytes(options.ceiling().dram_bytes as f64));
    log::say(format_args!(
        "the cache {:?} keeps {size}{ttl}, and DRAM up to {dram}",
        options.cache
    ));
    if options.osc_size.is_some_and(|size| (1..options.block_size).contains(&size)) {
        log::warn("--osc-size is less than one block");
    }
}

fn prices(options: &Options) -> Result<Prices> {
    let mut given = Given::default();
    let flags = [
        ("prices", &options.prices),
        ("egress-price", &options.egress_price),
        ("storage-price", &options.storage_price),
    ];
    for (name, text) in flags.into_iter().filter_map(|(name, text)| Some((name, text.clone()?))) {
        given.set(name, vec![text])?;
    }
    Ok(given.settings()?.price_list())
}

fn stop_signal() -> Result<impl Future<Output = ()>> {
    let (mut terminate, mut interrupt) =
        (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}
