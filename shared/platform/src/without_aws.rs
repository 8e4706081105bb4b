//! What stands in for the AWS adapters in a build without the feature `aws`. Functions reach one
//! another on the emulated runtime, and S3 and EFS say how to get them.

use cachefit_model::names::Named;
use http_body_util::{BodyExt, Full};
use hyper_util::client::legacy::Client;
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::rt::TokioExecutor;
use lambda_runtime::tower::BoxError;

use crate::error::{Error, ErrorKind, Result};
use crate::function::variable;
use crate::invoke::{FunctionName, Invoker, MAX_PAYLOAD_BYTES};
pub use crate::lambda_error::function_error;
use crate::runtime::block_on;
use crate::store::{Bytes, Page, Store};

fn unsupported(what: &str) -> Error {
    ErrorKind::BadSetting.error(format!(
        "this cachefit was built without AWS support, so it cannot reach {what}; install one with its default features: cargo install --locked --path harness"
    ))
}

/// A store that refuses everything.
pub struct S3Store {
    location: String,
}

impl S3Store {
    /// Keys are appended to `prefix`.
    pub fn new(bucket: &str, prefix: &str) -> Self {
        Self { location: format!("s3://{bucket}/{prefix}") }
    }

    fn refuse<T>(&self) -> Result<T> {
        Err(unsupported(&self.place("")))
    }
}

impl Store for S3Store {
    fn place(&self, key: &str) -> String {
        cachefit_logs::printable(&format!("{}{key}", self.location))
    }

    fn get(&self, _: &str) -> Result<Option<Bytes>> {
        self.refuse()
    }

    fn put(&self, _: &str, _: Bytes) -> Result<()> {
        self.refuse()
    }

    fn put_if(&self, _: &str, _: Bytes, _: Option<&str>) -> Result<bool> {
        self.refuse()
    }

    fn list(&self, _: &str, _: &str) -> Result<Page> {
        self.refuse()
    }

    fn delete(&self, _: &[String]) -> Result<()> {
        self.refuse()
    }
}

/// A file system that cannot be asked about.
pub struct Efs {
    file_system: String,
}

impl Efs {
    /// By their ids.
    pub fn new(file_system: String, _access_point: String) -> Self {
        Self { file_system }
    }

    /// The file system's id.
    pub fn file_system(&self) -> &str {
        &self.file_system
    }

    /// Always fails.
    pub fn preflight(&self) -> Result<bool> {
        Err(unsupported("EFS"))
    }
}

/// Unsigned invocations of the emulated functions at `AWS_ENDPOINT_URL_LAMBDA`.
pub struct LambdaInvoker {
    client: Client<HttpConnector, Full<Bytes>>,
    /// The name of each function, in the order of [`FunctionName`].
    names: Vec<String>,
}

/// What the Invoke API answered.
struct Reply {
    status: u16,
    has_failed: bool,
    body: Bytes,
}

impl LambdaInvoker {
    /// With the name that each function is served under.
    pub fn new(name_of: impl Fn(FunctionName) -> String) -> Self {
        let mut connector = HttpConnector::new();
        connector.set_nodelay(true);
        Self {
            client: Client::builder(TokioExecutor::new()).build(connector),
            names: FunctionName::ALL.iter().copied().map(name_of).collect(),
        }
    }

    async fn post(&self, url: String, payload: &[u8]) -> Result<Reply, BoxError> {
        let request = http::Request::post(url).body(Bytes::copy_from_slice(payload).into())?;
        let (head, body) = self.client.request(request).await?.into_parts();
        Ok(Reply {
            status: head.status.as_u16(),
            has_failed: head.headers.contains_key("x-amz-function-error"),
            body: body.collect().await?.to_bytes(),
        })
    }
}

impl Invoker for LambdaInvoker {
    fn invoke(&self, function: FunctionName, payload: &[u8]) -> Result<Vec<u8>> {
        let name = &self.names[function as usize];
        let endpoint = variable("AWS_ENDPOINT_URL_LAMBDA").ok_or_else(|| unsupported("Lambda"))?;
        let url =
            format!("{}/2015-03-31/functions/{name}/invocations", endpoint.trim_end_matches('/'));
        let Reply { status, has_failed, body } =
            block_on(self.post(url, payload)).map_err(|error| {
                ErrorKind::Unavailable.because(format!("cannot invoke {name}"), error)
            })?;
        let kind = match status {
            200 if has_failed => return Err(function_error(name, &body)),
            200 => return Ok(body.into()),
            429 => ErrorKind::Throttled,
            _ => ErrorKind::InvokeFailed,
        };
        let said = String::from_utf8_lossy(&body);
        Err(kind.error(format!("cannot invoke {name}: HTTP {status}, {said}")))
    }

    fn max_response_bytes(&self) -> usize {
        MAX_PAYLOAD_BYTES
    }
}
