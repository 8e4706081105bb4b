//! One settings type for flags, the TOML file and the functions' environment.

mod latency;
mod resolve;
mod table;
mod values;

use std::collections::BTreeMap;

use cachefit_logs::printable;
pub use table::{About, SETTINGS, Section, Settings};
#[doc(hidden)]
pub use values::suggestion;
pub use values::{Arity, Grouping, Routing, Seconds, Share, Size, Strategy, Value};

use crate::error::{Error, ErrorKind, Result};
use crate::function::variable;

/// The environment variable that holds any settings as TOML.
pub const CONFIG_VARIABLE: &str = "CACHEFIT_CONFIG";

fn bad(message: impl Into<String>) -> Error {
    ErrorKind::BadSetting.error(message)
}

/// Settings as they were typed. What is set later replaces what was set earlier.
#[derive(Clone, Debug, Default)]
pub struct Given(BTreeMap<&'static str, Vec<String>>);

impl Given {
    /// Sets `name`, with dashes or underscores, to `texts`.
    pub fn set(&mut self, name: &str, texts: Vec<String>) -> Result<()> {
        let (name, names) = (name.replace('-', "_"), SETTINGS.iter().map(|about| about.name));
        let unknown = || {
            bad(format!(
                "there is no setting {}{}",
                printable(&name),
                values::suggestion(&name, names.clone())
            ))
        };
        self.0.insert(names.clone().find(|known| *known == name).ok_or_else(unknown)?, texts);
        Ok(())
    }

    /// Sets everything in a TOML document. On one line, commas may separate the settings.
    pub fn read_toml(&mut self, text: &str) -> Result<()> {
        let text = text.trim_start_matches('\u{feff}');
        let one_line = || {
            format!("it = {{ {text} }}")
                .parse::<toml::Table>()
                .ok()?
                .remove("it")?
                .as_table()
                .cloned()
        };
        let table = text.parse::<toml::Table>().or_else(|error| {
            let line = error.span().map_or(1, |span| {
                1 + text.bytes().take(span.start).filter(|&byte| byte == b'\n').count()
            });
            one_line().ok_or_else(|| {
                bad(format!("line {line} is not valid TOML: {}", printable(error.message())))
            })
        })?;
        for (name, value) in &table {
            let values = value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice);
            self.set(name, values.iter().map(as_text).collect())?;
        }
        Ok(())
    }

    /// The settings of a function: `CACHEFIT_` and a setting's name in capitals, then `CACHEFIT_CONFIG`.
    pub fn from_environment() -> Result<Self> {
        let of = |about: &About| {
            Some((about.name, vec![variable(&format!("CACHEFIT_{}", about.name.to_uppercase()))?]))
        };
        let mut given = Self(SETTINGS.iter().filter_map(of).collect());
        let config = variable(CONFIG_VARIABLE).unwrap_or_default();
        given.read_toml(&config).map_err(|error| {
            let name = format!(
                "{CONFIG_VARIABLE} (sam deploy cuts a value at its first space unless it is quoted)"
            );
            ErrorKind::BadSetting.because(name, error)
        })?;
        Ok(given)
    }

    /// A TOML document that sets the same.
    pub fn to_toml(&self) -> String {
        let value = |texts: &Vec<String>| {
            if let [text] = &texts[..] {
                toml::Value::from(text.as_str())
            } else {
                texts.clone().into()
            }
        };
        self.0.iter().map(|(name, texts)| format!("{name} = {}\n", value(texts))).collect()
    }

    /// The settings, checked.
    pub fn settings(self) -> Result<Settings> {
        let settings = Settings::parse(self)?;
        settings.check().map(|()| settings)
    }

    fn value<T: Value>(&self, name: &str, default: &str) -> Result<T> {
        let texts = self.0.get(name).cloned().unwrap_or_else(|| vec![default.to_owned()]);
        T::parse_all(&texts).map_err(|expected| self.refuse(name, &expected))
    }

    fn refuse(&self, name: &str, expected: &str) -> Error {
        let typed = self.0.get(name).map(|texts| texts.join(",")).unwrap_or_default();
        bad(format!(
            "bad value '{}' for --{}: {expected}",
            printable(&typed),
            name.replace('_', "-")
        ))
    }
}

/// A TOML value as it would be typed after a flag. A table becomes `name=value` pairs.
fn as_text(value: &toml::Value) -> String {
    match value {
        toml::Value::String(text) => text.clone(),
        toml::Value::Table(table) => {
            let pairs = table.iter().flat_map(|(name, value)| {
                let values = value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice);
                values.iter().map(move |value| format!("{name}={}", as_text(value)))
            });
            pairs.collect::<Vec<_>>().join(",")
        }
        other => other.to_string(),
    }
}

