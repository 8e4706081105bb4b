//! Latency profiles: the built-in ones, and users' own.

use cachefit_logs::{Sheet, SheetRow, printable};
use cachefit_model::latency::{Measurement, Profile, Tier};
use cachefit_model::names::Named;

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

const COLUMNS: [&str; 5] = ["route", "tier", "object_bytes", "mean_ms", "stddev_ms"];

struct Row {
    route: String,
    tier: Tier,
    measurement: Measurement,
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

/// However a spreadsheet has saved them.
fn read_rows(content: &[u8]) -> Result<Vec<Row>, String> {
    const EXPECTED: &str =
        "expected a table with the columns tier, object_bytes, mean_ms and stddev_ms";
    let sheet = Sheet::read(content, COLUMNS).map_err(|why| format!("{why}; {EXPECTED}"))?;
    if let Some(missing) = (1..=3).find(|&column| !sheet.has[column]) {
        return Err(format!("it has no column {}; {EXPECTED}", COLUMNS[missing]));
    }
    let row = |SheetRow { line, cells }: &SheetRow<5>| {
        let wrong = |column: usize, why: &str| {
            format!("line {line}: the {} \"{:.40}\" {why}", COLUMNS[column], cells[column])
        };
        let number = |column: usize, whole: bool| {
            sheet.number(&cells[column], whole, &[3, 4]).map_err(|why| wrong(column, &why))
        };
        let tier = Tier::ALL.iter().find(|tier| tier.name().eq_ignore_ascii_case(&cells[1]));
        Ok(Row {
            route: cells[0].clone(),
            tier: *tier.ok_or_else(|| wrong(1, "is not dram, osc or origin"))?,
            measurement: Measurement {
                bytes: number(2, true)? as u64,
                mean_ms: number(3, false)?,
                stddev_ms: if cells[4].is_empty() { 0.0 } else { number(4, false)? },
            },
        })
    };
    sheet.rows.iter().map(row).collect()
}

/// The rows of `route`, or of the file's first route.
fn parse(content: &[u8], route: Option<&str>) -> Result<Profile, String> {
    let mut rows = read_rows(content)?;
    if let Some(route) = route.filter(|route| rows.iter().all(|row| row.route != *route)) {
        return Err(format!("no row has the route {route}"));
    }
    let route = route.map(str::to_owned).or_else(|| rows.first().map(|row| row.route.clone()));
    rows.retain(|row| Some(&row.route) == route.as_ref());
    rows.sort_by_key(|row| row.measurement.bytes);
    let tier = |tier: Tier| {
        let own = rows.iter().filter(|row| row.tier == tier);
        let points: Vec<_> = own.map(|row| row.measurement).collect();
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
    fn tiers_in_capitals_whole_floats_and_decimal_commas_are_read() {
        let saved = "Measured in May\ntier;object bytes;mean (ms)\nDRAM;1024,0;0,85\nOSC;1.024;1,250\nOrigin;1024;1.300,5\n";
        let profile = parse(saved.as_bytes(), None).unwrap();
        let means =
            [Tier::Dram, Tier::Osc, Tier::Origin].map(|tier| profile.at(tier, 1024).mean_ms);
        assert_eq!((means, profile.osc[0].bytes), ([0.85, 1.25, 1300.5], 1024));
        let pandas =
            "tier,object_bytes,mean_ms\nDRAM,1024.0,1.250\nosc,1024.0,20\norigin,1024.0,300\n";
        assert_eq!(parse(pandas.as_bytes(), None).unwrap().dram[0].mean_ms, 1.25);
    }

    #[test]
    fn a_bad_cell_is_named_with_its_line() {
        let why = |row: &str| {
            parse(format!("tier;object_bytes;mean_ms\n{row}").as_bytes(), None).unwrap_err()
        };
        assert_eq!(why("ssd;1;1"), "line 2: the tier \"ssd\" is not dram, osc or origin");
        assert_eq!(why("osc;1;fast"), "line 2: the mean_ms \"fast\" is not a number from 0 up");
        assert!(
            why("osc;1;1,250").starts_with("line 2: the mean_ms \"1,250\" could be 1250 or 1.25")
        );
    }

    #[test]
    fn a_users_profile_needs_every_tier() {
        let csv = "tier,object_bytes,mean_ms\ndram,1,1\norigin,100,300\norigin,0,100\n";
        assert!(parse(csv.as_bytes(), None).unwrap_err().starts_with("the tier osc needs"));
        let profile = parse(format!("{csv}osc,1,20\n").as_bytes(), None).unwrap();
        assert_eq!(profile.at(Tier::Origin, 50).mean_ms, 200.0);
    }
}
