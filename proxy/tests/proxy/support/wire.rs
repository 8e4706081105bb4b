//! HTTP/1.1 by hand, so that a test decides on every byte.

use std::collections::BTreeMap;
use std::io::{BufRead, Read};

pub type Headers = BTreeMap<String, String>;

/// The first line's words, and the headers.
pub fn read_head(input: &mut impl BufRead) -> Option<(Vec<String>, Headers)> {
    let first = read_line(input)?.split(' ').map(str::to_owned).collect();
    let mut headers = Headers::new();
    while let Some((name, value)) = read_line(input)?.split_once(':') {
        headers.insert(name.to_ascii_lowercase(), value.trim().to_owned());
    }
    Some((first, headers))
}

fn read_line(input: &mut impl BufRead) -> Option<String> {
    let mut line = String::new();
    input.read_line(&mut line).ok()?;
    line.strip_suffix("\r\n").map(str::to_owned)
}

/// Says whether it was whole.
pub fn read_body(input: &mut impl BufRead, headers: &Headers, body: &mut Vec<u8>) -> bool {
    if headers.contains_key("transfer-encoding") {
        return read_chunks(input, body).is_some();
    }
    let len = headers.get("content-length").map_or(0, |len| len.parse().unwrap());
    _ = input.take(len - body.len() as u64).read_to_end(body);
    body.len() as u64 == len
}

/// Returns the line after the last chunk.
pub fn read_chunks(input: &mut impl BufRead, body: &mut Vec<u8>) -> Option<String> {
    loop {
        let len = u64::from_str_radix(&read_line(input)?, 16).ok()?;
        input.take(len).read_to_end(body).ok()?;
        let line = read_line(input)?;
        if len == 0 {
            return Some(line);
        }
    }
}

pub fn head(first_line: &str, headers: &Headers) -> Vec<u8> {
    let lines: String =
        headers.iter().map(|(name, value)| format!("{name}: {value}\r\n")).collect();
    format!("{first_line}\r\n{lines}\r\n").into_bytes()
}
