//! A connection to one server or to a cluster. While it is down, commands fail at once.

use std::sync::{Arc, Weak};
use std::time::Duration;

use anyhow::{Context, ensure};
use parking_lot::Mutex;
use redis::aio::MultiplexedConnection;
use redis::cluster::ClusterClient;
use redis::cluster_async::ClusterConnection;
use redis::{AsyncConnectionConfig, Client, Cmd, ConnectionInfo, FromRedisValue, RedisResult};
use tokio::time::{sleep, timeout};

use crate::log;
use crate::metrics::Metrics;

const PASSWORD: &str = "CACHEFIT_PROXY_DRAM_PASSWORD";
const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);
const RECONNECT_AFTER: Duration = Duration::from_secs(1);

/// The error leaves the URL out, since it may hold a password.
pub fn nodes(urls: &[String]) -> anyhow::Result<Vec<ConnectionInfo>> {
    let password = std::env::var(PASSWORD).ok().filter(|text| !text.is_empty());
    let node = |url: &String| {
        let expected = "--dram takes a URL such as redis://10.0.0.5:6379, or rediss:// for TLS";
        ensure!(!url.contains('#'), expected);
        let node: ConnectionInfo = url.parse().ok().context(expected)?;
        let settings = node.redis_settings().clone();
        Ok(match &password {
            Some(password) => node.set_redis_settings(settings.set_password(password)),
            None => node,
        })
    };
    urls.iter().map(node).collect()
}

#[derive(Clone)]
enum Connection {
    One(MultiplexedConnection),
    Cluster(ClusterConnection),
}

pub struct Link {
    nodes: Vec<ConnectionInfo>,
    connection: Mutex<Option<Connection>>,
    metrics: Arc<Metrics>,
}

impl Link {
    /// It has tried once, and goes on trying whenever it is down.
    pub async fn open(nodes: Vec<ConnectionInfo>, metrics: Arc<Metrics>) -> Arc<Self> {
        let link = Arc::new(Self { nodes, connection: Mutex::new(None), metrics });
        link.connect().await;
        tokio::spawn(Self::keep_up(Arc::downgrade(&link)));
        link
    }

    async fn keep_up(link: Weak<Self>) {
        loop {
            sleep(RECONNECT_AFTER).await;
            let Some(link) = link.upgrade() else { return };
            if link.connection.lock().is_none() {
                link.connect().await;
            }
        }
    }

    async fn connect(&self) {
        for node in &self.nodes {
            match timeout(CONNECT_TIMEOUT, connect_through(node)).await {
                Ok(Ok(connection)) => return *self.connection.lock() = Some(connection),
                Ok(Err(error)) => self.report(format_args!("{}: {error}", node.addr())),
                Err(_) => self.report(format_args!("{} does not answer", node.addr())),
            }
        }
    }

    pub fn report(&self, cause: impl std::fmt::Display) {
        self.metrics.dram_errors.add(1);
        log::warn(format_args!("DRAM fails, and counts as a miss: {cause}"));
    }

    /// `None` after any failure. A server that hangs is left alone until it takes a new connection.
    pub async fn ask<T: FromRedisValue>(&self, command: &Cmd, patience: Duration) -> Option<T> {
        let mut connection = self.connection.lock().clone()?;
        let asking = async {
            match &mut connection {
                Connection::One(one) => command.query_async(one).await,
                Connection::Cluster(cluster) => command.query_async(cluster).await,
            }
        };
        let is_broken = match timeout(patience, asking).await {
            Ok(Ok(reply)) => return Some(reply),
            Ok(Err(error)) => {
                self.report(&error);
                // A cluster's client mends its own connections.
                matches!(connection, Connection::One(_)) && error.is_unrecoverable_error()
            }
            Err(_) => {
                self.report("it does not answer");
                true
            }
        };
        self.connection.lock().take_if(|_| is_broken);
        None
    }
}

/// To `node`, or to its cluster if it is in one.
async fn connect_through(node: &ConnectionInfo) -> RedisResult<Connection> {
    let config = AsyncConnectionConfig::new().set_response_timeout(None);
    let client = Client::open(node.clone())?;
    let mut one = client.get_multiplexed_async_connection_with_config(&config).await?;
    let about: String = redis::cmd("INFO").arg("cluster").query_async(&mut one).await?;
    if !about.contains("cluster_enabled:1") {
        return Ok(Connection::One(one));
    }
    // One more try follows a key that has moved. Any other wait would hold up a read.
    let cluster =
        ClusterClient::builder([node.clone()]).retries(1).min_retry_wait(1).max_retry_wait(2);
    cluster.build()?.get_async_connection().await.map(Connection::Cluster)
}
