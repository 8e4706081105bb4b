//! The body of a reply, or of a request to a store.

use std::collections::VecDeque;
use std::io;
use std::pin::Pin;
use std::task::{Context, Poll};

use bytes::Bytes;
use hyper::body::{Frame, SizeHint};
use tokio::sync::mpsc;

use crate::access_log::Record;

pub type Response = http::Response<Body>;

/// Takes a body piece by piece, and then `None`. Dropped before that, it breaks the connection,
/// so that a short body is never taken for a whole one.
pub type Sender = mpsc::Sender<Option<Bytes>>;

pub enum Body {
    Ready(VecDeque<Bytes>),
    Coming(mpsc::Receiver<Option<Bytes>>),
    /// With the record that counts it, until that is logged: at the last byte, or when the client goes.
    Logged(Box<(Body, Option<Record>)>),
}

impl Body {
    pub fn empty() -> Self {
        Self::Ready(VecDeque::new())
    }

    pub fn of(bytes: impl Into<Bytes>) -> Self {
        Self::Ready(Some(bytes.into()).filter(|bytes| !bytes.is_empty()).into_iter().collect())
    }

    /// It holds one piece at a time.
    pub fn channel() -> (Sender, Self) {
        let (sender, receiver) = mpsc::channel(1);
        (sender, Self::Coming(receiver))
    }

    pub fn reply(self, status: http::StatusCode, headers: http::HeaderMap) -> Response {
        let mut response = Response::new(self);
        (*response.status_mut(), *response.headers_mut()) = (status, headers);
        response
    }
}

impl hyper::body::Body for Body {
    type Data = Bytes;
    type Error = io::Error;

    fn poll_frame(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<io::Result<Frame<Bytes>>>> {
        match self.get_mut() {
            Self::Ready(pieces) => Poll::Ready(pieces.pop_front().map(Frame::data).map(Ok)),
            Self::Coming(receiver) => receiver.poll_recv(context).map(|message| match message {
                Some(piece) => piece.map(Frame::data).map(Ok),
                None => Some(Err(io::Error::other("the body was given up"))),
            }),
            Self::Logged(logged) => {
                let (body, record) = &mut **logged;
                let polled = Pin::new(body).poll_frame(context);
                if let Poll::Ready(Some(Ok(frame))) = &polled {
                    let len = frame.data_ref().map_or(0, Bytes::len);
                    record.take_if(|record| record.count_sent(len as u64));
                }
                polled
            }
        }
    }

    fn is_end_stream(&self) -> bool {
        match self {
            Self::Ready(pieces) => pieces.is_empty(),
            Self::Coming(_) => false,
            Self::Logged(logged) => logged.0.is_end_stream(),
        }
    }

    fn size_hint(&self) -> SizeHint {
        match self {
            Self::Ready(pieces) => {
                SizeHint::with_exact(pieces.iter().map(|it| it.len() as u64).sum())
            }
            Self::Coming(_) => SizeHint::default(),
            Self::Logged(logged) => logged.0.size_hint(),
        }
    }
}
