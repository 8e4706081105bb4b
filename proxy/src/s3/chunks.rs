//! The `aws-chunked` encoding of a body, read and written.
//!
//! ```text
//! SIZE[;chunk-signature=HEX] CRLF data CRLF    any number of times, with the size in hex
//! 0[;chunk-signature=HEX] CRLF
//! [x-amz-checksum-NAME:BASE64 CRLF [x-amz-trailer-signature:HEX CRLF]] CRLF
//! ```

use std::collections::VecDeque;

use bytes::{Buf, Bytes};

use super::refusal::{Code, Refusal, Result};
use super::signature::Chain;

/// A signed chunk is held until its signature has been checked. Others pass as they come.
pub const MAX_SIGNED_CHUNK_BYTES: u64 = 8 << 20;
const MAX_LINE_BYTES: usize = 128;
const MAX_TRAILER_BYTES: usize = 1024;
const WRITTEN_CHUNK_BYTES: u64 = 1 << 20;

enum State {
    Size,
    Data { left: u64 },
    AfterData,
    Trailer,
}

pub struct Decoder {
    state: State,
    line: Vec<u8>,
    /// `None` if chunks have no signatures.
    chain: Option<Chain>,
    signature: String,
    unverified: Vec<u8>,
}

impl Decoder {
    pub fn new(chain: Option<Chain>) -> Self {
        let (line, signature, unverified) = Default::default();
        Self { state: State::Size, line, chain, signature, unverified }
    }

    /// The size of the signed chunk that is coming in.
    pub fn held_bytes(&self) -> u64 {
        self.unverified.capacity() as u64
    }

    /// Appends the data in `input` to `data`, a signed chunk only once it has been verified.
    pub fn push(&mut self, mut input: Bytes, data: &mut VecDeque<Bytes>) -> Result<()> {
        while !input.is_empty() {
            let is_in_line = matches!(self.state, State::Size | State::AfterData);
            if is_in_line && !self.fill_line(&mut input)? {
                break;
            }
            match self.state {
                State::Size => self.begin_chunk()?,
                State::Data { left } => {
                    let piece = input.split_to(left.min(input.len() as u64) as usize);
                    self.take_data(left - piece.len() as u64, piece, data)?;
                }
                State::AfterData => {
                    (self.line == b"\r\n").then_some(()).ok_or_else(malformed)?;
                    self.line.clear();
                    self.state = State::Size;
                }
                State::Trailer if self.line.len() + input.len() > MAX_TRAILER_BYTES => {
                    return Err(bad_trailer());
                }
                State::Trailer => self.line.extend(std::mem::take(&mut input)),
            }
        }
        Ok(())
    }

    /// Says whether the line is whole.
    fn fill_line(&mut self, input: &mut Bytes) -> Result<bool> {
        let room = &input[..input.len().min(MAX_LINE_BYTES - self.line.len())];
        let end = room.iter().position(|&byte| byte == b'\n');
        let taken = end.map_or(room.len(), |end| end + 1);
        self.line.extend(&room[..taken]);
        input.advance(taken);
        match end.is_none() && self.line.len() == MAX_LINE_BYTES {
            true => Err(malformed()),
            false => Ok(end.is_some()),
        }
    }

    fn begin_chunk(&mut self) -> Result<()> {
        let line = str::from_utf8(&self.line).ok().and_then(|line| line.strip_suffix("\r\n"));
        let line = line.ok_or_else(malformed)?;
        let (size, signature) = line.split_once(";chunk-signature=").unwrap_or((line, ""));
        let size = u64::from_str_radix(size, 16).ok().filter(|_| !size.starts_with('+'));
        let size = size.ok_or_else(malformed)?;
        match &mut self.chain {
            Some(chain) if size == 0 => chain.verify_chunk(b"", signature)?,
            Some(_) if size > MAX_SIGNED_CHUNK_BYTES => {
                return Err(Code::InvalidChunkSizeError.because("A signed chunk may have 8 MiB."));
            }
            Some(_) => {
                (self.signature, self.unverified) =
                    (signature.into(), Vec::with_capacity(size as usize));
            }
            None => {}
        }
        self.line.clear();
        self.state = if size == 0 { State::Trailer } else { State::Data { left: size } };
        Ok(())
    }

