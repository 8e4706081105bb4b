//! Puts the parts together, and runs them until a signal.

use std::sync::Arc;

use anyhow::{Context, Result, anyhow, ensure};
use cachefit_model::prices::Prices;
use cachefit_model::units::{bytes, duration};
use cachefit_platform::settings::Given;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::signal::unix::{SignalKind, signal};

use crate::access::{Keys, Place};
use crate::budget::Budget;
use crate::cache::Cache;
use crate::index::Index;
use crate::log;
use crate::metrics::Metrics;
use crate::options::Options;
use crate::osc::{Bucket, Folder, Osc, Schedule, Store, now_ms};
use crate::proxy::Proxy;
use crate::read::Freshness;
use crate::remote::{Account, Choice, Endpoint};
use crate::server::{Server, monitor};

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

    let metrics = Arc::new(Metrics::default());
    let cache = tokio::select! {
        cache = open_cache(&options, budget, metrics) => cache?,
        () = &mut stop => return Ok(()),
    };
    match &cache.osc.store {
        Store::Folder(_) => (prices.get_per_1000, prices.put_per_1000) = (0.0, 0.0),
        // Two endpoints can be one store, so its bucket's name alone decides.
        Store::Bucket(bucket) => keys.cache = Some(bucket.place.clone()),
    }
    let given = options.domain.iter().map(|name| name.trim_matches('.').to_ascii_lowercase());
    let proxy = Proxy {
        keys,
        domains: given.chain(["localhost".to_owned()]).collect(),
        freshness: Freshness {
            period: options.revalidate_after,
            immutable: options.immutable_prefix,
        },
        cache: cache.clone(),
        idle_timeout: options.idle_timeout,
    };
    let upkeep =
        cache.osc.start(Schedule { window: options.window, flush_after: options.flush_after });
    let monitoring = monitor.map(|listener| monitor::serve(listener, cache.clone(), prices));
    server.run(proxy, stop, monitoring).await?;
    upkeep.finish().await;
    log::say("stopped");
    Ok(())
}

async fn open_cache(
    options: &Options,
    budget: Arc<Budget>,
    metrics: Arc<Metrics>,
) -> Result<Arc<Cache>> {
    let origin = Account::load(Choice {
        endpoint: options.origin_endpoint.as_deref(),
        region: options.origin_region.as_deref(),
        profile: options.origin_profile.as_deref(),
    });
    let origin = origin.await.context("the origin")?;
    let index = Index::new(options.dram_size, options.osc_size, options.osc_ttl, now_ms());
    let osc = async { Osc::open(store(options, &origin).await?, index, &budget, &metrics).await };
    let osc = osc.await.with_context(|| format!("cannot use the cache {:?}", options.cache))?;
    log::say(format_args!("the origin is {}, in {}", origin.url, origin.region));
    describe_cache(options);
    let origin = Endpoint::new(origin, options.idle_timeout)?;
    Ok(Cache::new(origin, osc, options.block_size, budget, metrics))
}

/// In words, since a size or a time without its unit is an easy slip.
fn describe_cache(options: &Options) {
    let size =
        options.osc_size.map_or("everything".into(), |it| format!("up to {}", bytes(it as f64)));
    let ttl =
        options.osc_ttl.map(|it| format!(" until it is idle for {}", duration(it.as_secs_f64())));
    let (ttl, dram) = (ttl.unwrap_or_default(), bytes(options.dram_size as f64));
    log::say(format_args!(
        "the cache {:?} keeps {size}{ttl}, and DRAM up to {dram}",
        options.cache
    ));
    if options.osc_size.is_some_and(|size| (1..options.block_size).contains(&size)) {
        log::warn("--osc-size is less than one block");
    }
}

async fn store(options: &Options, origin: &Account) -> Result<Store> {
    let choice = Choice {
        endpoint: options.cache_endpoint.as_deref(),
        region: options.cache_region.as_deref(),
        profile: options.cache_profile.as_deref(),
    };
    if !options.cache.starts_with("s3://") {
        ensure!(
            !options.cache.is_empty()
                && !options.cache.starts_with('~')
                && !options.cache.contains(":/"),
            "expected a folder, without a ~, or s3://bucket/prefix"
        );
        let is_for_a_bucket = choice.endpoint.or(choice.region).or(choice.profile).is_some();
        ensure!(
            !is_for_a_bucket,
            "a folder has no endpoint, region or profile; a bucket starts with s3://"
        );
        return Ok(Store::Folder(Folder::open(options.cache.as_ref())?));
    }
    let place = Place::parse(&options.cache).map_err(|expected| anyhow!(expected))?;
    let endpoint = Endpoint::new(origin.beside(choice).await?, options.idle_timeout / 3)?;
    Ok(Store::Bucket(Box::new(Bucket::new(endpoint, place))))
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
