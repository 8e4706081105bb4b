//! One client's connection, within the limits on its headers and its silence.

use std::convert::Infallible;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::sync::watch;
use tokio::time::timeout;
use tokio_io_timeout::TimeoutWriter;
use tokio_rustls::TlsAcceptor;

use crate::budget::Share;
use crate::proxy::{Peer, Proxy, Seat, request_id};
use crate::s3::refusal::Code;

/// The request line and the headers together. hyper allows 100 headers.
const MAX_HEAD_BYTES: usize = 64 << 10;
const LINGER: Duration = Duration::from_secs(1);

pub fn http(idle_timeout: Duration) -> http1::Builder {
    let mut builder = http1::Builder::new();
    builder.timer(TokioTimer::new()).header_read_timeout(idle_timeout).max_buf_size(MAX_HEAD_BYTES);
    builder
}

pub async fn serve(
    stream: TcpStream,
    tls: Option<TlsAcceptor>,
    proxy: Arc<Proxy>,
    seat: Seat,
    is_stopping: watch::Receiver<bool>,
) {
    let peer = Peer { address: stream.peer_addr().ok().map(|it| it.ip()), seat };
    _ = stream.set_nodelay(true);
    let mut stream = TimeoutWriter::new(stream);
    stream.set_timeout(Some(proxy.idle_timeout));
    let stream = Box::pin(stream);
    let Some(tls) = tls else { return converse(stream, &proxy, &peer, is_stopping).await };
    if let Ok(Ok(stream)) = timeout(proxy.idle_timeout, tls.accept(stream)).await {
        converse(stream, &proxy, &peer, is_stopping).await;
    }
}

async fn converse(
    mut stream: impl AsyncRead + AsyncWrite + Unpin,
    proxy: &Proxy,
    peer: &Peer,
    mut is_stopping: watch::Receiver<bool>,
) {
    {
        let service =
            service_fn(|request| async { Ok::<_, Infallible>(proxy.answer(request, peer).await) });
        let connection =
            http(proxy.idle_timeout).serve_connection(TokioIo::new(&mut stream), service);
        let mut connection = pin!(connection);
        tokio::select! {
            biased;
            _ = connection.as_mut() => {}
            _ = is_stopping.changed() => {
                connection.as_mut().graceful_shutdown();
                _ = connection.await;
            }
        }
    }
    _ = timeout(LINGER, close(stream)).await;
}

/// Tells a client over the limit to try again.
pub async fn refuse(stream: TcpStream, tls: Option<TlsAcceptor>, _turn: Share) {
    async fn tell(mut stream: impl AsyncRead + AsyncWrite + Unpin) -> std::io::Result<()> {
        let body =
            Code::SlowDown.because("The proxy has too many connections.").to_xml(&request_id());
        let head = "HTTP/1.1 503 Slow Down\r\nconnection: close\r\ncontent-type: application/xml";
        stream
            .write_all(format!("{head}\r\ncontent-length: {}\r\n\r\n{body}", body.len()).as_bytes())
            .await?;
        close(stream).await
    }
    let telling = async {
        match tls {
            Some(tls) => tell(tls.accept(stream).await?).await,
            None => tell(stream).await,
        }
    };
    _ = timeout(LINGER, telling).await;
}

/// Closing with bytes unread resets the connection, and the client may then lose the reply.
async fn close(mut stream: impl AsyncRead + AsyncWrite + Unpin) -> std::io::Result<()> {
    _ = stream.shutdown().await;
    tokio::io::copy(&mut stream, &mut tokio::io::sink()).await.map(drop)
}
