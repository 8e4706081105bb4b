//! The access log, as cachefit's own reader sees it.

use std::collections::BTreeSet;

use cachefit_logs::{Memory, Merge, ReadOptions, Spool};
use cachefit_model::request::{Op, Request, object_hash};

use crate::support::{Ask, Fault, Gate, Proxy, Setup, Store, content, pair, wait_until};

/// With no options, and in time order.
fn requests_in(files: impl IntoIterator<Item = impl AsRef<[u8]>>) -> Vec<Request> {
    let (spool, mut runs, mut requests) = (Spool::default(), Vec::new(), Vec::new());
    for file in files {
        let options = ReadOptions { strict: true, ..ReadOptions::default() };
        runs.extend(
            cachefit_logs::read(&Memory("log", file.as_ref()), &options, &spool, 0).unwrap().runs,
        );
    }
    let mut merge = Merge::new(&runs, 0..u64::MAX);
    while let Some(batch) = merge.next_batch().unwrap() {
        requests.extend_from_slice(batch);
    }
    requests
}

fn logged(proxy: &mut Proxy) -> Vec<Request> {
    proxy.stop();
    let files = std::fs::read_dir(proxy.setup.path("log")).unwrap();
    requests_in(files.map(|file| std::fs::read(file.unwrap().path()).unwrap()))
}

fn described(requests: &[Request]) -> Vec<(Op, u64, u64, u64)> {
    requests.iter().map(|it| (it.op, it.size, it.offset, it.length)).collect()
}

#[test]
fn reads_have_their_true_offsets_and_sizes_and_the_rest_is_left_out() {
    let (origin, mut proxy) = pair("--access-log log");
    origin.put("/b/k", content(1, 5000));
    origin.put("/b/empty", "");
    proxy.get("/b/k");
    for range in ["100-199", "-8", "4000-99999"] {
        Ask::new("GET /b/k").range(range).send(&proxy).ok();
    }
    proxy.get("/b/empty");
    for line in ["HEAD /b/k", "GET /b/absent", "GET /b?list-type=2", "GET /b/k?tagging"] {
        Ask::new(line).send(&proxy);
    }
    Ask::new("GET /b/k").range("5000-").send(&proxy);
    Ask::new("GET /b/k").key("client", "wrong").send(&proxy);
    let reads = [(5000, 0, 5000), (5000, 100, 100), (5000, 4992, 8), (5000, 4000, 1000), (0, 0, 0)];
    let expected = reads.map(|(size, offset, length)| (Op::Get, size, offset, length));
    assert_eq!(described(&logged(&mut proxy)), expected);
}

#[test]
fn a_write_is_a_put_only_if_it_was_cached_and_a_change_that_a_check_finds_is_logged() {
    let (origin, mut proxy) = pair("--access-log log");
    proxy.put("/b/k", content(1, 3000));
    Ask::new("PUT /b/k").header("if-none-match", "*").body("refused").send(&proxy);
    Ask::new("PUT /b/copy").header("x-amz-copy-source", "/b/k").send(&proxy).ok();
    origin.put("/b/k", content(2, 3000));
    proxy.get("/b/k");
    Ask::new("DELETE /b/k").send(&proxy).ok();
    let both = "<Delete><Object><Key>k</Key></Object><Object><Key>copy</Key></Object></Delete>";
    Ask::new("POST /b?delete").body(both).send(&proxy).ok();
    let seen: Vec<_> = logged(&mut proxy).iter().map(|it| (it.op, it.object)).collect();
    let [k, copy] = [&b"k"[..], b"copy"].map(|key| object_hash(b"b", key));
    use Op::*;
    let expected = [
        (Put, k),
        (Invalidate, copy),
        (Invalidate, k),
        (Get, k),
        (Delete, k),
        (Delete, k),
        (Delete, copy),
    ];
    assert_eq!(seen, expected);
}

