//! Reads clients' keys from text. No error repeats any of it, since any part may be a secret.

use anyhow::{Context, Result, anyhow, bail, ensure};
use toml::{Table, Value};

use super::grant::{Grant, Place};

pub struct Entry {
    pub id: String,
    pub secret: String,
    pub grant: Grant,
}

/// `ID:SECRET,ID:SECRET`.
pub fn from_list(text: &str) -> Result<Vec<Entry>> {
    let pairs = text.split(',').map(str::trim).filter(|pair| !pair.is_empty());
    let entry = |pair: &str| {
        let (id, secret) = pair.split_once(':').context("expected ID:SECRET")?;
        checked(id.trim(), secret.trim(), Grant::default())
    };
    numbered(pairs.map(entry))
}

/// A `[[key]]` table for each.
pub fn from_toml(text: &str) -> Result<Vec<Entry>> {
    let text = text.trim_start_matches('\u{feff}');
    let mut file = text.parse::<Table>().map_err(|error| {
        let before = text.bytes().take(error.span().map_or(0, |span| span.start));
        anyhow!("line {} is not valid TOML", 1 + before.filter(|&byte| byte == b'\n').count())
    })?;
    match (file.remove("key"), file.is_empty()) {
        (None, true) => Ok(Vec::new()),
        (Some(Value::Array(keys)), true) => numbered(keys.iter().map(from_table)),
        _ => bail!("expected only [[key]] tables"),
    }
}

fn numbered(entries: impl Iterator<Item = Result<Entry>>) -> Result<Vec<Entry>> {
    entries.zip(1..).map(|(entry, number)| entry.with_context(|| format!("key {number}"))).collect()
}

fn from_table(key: &Value) -> Result<Entry> {
    let table = key.as_table().context("expected a [[key]] table")?;
    // A misspelt limit would otherwise grant everything.
    let is_known = |name: &String| ["id", "secret", "allow", "read_only"].contains(&name.as_str());
    ensure!(table.keys().all(is_known), "expected only id, secret, allow and read_only");
    let text = |name| {
        table
            .get(name)
            .and_then(Value::as_str)
            .with_context(|| format!("expected {name} = \"...\""))
    };
    let read_only = table.get("read_only").map_or(Some(false), Value::as_bool);
    let grant = Grant {
        places: table.get("allow").map(places).transpose().context("allow")?,
        is_read_only: read_only.context("expected read_only = true or false")?,
    };
    checked(text("id")?, text("secret")?, grant)
}

fn places(list: &Value) -> Result<Vec<Place>> {
    let place =
        |item: &Value| Place::parse(item.as_str().unwrap_or_default()).map_err(|it| anyhow!(it));
    list.as_array()
        .context("expected a list such as [\"lake/tables/\"]")?
        .iter()
        .map(place)
        .collect()
}

fn checked(id: &str, secret: &str, grant: Grant) -> Result<Entry> {
    let fits_a_header = |byte: u8| byte.is_ascii_graphic() && !b"/,".contains(&byte);
    ensure!(
        !id.is_empty() && id.bytes().all(fits_a_header),
        "the id must be ASCII, without spaces, commas or slashes"
    );
    ensure!(!secret.is_empty(), "the secret is empty");
    Ok(Entry { id: id.to_owned(), secret: secret.to_owned(), grant })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_secret_may_hold_a_colon() {
        let keys = from_list(" a:b:c , d:e,").unwrap();
        let pairs: Vec<_> = keys.iter().map(|key| (&*key.id, &*key.secret)).collect();
        assert_eq!(pairs, [("a", "b:c"), ("d", "e")]);
    }

    #[test]
    fn a_file_from_windows_is_read() {
        let text = "\u{feff}[[key]]\r\nid = 'a'\r\nsecret = 'b'\r\nallow = ['s3://lake/t/']\r\nread_only = true\r\n";
        let Grant { places, is_read_only } = from_toml(text).unwrap().remove(0).grant;
        assert_eq!((places, is_read_only), (Some(vec![Place::parse("lake/t/").unwrap()]), true));
    }

    #[test]
    fn errors_say_where_and_never_what() {
        let file = |line: &str| from_toml(&format!("[[key]]\nid = 'a'\n{line}"));
        for (result, expected) in [
            (from_list("a:b,hunter2"), "key 2: expected ID:SECRET"),
            (from_list("hunter2/x:b"), "key 1: the id"),
            (file("secret = hunter2"), "line 3"),
            (file("hunter2 = 'x'"), "key 1: expected only id"),
            (file("secret = 'hunter2'\nreadonly = true"), "key 1: expected only id"),
            (file("secret = 'hunter2'\nallow = ['lake/*']"), "key 1: allow"),
            (file("secret = ['hunter2']"), "key 1: expected secret"),
        ] {
            let message = format!("{:#}", result.err().unwrap());
            assert!(message.starts_with(expected) && !message.contains("hunter2"), "{message}");
        }
    }
}
