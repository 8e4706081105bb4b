//! Values that hold further fields: JSON, and the `{name=value, ...}` that Athena and CloudTrail
//! Lake print for a struct or a map.

use std::borrow::Cow;

use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use crate::text::{split_once, utf8};

/// Fields that lie deeper than this are not looked at.
pub(crate) const MAX_DEPTH: usize = 6;

/// Takes a field's name and its value.
type Each<'a> = &'a mut dyn FnMut(&[u8], &[u8]);

/// Any JSON value, as text: a string without its quotes, and nothing for null.
struct Text<'a>(Cow<'a, str>);

impl<'de> Deserialize<'de> for Text<'de> {
    fn deserialize<D: Deserializer<'de>>(source: D) -> Result<Self, D::Error> {
        let raw = <&RawValue>::deserialize(source)?.get();
        Ok(Self(match raw.strip_prefix('"').and_then(|raw| raw.strip_suffix('"')) {
            Some(plain) if !plain.contains('\\') => plain.into(),
            // Half a surrogate pair is no text, but it still tells one key from another.
            Some(escaped) => serde_json::from_str::<String>(raw).map_or(escaped.into(), Cow::from),
            None if raw == "null" => "".into(),
            None => raw.into(),
        }))
    }
}

struct Members<'a>(Each<'a>);

impl<'de> Visitor<'de> for Members<'_> {
    type Value = ();

    fn expecting(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<(), A::Error> {
        while let Some((Text(name), Text(value))) = map.next_entry()? {
            self.0(name.as_bytes(), value.as_bytes());
        }
        Ok(())
    }
}

fn json_object(text: &str, each: Each<'_>) -> serde_json::Result<()> {
    let mut source = serde_json::Deserializer::from_str(text);
    source.deserialize_map(Members(each))?;
    source.end()
}

/// A cell of a row from CloudWatch Logs Insights.
#[derive(serde::Deserialize)]
#[serde(deny_unknown_fields, bound(deserialize = "'de: 'a, Text<'a>: Deserialize<'de>"))]
struct NamedCell<'a> {
    field: Text<'a>,
    value: Text<'a>,
}

/// Gives `each` the members of a JSON object, or of all the objects in a JSON array.
pub(crate) fn json_fields(text: &[u8], each: Each<'_>) -> serde_json::Result<()> {
    let text = utf8(text);
    if !text.starts_with('[') {
        return json_object(&text, each);
    }
    for element in serde_json::from_str::<Vec<&RawValue>>(&text)? {
        match serde_json::from_str::<NamedCell<'_>>(element.get()) {
            Ok(NamedCell { field, value }) => each(field.0.as_bytes(), value.0.as_bytes()),
            Err(_) => json_object(element.get(), each)?,
        }
    }
    Ok(())
}

/// Gives `each` the fields in `value`, and says whether it is made of fields.
pub(crate) fn fields(value: &[u8], each: Each<'_>) -> bool {
    match value.trim_ascii() {
        [b'[', printed @ .., b']'] | printed if starts_member(printed.strip_prefix(b"{")) => {
            printed_fields(printed, each);
            true
        }
        json @ [b'{' | b'[', ..] => json_fields(json, each).is_ok(),
        _ => false,
    }
}

/// Whether `text` starts with `name=`.
fn starts_member(text: Option<&[u8]>) -> bool {
    let is_in_name = |byte: &u8| byte.is_ascii_alphanumeric() || b"_-.:".contains(byte);
    let text = text.unwrap_or_default();
    let length = text.iter().take_while(|byte| is_in_name(byte)).count();
    length > 0 && text.get(length) == Some(&b'=')
}

/// The members of one or more `{name=value, ...}`. Nothing in them is escaped, so a value ends
/// only where another member or struct begins.
fn printed_fields(text: &[u8], each: Each<'_>) {
    let mut rest = &text[1..text.len() - usize::from(text.ends_with(b"}"))];
    while let Some((name, from_value)) = split_once(rest, b'=') {
        let is_nested = starts_member(from_value.strip_prefix(b"{"))
            || matches!(from_value, [b'[', b'{', ..] | [b'{', b'"', ..]);
        let mut depth = 0_usize;
        let end = (0..from_value.len()).find_map(|at| {
            let ahead = &from_value[at..];
            let next = [&b", "[..], b"}, {"].into_iter().find_map(|gap| ahead.strip_prefix(gap));
            if depth == 0 && starts_member(next) {
                return Some((at, next?));
            }
            match ahead[0] {
                b'{' | b'[' if is_nested => depth += 1,
                b'}' | b']' => depth = depth.saturating_sub(1),
                _ => {}
            }
            None
        });
        let (length, next) = end.unwrap_or((from_value.len(), &[]));
        let value = &from_value[..length];
        each(name, if value == b"null" { &[] } else { value });
        rest = next;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn found(value: &str) -> Option<String> {
        let mut pairs = Vec::new();
        let mut note = |name: &[u8], value: &[u8]| pairs.push([utf8(name), utf8(value)].join(":"));
        fields(value.as_bytes(), &mut note).then(|| pairs.join("|"))
    }

    #[test]
    fn a_printed_struct_keeps_commas_signs_and_braces_in_its_values() {
        assert_eq!(
            found("{key=t/day=1/a, b{.csv, x-id=null, who={a=1, b=[{c=2}, {c=3}]}, last=}}")
                .unwrap(),
            "key:t/day=1/a, b{.csv|x-id:|who:{a=1, b=[{c=2}, {c=3}]}|last:}"
        );
        assert_eq!(found("[{arn=a, type=b}, {arn=c}]").unwrap(), "arn:a|type:b|arn:c");
    }

    #[test]
    fn the_objects_of_an_array_are_one_record() {
        assert_eq!(found(r#"[{"a":"\u00e9"},{"b":{"c":null}}]"#).unwrap(), r#"a:é|b:{"c":null}"#);
        assert_eq!(found(r#"[{"field":"@message","value":"hi"}]"#).unwrap(), "@message:hi");
    }

    #[test]
    fn other_text_in_brackets_has_no_fields() {
        for text in ["[aws-cli/2]", "{3F2504E0}", "[14/Mar/2026:10:00:00 +0000]", "{", "a=1", ""] {
            assert_eq!(found(text), None, "{text}");
        }
    }
}
