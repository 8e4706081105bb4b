//! The types of settings, and how each is read from text.

use cachefit_logs::{ColumnMap, DateOrder, DecimalMark, Encoding, Format, IpNet, TimeUnit};
use cachefit_model::blocks::BlockSize;
use cachefit_model::named_enum;
use cachefit_model::names::Named;
use cachefit_model::policy::PolicyName;
use cachefit_model::rules::Rule;

/// How many values a flag takes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Arity {
    /// None: it is on or off.
    Switch,
    /// One; if it is given again, the last counts.
    One,
    /// Any number.
    Many,
}

/// A setting's type.
pub trait Value: Sized {
    /// How many values its flag takes.
    const ARITY: Arity = Arity::One;

    /// Reads one text, or says what was expected.
    fn parse(text: &str) -> Result<Self, String>;

    /// Reads all the texts given for one setting.
    fn parse_all(texts: &[String]) -> Result<Self, String> {
        Self::parse(texts.last().map_or("", |text| text.trim()))
    }

    /// The names that it accepts, if it is a choice.
    fn choices() -> Vec<&'static str> {
        Vec::new()
    }
}

/// "; did you mean x?" for the nearest of `known`, if any is near.
pub fn suggestion<'a>(text: &str, known: impl Iterator<Item = &'a str>) -> String {
    let nearest = known
        .map(|name| (strsim::jaro_winkler(text, name), name))
        .max_by(|a, b| a.0.total_cmp(&b.0));
    nearest
        .filter(|(likeness, _)| *likeness > 0.8)
        .map_or_else(String::new, |(_, name)| format!("; did you mean {name}?"))
}

fn choice<T: Named>(text: &str) -> Result<T, String> {
    let plain = |name: &str| name.to_ascii_lowercase().replace(['-', '_'], "");
    let names = || T::ALL.iter().map(|value| value.name());
    T::ALL.iter().copied().find(|value| plain(value.name()) == plain(text)).ok_or_else(|| {
        format!(
            "expected one of {}{}",
            names().collect::<Vec<_>>().join(", "),
            suggestion(text, names())
        )
    })
}

named_enum! {
    /// A set of list prices.
    PriceList {
        /// Egress to another cloud: $0.09 per GB.
        CrossCloud = "cross-cloud",
        /// Egress to another region of the same cloud: $0.02 per GB.
        CrossRegion = "cross-region",
    }
}

named_enum! {
    /// How reads are spread over DRAM nodes.
    Routing {
        /// Each block has one node.
        Hash = "hash",
        /// Any node may get any block.
        Random = "random",
    }
}

named_enum! {
    /// What a backtest compares.
    Strategy {
        /// Read from the origin.
        NoCache = "no-cache",
        /// Copy the whole data set.
        Replicate = "replicate",
        /// An elastic DRAM cluster and no object-storage cache.
        DramOnly = "dram-only",
        /// Never evict.
        KeepAll = "keep-all",
        /// Keep a byte for as long as one fetch would pay for.
        BreakEvenTtl = "break-even-ttl",
        /// The cheapest LRU size, in hindsight.
        BestFixedSize = "best-fixed-size",
        /// The cheapest TTL, in hindsight.
        BestFixedTtl = "best-fixed-ttl",
        /// The rule of that name.
        Macaron = "macaron",
        /// The rule of that name.
        MacaronTtl = "macaron-ttl",
        /// The rule of that name.
        AdaptiveTtl = "adaptive-ttl",
        /// The rule of that name.
        Auto = "auto",
        /// The offline optimum.
        Oracle = "oracle",
    }
}

macro_rules! choices {
    ($($name:ty),+) => {$(
        impl Value for $name {
            fn parse(text: &str) -> Result<Self, String> {
                choice(text)
            }

            fn choices() -> Vec<&'static str> {
                Self::ALL.iter().map(|value| value.name()).collect()
            }
        }
    )+};
}
choices!(PriceList, Routing, Strategy, Rule, PolicyName, Format, DateOrder, DecimalMark, TimeUnit);

impl<T: Value> Value for Option<T> {
    fn parse(text: &str) -> Result<Self, String> {
        if text.is_empty() || text == "auto" { Ok(None) } else { T::parse(text).map(Some) }
    }

    fn choices() -> Vec<&'static str> {
        T::choices()
    }
}