#[test]
fn any_key_reads_back_as_itself() {
    let (origin, mut proxy) = pair("--access-log log");
    let keys = ["=1+1", "a\"b\\", "a\nb", " a", "a%20b", "null", "-", "é?x=1", "http://h/p", "007"];
    for key in keys {
        origin.put(&format!("/b/{key}"), "text");
        let encoded =
            percent_encoding::utf8_percent_encode(key, percent_encoding::NON_ALPHANUMERIC);
        proxy.get(&format!("/b/{}", encoded.to_string().replace("%2D", "-").replace("%2F", "/")));
    }
    let objects: Vec<_> = logged(&mut proxy).iter().map(|request| request.object).collect();
    assert_eq!(objects, keys.map(|key| object_hash(b"b", key.as_bytes())));
}

#[test]
fn a_read_that_is_cut_short_has_the_bytes_that_were_sent() {
    let (origin, mut proxy) = pair("--access-log log");
    origin.put("/b/k", content(1, 9000));
    let mut is_first = true;
    origin.plan(move |_| {
        if std::mem::take(&mut is_first) { Fault::CutBody(2500) } else { Fault::Status(412) }
    });
    assert!(!Ask::new("GET /b/k").send(&proxy).is_whole);
    assert_eq!(described(&logged(&mut proxy)), [(Op::Get, 9000, 0, 2048)]);
}

#[test]
fn a_read_that_the_stop_cuts_off_is_logged() {
    let (origin, mut proxy) = pair("--access-log log");
    let gate = Gate::default();
    origin.put("/b/k", content(1, 9000));
    origin.once("GET", Fault::HoldBody(2500, gate.clone()));
    let _reply = Ask::new("GET /b/k").begin(&proxy);
    assert_eq!(described(&logged(&mut proxy)), [(Op::Get, 9000, 0, 2048)]);
    gate.open();
}

#[test]
fn a_bucket_that_fails_or_hangs_fails_no_read_and_gets_each_record_once() {
    let (origin, logs, gate) = (Store::start(), Store::start(), Gate::default());
    origin.put("/b/k", "text");
    let mut faults = vec![Fault::Before(gate.clone()), Fault::StatusAfter(500)];
    logs.plan(move |_| faults.pop().unwrap_or(Fault::None));
    let flags = format!(
        "--access-log s3://logs/proxy --access-log-every 1s --cache-endpoint {}",
        logs.url()
    );
    let mut proxy = Setup::new(&origin, &flags).start();
    proxy.get("/b/k");
    wait_until("a write has failed", || proxy.metric("access_log_errors_total") == 1.0);
    proxy.get("/b/k");
    gate.wait_until_reached();
    proxy.get("/b/k");
    gate.open();
    wait_until("all is written", || {
        proxy.metric("access_log_records_total{fate=\"written\"}") == 3.0
    });
    assert_eq!(Ask::new("GET /logs/proxy/any").send(&proxy).error(), "403 AccessDenied");
    assert!(!proxy.stop().contains("lacks"));
    let paths: BTreeSet<_> = logs.state().history.iter().map(|it| it.path.clone()).collect();
    assert!(paths.len() > 1 && paths.iter().all(|path| path.starts_with("/logs/proxy/20")));
    let files: Vec<_> = paths.iter().map(|path| logs.get(path).unwrap()).collect();
    assert_eq!(files.iter().map(|file| requests_in([file]).len()).sum::<usize>(), 3);
    assert_eq!(requests_in(files.iter().chain(&files)).len(), 3);
}

#[test]
fn a_folder_that_cannot_be_written_is_reported_with_what_was_lost() {
    let origin = Store::start();
    origin.put("/b/k", "text");
    let setup = Setup::new(&origin, "--access-log file/log");
    std::fs::write(setup.path("file"), "").unwrap();
    let mut proxy = setup.start();
    assert!(proxy.log().contains("cannot make the access log's folder"));
    assert_eq!([proxy.get("/b/k"), proxy.get("/b/k")], [b"text", b"text"]);
    let said = proxy.stop();
    assert!(
        said.contains("cannot write the access log") && said.contains("lacks 2 records"),
        "{said}"
    );
}
