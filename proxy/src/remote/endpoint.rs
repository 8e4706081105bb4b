//! Signs requests and sends them to one store. It follows no redirect.

use std::io;
use std::path::Path;
use std::time::{Duration, SystemTime};

use anyhow::Context;
use aws_sigv4::http_request::{
    PayloadChecksumKind, PercentEncodingMode, SignableBody, SignableRequest, SigningSettings,
    UriPathNormalizationMode, sign,
};
use aws_sigv4::sign::v4::SigningParams;
use http::header::{CONTENT_LENGTH, HOST, USER_AGENT};
use http::{HeaderMap, HeaderValue, Method, Request, Response};
use hyper::body::Incoming;
use hyper_rustls::{ConfigBuilderExt, HttpsConnector, HttpsConnectorBuilder};
use hyper_util::client::legacy::Client;
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::rt::{TokioExecutor, TokioTimer};
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{ClientConfig, RootCertStore};

use super::{Account, Download};
use crate::body::Body;
use crate::log;
use crate::s3::headers;
use crate::s3::refusal::Code;
use crate::s3::signature::EMPTY_SHA256;
use crate::s3::target::Target;

const CA_BUNDLE: &str = "AWS_CA_BUNDLE";
const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
/// S3 closes a connection that has been idle for about 20 seconds.
const KEEP_IDLE: Duration = Duration::from_secs(15);
const BUFFER_BYTES: usize = 64 << 10;
const RETRY_WAITS: [Duration; 2] = [Duration::from_millis(5), Duration::from_millis(100)];
const MAX_ERROR_BYTES: u64 = 256 << 10;
const ABOUT_CREDENTIALS: [&str; 5] = [
    "ExpiredToken",
    "InvalidAccessKeyId",
    "InvalidToken",
    "SignatureDoesNotMatch",
    "TokenRefreshRequired",
];
const AGENT: HeaderValue =
    HeaderValue::from_static(concat!("cachefit-proxy/", env!("CARGO_PKG_VERSION")));

pub struct Endpoint {
    pub account: Account,
    /// How long the store may be silent.
    pub patience: Duration,
    client: Client<HttpsConnector<HttpConnector>, Body>,
}

impl Endpoint {
    pub fn new(account: Account, patience: Duration) -> anyhow::Result<Self> {
        let tls = ClientConfig::builder_with_provider(
            rustls::crypto::aws_lc_rs::default_provider().into(),
        )
        .with_safe_default_protocol_versions()?;
        let tls = match (account.url.starts_with("http:"), std::env::var_os(CA_BUNDLE).filter(|it| !it.is_empty())) {
            (true, _) => tls.with_root_certificates(RootCertStore::empty()),
            (false, Some(file)) => tls.with_root_certificates(roots_in(file.as_ref())?),
            (false, None) => tls.with_native_roots().ok().with_context(|| {
                format!("found no root certificates; install the system's, or name a file in {CA_BUNDLE}")
            })?,
        };
        let mut tcp = HttpConnector::new();
        tcp.enforce_http(false);
        tcp.set_nodelay(true);
        tcp.set_connect_timeout(Some(CONNECT_TIMEOUT));
        let connector = HttpsConnectorBuilder::new().with_tls_config(tls.with_no_client_auth());
        let client = Client::builder(TokioExecutor::new())
            .pool_timer(TokioTimer::new())
            .pool_idle_timeout(KEEP_IDLE)
            .http1_max_buf_size(BUFFER_BYTES)
            .build(connector.https_or_http().enable_http1().wrap_connector(tcp));
        Ok(Self { account, patience, client })
    }

    /// Sends a request without a body, again if the connection or the store fails.
    pub async fn ask(
        &self,
        method: &Method,
        target: &Target,
        headers: &HeaderMap,
    ) -> io::Result<Response<Download>> {
        let mut waits = RETRY_WAITS.into_iter();
        loop {
            let sending = self.send(method, target, headers.clone(), EMPTY_SHA256, Body::empty());
            let outcome = tokio::time::timeout(self.patience, sending).await?;
            let may_pass = outcome
                .as_ref()
                .ok()
                .is_none_or(|it| matches!(it.status().as_u16(), 500 | 502..=504));
            match waits.next().filter(|_| may_pass) {
                Some(wait) => tokio::time::sleep(wait).await,
                None => return outcome,
            }
        }
    }

