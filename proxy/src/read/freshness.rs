//! When a read may skip the check with the origin.

use std::time::Duration;

use crate::access::Place;
use crate::index::Name;
use crate::s3::target::tidied;

pub struct Freshness {
    period: Duration,
    /// What never changes: keys that start so in any bucket, and these places.
    prefixes: Vec<String>,
    places: Vec<Place>,
}

impl Freshness {
    /// Each of `immutable` is the start of a key, of `bucket/key`, or of `s3://bucket/key`.
    pub fn new(period: Duration, immutable: &[String]) -> Self {
        let with_slash = immutable.iter().filter(|text| text.contains('/'));
        let places = with_slash.filter_map(|text| Place::parse(text).ok()).collect();
        let prefixes =
            immutable.iter().filter(|text| !text.starts_with("s3://")).cloned().collect();
        Self { period, prefixes, places }
    }

    /// How long a check of the object holds.
    pub(super) fn period_of(&self, Name { bucket, key, .. }: &Name) -> Duration {
        let is_immutable = self.prefixes.iter().any(|prefix| key.starts_with(prefix))
            || self.places.iter().any(|place| place.surely_holds(bucket, key));
        match is_immutable {
            // A write under another spelling of the key would not be noticed.
            _ if tidied(key) != **key => Duration::ZERO,
            true => Duration::MAX,
            false => self.period,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_immutable_prefix_starts_a_key_or_names_its_bucket_in_full() {
        let covers = |text: &str| {
            let freshness = Freshness::new(Duration::ZERO, &[text.into()]);
            freshness.period_of(&Name::new("lake", "tables/a", None)) == Duration::MAX
        };
        assert!(
            ["tab", "tables/", "lake/", "lake/tab", "s3://lake", "s3://lake/tables/"]
                .into_iter()
                .all(covers)
        );
        assert!(!["la", "lake", "lake/x", "a", "s3://la", "s3://tables/"].into_iter().any(covers));
    }
}
