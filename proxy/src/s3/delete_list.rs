//! The body of a batch delete.

use super::refusal::{Code, Result};
use super::target::{Query, Target};
use super::xml;

/// Room for 1,000 of the longest keys, with some of their characters escaped.
pub const MAX_BYTES: u64 = 2 << 20;
const MAX_OBJECTS: usize = 1000;

/// The objects of `bucket` that `body` names. An element that is not known is refused, since the
/// origin might take it for a key.
pub fn parse(bucket: &str, body: &[u8]) -> Result<Vec<Target>> {
    let (mut objects, mut key, mut version_id) = (Vec::new(), None, None);
    let walked = xml::walk(body, |path, text| match path {
        "/Delete/Object/Key" => key.replace(text).is_none().then_some(()),
        "/Delete/Object/VersionId" => version_id.replace(text).is_none().then_some(()),
        "/Delete/Object" => {
            let key = key.take().filter(|key| !key.is_empty())?;
            let query = Query::of(&[("versionId", version_id.take().as_deref())]);
            objects.push(Target { bucket: bucket.to_owned(), key, query });
            (objects.len() <= MAX_OBJECTS).then_some(())
        }
        "/Delete"
        | "/Delete/Quiet"
        | "/Delete/Object/ETag"
        | "/Delete/Object/LastModifiedTime"
        | "/Delete/Object/Size" => Some(()),
        _ => None,
    });
    walked.map(|()| objects).ok_or(Code::MalformedXML.because(
        "The XML you provided was not well-formed or did not validate against our published schema.",
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keys_are_read_with_their_spaces_and_escapes() {
        let body = "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<Delete xmlns=\"x\">\n<Quiet/>\
            <Object><Key> a&amp;&#x2F;<![CDATA[<b>]]> </Key></Object>\
            <Object><VersionId>v</VersionId><Key>c</Key></Object></Delete>\n";
        let objects = parse("b", body.as_bytes()).unwrap();
        let paths: Vec<_> = objects.iter().map(Target::encoded).collect();
        assert_eq!(paths, ["/b/%20a%26/%3Cb%3E%20", "/b/c?versionId=v"]);
    }

    #[test]
    fn a_key_cannot_be_hidden() {
        let object = |inner: &str| format!("<Delete><Object>{inner}</Object></Delete>");
        for body in [
            object("<Key>a</Key><Key>b</Key>"),
            object("<Key>a</Key><x:Key>b</x:Key>"),
            object("<Key>a</Key><key>b</key>"),
            object("<Key>a<!-- -->b</Key>"),
            object("<Key>a<b/></Key>"),
            object("<Key>&other;</Key>"),
            object(""),
            object("<Key a='><Key>b</Key>'>a</Key>"),
            "<Delete </Key></Delete>".to_owned(),
            object("<Key>a</Key>").repeat(2),
            format!("<!DOCTYPE a>{}", object("<Key>a</Key>")),
            format!("<?xml version=\"1.0\" encoding=\"UTF-7\"?>{}", object("<Key>a</Key>")),
            "<Delete><Object><Key>a</Key></Object>".to_owned(),
            "<a>".repeat(100_000),
        ] {
            assert!(parse("b", body.as_bytes()).is_err(), "{body:.100}");
        }
    }
}
