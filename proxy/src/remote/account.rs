//! Where a store is and who the proxy is to it, from flags and the usual AWS configuration.

use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use anyhow::{Context, ensure};
use aws_config::meta::region::RegionProviderChain;
use aws_config::profile::{ProfileFileCredentialsProvider, ProfileFileRegionProvider};
use aws_config::provider_config::ProviderConfig;
use aws_config::{BehaviorVersion, Region, SdkConfig};
use aws_credential_types::Credentials;
use aws_credential_types::provider::{ProvideCredentials, SharedCredentialsProvider};
use aws_types::service_config::ServiceConfigKey;
use parking_lot::RwLock;

use crate::log;

const RENEW_BEFORE: Duration = Duration::from_secs(300);
/// A credentials file may be rewritten with keys that state no expiry.
const RENEW_EVERY: Duration = Duration::from_secs(900);
const RETRY_AFTER: Duration = Duration::from_secs(10);

/// The flags for one store.
pub struct Choice<'a> {
    pub endpoint: Option<&'a str>,
    pub region: Option<&'a str>,
    pub profile: Option<&'a str>,
}

#[derive(Clone)]
pub struct Account {
    /// Without a slash at its end.
    pub url: String,
    pub region: String,
    signer: Arc<Signer>,
}

struct Signer {
    provider: SharedCredentialsProvider,
    /// With the time to ask for new ones.
    current: RwLock<(Credentials, Instant)>,
    renewing: tokio::sync::Mutex<()>,
}

impl Account {
    pub async fn load(choice: Choice<'_>) -> anyhow::Result<Self> {
        let config = configuration(&choice).await;
        let region = config.region().map(Region::to_string).unwrap_or_default();
        let endpoint = choice.endpoint.map(str::to_owned).or_else(|| configured_endpoint(&config));
        let url = checked_url(endpoint, &region)?;
        let provider = config.credentials_provider().context("there are no AWS credentials")?;
        let first = provider.provide_credentials().await.with_context(|| match choice.profile {
            Some(profile) => format!("cannot get credentials from the AWS profile {profile:?}"),
            None => "cannot find AWS credentials; set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or name a profile".into(),
        })?;
        let signer = Signer { provider, current: with_renewal(first).into(), renewing: ().into() };
        Ok(Self { url, region, signer: signer.into() })
    }

    /// The account of a second store, which is like this one where `choice` is silent.
    pub async fn beside(&self, choice: Choice<'_>) -> anyhow::Result<Self> {
        if choice.profile.is_some() {
            return Self::load(choice).await;
        }
        let region = choice.region.unwrap_or(&self.region).to_owned();
        let is_on_aws = self.url == checked_url(None, &self.region)?;
        let endpoint = choice.endpoint.or((!is_on_aws).then_some(&self.url));
        Ok(Self { url: checked_url(endpoint.map(str::to_owned), &region)?, region, ..self.clone() })
    }

    /// One request renews them, while the others go on with the old ones if those still hold.
    pub async fn credentials(&self) -> io::Result<Credentials> {
        let Signer { provider, current, renewing } = &*self.signer;
        let is_valid = |it: &Credentials| it.expiry().is_none_or(|end| end > SystemTime::now());
        let (known, renew_at) = current.read().clone();
        let is_due = Instant::now() >= renew_at;
        if is_valid(&known) && (!is_due || renewing.try_lock().is_err()) {
            return Ok(known);
        }
        let _renewing = renewing.lock().await;
        if Instant::now() >= current.read().1 {
            match tokio::time::timeout(RETRY_AFTER, provider.provide_credentials()).await {
                Ok(Ok(fresh)) => *current.write() = with_renewal(fresh),
                _ => {
                    log::warn(format_args!("cannot renew the credentials for {}", self.url));
                    current.write().1 = Instant::now() + RETRY_AFTER;
                }
            }
        }
        let known = current.read().0.clone();
        is_valid(&known).then_some(known).ok_or(io::Error::other("the credentials have expired"))
    }
}

