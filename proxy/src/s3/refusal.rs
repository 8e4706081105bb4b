//! The errors that the proxy answers with itself, in S3's terms.

use std::borrow::Cow;

use http::StatusCode;
use quick_xml::escape::escape;

/// S3's name for an error.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Code {
    AccessDenied,
    AuthorizationHeaderMalformed,
    AuthorizationQueryParametersError,
    BadDigest,
    IncompleteBody,
    InternalError,
    InvalidAccessKeyId,
    InvalidArgument,
    InvalidBucketName,
    InvalidChunkSizeError,
    InvalidRequest,
    InvalidURI,
    KeyTooLongError,
    MalformedTrailerError,
    MalformedXML,
    MaxMessageLengthExceeded,
    MethodNotAllowed,
    MissingContentLength,
    NotImplemented,
    RequestTimeTooSkewed,
    RequestTimeout,
    ServiceUnavailable,
    SignatureDoesNotMatch,
    SlowDown,
    XAmzContentSHA256Mismatch,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Refusal {
    pub code: Code,
    pub message: Cow<'static, str>,
}

pub type Result<T, E = Refusal> = std::result::Result<T, E>;

impl Code {
    pub fn because(self, message: impl Into<Cow<'static, str>>) -> Refusal {
        Refusal { code: self, message: message.into() }
    }

    pub fn status(self) -> StatusCode {
        match self {
            Self::AccessDenied
            | Self::InvalidAccessKeyId
            | Self::RequestTimeTooSkewed
            | Self::SignatureDoesNotMatch => StatusCode::FORBIDDEN,
            Self::MethodNotAllowed => StatusCode::METHOD_NOT_ALLOWED,
            Self::MissingContentLength => StatusCode::LENGTH_REQUIRED,
            Self::InternalError => StatusCode::INTERNAL_SERVER_ERROR,
            Self::NotImplemented => StatusCode::NOT_IMPLEMENTED,
            Self::ServiceUnavailable | Self::SlowDown => StatusCode::SERVICE_UNAVAILABLE,
            _ => StatusCode::BAD_REQUEST,
        }
    }
}

impl Refusal {
    pub fn to_xml(&self, request_id: &str) -> String {
        // XML has no way to write most control characters.
        let message = self.message.replace(char::is_control, "\u{fffd}");
        format!(
            "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<Error><Code>{:?}</Code><Message>{}</Message><RequestId>{request_id}</RequestId></Error>",
            self.code,
            escape(&message),
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_clients_text_stays_text() {
        let xml = Code::InvalidArgument.because("</Message>&\u{1}").to_xml("1");
        assert!(xml.contains("<Message>&lt;/Message&gt;&amp;\u{fffd}</Message>"), "{xml}");
    }
}
