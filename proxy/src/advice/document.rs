//! The few fields of a recommendation that a cache needs. No I/O.

use cachefit_model::osc::Control;
use serde::{Deserialize, Deserializer};

/// The layout that this release knows.
const SCHEMA: u32 = cachefit_platform::output::SCHEMA;

#[derive(Debug, PartialEq)]
pub struct Advice {
    pub control: Control,
    /// `None` leaves it to the flags.
    pub dram_bytes: Option<u64>,
    /// The end of the last window that it rests on, in seconds since the Unix epoch.
    pub as_of: Option<u64>,
    pub policy: Option<String>,
    /// The inner `None` is for whole objects.
    pub block_bytes: Option<Option<u64>>,
    /// The share of reads that it takes to be checked with the origin.
    pub revalidate: Option<f64>,
}

#[derive(Deserialize)]
struct Document {
    osc: Osc,
    dram: Option<Dram>,
    steady_dram: Option<SteadyDram>,
    as_of: Option<String>,
    #[serde(default, deserialize_with = "even_if_null")]
    block_size_bytes: Option<Option<u64>>,
    revalidate: Option<f64>,
}

#[derive(Deserialize)]
struct Layout {
    schema: Option<u32>,
}

#[derive(Deserialize)]
struct Osc {
    next_window: Control,
    policy: Option<String>,
}

#[derive(Deserialize)]
struct Dram {
    size_bytes: u64,
}

#[derive(Deserialize)]
struct SteadyDram {
    is_advised: bool,
}

fn even_if_null<'de, D: Deserializer<'de>>(source: D) -> Result<Option<Option<u64>>, D::Error> {
    Option::deserialize(source).map(Some)
}

impl Advice {
    pub fn parse(json: &[u8]) -> Result<Self, String> {
        let json = json.strip_prefix("\u{feff}".as_bytes()).unwrap_or(json);
        let unlike = |error| format!("it is not a recommendation: {error:.200}");
        let why = |error: serde_json::Error| unlike(error.to_string());
        match serde_json::from_slice(json).map_err(why)? {
            Layout { schema: None | Some(SCHEMA) } => {}
            _ => return Err("it has a schema that this release does not know".into()),
        }
        let Document { osc, dram, steady_dram, as_of, block_size_bytes, revalidate } =
            serde_json::from_slice(json).map_err(why)?;
        let seconds = |text: String| {
            let time = text.parse::<jiff::Timestamp>().ok();
            time.and_then(|time| time.as_second().try_into().ok())
                .ok_or_else(|| unlike("as_of is not a time".into()))
        };
        let is_advised = steady_dram.is_none_or(|dram| dram.is_advised);
        let dram_bytes = match dram.map(|dram| dram.size_bytes) {
            // DRAM alone fetches whole blocks where no cache is cheaper. Only a latency target is worth that.
            _ if !is_advised && osc.next_window == Control::NoCache => Some(0),
            // Without a target, 0 says only that no nodes are worth renting.
            size => size.filter(|&bytes| is_advised || bytes > 0),
        };
        Ok(Self {
            control: osc.next_window,
            dram_bytes,
            as_of: as_of.map(seconds).transpose()?,
            policy: osc.policy,
            block_bytes: block_size_bytes,
            revalidate,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn without_a_latency_target_dram_is_off_only_beside_no_cache() {
        for (control, is_advised, size, expected) in [
            ("no_cache", false, 9, Some(0)),
            ("no_cache", true, 9, Some(9)),
            ("keep_all", false, 9, Some(9)),
            ("keep_all", false, 0, None),
            ("keep_all", true, 0, Some(0)),
        ] {
            let json = format!(
                r#"{{"osc": {{"next_window": "{control}"}}, "dram": {{"size_bytes": {size}}}, "steady_dram": {{"is_advised": {is_advised}}}}}"#
            );
            assert_eq!(Advice::parse(json.as_bytes()).unwrap().dram_bytes, expected, "{json}");
        }
    }

    #[test]
    fn what_is_no_recommendation_is_refused_with_the_cause() {
        for (json, cause) in [
            (r#"{"osc": {"next_window": "keep_al"#, "EOF"),
            (r#"{"osc": {"size_bytes": 5}}"#, "next_window"),
            (r#"{"osc": {"next_window": {"size_bytes": -5}}}"#, "-5"),
            (r#"{"osc": {"next_window": {"ttl_seconds": [1, 2]}}}"#, "length 2"),
            (r#"{"osc": {"next_window": "keep_all"}, "as_of": "soon"}"#, "as_of"),
            (r#"{"schema": 2, "osc": 7}"#, "schema"),
        ] {
            let error = Advice::parse(json.as_bytes()).unwrap_err();
            assert!(error.contains(cause), "{error}");
        }
    }
}