fn with_renewal(credentials: Credentials) -> (Credentials, Instant) {
    let life =
        credentials.expiry().map(|end| end.duration_since(SystemTime::now()).unwrap_or_default());
    let wait = life.map_or(RENEW_EVERY, |life| {
        life.saturating_sub(RENEW_BEFORE).max(RETRY_AFTER.min(life / 2))
    });
    (credentials, Instant::now() + wait.min(RENEW_EVERY))
}

async fn configuration(choice: &Choice<'_>) -> SdkConfig {
    // Pinned, so that a new SDK does not change defaults unnoticed.
    let loader = aws_config::defaults(BehaviorVersion::v2026_12_14());
    let given = RegionProviderChain::first_try(choice.region.map(|it| Region::new(it.to_owned())));
    let Some(profile) = choice.profile else {
        return loader.region(given.or_default_provider().or_else("us-east-1")).load().await;
    };
    // Left to the SDK, keys in the environment would overrule the profile that was named.
    let in_profile = ProfileFileRegionProvider::builder().profile_name(profile).build();
    let region =
        given.or_else(in_profile).or_default_provider().or_else("us-east-1").region().await;
    let credentials = ProfileFileCredentialsProvider::builder()
        .configure(&ProviderConfig::without_region().with_region(region.clone()))
        .profile_name(profile);
    loader
        .profile_name(profile)
        .region(region)
        .credentials_provider(credentials.build())
        .load()
        .await
}

fn configured_endpoint(config: &SdkConfig) -> Option<String> {
    let key = ServiceConfigKey::builder()
        .service_id("S3")
        .env("AWS_ENDPOINT_URL")
        .profile("endpoint_url");
    let for_s3 =
        config.service_config().zip(key.build().ok()).and_then(|(it, key)| it.load_config(key));
    for_s3.or_else(|| config.endpoint_url().map(str::to_owned))
}

/// The error leaves the URL out, since it may hold a password.
fn checked_url(endpoint: Option<String>, region: &str) -> anyhow::Result<String> {
    let is_name = |byte: u8| byte.is_ascii_alphanumeric() || b"-_".contains(&byte);
    ensure!(!region.is_empty() && region.bytes().all(is_name), "{region:?} is not a region");
    let domain = if region.starts_with("cn-") { "amazonaws.com.cn" } else { "amazonaws.com" };
    let url = endpoint.unwrap_or_else(|| format!("https://s3.{region}.{domain}"));
    let uri =
        url.parse::<http::Uri>().ok().filter(|uri| uri.host().is_some_and(|it| !it.is_empty()));
    ensure!(
        uri.is_some_and(|uri| matches!(uri.scheme_str(), Some("http" | "https")))
            && !url.contains(['@', '?', '#']),
        "an endpoint is a URL such as https://storage.example.com, without a user or a query"
    );
    Ok(url.trim_end_matches('/').to_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_default_endpoint_is_that_of_the_region() {
        assert_eq!(checked_url(None, "eu-west-1").unwrap(), "https://s3.eu-west-1.amazonaws.com");
        assert!(checked_url(None, "example.com/").is_err());
    }

    #[test]
    fn a_bad_endpoint_is_refused_and_not_repeated() {
        for url in
            ["hunter2:9000", "ftp://hunter2", "https://me:hunter2@host", "http://host?hunter2"]
        {
            let error = checked_url(Some(url.into()), "auto").unwrap_err();
            assert!(!error.to_string().contains("hunter2"), "{url}");
        }
    }

    #[test]
    fn credentials_are_renewed_before_they_expire() {
        let wait_seconds = |life_seconds: Option<u64>| {
            let expiry = life_seconds.map(|it| SystemTime::now() + Duration::from_secs(it));
            let (_, at) = with_renewal(Credentials::new("a", "b", None, expiry, "test"));
            (at - Instant::now()).as_secs_f64().round()
        };
        assert_eq!(
            [None, Some(3600), Some(600), Some(60), Some(8)].map(wait_seconds),
            [900.0, 900.0, 300.0, 10.0, 4.0]
        );
    }
}
