//! A JSON value of any type, so that one odd span does not fail its file.

use std::borrow::Cow;
use std::fmt;

use base64::prelude::{BASE64_STANDARD, Engine};
use serde::de::{Deserialize, Deserializer, IgnoredAny, MapAccess, SeqAccess, Visitor};
use xxhash_rust::xxh3::xxh3_64;

use crate::span::NO_PARENT;

#[derive(Clone, Debug, Default)]
pub(super) enum Loose<'a> {
    Text(Cow<'a, str>),
    Whole(u64),
    Real(f64),
    /// Missing, null, true, false, a list or an object.
    #[default]
    Other,
}

impl Loose<'_> {
    /// Empty unless it is text.
    pub fn text(&self) -> &str {
        if let Self::Text(text) = self { text } else { "" }
    }

    /// A number that is not negative, with quotes or without.
    pub fn whole(&self) -> Option<u64> {
        let of_real = |real: f64| (0.0..1e19).contains(&real).then_some(real.round() as u64);
        match self {
            Self::Whole(whole) => Some(*whole),
            Self::Real(real) => of_real(*real),
            Self::Text(text) => text.parse().ok().or_else(|| of_real(text.trim().parse().ok()?)),
            Self::Other => None,
        }
    }

    /// Hex in either case and with any leading zeros, or its bytes in base64, is one id, as formats
    /// differ in those.
    pub fn id(&self) -> u64 {
        let of_base64 = |text: &str| {
            let bytes =
                BASE64_STANDARD.decode(text).ok().filter(|it| matches!(it.len(), 8 | 16))?;
            Some(bytes.iter().fold(0, |number, &byte| number << 8 | u128::from(byte)))
        };
        match self {
            Self::Text(text) if !text.is_empty() => {
                match u128::from_str_radix(text, 16).ok().or_else(|| of_base64(text)) {
                    Some(number) => {
                        u64::try_from(number).unwrap_or_else(|_| xxh3_64(&number.to_le_bytes()) | 1)
                    }
                    None => xxh3_64(text.as_bytes()) | 1,
                }
            }
            Self::Whole(whole) => Self::Text(whole.to_string().into()).id(),
            _ => NO_PARENT,
        }
    }
}

impl<'de: 'a, 'a> Deserialize<'de> for Loose<'a> {
    fn deserialize<D: Deserializer<'de>>(source: D) -> Result<Self, D::Error> {
        source.deserialize_any(AnyValue)
    }
}

struct AnyValue;

impl<'de> Visitor<'de> for AnyValue {
    type Value = Loose<'de>;

    fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("any value")
    }

    fn visit_borrowed_str<E>(self, text: &'de str) -> Result<Loose<'de>, E> {
        Ok(Loose::Text(text.into()))
    }

    fn visit_str<E>(self, text: &str) -> Result<Loose<'de>, E> {
        Ok(Loose::Text(text.to_owned().into()))
    }

    fn visit_u64<E>(self, whole: u64) -> Result<Loose<'de>, E> {
        Ok(Loose::Whole(whole))
    }

    fn visit_i64<E>(self, negative: i64) -> Result<Loose<'de>, E> {
        Ok(Loose::Real(negative as f64))
    }

    fn visit_f64<E>(self, real: f64) -> Result<Loose<'de>, E> {
        Ok(Loose::Real(real))
    }

    fn visit_bool<E>(self, _: bool) -> Result<Loose<'de>, E> {
        Ok(Loose::Other)
    }

    fn visit_unit<E>(self) -> Result<Loose<'de>, E> {
        Ok(Loose::Other)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, list: A) -> Result<Loose<'de>, A::Error> {
        IgnoredAny.visit_seq(list).map(|_| Loose::Other)
    }

    fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<Loose<'de>, A::Error> {
        IgnoredAny.visit_map(map).map(|_| Loose::Other)
    }
}
