//! What a key is granted. A key with limits may do only what is listed here.

use http::Method;

use crate::s3::call::{Call, Effect};
use crate::s3::headers::reaches_the_origin;
use crate::s3::refusal::{Code, Refusal, Result};
use crate::s3::target::{Target, is_bucket_name, tidied};

const LISTING: &[&str] = &[
    "continuation-token",
    "delimiter",
    "encoding-type",
    "fetch-owner",
    "key-marker",
    "list-type",
    "marker",
    "max-keys",
    "max-uploads",
    "prefix",
    "start-after",
    "upload-id-marker",
    "uploads",
    "version-id-marker",
    "versions",
];
/// The starts of the `x-amz-` headers that neither share an object, nor lock it, nor name another.
const HARMLESS_HEADERS: &[&str] = &[
    "checksum-",
    "copy-source",
    "expected-bucket-owner",
    "if-match-",
    "max-parts",
    "meta-",
    "metadata-directive",
    "mp-object-size",
    "object-attributes",
    "optional-object-attributes",
    "part-number-marker",
    "request-payer",
    "sdk-checksum-algorithm",
    "server-side-encryption",
    "source-expected-bucket-owner",
    "storage-class",
    "tagging",
];

/// The keys of a bucket that start with a prefix.
#[derive(Clone, Debug, PartialEq)]
pub struct Place {
    pub bucket: String,
    pub prefix: String,
}

impl Place {
    /// From `bucket` or `bucket/prefix`, with or without `s3://`.
    pub fn parse(text: &str) -> Result<Self, String> {
        let path = text.strip_prefix("s3://").unwrap_or(text);
        let (bucket, prefix) = path.split_once('/').unwrap_or((path, ""));
        match is_bucket_name(bucket) && !prefix.ends_with('*') {
            true => Ok(Self { bucket: bucket.to_owned(), prefix: prefix.to_owned() }),
            false => Err("expected BUCKET or BUCKET/PREFIX, without a *".to_owned()),
        }
    }

    /// With a prefix that is empty or ends in a slash.
    pub fn as_folder(&self) -> Self {
        let end = if self.prefix.is_empty() || self.prefix.ends_with('/') { "" } else { "/" };
        Self { bucket: self.bucket.clone(), prefix: format!("{}{end}", self.prefix) }
    }

    /// Whether the object is here on every origin, even one that resolves `..` as a disk would.
    pub fn surely_holds(&self, bucket: &str, key: &str) -> bool {
        bucket == self.bucket && key.starts_with(&self.prefix) && !climbs(key)
    }

    /// Whether some stores take `key` for what this place is in: `/` for the bucket, or `a/.` for `a`.
    fn is_itself(&self, key: &str) -> bool {
        let is_folder = self.prefix.is_empty() || self.prefix.ends_with('/');
        is_folder && key != self.prefix && tidied(key) == tidied(&self.prefix)
    }

    /// Whether it is here on any origin, even one that drops `.` and empty folders.
    fn may_hold(&self, bucket: &str, key: &str) -> bool {
        bucket == self.bucket && {
            let (key_path, folder) = (tidied(key) + "/", tidied(&self.prefix) + "/");
            climbs(key) || folder == "/" || key_path.starts_with(&*folder)
        }
    }
}

fn climbs(key: &str) -> bool {
    key.contains("..") && key.split(['/', '\\']).any(|folder| folder.trim() == "..")
}

fn leaves_its_bucket(key: &str) -> bool {
    let step = |depth: usize, folder| match folder {
        "" | "." => Some(depth),
        ".." => depth.checked_sub(1),
        _ => Some(depth + 1),
    };
    key.contains("..") && key.split(['/', '\\']).try_fold(0, step).is_none()
}

#[derive(Clone, Debug, Default)]
pub struct Grant {
    /// `None` is everything that the origin lets the proxy do.
    pub places: Option<Vec<Place>>,
    pub is_read_only: bool,
}

