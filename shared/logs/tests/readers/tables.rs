use cachefit_logs::{DateOrder, TimeUnit};

use super::*;

const CLEAN: &str = "time,op,key,size,offset,length\n1773496801,GET,café,1234567,,\n1773496802,PUT,007,2048,,\n1773496803,GET,7,4096,10,1024\n1773496804,DELETE,007,,,\n";

fn utf16(text: &str, bytes_of: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes_of).collect()
}

#[test]
fn a_table_gives_the_same_requests_however_it_was_saved() {
    let expected = read(CLEAN).0;
    assert_eq!(
        expected.iter().map(|it| (it.op, it.length)).collect::<Vec<_>>(),
        [(Op::Get, 1234567), (Op::Put, 2048), (Op::Get, 1024), (Op::Delete, 0)]
    );
    assert_ne!(expected[1].object, expected[2].object);
    let (first_half, second_half) = CLEAN.as_bytes().split_at(60);
    let texts = [
        format!("\u{feff}{CLEAN}"),
        CLEAN.replace('\n', "\r\n"),
        CLEAN.replace('\n', "\r"),
        CLEAN.trim_end().to_owned(),
        CLEAN.replace(',', ";"),
        CLEAN.replace(',', "\t"),
        CLEAN.replace(',', ", "),
        CLEAN.replace('\n', ",\n\n,,,,,\n  \n"),
        CLEAN.replace("GET", "get").replace("time,op,key,size", "Timestamp,METHOD,Path,Bytes"),
        CLEAN
            .replace("2048", "2048.0")
            .replace("1234567", "\"1,234,567\"")
            .replace("4096", "4.096e3"),
        CLEAN.replace("177349680", "2026-03-14 14:00:0"),
        CLEAN.replace("177349680", "14/03/2026 14:00:0"),
        CLEAN.replace(",GET", "000,GET").replace(",PUT", "000000,PUT"),
        format!("Access report, March\nsep=,\n\n{CLEAN}"),
        CLEAN.replace("\n1773496803", "\n\u{feff}time,op,key,size,offset,length\n1773496803"),
        CLEAN
            .lines()
            .map(|line| {
                line.rsplit(',').map(|cell| format!("\"{cell}\"")).collect::<Vec<_>>().join(",")
                    + "\n"
            })
            .collect(),
    ];
    let bytes = [
        utf16(&format!("\u{feff}{CLEAN}"), u16::to_le_bytes),
        utf16(&format!("\u{feff}{CLEAN}"), u16::to_be_bytes),
        utf16(CLEAN, u16::to_le_bytes),
        [gzip(first_half), gzip(second_half)].concat(),
        zstd::encode_all(CLEAN.as_bytes(), 0).unwrap(),
    ];
    for saved in texts.into_iter().map(String::into_bytes).chain(bytes) {
        let (requests, account) = read(&saved);
        assert_eq!(
            (&requests, account.malformed_lines),
            (&expected, 0),
            "{}",
            String::from_utf8_lossy(&saved)
        );
    }
}

#[test]
fn a_code_page_keeps_its_keys_apart_and_with_its_name_gives_the_very_same_ones() {
    let windows = encoding_rs::WINDOWS_1252.encode("time,key,size\n1,é,1\n2,è,1\n3,é,1\n").0;
    let objects: Vec<_> = read(&windows).0.iter().map(|request| request.object).collect();
    assert!(objects[0] == objects[2] && objects[0] != objects[1]);
    let options = ReadOptions { encoding: "cp1252".parse().ok(), ..ReadOptions::default() };
    assert_eq!(
        try_read(&windows, &options).unwrap().0,
        read("time,key,size\n1,é,1\n2,è,1\n3,é,1\n").0
    );
}

#[test]
fn json_gives_the_same_requests_as_lines_as_an_array_and_indented() {
    let records = [
        r#"{"time": 1773496801, "key": "caf\u00e9", "size": "1234567", "x": [{"y": "}"}]}"#,
        r#"{"size": 2048.0, "Method": "PUT", "key": "007", "time": "2026-03-14T14:00:02Z"}"#,
    ];
    let indented =
        records.map(|record| record.replace("{\"", "{\n  \"").replace(", \"", ",\n  \""));
    for json in [
        records.join("\n"),
        format!("[{}]", records.join(",")),
        indented.join("\n"),
        format!("{{ \"Records\": [\n{}\n] }}", indented.join(",\n")),
    ] {
        assert_eq!(read(&json).0, read(CLEAN).0[..2], "{json}");
    }
}