    fn take_data(&mut self, left: u64, piece: Bytes, data: &mut VecDeque<Bytes>) -> Result<()> {
        self.state = if left == 0 { State::AfterData } else { State::Data { left } };
        let Some(chain) = &mut self.chain else {
            data.push_back(piece);
            return Ok(());
        };
        self.unverified.extend_from_slice(&piece);
        if left == 0 {
            chain.verify_chunk(&self.unverified, &self.signature)?;
            data.push_back(std::mem::take(&mut self.unverified).into());
        }
        Ok(())
    }

    /// At the body's end: the value of the trailer `name`, which must be the only one.
    pub fn finish(&mut self, name: Option<&str>) -> Result<Option<String>> {
        if !matches!(self.state, State::Trailer) {
            return Err(Code::IncompleteBody.because("The body ends before its last chunk."));
        }
        // Clients differ in their empty lines and line ends here.
        let text = str::from_utf8(&self.line).map_err(|_| bad_trailer())?;
        let mut lines = text.lines().map(str::trim).filter(|line| !line.is_empty());
        let mut field = |name: &str| {
            let field = lines.next().and_then(|line| line.split_once(':'));
            let field = field.filter(|(found, _)| found.eq_ignore_ascii_case(name));
            field.map(|(_, value)| value.trim()).ok_or_else(bad_trailer)
        };
        let value = name.map(&mut field).transpose()?;
        if let (Some(chain), Some(name), Some(value)) = (&mut self.chain, name, value) {
            chain.verify_trailer(name, value, field("x-amz-trailer-signature")?)?;
        }
        lines.next().is_none().then(|| value.map(str::to_owned)).ok_or_else(bad_trailer)
    }
}

fn malformed() -> Refusal {
    Code::InvalidRequest.because("The body is not valid aws-chunked.")
}

fn bad_trailer() -> Refusal {
    Code::MalformedTrailerError.because("The trailer is not the one that x-amz-trailer names.")
}

/// Writes unsigned chunks of one size, so that the encoded length is known beforehand.
pub struct Encoder {
    left: u64,
    left_in_chunk: u64,
}

impl Encoder {
    pub fn new(length: u64) -> Self {
        Self { left: length, left_in_chunk: 0 }
    }

    /// Of the whole body, before any of it is pushed. `trailer_bytes` is the length of `name:value`.
    pub fn encoded_length(&self, trailer_bytes: u64) -> u64 {
        let framing = |size: u64| format!("{size:x}\r\n\r\n").len() as u64;
        let (whole, rest) = (self.left / WRITTEN_CHUNK_BYTES, self.left % WRITTEN_CHUNK_BYTES);
        let chunks =
            whole * framing(WRITTEN_CHUNK_BYTES) + if rest > 0 { framing(rest) } else { 0 };
        self.left.saturating_add(chunks + framing(0) + trailer_bytes + 2)
    }

    pub fn push(&mut self, mut data: Bytes) -> Vec<Bytes> {
        let mut encoded = Vec::new();
        while !data.is_empty() && self.left > 0 {
            if self.left_in_chunk == 0 {
                self.left_in_chunk = self.left.min(WRITTEN_CHUNK_BYTES);
                encoded.push(format!("{:x}\r\n", self.left_in_chunk).into());
            }
            let taken = self.left_in_chunk.min(data.len() as u64);
            encoded.push(data.split_to(taken as usize));
            (self.left, self.left_in_chunk) = (self.left - taken, self.left_in_chunk - taken);
            encoded.extend((self.left_in_chunk == 0).then_some(Bytes::from_static(b"\r\n")));
        }
        encoded
    }

    pub fn end(name: &str, value: &str) -> Bytes {
        format!("0\r\n{name}:{value}\r\n\r\n").into()
    }
}

#[cfg(test)]
mod tests {
    use super::super::signature::tests::chain;
    use super::*;

