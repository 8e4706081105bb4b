//! The body of a reply, or of a request to a store.

use std::collections::VecDeque;
use std::io;
use std::pin::Pin;
use std::task::{Context, Poll};

use bytes::Bytes;
use hyper::body::{Frame, SizeHint};
use tokio::sync::mpsc;

pub type Response = http::Response<Body>;

/// Takes a body piece by piece, and then `None`. Dropped before that, it breaks the connection,
/// so that a short body is never taken for a whole one.
pub type Sender = mpsc::Sender<Option<Bytes>>;

pub enum Body {
    Ready(VecDeque<Bytes>),
    Coming(mpsc::Receiver<Option<Bytes>>),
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
        }
    }

    fn is_end_stream(&self) -> bool {
        matches!(self, Self::Ready(pieces) if pieces.is_empty())
    }

    fn size_hint(&self) -> SizeHint {
        match self {
            Self::Ready(pieces) => {
                SizeHint::with_exact(pieces.iter().map(|it| it.len() as u64).sum())
            }
            Self::Coming(_) => SizeHint::default(),
        }
    }
}
