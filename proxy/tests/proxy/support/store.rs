//! Enough of S3 to be an origin or the cache's bucket. It checks no signature and no checksum, so
//! that the proxy's own checks are what is tested.

use std::collections::BTreeMap;
use std::io::{BufReader, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, Mutex, MutexGuard, Weak};
use std::time::Duration;

use bytes::Bytes;
use percent_encoding::percent_decode_str;

use super::Gate;
use super::wire::{self, Headers};

const PAGE_KEYS: usize = 7;

#[derive(Clone, Debug)]
pub struct Seen {
    pub method: String,
    /// Decoded.
    pub path: String,
    pub query: BTreeMap<String, String>,
    pub headers: Headers,
    /// As it was sent, whole or not.
    pub body: Bytes,
}

#[derive(Clone)]
pub enum Fault {
    None,
    /// It does nothing, and answers with this.
    Status(u16),
    /// It refuses, and quotes the request as S3 does.
    BadSignature,
    Close,
    /// It acts, and then fails.
    StatusAfter(u16),
    CloseAfter,
    /// It closes, and acts after this long.
    Late(Duration),
    /// It waits, and then acts.
    Before(Gate),
    /// It acts, and answers after this long.
    Delay(Duration),
    /// It acts, and answers when the gate opens.
    Hold(Gate),
    HoldBody(usize, Gate),
    CutBody(usize),
    IgnoreIfMatch,
    IgnoreRange,
    /// It answers 200, waits, and then acts or writes an error.
    SlowResult(Gate, bool),
}

/// One write to one object.
#[derive(Clone)]
pub struct Change {
    pub path: String,
    pub data: Option<Bytes>,
    /// The request's `x-amz-meta-write`.
    pub mark: Option<String>,
}

#[derive(Default)]
pub struct State {
    objects: BTreeMap<String, (Bytes, Headers)>,
    parts: BTreeMap<(String, u32), Bytes>,
    pub history: Vec<Change>,
    pub seen: Vec<Seen>,
    /// Of objects, in the replies that it began.
    pub sent_bytes: usize,
    plan: Option<Box<Plan>>,
}

pub struct Store {
    address: SocketAddr,
    state: Arc<Mutex<State>>,
}

type Plan = dyn FnMut(&Seen) -> Fault + Send;
type Answer = (u16, Headers, Bytes);

impl Store {
    pub fn start() -> Self {
        let (listener, state) =
            (TcpListener::bind("127.0.0.1:0").unwrap(), Arc::<Mutex<State>>::default());
        let (address, weak) = (listener.local_addr().unwrap(), Arc::downgrade(&state));
        std::thread::spawn(move || {
            for stream in listener.incoming().flatten().take_while(|_| weak.strong_count() > 0) {
                let weak = weak.clone();
                std::thread::spawn(move || converse(&stream, &weak));
            }
        });
        Self { address, state }
    }

    pub fn url(&self) -> String {
        format!("http://{}", self.address)
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(|poisoned| poisoned.into_inner())
    }

    /// Behind the proxy's back.
    pub fn put(&self, path: &str, data: impl Into<Bytes>) {
        self.put_with(path, data, &[]);
    }

    pub fn put_with(&self, path: &str, data: impl Into<Bytes>, headers: &[(&str, &str)]) {
        let headers = headers.iter().map(|&(name, value)| (name.into(), value.into())).collect();
        self.state().write(path, Some(data.into()), &headers);
    }

    /// Only if it is there.
    pub fn overwrite(&self, path: &str, data: Vec<u8>) {
        self.state().objects.entry(path.into()).and_modify(|(old, _)| *old = data.into());
    }

    pub fn delete(&self, path: &str) {
        self.state().write(path, None, &Headers::new());
    }

    pub fn get(&self, path: &str) -> Option<Bytes> {
        self.state().objects.get(path).map(|(data, _)| data.clone())
    }

    pub fn header(&self, path: &str, name: &str) -> Option<String> {
        self.state().objects[path].1.get(name).cloned()
    }

    pub fn packs(&self) -> Vec<String> {
        self.state().objects.keys().filter(|path| path.ends_with(".pack")).cloned().collect()
    }

    pub fn plan(&self, plan: impl FnMut(&Seen) -> Fault + Send + 'static) {
        self.state().plan = Some(Box::new(plan));
    }

    /// For the next request with this method.
    pub fn once(&self, method: &'static str, fault: Fault) {
        let mut fault = Some(fault);
        self.plan(move |seen| fault.take_if(|_| seen.method == method).unwrap_or(Fault::None));
    }

    /// The methods and ranges of the requests since the last call.
    pub fn take_requests(&self) -> Vec<String> {
        let describe = |seen: Seen| match seen.headers.get("range") {
            Some(range) => format!("{} {}", seen.method, range.trim_start_matches("bytes=")),
            None => seen.method,
        };
        std::mem::take(&mut self.state().seen).into_iter().map(describe).collect()
    }

    pub fn etag(data: &[u8]) -> String {
        format!("\"{:032x}\"", xxhash_rust::xxh3::xxh3_128(data))
    }
}

