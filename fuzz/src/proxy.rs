//! The proxy's parsers. It is only a binary, so their files are compiled into this crate.

use http::{HeaderMap, HeaderName, HeaderValue, Request};

use crate::s3::call::Call;
use crate::s3::chunks::Encoder;
use crate::s3::payload::{Payload, UNSIGNED_WITH_TRAILER};
use crate::s3::range::{ByteRange, ContentRange};
use crate::s3::signature::{Chain, Claim, SigningKey};
use crate::s3::target::{Query, Target};
use crate::s3::{conditions, delete_list, headers};
use crate::{advice, keys_file, table};

/// `METHOD URI`, and then a header on each line.
fn request_of(bytes: &[u8]) -> Option<http::request::Parts> {
    let mut lines = bytes.split(|&byte| byte == b'\n');
    let (method, uri) = str::from_utf8(lines.next()?).ok()?.split_once(' ')?;
    let (mut parts, ()) = Request::builder().method(method).uri(uri).body(()).ok()?.into_parts();
    for line in lines {
        let (name, value) = line.split_at(line.iter().position(|&byte| byte == b':').unwrap_or(0));
        if let (Ok(name), Some(Ok(value))) =
            (HeaderName::from_bytes(name), value.get(1..).map(HeaderValue::from_bytes))
        {
            parts.headers.append(name, value);
        }
    }
    Some(parts)
}

/// No request passes without the secret, and what goes to the origin reads back the same.
pub fn request(bytes: &[u8]) {
    let Some(parts) = request_of(bytes) else { return };
    let (host, query) =
        (headers::text(&parts.headers, "host").unwrap_or(""), parts.uri.query().unwrap_or(""));
    let Ok(target) = Target::parse(host, parts.uri.path(), query, &["localhost".into()]) else {
        return;
    };
    if let Ok(claim) = Claim::read(&parts.headers, &target.query) {
        let key = SigningKey::derive("not in any seed", claim.scope);
        assert!(claim.verify(&key, &parts, &target.query, 1_369_353_600).is_err());
    }
    let encoded = target.encoded();
    let (path, query) = encoded.split_once('?').unwrap_or((&encoded, ""));
    let again = Target::parse("", path, query, &[]).unwrap();
    assert_eq!(
        (&again.bucket, &again.key, again.encoded()),
        (&target.bucket, &target.key, encoded.clone())
    );

    conditions::judge(&parts.headers, &parts.headers);
    let size = headers::number(&parts.headers, "content-length").unwrap_or(10);
    let range = headers::text(&parts.headers, "range").and_then(ByteRange::parse);
    if let Some(bytes) = range.and_then(|range| range.within(size)) {
        let given = ContentRange { bytes, size };
        assert_eq!(ContentRange::parse(&given.to_string()), Some(given));
    }
    ContentRange::of(http::StatusCode::PARTIAL_CONTENT, &parts.headers);
    match Call::new(parts.method, target, parts.headers) {
        Ok(call) => {
            let again =
                Call::new(call.method.clone(), call.target.clone(), call.headers.clone()).unwrap();
            assert_eq!((&again.sources, again.effect()), (&call.sources, call.effect()));
        }
        Err(refusal) => assert_eq!(refusal.to_xml("").matches('<').count(), 9),
    }
}

fn chain() -> Chain {
    let query = "X-Amz-Algorithm=AWS4-HMAC-SHA256&X-Amz-Credential=a/20130524/r/s3/aws4_request&X-Amz-Date=20130524T000000Z&X-Amz-Expires=1&X-Amz-SignedHeaders=host&X-Amz-Signature=0";
    let (headers, query) = (HeaderMap::new(), Query::parse(query).unwrap());
    Claim::read(&headers, &query).unwrap().chain(SigningKey::derive("secret", ""))
}

/// The data that came out, and whether the body passed.
fn decode(kind: &str, length: u8, has_trailer: bool, body: &[u8], step: usize) -> (Vec<u8>, bool) {
    let mut headers = HeaderMap::from_iter([(headers::DECODED_LENGTH, u16::from(length).into())]);
    headers.extend(has_trailer.then(|| (headers::TRAILER, headers::value("x-amz-checksum-crc32"))));
    let (mut payload, mut data) = (Payload::new(kind, &headers, chain()).unwrap(), Vec::new());
    let pushed = body.chunks(step).try_for_each(|input| {
        payload
            .push(input.to_vec().into())
            .map(|()| data.extend(std::iter::from_fn(|| payload.pop())))
    });
    let has_passed = pushed.and_then(|()| payload.finish()).is_ok();
    data.extend(std::iter::from_fn(|| payload.pop()).filter(|_| has_passed));
    (data.concat(), has_passed)
}

/// A body's length, a step, and the body. All of it comes out only if it passes, however it is cut.
pub fn body(bytes: &[u8]) {
    let [length, step, body @ ..] = bytes else { return };
    let (has_trailer, step) = (step % 2 == 1, usize::from(step / 2) + 1);
    let (data, has_passed) = decode(UNSIGNED_WITH_TRAILER, *length, has_trailer, body, step);
    let (at_once, passes_at_once) =
        decode(UNSIGNED_WITH_TRAILER, *length, has_trailer, body, usize::MAX);
    assert_eq!(has_passed, passes_at_once);
    assert!(if has_passed {
        data == at_once && data.len() == usize::from(*length)
    } else {
        data.len() < usize::from(*length).max(1)
    });
    let signed = "STREAMING-AWS4-HMAC-SHA256-PAYLOAD-TRAILER";
    assert_eq!(decode(signed, *length, has_trailer, body, step), (Vec::new(), false));

    let data = &body[..body.len().min(255)];
    let encoded =
        [Encoder::new(data.len() as u64).push(data.to_vec().into()).concat(), b"0\r\n\r\n".into()]
            .concat();
    assert_eq!(
        decode(UNSIGNED_WITH_TRAILER, data.len() as u8, false, &encoded, step),
        (data.to_vec(), true)
    );
}

/// No key of a batch delete goes unseen.
pub fn xml(bytes: &[u8]) {
    if let Ok(objects) = delete_list::parse("b", bytes) {
        let text = str::from_utf8(bytes).unwrap();
        assert!(text.contains("<![CDATA[") || text.matches("</Key").count() == objects.len());
        assert!(objects.iter().all(|object| !object.key.is_empty()));
    }
}

/// An error about keys repeats nothing of them, and a pack's table names no block beyond its object.
pub fn files(bytes: &[u8]) {
    let text = String::from_utf8_lossy(bytes);
    for error in [keys_file::from_list(&text), keys_file::from_toml(&text)]
        .into_iter()
        .filter_map(Result::err)
    {
        assert!(!format!("{error:#}").contains("hunter"));
    }
    _ = advice::Advice::parse(bytes);
    _ = table::decode_head(bytes);
    // No mutation passes the checksum, so rows are made of the bytes as well.
    let [size, block_bytes, index, ..] = bytes.as_chunks().0 else { return };
    let [size, block_bytes, index] = [size, block_bytes, index].map(|it| u64::from_le_bytes(*it));
    let row = table::Row { key: text.into(), size, block_bytes, index, ..table::Row::default() };
    if let Ok(rows) = table::decode_head(&table::encode_head(vec![row.clone()]).unwrap()) {
        assert!(rows == [row] && index * block_bytes < size);
    }
}