/// A list, with commas or given several times.
impl<T: Value + PartialEq> Value for Vec<T> {
    const ARITY: Arity = Arity::Many;

    fn parse(text: &str) -> Result<Self, String> {
        let mut values = Self::new();
        for value in text.split(',').map(str::trim).filter(|part| !part.is_empty()).map(T::parse) {
            values.extend(Some(value?).filter(|value| !values.contains(value)));
        }
        Ok(values)
    }

    fn parse_all(texts: &[String]) -> Result<Self, String> {
        Self::parse(&texts.join(","))
    }

    fn choices() -> Vec<&'static str> {
        T::choices()
    }
}

/// Texts that may hold commas, so each is given on its own.
#[derive(Clone, Debug, PartialEq)]
pub struct Texts(pub Vec<String>);

impl Value for Texts {
    const ARITY: Arity = Arity::Many;

    fn parse(text: &str) -> Result<Self, String> {
        Self::parse_all(&[text.to_owned()])
    }

    fn parse_all(texts: &[String]) -> Result<Self, String> {
        Ok(Self(texts.iter().filter(|text| !text.is_empty()).cloned().collect()))
    }
}

impl Value for String {
    fn parse(text: &str) -> Result<Self, String> {
        Ok(text.to_owned())
    }
}

impl Value for bool {
    const ARITY: Arity = Arity::Switch;

    fn parse(text: &str) -> Result<Self, String> {
        text.to_ascii_lowercase().parse().map_err(|_| "expected true or false".to_owned())
    }
}

impl Value for u64 {
    fn parse(text: &str) -> Result<Self, String> {
        text.replace('_', "").parse().map_err(|_| "expected a whole number, 0 or more".to_owned())
    }
}

impl Value for f64 {
    fn parse(text: &str) -> Result<Self, String> {
        let number = text
            .trim_start_matches('$')
            .parse()
            .ok()
            .filter(|number| (0.0..=1e12).contains(number));
        number.map(Self::abs).ok_or_else(|| "expected a number, 0 or more".to_owned())
    }
}

/// How many of some events, from 0 to 1.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Share(pub f64);

impl Value for Share {
    fn parse(text: &str) -> Result<Self, String> {
        match text.to_ascii_lowercase().as_str() {
            "always" | "true" => Ok(Self(1.0)),
            "never" | "false" => Ok(Self(0.0)),
            number => (f64::parse(number).ok().filter(|&share| share <= 1.0).map(Self))
                .ok_or_else(|| "expected always, never, or a share from 0 to 1".to_owned()),
        }
    }
}

/// A number and a unit, in the smallest unit.
fn quantity(text: &str, unit_of: impl Fn(&str) -> Option<u64>) -> Option<u64> {
    let (number, unit) =
        text.split_at(text.find(|it: char| it.is_alphabetic()).unwrap_or(text.len()));
    let (number, unit) = (number.trim().replace('_', ""), unit_of(&unit.to_ascii_lowercase())?);
    let amount = match number.parse::<u64>() {
        Ok(whole) => whole.checked_mul(unit)?,
        Err(_) => (number.parse::<f64>().ok().filter(|number| *number >= 0.0)? * unit as f64)
            .round() as u64,
    };
    (amount <= 1 << 60).then_some(amount)
}

/// A number of bytes. Units are binary, as on a cloud bill: `1GB` and `1GiB` are both 2^30.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Size(pub u64);

impl Value for Size {
    fn parse(text: &str) -> Result<Self, String> {
        let unit_of = |unit: &str| {
            let prefix = unit
                .strip_suffix("ib")
                .filter(|it| !it.is_empty())
                .or_else(|| unit.strip_suffix('b'))
                .unwrap_or(unit);
            ["", "k", "m", "g", "t", "p"]
                .iter()
                .position(|known| *known == prefix)
                .map(|power| 1 << (10 * power))
        };
        quantity(text, unit_of)
            .map(Self)
            .ok_or_else(|| "expected a size such as 4096, 4MiB or 1.5TiB".to_owned())
    }
}

impl Value for BlockSize {
    fn parse(text: &str) -> Result<Self, String> {
        match Size::parse(text) {
            _ if text.eq_ignore_ascii_case("none") => Ok(Self(None)),
            Ok(Size(bytes @ 1..=0x100_0000_0000)) => Ok(Self(Some(bytes))),
            _ => Err("expected none, or a size from 1 byte to 1TiB such as 4MiB".to_owned()),
        }
    }
}