impl Drop for Store {
    /// Wakes the listener, so that it ends.
    fn drop(&mut self) {
        self.state = Arc::default();
        _ = TcpStream::connect(self.address);
    }
}

fn converse(mut stream: &TcpStream, state: &Weak<Mutex<State>>) -> Option<()> {
    stream.set_nodelay(true).ok()?;
    let mut input = BufReader::new(stream);
    loop {
        let (mut seen, is_whole) = read_request(&mut input)?;
        let fault = {
            let shared = state.upgrade()?;
            let mut state = shared.lock().unwrap();
            state.seen.push(seen.clone());
            is_whole.then(|| state.plan.as_mut().map_or(Fault::None, |plan| plan(&seen)))?
        };
        match &fault {
            Fault::Close => return None,
            Fault::Late(delay) => {
                _ = stream.shutdown(Shutdown::Both);
                std::thread::sleep(*delay);
            }
            Fault::Before(gate) => gate.pass(),
            Fault::IgnoreIfMatch => drop(seen.headers.remove("if-match")),
            Fault::IgnoreRange => drop(seen.headers.remove("range")),
            Fault::SlowResult(gate, _) => {
                stream
                    .write_all(b"HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n1\r\n \r\n")
                    .ok()?;
                gate.pass();
            }
            _ => {}
        }
        let act = || Some(state.upgrade()?.lock().unwrap().act(&seen));
        let (status, mut headers, mut body) = match fault {
            Fault::Status(status) => error(status, "Planned"),
            Fault::BadSignature => {
                error(403, &format!("SignatureDoesNotMatch</Code><Code>{:?}", seen.headers))
            }
            Fault::SlowResult(_, false) => error(500, "InternalError"),
            Fault::StatusAfter(status) => act().and(Some(error(status, "Planned")))?,
            _ => act()?,
        };
        headers.insert("content-length".into(), body.len().to_string());
        body.truncate(if seen.method == "HEAD" { 0 } else { body.len() });
        let pause_at = match &fault {
            Fault::CloseAfter => return None,
            Fault::SlowResult(..) => {
                let rest =
                    [format!("{:x}\r\n", body.len()).as_bytes(), &body, b"\r\n0\r\n\r\n"].concat();
                stream.write_all(&rest).ok()?;
                continue;
            }
            Fault::HoldBody(at, _) | Fault::CutBody(at) => body.len().min(*at),
            _ => 0,
        };
        match &fault {
            Fault::Delay(delay) => std::thread::sleep(*delay),
            Fault::Hold(gate) => gate.pass(),
            _ => {}
        }
        stream.write_all(&wire::head(&format!("HTTP/1.1 {status} Status"), &headers)).ok()?;
        stream.write_all(&body[..pause_at]).ok()?;
        match &fault {
            Fault::CutBody(_) => return None,
            Fault::HoldBody(_, gate) => gate.pass(),
            _ => {}
        }
        stream.write_all(&body[pause_at..]).ok()?;
    }
}

fn read_request(input: &mut BufReader<&TcpStream>) -> Option<(Seen, bool)> {
    let ((first, headers), mut body) = (wire::read_head(input)?, Vec::new());
    let is_whole = wire::read_body(input, &headers, &mut body);
    let decode = |text: &str| percent_decode_str(text).decode_utf8().unwrap().into_owned();
    let (path, query) = first[1].split_once('?').unwrap_or((&first[1], ""));
    let pairs = query.split('&').filter_map(|pair| pair.split_once('='));
    let query = pairs.map(|(name, value)| (decode(name), decode(value))).collect();
    Some((
        Seen { method: first[0].clone(), path: decode(path), query, headers, body: body.into() },
        is_whole,
    ))
}

fn error(status: u16, code: &str) -> Answer {
    let location = Headers::from([("location".into(), "http://127.0.0.1:9/moved".into())]);
    let headers = if (300..400).contains(&status) { location } else { Headers::new() };
    (status, headers, format!("<Error><Code>{code}</Code></Error>").into())
}

fn result(xml: impl Into<String>) -> Answer {
    (200, Headers::new(), xml.into().into())
}

