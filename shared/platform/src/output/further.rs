//! Fields that the released types have no room for.
//!
//! Programs build those types field by field, so they cannot grow. In JSON the further fields
//! stand among the others, and the two are merged at any depth.

use std::collections::BTreeMap;

use cachefit_logs::Reading;
use schemars::JsonSchema;
use serde::de::{DeserializeOwned, Error as _};
use serde::ser::Error as _;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_json::Value;

/// A silence that is unusual for the log.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Gap {
    /// When it begins, in RFC 3339.
    pub from: String,
    /// When the log goes on.
    pub until: String,
}

impl Gap {
    /// From seconds since the Unix epoch.
    #[doc(hidden)]
    pub fn of(seconds: &std::ops::Range<u64>) -> Self {
        let [from, until] = [seconds.start, seconds.end].map(cachefit_logs::format_time);
        Self { from, until }
    }
}

/// What every result adds to `input`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "Input")]
#[non_exhaustive]
pub struct FurtherInput {
    /// Silences that are unusual for this log, to the hour.
    #[serde(default)]
    pub gaps: Vec<Gap>,
    /// The column taken for each role, with dots between the levels of a nested one. Where files
    /// differ, the names are joined by ` or `. A log without names for its fields adds none.
    #[serde(default)]
    pub columns: BTreeMap<String, String>,
    /// Files that are known to lie beside logs and were passed over, such as CloudTrail's digests.
    #[serde(default)]
    pub companion_files: u64,
}

impl FurtherInput {
    /// With the columns and the files of `reading`.
    #[doc(hidden)]
    pub fn with(self, reading: &Reading) -> Self {
        Self { columns: reading.columns(), companion_files: reading.companion_files(), ..self }
    }
}

/// Any result, with what it adds to `input`.
#[doc(hidden)]
pub struct WithInput<T> {
    pub result: T,
    pub input: FurtherInput,
}

#[derive(Serialize, Deserialize)]
struct OnlyInput {
    input: FurtherInput,
}

/// Adds to `base` the members of `further` that it lacks, at any depth.
pub(super) fn merge(base: &mut Value, further: Value) {
    let (Value::Object(base), Value::Object(further)) = (base, further) else { return };
    for (name, value) in further {
        match base.get_mut(&name) {
            Some(member) => merge(member, value),
            None => _ = base.insert(name, value),
        }
    }
}

/// Writes the members of all `parts` as one object.
pub(super) fn serialize_merged<S: Serializer>(
    parts: impl IntoIterator<Item = serde_json::Result<Value>>,
    out: S,
) -> Result<S::Ok, S::Error> {
    let mut all = Value::Object(serde_json::Map::new());
    for part in parts {
        merge(&mut all, part.map_err(S::Error::custom)?);
    }
    all.serialize(out)
}

/// Reads one object as two types.
pub(super) fn deserialize_both<
    'de,
    D: Deserializer<'de>,
    A: DeserializeOwned,
    B: DeserializeOwned,
>(
    source: D,
) -> Result<(A, B), D::Error> {
    let all = Value::deserialize(source)?;
    A::deserialize(&all)
        .and_then(|base| Ok((base, B::deserialize(&all)?)))
        .map_err(D::Error::custom)
}

impl<T: Serialize> Serialize for WithInput<T> {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let further = OnlyInput { input: self.input.clone() };
        serialize_merged([serde_json::to_value(&self.result), serde_json::to_value(further)], out)
    }
}

impl<'de, T: DeserializeOwned> Deserialize<'de> for WithInput<T> {
    fn deserialize<D: Deserializer<'de>>(source: D) -> Result<Self, D::Error> {
        deserialize_both(source).map(|(result, OnlyInput { input })| Self { result, input })
    }
}