    /// Sends a request once, and waits without limit. `payload` is its `x-amz-content-sha256`.
    pub async fn send(
        &self,
        method: &Method,
        target: &Target,
        headers: HeaderMap,
        payload: &str,
        body: Body,
    ) -> io::Result<Response<Download>> {
        let mut request = Request::new(body);
        (*request.method_mut(), *request.headers_mut()) = (method.clone(), headers);
        self.address_and_sign(&mut request, target, payload).await.map_err(flattened)?;
        let response = self.client.request(request).await.map_err(|it| flattened(it.into()))?;
        let mut response = response.map(|body: Incoming| Download::new(body, self.patience));
        if matches!(response.status().as_u16(), 400 | 403) {
            self.hide_credentials(&mut response).await?;
        }
        Ok(response)
    }

    /// An error about the proxy's credentials can quote them, and would mislead a client about its own.
    async fn hide_credentials(&self, response: &mut Response<Download>) -> io::Result<()> {
        let mut body = response.body_mut().whole(MAX_ERROR_BYTES).await?;
        let text = String::from_utf8_lossy(&body);
        if let Some(code) =
            ABOUT_CREDENTIALS.iter().find(|it| text.contains(&format!("<Code>{it}<")))
        {
            log::warn(format_args!("{} refuses the proxy's credentials: {code}", self.account.url));
            let refusal = Code::AccessDenied
                .because(format!("The store refused the proxy's own credentials: {code}."));
            body = refusal.to_xml("").into();
            *response.status_mut() = refusal.code.status();
            response.headers_mut().insert(CONTENT_LENGTH, body.len().into());
        }
        response.body_mut().put_back(body);
        Ok(())
    }

    async fn address_and_sign(
        &self,
        request: &mut Request<Body>,
        target: &Target,
        payload: &str,
    ) -> anyhow::Result<()> {
        let url = format!("{}{}", self.account.url, target.encoded());
        *request.uri_mut() = url.parse()?;
        let host = headers::value(request.uri().authority().context("no host")?.as_str());
        request.headers_mut().insert(HOST, host);

        let mut settings = SigningSettings::default();
        settings.percent_encoding_mode = PercentEncodingMode::Single;
        settings.payload_checksum_kind = PayloadChecksumKind::XAmzSha256;
        settings.uri_path_normalization_mode = UriPathNormalizationMode::Disabled;
        let identity = self.account.credentials().await?.into();
        let parameters = SigningParams::builder().identity(&identity).region(&self.account.region);
        let parameters =
            parameters.name("s3").time(SystemTime::now()).settings(settings).build()?;
        // Stores behind a CDN get this header rewritten.
        let signed = request.headers().iter().filter(|(name, _)| *name != "accept-encoding");
        let signed = signed
            .filter_map(|(name, it)| Some((name.as_str(), str::from_utf8(it.as_bytes()).ok()?)));
        let body = SignableBody::Precomputed(payload.to_owned());
        let signable = SignableRequest::new(request.method().as_str(), &url, signed, body)?;
        sign(signable, &parameters.into())?.into_parts().0.apply_to_request_http1x(request);
        request.headers_mut().insert(USER_AGENT, AGENT);
        Ok(())
    }
}

fn roots_in(file: &Path) -> anyhow::Result<RootCertStore> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(
        CertificateDer::pem_file_iter(file).into_iter().flatten().map_while(Result::ok),
    );
    anyhow::ensure!(!roots.is_empty(), "cannot read a PEM certificate from {CA_BUNDLE}, {file:?}");
    Ok(roots)
}

/// With its causes in the message.
fn flattened(error: anyhow::Error) -> io::Error {
    io::Error::other(format!("{error:#}"))
}
