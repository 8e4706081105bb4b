//! Limits, damage, and what an earlier run has read.

use cachefit_logs::{Seen, Source};

use super::*;

/// A source without end: only a limit stops it.
struct Endless(u8);

impl Source for Endless {
    fn name(&self) -> &str {
        "endless"
    }

    fn open(&self) -> std::io::Result<Box<dyn std::io::Read + Send + '_>> {
        Ok(Box::new(std::io::Read::chain(&b"time,key,size\n1,a,1\n"[..], std::io::repeat(self.0))))
    }
}

#[test]
fn a_line_or_a_source_without_end_is_refused() {
    let refused = |byte, max_bytes| {
        let options = ReadOptions { max_bytes, ..ReadOptions::default() };
        cachefit_logs::read(&Endless(byte), &options, &Spool::default(), 0)
            .err()
            .unwrap()
            .to_string()
    };
    assert_eq!(refused(b'x', None), "endless: a line has no end within 64 MiB");
    assert_eq!(
        refused(b'\n', Some(2 << 20)),
        "endless: it holds more than the limit of 2 MiB; split it"
    );
}

#[test]
fn a_line_or_a_record_that_is_too_long_costs_only_itself() {
    let long = "x".repeat(3 << 20);
    let record = |time: u32, key: &str| format!(r#"{{"time":{time},"key":"{key}","size":1}}"#);
    let records = [record(1, "a"), record(2, &long), record(3, "b")];
    for (log, line) in [
        (format!("time,key,size\n1,a,1\n2,{long},1\n3,b,1\n"), 3),
        (records.join("\n"), 2),
        (format!("[{}]", records.join(",")), 2),
    ] {
        let (requests, account) = read(log);
        assert_eq!(requests.iter().map(|it| it.time_us / 1_000_000).collect::<Vec<_>>(), [1, 3]);
        assert_eq!(
            account.malformed_examples.iter().map(ToString::to_string).collect::<Vec<_>>(),
            [format!("log:{line}: a line is longer than the limit of 1 MiB")]
        );
    }
}

#[test]
fn a_decompression_bomb_is_refused() {
    let frame =
        zstd::encode_all(format!("1,{},1\n", "k".repeat(500_000)).repeat(8).as_bytes(), 0).unwrap();
    let bomb = [zstd::encode_all(&b"time,key,size\n"[..], 0).unwrap(), frame.repeat(5000)].concat();
    assert!(
        refusal(bomb, &ReadOptions::default())
            .contains("decompresses to more than the limit of 800 times")
    );
}

#[test]
fn an_absurd_size_is_a_malformed_line() {
    let (requests, account) = read("time,op,key,size\n1,GET,a,999999999999999999\n2,GET,a,1\n");
    assert_eq!(
        (requests.len(), &*account.malformed_examples[0].cause),
        (1, "a size or offset is over the limit of 256 TiB")
    );
}

#[test]
fn a_compressed_file_that_is_cut_short_is_not_taken_for_a_shorter_log() {
    let whole = gzip(
        (0..5000)
            .fold("time,key,size\n".to_owned(), |log, second| {
                log + &format!("{second},k{second},1\n")
            })
            .as_bytes(),
    );
    assert!(
        refusal(&whole[..whole.len() / 2], &ReadOptions::default())
            .starts_with("log: damaged or cut short")
    );
}

#[test]
fn only_the_new_end_of_a_file_that_has_grown_is_read_whatever_its_name_or_compression() {
    let log = |seconds| {
        (0..seconds).fold("time,key,size\n".to_owned(), |log, second| {
            log + &format!("{second},k{second},1\n")
        })
    };
    let (options, mut seen) = (ReadOptions::default(), Seen::default());
    for (before, after) in [(2, 100), (100, 150)] {
        seen.insert(seen.check(&Memory("old", log(before).as_bytes()), &options).unwrap().0);
        let grown = gzip(log(after).as_bytes());
        let known_bytes = seen.check(&Memory("new", &grown), &options).unwrap().1;
        let parsed =
            cachefit_logs::read(&Memory("new", &grown), &options, &Spool::default(), known_bytes)
                .unwrap();
        assert_eq!(
            (parsed.account.lines, parsed.account.used_lines),
            (after - before, after - before)
        );
    }
    assert_eq!(
        seen.check(&Memory("other", log(150).replace("k1,", "x1,").as_bytes()), &options)
            .unwrap()
            .1,
        0
    );
}
