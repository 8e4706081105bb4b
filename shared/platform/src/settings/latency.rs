//! Latency profiles: the built-in ones, and users' own.

use cachefit_logs::printable;
use cachefit_model::latency::{Measurement, Profile, Tier};
use serde::Deserialize;

use super::bad;
use crate::error::Result;
use crate::store::{self, Store};

const OBJECT_BYTES: [u64; 11] =
    [1, 256, 1 << 10, 1 << 12, 1 << 14, 1 << 16, 1 << 18, 1 << 20, 2 << 20, 3 << 20, 4 << 20];

/// For each tier: the means in milliseconds at `OBJECT_BYTES`, then the standard deviations.
struct Route {
    name: &'static str,
    dram: [[f64; 11]; 2],
    osc: [[f64; 11]; 2],
    origin: [[f64; 11]; 2],
}

/// End-to-end GETs from Redis, from S3 in the reader's region and from S3 in the remote one,
/// summarised from the measurements that the Macaron authors publish in hojinp/macaron (MIT).
const ROUTES: [Route; 2] = [
    Route {
        name: "us-east-1:us-west-1",
        dram: [
            [0.85, 0.87, 0.86, 0.89, 0.91, 1.17, 1.58, 3.13, 8.14, 12.10, 15.74],
            [0.02, 0.02, 0.02, 0.02, 0.03, 3.75, 2.21, 2.46, 8.05, 7.02, 7.57],
        ],
        osc: [
            [16.77, 21.54, 22.54, 28.31, 30.19, 36.42, 40.55, 87.60, 123.07, 139.01, 180.01],
            [9.91, 11.20, 29.93, 17.92, 44.19, 34.92, 38.59, 88.38, 97.46, 96.87, 118.90],
        ],
        origin: [
            [
                215.90, 238.05, 236.54, 239.49, 245.01, 374.38, 530.44, 684.58, 768.38, 859.22,
                901.07,
            ],
            [94.16, 89.13, 92.79, 89.99, 88.72, 84.94, 105.90, 236.81, 292.07, 378.63, 351.42],
        ],
    },
    Route {
        name: "us-east-1:eu-central-1",
        dram: [
            [0.85, 0.86, 0.87, 0.88, 0.92, 1.02, 1.41, 3.37, 6.79, 10.45, 13.98],
            [0.03, 0.04, 0.03, 0.04, 0.03, 0.04, 0.08, 3.90, 3.13, 7.65, 5.38],
        ],
        osc: [
            [15.09, 22.62, 23.09, 30.15, 25.71, 37.01, 40.69, 82.35, 130.25, 141.04, 171.30],
            [7.44, 13.74, 13.66, 22.92, 20.45, 36.38, 38.27, 85.53, 102.27, 99.74, 122.57],
        ],
        origin: [
            [
                301.98, 325.17, 325.67, 323.68, 326.97, 537.70, 773.60, 1029.33, 1167.55, 1261.73,
                1444.56,
            ],
            [
                140.80, 138.72, 138.82, 139.62, 138.30, 122.97, 150.58, 343.69, 535.40, 518.94,
                785.06,
            ],
        ],
    },
];

#[derive(Deserialize)]
struct Row {
    #[serde(default)]
    route: String,
    tier: Tier,
    object_bytes: u64,
    mean_ms: f64,
    #[serde(default)]
    stddev_ms: Option<f64>,
}

