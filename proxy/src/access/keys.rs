//! The clients' keys, and the check that a request was signed with one.

use std::collections::HashMap;
use std::path::Path;

use anyhow::{Context, ensure};
use http::request::Parts;
use parking_lot::RwLock;

use super::grant::{Place, Reach};
use super::keys_file::{self, Entry};
use crate::s3::refusal::{Code, Result};
use crate::s3::signature::{Claim, SigningKey};
use crate::s3::target::Query;

const VARIABLE: &str = "CACHEFIT_PROXY_KEYS";
/// A key is used in a region or two, and its presigned URLs span a week.
const SCOPES_KEPT: usize = 16;

struct Key {
    entry: Entry,
    /// By scope, oldest first. Deriving one takes longer than checking a request.
    derived: RwLock<Vec<(String, SigningKey)>>,
}

pub struct Keys {
    by_id: HashMap<String, Key>,
    /// Where in buckets the cache, the access log and the advice are.
    pub own: Vec<Place>,
}

impl Keys {
    /// Those of the environment and of `file` together.
    pub fn load(file: Option<&Path>) -> anyhow::Result<Self> {
        let list = std::env::var_os(VARIABLE).unwrap_or_default();
        let list = list.to_str().with_context(|| format!("{VARIABLE} is not UTF-8"))?;
        let mut entries = keys_file::from_list(list).context(VARIABLE)?;
        if let Some(file) = file {
            let read = || keys_file::from_toml(&std::fs::read_to_string(file)?);
            entries.extend(read().with_context(|| format!("cannot use the keys file {file:?}"))?);
        }
        let count = entries.len();
        ensure!(count > 0, "clients need keys: set {VARIABLE}=ID:SECRET, or give --keys-file");
        let keyed = |entry: Entry| (entry.id.clone(), Key { entry, derived: RwLock::default() });
        let by_id: HashMap<_, _> = entries.into_iter().map(keyed).collect();
        ensure!(by_id.len() == count, "two keys have the same id");
        Ok(Self { by_id, own: Vec::new() })
    }

    /// The key that signed the request, and what that may reach.
    pub fn verify(
        &self,
        claim: &Claim<'_>,
        request: &Parts,
        query: &Query,
    ) -> Result<(SigningKey, Reach<'_>)> {
        let key = self.by_id.get(claim.key_id).ok_or(
            Code::InvalidAccessKeyId
                .because("The access key id you provided is not one of the proxy's."),
        )?;
        let known = key
            .derived
            .read()
            .iter()
            .find(|(scope, _)| scope == claim.scope)
            .map(|it| it.1.clone());
        let is_new = known.is_none();
        let signing = known.unwrap_or_else(|| SigningKey::derive(&key.entry.secret, claim.scope));
        claim.verify(&signing, request, query, jiff::Timestamp::now().as_second())?;
        if is_new {
            let mut derived = key.derived.write();
            let excess = (derived.len() + 1).saturating_sub(SCOPES_KEPT);
            derived.drain(..excess);
            derived.push((claim.scope.to_owned(), signing.clone()));
        }
        Ok((signing, Reach { grant: &key.entry.grant, own: &self.own }))
    }
}
