//! Accepts clients, up to the budget's limit, and lets them finish when it stops.

mod connection;
pub mod monitor;
mod tls;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::sync::{Semaphore, watch};
use tokio::task::JoinSet;
use tokio_rustls::TlsAcceptor;

use crate::log;
use crate::options::Options;
use crate::proxy::Proxy;

/// Within the 30 seconds that Kubernetes gives, with time left to write the last pack.
const DRAIN: Duration = Duration::from_secs(20);
const BACKLOG: u32 = 4096;
/// Clients over the limit are told so, this many at a time. The rest are just closed.
const REFUSALS: usize = 128;

pub struct Server {
    socket: TcpSocket,
    tls: Option<TlsAcceptor>,
}

impl Server {
    /// Takes the address. Connections are refused until `run`.
    pub fn bind(options: &Options) -> Result<Self> {
        let files = options.tls_cert.as_deref().zip(options.tls_key.as_deref());
        let tls = files.map(|(chain, key)| tls::acceptor(chain, key)).transpose()?;
        if tls.is_none() && !options.listen.ip().is_loopback() {
            log::warn("without --tls-cert, objects cross the network in the clear");
        }
        Ok(Self { socket: bound(options.listen)?, tls })
    }

    /// Serves until `stop`. `monitoring` ends then, so that a health check fails while it drains.
    pub async fn run(
        self,
        proxy: Proxy,
        mut stop: impl Future<Output = ()> + Unpin,
        monitoring: Option<impl Future<Output = ()> + Send + 'static>,
    ) -> Result<()> {
        let listener = self.socket.listen(BACKLOG).context("cannot listen")?;
        let (proxy, monitoring) = (Arc::new(proxy), monitoring.map(tokio::spawn));
        let connections = proxy.cache.budget.connections;
        let (seats, refusals) =
            (Arc::new(Semaphore::new(connections as usize)), Arc::new(Semaphore::new(REFUSALS)));
        let (stopping, is_stopping) = watch::channel(false);
        let mut served = JoinSet::new();
        let scheme = if self.tls.is_some() { "https" } else { "http" };
        log::say(format_args!("listening on {scheme}://{}", listener.local_addr()?));
        loop {
            let stream = tokio::select! {
                stream = accept(&listener) => stream,
                () = &mut stop => break,
            };
            if let Ok(seat) = seats.clone().try_acquire_owned() {
                let (proxy, tls, is_stopping) =
                    (proxy.clone(), self.tls.clone(), is_stopping.clone());
                while served.try_join_next().is_some() {}
                served.spawn(connection::serve(stream, tls, proxy, seat.into(), is_stopping));
                continue;
            }
            proxy.cache.metrics.refused_connections.add(1);
            if let Ok(turn) = refusals.clone().try_acquire_owned() {
                tokio::spawn(connection::refuse(stream, self.tls.clone(), turn));
            }
        }
        drop(listener);
        monitoring.iter().for_each(|task| task.abort());
        stopping.send_replace(true);
        if tokio::time::timeout(DRAIN, seats.acquire_many(connections)).await.is_err() {
            log::warn("some requests had not ended, and are cut off");
        }
        // A read is logged as its connection ends.
        served.shutdown().await;
        Ok(())
    }
}

fn bound(address: SocketAddr) -> Result<TcpSocket> {
    let bind = || {
        let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
        socket.set_reuseaddr(true)?;
        socket.bind(address).map(|()| socket)
    };
    bind().with_context(|| format!("cannot listen on {address}"))
}

async fn accept(listener: &TcpListener) -> TcpStream {
    loop {
        match listener.accept().await {
            Ok((stream, _)) => return stream,
            Err(error) => {
                log::warn(format_args!("cannot accept a connection: {error}"));
                tokio::time::sleep(Duration::from_millis(50)).await;
            }
        }
    }
}