    /// The data that came out, and the trailer or the error.
    fn decode(
        mut decoder: Decoder,
        body: &[u8],
        step: usize,
        trailer: Option<&str>,
    ) -> (Vec<u8>, Result<Option<String>, Code>) {
        let mut data = VecDeque::new();
        let pushed =
            body.chunks(step).try_for_each(|it| decoder.push(it.to_vec().into(), &mut data));
        let end = pushed.and_then(|()| decoder.finish(trailer)).map_err(|refusal| refusal.code);
        (Vec::from(data).concat(), end)
    }

    /// The example in Amazon's S3 API reference.
    fn signed_example() -> (Decoder, String) {
        let body = format!(
            "10000;chunk-signature=ad80c730a21e5b8d04586a2213dd63b9a0e99e0e2307b0ade35a65485a288648\r\n{}\r\n\
             400;chunk-signature=0055627c9e194cb4542bae2aa5492e3c1575bbb81b612b7d234b86a503ef5497\r\n{}\r\n\
             0;chunk-signature=b6c6ea8a5354eaf15b3cb7646744f4275b71ea724fed81ceb9323e279d449df9\r\n\r\n",
            "a".repeat(65_536),
            "a".repeat(1024)
        );
        let seed = "4f232c4386841ef735655705268965c44a0e4690baa4adea153f7db9fa80a0a9";
        (Decoder::new(Some(chain(seed))), body)
    }

    #[test]
    fn signed_chunks_come_out_however_they_arrive() {
        for step in [1, 7, 100_000] {
            let (decoder, body) = signed_example();
            assert_eq!(
                decode(decoder, body.as_bytes(), step, None),
                (vec![b'a'; 66_560], Ok(None))
            );
        }
    }

    #[test]
    fn no_byte_of_a_changed_chunk_comes_out() {
        let (decoder, body) = signed_example();
        let changed = body.replace("a\r\n0;", "b\r\n0;");
        let (data, end) = decode(decoder, changed.as_bytes(), 100, None);
        assert_eq!((data.len(), end), (65_536, Err(Code::SignatureDoesNotMatch)));
    }

    #[test]
    fn a_huge_signed_chunk_is_refused_at_its_first_line() {
        let (_, end) = decode(signed_example().0, b"800001;chunk-signature=00\r\n", 100, None);
        assert_eq!(end, Err(Code::InvalidChunkSizeError));
    }

    #[test]
    fn bad_framing_is_refused() {
        for (body, code) in [
            ("1\r\nab\r\n0\r\nsum:x\r\n\r\n", Code::InvalidRequest),
            ("+1\r\na\r\n0\r\nsum:x\r\n\r\n", Code::InvalidRequest),
            (&"0".repeat(200), Code::InvalidRequest),
            ("1\r\na\r\n", Code::IncompleteBody),
            ("0\r\n\r\n", Code::MalformedTrailerError),
            ("0\r\nother:x\r\n\r\n", Code::MalformedTrailerError),
            ("0\r\nsum:x\r\nx-amz-acl:public-read\r\n\r\n", Code::MalformedTrailerError),
        ] {
            assert_eq!(
                decode(Decoder::new(None), body.as_bytes(), 3, Some("sum")).1,
                Err(code),
                "{body}"
            );
        }
    }

    #[test]
    fn what_is_written_has_the_announced_length_and_reads_back() {
        for length in [0, 1, 1 << 20, (2 << 20) + 17] {
            let data: Vec<u8> = (0..length).map(|at| (at % 251) as u8).collect();
            let mut encoder = Encoder::new(length);
            let announced = encoder.encoded_length("sum:x".len() as u64);
            let pieces = data.chunks(300_000).flat_map(|piece| encoder.push(piece.to_vec().into()));
            let body = pieces.chain([Encoder::end("sum", "x")]).collect::<Vec<_>>().concat();
            assert_eq!(body.len() as u64, announced);
            assert_eq!(
                decode(Decoder::new(None), &body, 70_000, Some("sum")),
                (data, Ok(Some("x".into())))
            );
        }
    }
}
