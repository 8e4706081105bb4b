//! The three formats, however they are packed, and files that are none of them.

use std::io::Write;

use cachefit_logs::Memory;
use cachefit_spans::{Model, Scope, Spans};
use serde_json::Value;

use crate::writers::{Span, jaeger, otlp, spans, zipkin};
use crate::{delayed, model_of, read};

const WRITERS: [fn(&[Span]) -> String; 3] = [jaeger, otlp, zipkin];

fn sample() -> Vec<Span> {
    spans(&[
        "1 0 web/é 0 100 server; 2 1 web 5 45 client; 3 2 a 10 40 server; 4 1 b 10 90.5",
        "1 0 web/é 0 80 server; 2 1 web 5 75 client; 3 2 a 10 70 server; 4 1 b 10 20",
    ])
}

/// All but the account of files.
fn answer(files: &[&[u8]]) -> Value {
    let model = Model::of(read(files).unwrap(), Scope::default()).unwrap();
    let mut answer = serde_json::to_value(delayed(&model, "a=60ms")).unwrap();
    assert_eq!([&answer["predicted_ms"][0], &answer["predicted_ms"][98]], [114.5, 140.0]);
    answer["input"]["formats"].take();
    answer["input"]["files"].take();
    answer
}

#[test]
fn each_format_is_known_by_its_content_and_gives_the_same_answer() {
    let expected = answer(&[jaeger(&sample()).as_bytes()]);
    for (write, name) in WRITERS.into_iter().zip(["jaeger", "otlp", "zipkin"]) {
        let text = write(&sample());
        assert_eq!(Vec::from_iter(model_of(&text).account.formats), [name]);
        let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
        gzip.write_all(text.as_bytes()).unwrap();
        let marked = format!("\u{feff}{}", text.replace('\n', "\r\n"));
        let utf_16 = marked.encode_utf16().flat_map(u16::to_le_bytes).collect();
        for bytes in [text.into_bytes(), gzip.finish().unwrap(), marked.into_bytes(), utf_16] {
            assert_eq!(answer(&[&bytes]), expected, "{name}");
        }
    }
}

#[test]
fn a_traces_spans_may_be_in_any_files_of_any_formats() {
    let expected = answer(&[jaeger(&sample()).as_bytes()]);
    for seed in 0..20 {
        let (mut random, mut all) = (fastrand::Rng::with_seed(seed), sample());
        random.shuffle(&mut all);
        let files: Vec<_> = all.chunks(3).map(|it| WRITERS[random.usize(..3)](it)).collect();
        assert_eq!(answer(&files.iter().map(|it| it.as_bytes()).collect::<Vec<_>>()), expected);
    }
}