#[test]
fn other_columns_can_be_named_or_numbered() {
    let (named, expected) = ("Wann;Was;size\n5;a;7\n", read("time,key,size\n5,a,7\n").0);
    assert_eq!(
        refusal(named, &naming("")),
        "log: no column for time or key among: Wann, Was, size; name it with --columns time=NAME"
    );
    assert_eq!(try_read(named.as_bytes(), &naming("time=wann,key=Was")).unwrap().0, expected);
    assert_eq!(try_read(b"7,a,5\n", &naming("time=3,key=2,size=1")).unwrap().0, expected);
}

#[test]
fn what_is_ambiguous_names_its_line_and_the_option_that_settles_it() {
    let dates = "time,key,size\n03/04/2026 10:00,a,1\n";
    assert!(refusal(dates, &ReadOptions::default()).starts_with("log: line 2: the date 03/04/2026 could be day first or month first; say which with --date-order"));
    let day_first = ReadOptions { date_order: Some(DateOrder::DayFirst), ..ReadOptions::default() };
    assert_eq!(
        try_read(dates.as_bytes(), &day_first).unwrap().0[0],
        read(format!("{dates}13/04/2026 10:00,a,1\n")).0[0]
    );
    assert!(
        refusal("time;key;size\n1;a;5.000\n", &ReadOptions::default()).contains("--decimal-mark")
    );
    assert_eq!(read("time;key;size\n1;a;5.000\n2;a;1.234.567\n").0[0].size, 5000);
    assert!(
        refusal("time,key,size\n46095.58334,a,1\n", &ReadOptions::default())
            .contains("--time-unit")
    );
    let relative =
        ReadOptions { time_unit: Some(TimeUnit::Milliseconds), ..ReadOptions::default() };
    assert_eq!(
        try_read(b"time,op,key,size\n1500,GET,a,1\n", &relative).unwrap().0,
        read("time_ms,key,size\n1500,a,1\n").0
    );
}

#[test]
fn a_bad_line_costs_only_itself_and_is_reported_without_its_key() {
    let log = "time,op,key,size\n1,GET,\"two\nlines\",5\n2,GET,\"secret,5\n3,GET,b,five\n4,GOT,c,5\n5,GET,d,e,5\n6,GET,f,5\n";
    let (requests, account) = read(log);
    assert_eq!(
        requests.iter().map(|request| request.time_us / 1_000_000).collect::<Vec<_>>(),
        [1, 6]
    );
    let examples: Vec<_> = account.malformed_examples.iter().map(ToString::to_string).collect();
    assert_eq!(
        examples[..3],
        [
            "log:4: a quote is never closed",
            "log:5: the size is not a whole number of bytes",
            "log:6: the operation is not GET, PUT or DELETE"
        ]
    );
    assert_eq!(
        refusal(log, &ReadOptions { strict: true, ..ReadOptions::default() }),
        "log: line 4: a quote is never closed (--strict is on)"
    );
}

#[test]
fn records_and_line_numbers_survive_the_cuts_between_chunks() {
    let rows =
        (0..120_000).map(|second| format!("{second},GET,\"a key on\ntwo lines {second}\",5\n"));
    let (requests, account) = read(format!("time,op,key,size\n{}oops\n", rows.collect::<String>()));
    assert_eq!(
        (requests.len(), account.malformed_lines, account.malformed_examples[0].line),
        (120_000, 1, 240_002)
    );
}

#[test]
fn a_file_with_no_usable_line_is_an_error() {
    let options = ReadOptions::default();
    assert_eq!(refusal("", &options), "log: no log records in it");
    assert_eq!(refusal("time,op,key,size\n", &options), "log: no log records in it");
    assert!(
        refusal("time,op,key,size\nx,GET,a,1\n", &options)
            .starts_with("log: no usable line; line 2: the time")
    );
    assert!(refusal("Dear reader\n", &options).starts_with("log: not a known log format"));
}

#[test]
fn the_end_of_a_range_is_its_last_byte() {
    let (requests, account) =
        read("time,key,size,range_start,range_end\n1,a,100,10,19\n2,a,100,,\n3,a,100,9,8\n");
    let ranges: Vec<_> = requests.iter().map(|it| (it.offset, it.length)).collect();
    assert_eq!((ranges, account.malformed_lines), (vec![(10, 10), (0, 100)], 1));
}