/// A grant, less the proxy's own files where those are on the origin: they hold everyone's data.
#[derive(Clone, Copy)]
pub struct Reach<'a> {
    pub(super) grant: &'a Grant,
    pub(super) own: &'a [Place],
}

impl Reach<'_> {
    /// Checks all but the objects in the body of a batch delete.
    pub fn check(self, call: &Call) -> Result<()> {
        if self.grant.is_read_only && call.effect() != Effect::Reads {
            return Err(denied("This key may only read."));
        }
        call.sources.iter().try_for_each(|source| self.check_object(source))?;
        match (&self.grant.places, call.target.key.is_empty()) {
            (None, true) => Ok(()),
            (None, false) => self.check_object(&call.target),
            (Some(places), true) => check_on_bucket(places, call),
            (Some(_), false) => self.check_object(&call.target).and(check_operation(call)),
        }
    }

    pub fn check_object(self, Target { bucket, key, query }: &Target) -> Result<()> {
        let holds = |places: &Vec<Place>| {
            places.iter().any(|it| it.surely_holds(bucket, key) && !it.is_itself(key))
        };
        // A store that keeps files makes paths of these too.
        let mut ids = ["uploadId", "versionId"].into_iter().filter_map(|name| query.get(name));
        if leaves_its_bucket(key) || ids.any(climbs) {
            Err(denied("A name may not climb out of its bucket with `..`."))
        } else if self.own.iter().any(|place| place.may_hold(bucket, key)) {
            Err(denied("The cache's own files cannot be reached through the proxy."))
        } else if !self.grant.places.as_ref().is_none_or(holds) {
            Err(denied("This key is not granted that object."))
        } else {
            Ok(())
        }
    }
}

fn check_on_bucket(places: &[Place], call: &Call) -> Result<()> {
    let Target { bucket, query, .. } = &call.target;
    let prefix = query.get("prefix").unwrap_or_default();
    let is_only = |name| query.has(name) && query.has_only(&[name]);
    // Some stores list the folder that a marker names, whatever the prefix. A token is opaque.
    let starts_within = |place: &Place| {
        let mut markers =
            ["key-marker", "marker", "start-after"].into_iter().filter_map(|name| query.get(name));
        markers.all(|marker| marker.is_empty() || place.surely_holds(bucket, marker))
            && !query.get("continuation-token").is_some_and(climbs)
    };
    let is_granted = |place: &Place| match call.method {
        Method::HEAD => query.0.is_empty(),
        Method::GET if is_only("location") => true,
        Method::GET => {
            query.has_only(LISTING) && place.surely_holds(bucket, prefix) && starts_within(place)
        }
        Method::POST => is_only("delete") && has_harmless_headers(call),
        _ => false,
    };
    match places.iter().filter(|place| place.bucket == *bucket).any(is_granted) {
        true => Ok(()),
        false => Err(denied("This key may list only within the prefixes that it is granted.")),
    }
}

fn check_operation(call: &Call) -> Result<()> {
    // By method, since a store may take `GET /bucket/key?uploads` for a listing of the bucket.
    let known: &[&str] = match call.method {
        Method::PUT => &["partNumber", "tagging", "uploadId", "versionId"],
        Method::POST => &["select", "select-type", "uploadId", "uploads"],
        Method::DELETE => &["tagging", "uploadId", "versionId"],
        _ => &[
            "attributes",
            "max-parts",
            "part-number-marker",
            "partNumber",
            "tagging",
            "uploadId",
            "versionId",
        ],
    };
    let is_known = |name: &str| known.contains(&name) || name.starts_with("response-");
    match call.target.query.0.iter().all(|(name, _)| is_known(name)) && has_harmless_headers(call) {
        true => Ok(()),
        false => Err(denied("A key with limits may not use ACLs, locks or other extensions.")),
    }
}