#[test]
fn the_envelopes_of_queries_are_opened() {
    let (all, expected) = (sample(), answer(&[jaeger(&sample()).as_bytes()]));
    let bare: Value = serde_json::from_str(&jaeger(&all)).unwrap();
    let each_line = |wrap: fn(&str) -> String| otlp(&all).lines().map(wrap).collect();
    let texts: [String; 6] = [
        format!("{:#}\n{:#}", bare["data"][0], bare["data"][1]),
        format!("[{},{}]", zipkin(&all[..4]), zipkin(&all[4..])),
        each_line(|line| format!(r#"{{"result":{line}}}"#)),
        each_line(|line| line.replace(r#"SpanId":"0000000000000001"#, r#"SpanId":"AAAAAAAAAAE="#)),
        each_line(|line| line.replace("resourceSpans", "batches")),
        each_line(|line| line.replace(r#""kind":2"#, r#""kind":"SPAN_KIND_SERVER""#)),
    ];
    texts.iter().for_each(|text| assert_eq!(answer(&[text.as_bytes()]), expected, "{text}"));
}

#[test]
fn an_odd_span_is_counted_and_the_rest_are_read() {
    let odd = [
        (r#""id":"","timestamp":5,"duration":1"#, "lacks its own id"),
        (r#""id":"9","timestamp":5,"kind":"SERVER""#, "duration is missing"),
        (r#""id":"9","duration":1"#, "start is missing"),
        (r#""id":"9","timestamp":1767571200000000000,"duration":1"#, "in another unit"),
        (r#""id":"9","timestamp":5,"duration":-1"#, "negative"),
        (r#""id":"9","timestamp":5,"duration":{"ms":1}"#, "missing or negative"),
        (r#""id":"9","timestamp":5,"duration":1e15"#, "30 days"),
    ];
    for (fields, why) in odd {
        let account =
            model_of(&format!(r#"{}[{{"traceId":"7",{fields}}}]"#, zipkin(&sample()))).account;
        assert_eq!((account.spans, account.used_spans, account.malformed_spans), (9, 8, 1));
        assert!(
            account.warnings()[0].contains("traces, span 9") && account.warnings()[0].contains(why)
        );
    }
}

#[test]
fn torn_lines_are_left_out() {
    let mut lines: Vec<_> = otlp(&sample()).lines().map(str::to_owned).collect();
    [3, 7].into_iter().for_each(|at| lines[at].truncate(150));
    let account = model_of(&lines.join("\n")).account;
    assert_eq!((account.spans, account.used_spans), (6, 6));
    assert!(
        account.warnings()[0].contains("2 torn lines, first line 4"),
        "{:?}",
        account.warnings()
    );
}

#[test]
fn the_first_line_may_be_torn_but_not_a_list_with_an_item_on_each_line() {
    let lines = otlp(&sample());
    assert_eq!(model_of(&format!("{}\n\n{{", &lines[9..])).account.spans, 7);
    let list = format!("[\n{}", lines.trim().replace('\n', ",\n"));
    for list in [list, format!("[{},\n{}", zipkin(&sample()), zipkin(&sample()))] {
        assert!(read(&[list.as_bytes()]).err().unwrap().contains("it is cut short"));
    }
}

#[test]
fn a_compressed_file_that_is_cut_short_gives_its_whole_lines_and_a_damaged_one_none() {
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::none());
    gzip.write_all(otlp(&sample()).repeat(10).as_bytes()).unwrap();
    let mut bytes = gzip.finish().unwrap();
    let cut = Model::of(read(&[&bytes[..bytes.len() - 50]]).unwrap(), Scope::default()).unwrap();
    assert!(cut.account.spans == 79 && cut.account.warnings()[0].contains("its end is missing"));
    *bytes.iter_mut().rfind(|it| **it == b'7').unwrap() = b'8';
    assert!(read(&[&bytes]).err().unwrap().contains("damaged"));
}

#[test]
fn a_broken_character_costs_only_itself() {
    let text = zipkin(&sample()).replace("é", r"\ud83d \ud83d\ude00 \\ud83d #");
    let bytes: Vec<_> = text.bytes().map(|it| if it == b'#' { 0xe9 } else { it }).collect();
    let slack = delayed(&Model::of(read(&[&bytes]).unwrap(), Scope::default()).unwrap(), "");
    assert_eq!(slack.endpoints[0].name.operation, "\u{fffd} 😀 \\ud83d \u{fffd}");
    assert!(slack.warnings[0].contains("is not UTF-8"));
}

#[test]
fn the_collectors_own_zstd_files_have_a_length_before_each_batch() {
    let batch = |line: &str| {
        let frame = zstd::encode_all(line.as_bytes(), 1).unwrap();
        [&(frame.len() as u32).to_be_bytes()[..], &frame].concat()
    };
    let bytes: Vec<_> = otlp(&sample()).lines().flat_map(batch).collect();
    assert_eq!(answer(&[&bytes]), answer(&[otlp(&sample()).as_bytes()]));
    let cut = Model::of(read(&[&bytes[..bytes.len() - 9]]).unwrap(), Scope::default()).unwrap();
    assert!(cut.account.spans == 7 && cut.account.warnings()[0].contains("a batch is cut short"));
    assert!(read(&[&bytes[..20]]).err().unwrap().contains("a batch is cut short"));
}

#[test]
fn a_file_that_cannot_be_read_says_why() {
    let (whole, nested) = (jaeger(&sample()), "[".repeat(100_000));
    let cases: [(&[u8], &str); 10] = [
        (b" \n", "it is empty"),
        (b"time,key\n1,a\n", "it is not JSON"),
        (br#"{"data":[]}"#, "no spans in it"),
        (br#"{"data":[{"spans":7}]}"#, "not laid out as traces are"),
        (b"{\"data\":\n[,]}", "line 2 column 2"),
        (&whole.as_bytes()[..whole.len() - 50], "it is cut short"),
        (br#"{"context": {"trace_id": "0x1"}}"#, "console exporter"),
        (nested.as_bytes(), "recursion limit"),
        (br#"[{"traceId":"1","id":"1","binaryAnnotations":[]}]"#, "Zipkin's version 1"),
        (br#"[{"traceId":"1","id":"1"}]"#, "none of its spans can be read"),
    ];
    for (bytes, why) in cases {
        let error = read(&[bytes]).err().unwrap();
        assert!(error.starts_with("traces") && error.contains(why), "{error}");
    }
}

#[test]
fn a_stray_file_in_a_folder_is_set_aside_unless_there_is_no_other() {
    let text = otlp(&sample());
    let (good, stray) = (Memory("good", text.as_bytes()), Memory("README", b"# Traces"));
    let both = Spans::read(&[(&stray, false), (&good, false)]).unwrap();
    let account = Model::of(both, Scope::default()).unwrap().account;
    assert_eq!((account.files, account.skipped_files), (1, 1));
    assert!(account.warnings()[0].contains("README"));
    assert!(Spans::read(&[(&stray, false)]).is_err());
}
