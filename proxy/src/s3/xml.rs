//! Reads the plain XML that S3 uses: elements that hold either text or other elements.

use quick_xml::Reader;
use quick_xml::escape::resolve_xml_entity;
use quick_xml::events::Event;

const MAX_PATH_BYTES: usize = 256;

/// Gives `closed` the path, such as `/Delete/Quiet`, and the text of each element as it ends.
/// `None` if that says so, or if the document has anything that two parsers might read differently.
pub fn walk(document: &[u8], mut closed: impl FnMut(&str, String) -> Option<()>) -> Option<()> {
    let mut reader = Reader::from_str(str::from_utf8(document).ok()?);
    reader.config_mut().expand_empty_elements = true;
    let (mut path, mut text, mut has_ended) = (String::new(), String::new(), false);
    loop {
        match reader.read_event().ok()? {
            Event::Start(element) => {
                let name = element.name().0;
                let is_plain =
                    !name.is_empty() && name.bytes().all(|it| it.is_ascii_alphanumeric());
                let has_plain_attributes = !element.attributes_raw().contains(['<', '>'])
                    && element.attributes().all(|it| it.is_ok());
                (is_plain && has_plain_attributes && !has_ended && text.trim_ascii().is_empty())
                    .then_some(())?;
                path = Some(format!("{path}/{name}")).filter(|it| it.len() <= MAX_PATH_BYTES)?;
                text.clear();
            }
            Event::End(_) => {
                closed(&path, std::mem::take(&mut text))?;
                path.truncate(path.rfind('/')?);
                has_ended = path.is_empty();
            }
            Event::Text(part) => text.push_str(&part.xml10_content()),
            Event::CData(part) => text.push_str(&part.xml10_content()),
            Event::GeneralRef(name) => match name.resolve_char_ref().ok()? {
                Some(character) => text.push(character),
                None => text.push_str(resolve_xml_entity(&name.into_inner())?),
            },
            Event::Decl(declaration) => {
                let encoding = declaration.encoding().transpose().ok()?;
                let is_utf8 = encoding.is_none_or(|it| it.eq_ignore_ascii_case("utf-8"));
                (is_utf8 && path.is_empty() && !declaration.contains(['<', '>'])).then_some(())?;
            }
            Event::Eof => return (has_ended && text.trim_ascii().is_empty()).then_some(()),
            Event::Empty(_) | Event::Comment(_) | Event::PI(_) | Event::DocType(_) => return None,
        }
    }
}