fn has_harmless_headers(call: &Call) -> bool {
    let mut passed_on = call.headers.iter().filter(|(name, _)| reaches_the_origin(name.as_str()));
    passed_on.all(|(name, value)| match name.as_str().strip_prefix("x-amz-") {
        None => true,
        Some("acl") => value == "private" || value == "bucket-owner-full-control",
        Some(name) => HARMLESS_HEADERS.iter().any(|start| name.starts_with(start)),
    })
}

fn denied(why: &'static str) -> Refusal {
    Code::AccessDenied.because(why)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::s3::call::tests::call;

    fn allows(places: Option<&[&str]>, is_read_only: bool, line: &str) -> bool {
        let places = places.map(|all| all.iter().map(|it| Place::parse(it).unwrap()).collect());
        let (grant, cache) = (Grant { places, is_read_only }, Place::parse("lake/cache/").unwrap());
        Reach { grant: &grant, own: &[cache] }.check(&call(line, &[]).unwrap()).is_ok()
    }

    #[test]
    fn a_key_reaches_its_prefix_and_nothing_else() {
        let allows = |line| allows(Some(&["lake/open/", "other"]), false, line);
        for line in [
            "GET /lake/open/a..b?versionId=1&response-content-type=a",
            "PUT /lake/open/a?x-amz-copy-source=other/b&x-amz-acl=private",
            "POST /lake/open/a?uploads",
            "GET /lake?list-type=2&prefix=open/a",
            "GET /other",
            "PUT /lake/open/",
            "GET /lake?prefix=open/&marker=open/a&continuation-token=a/b",
            "GET /lake?location",
            "HEAD /lake",
            "POST /lake?delete",
        ] {
            assert!(allows(line), "{line}");
        }
        for line in [
            "GET /",
            "GET /lake/opened",
            "GET /lake2/open/a",
            "GET /lake/open/../closed/a",
            "GET /lake/open/..%5Cclosed/a",
            "GET /other/../lake/closed/a",
            "GET /lake",
            "GET /lake?prefix=open",
            "GET /lake?prefix=open/../",
            "GET /lake?prefix=open/&policy",
            "GET /lake?location&versions",
            "PUT /lake/open/a?x-amz-copy-source=lake/closed/a",
            "PUT /lake/open/a?partNumber=1&uploadId=u&x-amz-copy-source=lake/closed/a",
            "PUT /lake/open/a?x-amz-acl=public-read",
            "PUT /lake/open/a?acl",
            "PUT /other?policy",
            "DELETE /other",
            "DELETE /other//",
            "GET /lake/open/.",
            "GET /lake?prefix=open/&start-after=closed/",
            "GET /lake?prefix=open/&continuation-token=open/../closed/",
            "DELETE /lake/open/a?uploadId=u/../../closed",
            "GET /lake/open/a?versionId=../../closed",
            "DELETE /other/.",
            "GET /lake/open/a?uploads",
            "PUT /lake/open/a?x-amz-copy_source=lake/closed/a",
            "POST /lake?delete&x-amz-bypass-governance-retention=true",
        ] {
            assert!(!allows(line), "{line}");
        }
    }

    #[test]
    fn a_reading_key_starts_no_upload() {
        assert!(allows(None, true, "GET /") && allows(None, true, "GET /lake/a"));
        for line in
            ["POST /lake/a?uploads", "DELETE /lake/a?uploadId=u", "PUT /lake", "POST /lake?delete"]
        {
            assert!(!allows(None, true, line), "{line}");
        }
    }

    #[test]
    fn no_key_reaches_the_caches_files() {
        assert!(allows(None, false, "GET /lake/cached"));
        for line in [
            "GET /lake/cache/a",
            "GET /b/../lake/cache/a",
            "PUT /lake/.//cache/a",
            "PUT /b/a?x-amz-copy-source=lake/cache/a",
        ] {
            assert!(!allows(None, false, line), "{line}");
        }
    }
}