/// A length of time.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Seconds(pub u64);

impl Value for Seconds {
    fn parse(text: &str) -> Result<Self, String> {
        let unit_of = |unit: &str| match unit {
            "" | "s" | "sec" | "second" | "seconds" => Some(1),
            "m" | "min" | "minute" | "minutes" => Some(60),
            "h" | "hour" | "hours" => Some(3_600),
            "d" | "day" | "days" => Some(86_400),
            "w" | "week" | "weeks" => Some(604_800),
            _ => None,
        };
        let seconds = quantity(text, unit_of).filter(|&seconds| seconds <= 3_155_760_000);
        seconds
            .map(Self)
            .ok_or_else(|| "expected a length of time such as 90s, 15m, 2h or 7d".to_owned())
    }
}

/// A moment, in microseconds since the Unix epoch.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Moment(pub u64);

impl Value for Moment {
    fn parse(text: &str) -> Result<Self, String> {
        cachefit_logs::parse_time(text)
            .map(Self)
            .ok_or_else(|| "expected a time such as 2026-01-05 or 2026-01-05T10:00:00Z".to_owned())
    }
}

/// How many mini-caches one invocation runs.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Grouping(pub usize);

impl Value for Grouping {
    fn parse(text: &str) -> Result<Self, String> {
        match text.parse() {
            _ if text.eq_ignore_ascii_case("all") => Ok(Self(usize::MAX)),
            Ok(count @ 1..) => Ok(Self(count)),
            _ => Err("expected all, or a whole number from 1".to_owned()),
        }
    }
}

impl Value for IpNet {
    fn parse(text: &str) -> Result<Self, String> {
        let network = text.parse().or_else(|_| text.parse::<std::net::IpAddr>().map(Self::from));
        network.map_err(|_| "expected an address or a network such as 10.0.0.0/8".to_owned())
    }
}

impl Value for Encoding {
    fn parse(text: &str) -> Result<Self, String> {
        text.parse().map_err(str::to_owned)
    }
}

impl Value for ColumnMap {
    const ARITY: Arity = Arity::Many;

    fn parse(text: &str) -> Result<Self, String> {
        Self::parse(&<Vec<String>>::parse(text)?)
    }

    fn parse_all(texts: &[String]) -> Result<Self, String> {
        <Self as Value>::parse(&texts.join(","))
    }
}

/// A remote store with prices or a latency of its own.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct OriginSetting {
    pub(super) buckets: Vec<String>,
    pub(super) egress_price: Option<f64>,
    pub(super) get_price: Option<f64>,
    pub(super) put_price: Option<f64>,
    pub(super) latency_profile: Option<String>,
}

/// All such stores.
#[derive(Clone, Debug, PartialEq)]
pub struct OriginSettings(pub(super) Vec<OriginSetting>);

impl Value for OriginSettings {
    const ARITY: Arity = Arity::Many;

    fn parse(text: &str) -> Result<Self, String> {
        const EXPECTED: &str = "expected bucket=NAME with any of egress-price=, get-price=, put-price= and latency-profile=";
        let mut origin = OriginSetting::default();
        for pair in text.split([',', ' ']).filter(|pair| !pair.is_empty()) {
            let (name, value) = pair.split_once('=').ok_or(EXPECTED)?;
            match &*name.replace('_', "-") {
                "bucket" => origin.buckets.push(value.to_owned()),
                "egress-price" => origin.egress_price = Some(f64::parse(value)?),
                "get-price" => origin.get_price = Some(f64::parse(value)?),
                "put-price" => origin.put_price = Some(f64::parse(value)?),
                "latency-profile" => origin.latency_profile = Some(value.to_owned()),
                _ => return Err(EXPECTED.to_owned()),
            }
        }
        if origin.buckets.is_empty() { Err(EXPECTED.to_owned()) } else { Ok(Self(vec![origin])) }
    }

    fn parse_all(texts: &[String]) -> Result<Self, String> {
        let each: Result<Vec<_>, _> =
            texts.iter().filter(|text| !text.is_empty()).map(|text| Self::parse(text)).collect();
        Ok(Self(each?.into_iter().flat_map(|one| one.0).collect()))
    }
}