impl Settings {
    /// The settings of a TOML document.
    pub fn from_toml(text: &str) -> Result<Self> {
        let mut given = Given::default();
        given.read_toml(text)?;
        given.settings()
    }

    /// The settings as they were typed.
    pub fn given(&self) -> &Given {
        &self.given
    }

    /// Whether `name` was set, rather than left at its default.
    pub fn is_set(&self, name: &str) -> bool {
        self.given.0.contains_key(name)
    }

    /// The limits that the types alone do not enforce.
    fn check(&self) -> Result<()> {
        let share = |value: f64| value > 0.0 && value <= 1.0;
        let limits = [
            ("window", (1..=604_800).contains(&self.window.0), "expected from 1s to 7d"),
            (
                "sample_rate",
                self.sample_rate.is_none_or(share),
                "expected auto, or a rate above 0 and at most 1",
            ),
            (
                "item_budget",
                (100..=1 << 28).contains(&self.item_budget),
                "expected from 100 to 268435456",
            ),
            ("decay", share(self.decay), "expected a factor above 0 and at most 1"),
            (
                "forget_after",
                self.forget_after.is_none_or(|time| time.0 >= 86_400),
                "expected auto, or at least 1d",
            ),
            ("policy", !self.policy.is_empty(), "expected at least one policy"),
            (
                "origin",
                self.origin.0.len() < cachefit_model::slice::MAX_ORIGINS,
                "expected at most 15 origins",
            ),
            (
                "dram_node_size",
                (1..=1 << 46).contains(&self.dram_node_size.0),
                "expected from 1 byte to 64TiB",
            ),
            ("max_dram_nodes", self.max_dram_nodes <= 10_000, "expected at most 10000"),
            ("concurrency", (1..=1000).contains(&self.concurrency), "expected from 1 to 1000"),
            (
                "parse_share",
                (1..=1 << 40).contains(&self.parse_share.0),
                "expected from 1 byte to 1TiB",
            ),
            (
                "until",
                self.from.zip(self.until).is_none_or(|(from, until)| from.0 < until.0),
                "expected a time after --from",
            ),
            ("dark_data_share", self.dark_data_share < 1.0, "expected a share below 1"),
            ("budget", self.budget >= 2, "expected at least 2"),
            (
                "dram_nodes",
                self.dram_nodes.iter().all(|&nodes| nodes <= 64),
                "expected at most 64 nodes",
            ),
            (
                "promotion_hits",
                self.promotion_hits.iter().all(|&hits| hits < 256),
                "expected at most 255 hits",
            ),
        ];
        limits
            .iter()
            .find(|limit| !limit.1)
            .map_or(Ok(()), |(name, _, expected)| Err(self.given.refuse(name, expected)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn refusal(toml: &str) -> String {
        Settings::from_toml(toml).unwrap_err().to_string()
    }

    #[test]
    fn sizes_and_times_take_units() {
        let settings =
            Settings::from_toml("block-size = '1.5 MB'\nwindow = '2h'\ndram_node_size = 4096")
                .unwrap();
        assert_eq!(
            (settings.block_size.0, settings.window.0, settings.dram_node_size.0),
            (Some(3 << 19), 7200, 4096)
        );
    }

    #[test]
    fn a_misspelt_setting_or_value_gets_a_suggestion() {
        assert_eq!(
            refusal("egres_price = 1"),
            "there is no setting egres_price; did you mean egress_price?"
        );
        assert!(refusal("policy = 'seive'").ends_with("did you mean sieve?"));
    }

    #[test]
    fn a_bad_value_is_named_with_its_flag() {
        for (toml, start) in [
            ("sample_rate = 0", "bad value '0' for --sample-rate"),
            ("egress_price = -1", "bad value '-1' for --egress-price"),
            ("storage_price = nan", "bad value 'nan' for --storage-price"),
            ("block_size = '0'", "bad value '0' for --block-size"),
            ("window = '15 parsecs'", "bad value '15 parsecs' for --window"),
        ] {
            assert!(refusal(toml).starts_with(start), "{}", refusal(toml));
        }
    }

    #[test]
    fn what_was_given_survives_the_trip_through_toml() {
        let typed = "exclude_user_agent = ['a, \"b\"', 'c'], origin = [{ bucket = ['x', 'y'], egress_price = 0.02 }]";
        let settings =
            Settings::from_toml(&Settings::from_toml(typed).unwrap().given().to_toml()).unwrap();
        assert_eq!(settings.exclude_user_agent.0, ["a, \"b\"", "c"]);
        assert_eq!(settings.read_options().origins, [("x".to_owned(), 1), ("y".to_owned(), 1)]);
        assert_eq!(settings.price_list().origins[1].egress_per_gb, 0.02);
    }
}