impl State {
    /// A version is kept under its object's path, a `@` and its id.
    fn act(&mut self, Seen { method, path, query, headers, body }: &Seen) -> Answer {
        let path = &query.get("versionId").map_or(path.clone(), |id| format!("{path}@{id}"));
        match (method.as_str(), query.get("uploadId"), headers.get("x-amz-copy-source")) {
            ("GET", ..) if query.contains_key("list-type") => self.list(path, query),
            ("GET" | "HEAD", ..) => self.read(path, headers, method == "GET"),
            ("PUT", Some(upload), _) => {
                self.parts
                    .insert((upload.clone(), query["partNumber"].parse().unwrap()), body.clone());
                result("")
            }
            ("POST", Some(upload), _) => {
                let parts =
                    self.parts.extract_if(.., |(id, _), _| id == upload).map(|(_, part)| part);
                let data = parts.collect::<Vec<_>>().concat();
                self.write(path, Some(data.into()), headers);
                result("<CompleteMultipartUploadResult/>")
            }
            ("PUT", ..) if query.contains_key("tagging") => {
                self.objects
                    .get_mut(path)
                    .unwrap()
                    .1
                    .insert("x-amz-tagging-count".into(), "1".into());
                result("")
            }
            ("PUT", _, Some(source)) => {
                let Some((data, _)) = self.objects.get(source).cloned() else {
                    return error(404, "NoSuchKey");
                };
                self.write(path, Some(data), headers);
                result("<CopyObjectResult/>")
            }
            ("PUT", ..)
                if headers.contains_key("if-none-match") && self.objects.contains_key(path) =>
            {
                error(412, "PreconditionFailed")
            }
            ("PUT", ..) => self.upload(path, headers.clone(), body.clone()),
            ("POST", ..) => {
                for rest in str::from_utf8(body).unwrap().split("<Key>").skip(1) {
                    self.write(
                        &format!("{path}/{}", rest.split('<').next().unwrap()),
                        None,
                        headers,
                    );
                }
                result("<DeleteResult/>")
            }
            _ => {
                self.write(path, None, headers);
                (204, Headers::new(), Bytes::new())
            }
        }
    }

    fn upload(&mut self, path: &str, mut headers: Headers, mut body: Bytes) -> Answer {
        if headers["x-amz-content-sha256"] == "STREAMING-UNSIGNED-PAYLOAD-TRAILER" {
            let mut data = Vec::new();
            let trailer = wire::read_chunks(&mut &body[..], &mut data).unwrap();
            headers
                .extend(trailer.split_once(':').map(|(name, value)| (name.into(), value.into())));
            body = data.into();
        }
        let etag = Store::etag(&body);
        self.write(path, Some(body), &headers);
        (200, Headers::from([("etag".into(), etag)]), Bytes::new())
    }

    fn write(&mut self, path: &str, data: Option<Bytes>, request: &Headers) {
        let mark = request.get("x-amz-meta-write").cloned();
        self.history.push(Change { path: path.into(), data: data.clone(), mark });
        let Some(data) = data else { return drop(self.objects.remove(path)) };
        let is_kept = |name: &str| {
            name.starts_with("x-amz-meta-")
                || name.starts_with("x-amz-checksum-")
                || ["content-type", "etag"].contains(&name)
        };
        let mut headers: Headers =
            request.clone().into_iter().filter(|(name, _)| is_kept(name)).collect();
        headers.entry("etag".into()).or_insert_with(|| Store::etag(&data));
        headers.insert("last-modified".into(), "Mon, 05 Jan 2015 10:00:00 GMT".into());
        self.objects.insert(path.into(), (data, headers));
    }

    fn read(&mut self, path: &str, request: &Headers, is_get: bool) -> Answer {
        let Some((data, mut headers)) = self.objects.get(path).cloned() else {
            return error(404, "NoSuchKey");
        };
        if request.get("if-match").is_some_and(|etag| *etag != headers["etag"]) {
            return error(412, "PreconditionFailed");
        }
        let len = data.len();
        let range = request.get("range").and_then(|range| {
            match range.strip_prefix("bytes=")?.split_once('-')? {
                ("", last) => Some(len.saturating_sub(last.parse().ok()?)..len),
                (first, "") => Some(first.parse().ok()?..len),
                (first, last) => {
                    Some(first.parse().ok()?..len.min(last.parse::<usize>().ok()? + 1))
                }
            }
        });
        let has_checksums = range.is_none() && request.contains_key("x-amz-checksum-mode");
        headers.retain(|name, _| has_checksums || !name.starts_with("x-amz-checksum-"));
        let (status, data) = match range {
            None => (200, data),
            Some(range) if range.is_empty() => return error(416, "InvalidRange"),
            Some(range) => {
                headers.insert(
                    "content-range".into(),
                    format!("bytes {}-{}/{len}", range.start, range.end - 1),
                );
                (206, data.slice(range))
            }
        };
        self.sent_bytes += if is_get { data.len() } else { 0 };
        (status, headers, data)
    }

    fn list(&self, bucket: &str, query: &BTreeMap<String, String>) -> Answer {
        let text = |name| query.get(name).map_or("", String::as_str);
        let keys = self
            .objects
            .iter()
            .filter_map(|(path, it)| Some((path.strip_prefix(&format!("{bucket}/"))?, it.0.len())));
        let keys = keys.filter(|(key, _)| {
            key.starts_with(text("prefix")) && *key > text("continuation-token")
        });
        let page: Vec<_> = keys.take(PAGE_KEYS).collect();
        let rows = page
            .iter()
            .map(|(key, len)| format!("<Contents><Key>{key}</Key><Size>{len}</Size></Contents>"));
        let next = page
            .get(PAGE_KEYS - 1)
            .map(|(key, _)| format!("<NextContinuationToken>{key}</NextContinuationToken>"));
        result(format!(
            "<ListBucketResult>{}</ListBucketResult>",
            rows.chain(next).collect::<String>()
        ))
    }
}