/// A built-in route, or `FILE` or `FILE#ROUTE`, where the file may be in S3.
pub(super) fn load(name: &str) -> Result<Profile> {
    if let Some(route) = ROUTES.iter().find(|route| route.name == name) {
        let tier = |[means, deviations]: [[f64; 11]; 2]| {
            (0..11)
                .map(|at| Measurement {
                    bytes: OBJECT_BYTES[at],
                    mean_ms: means[at],
                    stddev_ms: deviations[at],
                })
                .collect()
        };
        return Ok(Profile {
            dram: tier(route.dram),
            osc: tier(route.osc),
            origin: tier(route.origin),
        });
    }
    let (path, route) =
        name.rsplit_once('#').map_or((name, None), |(path, route)| (path, Some(route)));
    let content = match store::split_s3(path) {
        Some(_) => store::open(path)
            .get("")?
            .map(|bytes| bytes.to_vec())
            .ok_or_else(|| "there is no such object".to_owned()),
        None => std::fs::read(path).map_err(|error| {
            format!("{error}; the built-in routes are {} and {}", ROUTES[0].name, ROUTES[1].name)
        }),
    };
    content
        .and_then(|content| parse(&content, route))
        .map_err(|why| bad(format!("latency profile {}: {}", printable(name), printable(&why))))
}

/// As a spreadsheet may save them: in UTF-16, with semicolons or tabs, and with blank rows.
fn read_rows(content: &[u8]) -> csv::Result<Vec<Row>> {
    let (text, ..) = encoding_rs::UTF_8.decode(content);
    let delimiter = text.bytes().find(|byte| b",;\t".contains(byte)).unwrap_or(b',');
    let mut builder = csv::ReaderBuilder::new();
    builder.delimiter(delimiter).trim(csv::Trim::All).flexible(true);
    let mut reader = builder.from_reader(text.as_bytes());
    let names: csv::StringRecord = reader.headers()?.iter().map(str::to_lowercase).collect();
    reader
        .records()
        .filter(|row| !row.as_ref().is_ok_and(|row| row.iter().all(str::is_empty)))
        .map(|row| row?.deserialize(Some(&names)))
        .collect()
}

/// The rows of `route`, or of the file's first route.
fn parse(content: &[u8], route: Option<&str>) -> Result<Profile, String> {
    let mut rows = read_rows(content).map_err(|error| {
        format!("expected CSV with the columns tier, object_bytes, mean_ms and stddev_ms ({error})")
    })?;
    let route = route.map(str::to_owned).or_else(|| rows.first().map(|row| row.route.clone()));
    rows.retain(|row| Some(&row.route) == route.as_ref());
    rows.sort_by_key(|row| row.object_bytes);
    let tier = |tier: Tier| {
        let measurement = |row: &Row| Measurement {
            bytes: row.object_bytes,
            mean_ms: row.mean_ms,
            stddev_ms: row.stddev_ms.unwrap_or(0.0),
        };
        let points: Vec<_> = rows.iter().filter(|row| row.tier == tier).map(measurement).collect();
        let sane = |point: &Measurement| {
            [point.mean_ms, point.stddev_ms].iter().all(|ms| (0.0..=1e6).contains(ms))
        };
        match points.is_empty()
            || !points.is_sorted_by(|a, b| a.bytes < b.bytes)
            || !points.iter().all(sane)
        {
            true => Err(format!(
                "the tier {tier} needs at least one row, one for each size, with times from 0 to 1000000 ms"
            )),
            false => Ok(points),
        }
    };
    Ok(Profile { dram: tier(Tier::Dram)?, osc: tier(Tier::Osc)?, origin: tier(Tier::Origin)? })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_profile_may_be_saved_by_a_spreadsheet() {
        let saved = "\u{feff}Tier;Object_Bytes;MEAN_MS\r\ndram;1;1\r\n;;\r\n \r\nosc;1;20\r\norigin;1;300\r\n";
        let utf16: Vec<_> = saved.encode_utf16().flat_map(u16::to_le_bytes).collect();
        assert_eq!(parse(&utf16, None).unwrap().at(Tier::Osc, 1).mean_ms, 20.0);
    }

    #[test]
    fn a_users_profile_needs_every_tier() {
        let csv = "tier,object_bytes,mean_ms\ndram,1,1\norigin,100,300\norigin,0,100\n";
        assert!(parse(csv.as_bytes(), None).unwrap_err().starts_with("the tier osc needs"));
        let profile = parse(format!("{csv}osc,1,20\n").as_bytes(), None).unwrap();
        assert_eq!(profile.at(Tier::Origin, 50).mean_ms, 200.0);
    }
}
