use std::thread::scope;

use crate::support::{Ask, Fault, Gate, Reply, Setup, Store, content, pair, wait_until};

#[test]
fn a_miss_is_one_request_and_a_hit_is_one_check() {
    let ((origin, proxy), data) = (pair(""), content(1, 5000));
    origin.put("/b/k", data.clone());
    assert_eq!([proxy.get("/b/k"), proxy.get("/b/k")], [data.clone(), data]);
    assert_eq!(origin.take_requests(), ["GET", "HEAD"]);
    let counts =
        ["misses_total", "hits_total{tier=\"dram\"}", "fetched_bytes_total", "served_bytes_total"];
    assert_eq!(counts.map(|name| proxy.metric(name)), [5.0, 5.0, 5000.0, 10_000.0]);
}

#[test]
fn adjacent_missing_blocks_are_one_request() {
    let ((origin, proxy), data) = (pair(""), content(1, 9000));
    origin.put("/b/k", data.clone());
    assert_eq!(Ask::new("GET /b/k").range("3100-4200").send(&proxy).ok(), data[3100..=4200]);
    assert_eq!(proxy.get("/b/k"), data);
    assert_eq!(origin.take_requests(), ["GET 3072-5119", "HEAD", "GET 0-3071", "GET 5120-8999"]);
}

#[test]
fn a_range_that_begins_with_a_missing_block_is_checked_by_its_fetch() {
    let ((origin, proxy), old, new) = (pair(""), content(1, 9000), content(2, 9000));
    let read = |range| Ask::new("GET /b/k").range(range).send(&proxy).ok();
    origin.put("/b/k", old.clone());
    read("3100-4200");
    assert_eq!(read("1500-4000"), old[1500..=4000]);
    assert_eq!(origin.take_requests(), ["GET 3072-5119", "GET 1024-3071"]);
    origin.put("/b/k", new.clone());
    assert_eq!(read("0-2000"), new[..=2000]);
    assert_eq!(origin.take_requests(), ["GET 0-1023", "GET 1024-2047"]);
}

#[test]
fn adjacent_blocks_of_a_pack_are_one_request_and_go_on_to_dram() {
    let (origin, bucket, data) = (Store::start(), Store::start(), content(1, 50 << 10));
    origin.put("/b/k", data.clone());
    let mut proxy = Setup::new(&origin, "--flush-after 1h").in_bucket(&bucket).start();
    proxy.get("/b/k");
    proxy.stop();
    let proxy = proxy.setup.start();
    bucket.take_requests();
    assert_eq!([proxy.get("/b/k"), proxy.get("/b/k")], [data.clone(), data]);
    let ranged_gets = bucket.take_requests().iter().filter(|it| it.starts_with("GET ")).count();
    assert_eq!((ranged_gets, origin.state().sent_bytes), (2, 50 << 10));
    let hits = ["osc", "dram"].map(|tier| proxy.metric(&format!("hits_total{{tier=\"{tier}\"}}")));
    assert_eq!(hits, [50.0, 50.0]);
}

#[test]
fn a_hundred_readers_of_a_cold_object_fetch_each_block_once() {
    for flags in ["--dram-size 0", "--revalidate-after 1h"] {
        let ((origin, proxy), data, gate) =
            (pair(&format!("--block-size 256KiB {flags}")), content(1, 3_000_000), Gate::default());
        origin.put("/b/k", data.clone());
        origin.once("GET", Fault::HoldBody(1000, gate.clone()));
        scope(|threads| {
            let mut streams: Vec<_> = (0..100).map(|_| proxy.connect()).collect();
            for stream in &mut streams {
                std::io::Write::write_all(stream, &Ask::new("GET /b/k").bytes()).unwrap();
            }
            gate.wait_until_reached();
            gate.open();
            for stream in streams {
                threads.spawn(|| assert!(Reply::begin(stream, b"").finish().ok() == data));
            }
        });
        assert_eq!(
            (origin.state().sent_bytes, proxy.metric("misses_total")),
            (data.len(), 12.0),
            "{flags}"
        );
    }
}

#[test]
fn anothers_write_shows_at_once_even_if_it_changes_only_headers() {
    let (origin, proxy) = pair("");
    for (data, colour) in [("one", "red"), ("two", "red"), ("two", "blue")] {
        origin.put_with("/b/k", data, &[("x-amz-meta-colour", colour)]);
        let reply = Ask::new("GET /b/k").send(&proxy);
        assert_eq!((&*reply.text(), &*reply.headers["x-amz-meta-colour"]), (data, colour));
    }
    assert_eq!(origin.state().sent_bytes, 6);
    origin.delete("/b/k");
    assert_eq!(Ask::new("GET /b/k").send(&proxy).error(), "404 NoSuchKey");
    assert_eq!(proxy.metric("index_blocks"), 0.0);
}

#[test]
fn a_check_is_skipped_only_where_and_while_the_flags_allow() {
    let (origin, proxy) = pair("--immutable-prefix fixed/ --revalidate-after 1s");
    for path in ["/b/fixed/k", "/b/k"] {
        origin.put(path, "old");
        proxy.get(path);
        origin.put(path, "new");
    }
    wait_until("the check has run out", || proxy.get("/b/k") == b"new");
    origin.take_requests();
    assert_eq!(proxy.get("/b/fixed/k"), b"old");
    assert_eq!(Ask::new("HEAD /b/fixed/k").send(&proxy).headers["content-length"], "3");
    assert_eq!(
        Ask::new("GET /b/fixed/k").header("if-none-match", Store::etag(b"old")).send(&proxy).status,
        304
    );
    assert_eq!(origin.take_requests(), [""; 0]);
    assert_eq!(
        Ask::new("GET /b/fixed/k").header("if-match", Store::etag(b"new")).send(&proxy).ok(),
        b"new"
    );
}

#[test]
fn a_client_can_ask_for_the_check() {
    let (origin, proxy) = pair("--revalidate-after 1h");
    for data in ["old", "new"] {
        origin.put("/b/k", data);
        assert_eq!(
            Ask::new("GET /b/k").header("cache-control", "No-Cache, no-store").send(&proxy).text(),
            data
        );
    }
}

#[test]
fn a_checksum_comes_only_with_the_whole_object_and_when_asked_for() {
    let (origin, proxy) = pair("--revalidate-after 1h");
    origin.put_with("/b/k", content(1, 3000), &[("x-amz-checksum-crc32", "sum")]);
    let (plain, asking) =
        (Ask::new("GET /b/k"), Ask::new("GET /b/k").header("x-amz-checksum-mode", "ENABLED"));
    let asks = [asking.clone().range("0-9"), asking.clone(), asking.range("0-9"), plain];
    let has_checksum =
        asks.map(|ask| ask.send(&proxy).headers.contains_key("x-amz-checksum-crc32"));
    assert_eq!(has_checksum, [false, true, false, false]);
}

#[test]
fn the_checksum_of_a_multipart_upload_comes_only_if_it_says_what_it_covers() {
    let (origin, proxy) = pair("");
    for (sum, kind, is_given) in
        [("sum", "", false), ("sum-2", "", true), ("sum", "FULL_OBJECT", true)]
    {
        origin.put_with(
            "/b/k",
            "data",
            &[("etag", "\"e-2\""), ("x-amz-checksum-crc32", sum), ("x-amz-checksum-type", kind)],
        );
        let reply = Ask::new("GET /b/k").header("x-amz-checksum-mode", "ENABLED").send(&proxy);
        assert_eq!(reply.headers.contains_key("x-amz-checksum-crc32"), is_given, "{sum} {kind}");
    }
}

#[test]
fn versions_buckets_and_odd_keys_are_kept_apart_though_their_etags_agree() {
    let (origin, proxy) = pair("--revalidate-after 1h");
    let objects = [
        ("/b/k", "/b/k"),
        ("/c/k", "/c/k"),
        ("/b/k?versionId=1", "/b/k@1"),
        ("/b/k%3FversionId%3D1", "/b/k?versionId=1"),
        ("/b//k", "/b//k"),
        ("/b/x/../k", "/b/x/../k"),
        ("/b/%E9%9B%AA%20%2B%25%0A%00", "/b/雪 +%\n\0"),
    ];
    for (seed, (_, path)) in objects.iter().enumerate() {
        origin.put_with(path, content(seed as u64, 10), &[("etag", "\"same\"")]);
    }
    for (seed, (uri, _)) in objects.iter().enumerate().chain(objects.iter().enumerate()) {
        assert_eq!(proxy.get(uri), content(seed as u64, 10), "{uri}");
    }
    assert_eq!(origin.state().sent_bytes, 10 * objects.len());
}

#[test]
fn a_virtual_host_and_a_path_share_their_blocks() {
    let (origin, proxy) = pair("--domain S3.example.test");
    origin.put("/b/k", "data");
    proxy.get("/b/k");
    for host in ["b.s3.example.test", "b.localhost:80"] {
        assert_eq!(Ask::new("GET /k").header("host", host).send(&proxy).ok(), b"data");
    }
    assert_eq!(origin.state().sent_bytes, 4);
}

#[test]
fn what_the_cache_cannot_name_or_may_not_hold_passes_it_by() {
    let (origin, proxy) = pair("");
    origin.put_with("/b/weak", "data", &[("etag", "W/\"1\"")]);
    assert_eq!(proxy.get("/b/weak"), b"data");
    let with_key = |line| Ask::new(line).header("x-amz-server-side-encryption-customer-key", "key");
    with_key("PUT /b/k").body("secret").send(&proxy).ok();
    assert_eq!(with_key("GET /b/k").send(&proxy).ok(), b"secret");
    assert_eq!(
        origin.state().seen.last().unwrap().headers["x-amz-server-side-encryption-customer-key"],
        "key"
    );
    assert_eq!(["index_blocks", "uncached_reads_total"].map(|name| proxy.metric(name)), [0.0, 2.0]);
}

#[test]
fn a_fetch_that_breaks_off_goes_on_from_its_block() {
    let ((origin, proxy), data) = (pair(""), content(1, 5000));
    origin.put("/b/k", data.clone());
    origin.once("GET", Fault::CutBody(2500));
    assert_eq!(proxy.get("/b/k"), data);
    assert_eq!(origin.take_requests(), ["GET", "GET 2048-4999"]);
}

#[test]
fn an_origin_that_ignores_ranges_gives_no_block_the_wrong_bytes() {
    let ((origin, proxy), data) = (pair(""), content(1, 5000));
    origin.put("/b/k", data.clone());
    origin.plan(|_| Fault::IgnoreRange);
    let reply = Ask::new("GET /b/k").range("2048-2050").send(&proxy);
    assert_eq!((reply.status, reply.body), (200, data.clone()));
    origin.plan(|_| Fault::None);
    assert_eq!(proxy.get("/b/k"), data);
}

#[test]
fn an_origin_that_is_down_is_an_error_and_never_a_stale_hit() {
    let (origin, proxy) = pair("");
    proxy.put("/b/k", "data");
    for fault in [Fault::Close, Fault::Status(500)] {
        origin.plan(move |_| fault.clone());
        assert_eq!(Ask::new("GET /b/k").send(&proxy).error(), "503 ServiceUnavailable");
    }
    assert_eq!(Reply::to_bytes(proxy.monitor, b"GET /health HTTP/1.1\r\n\r\n").ok(), b"ok\n");
}

#[test]
fn the_dollars_saved_are_those_of_the_bytes_not_fetched() {
    let (origin, proxy) = pair("--block-size 1MiB --egress-price 1024 --storage-price 0");
    origin.put("/b/k", content(1, 1 << 20));
    (0..4).for_each(|_| drop(proxy.get("/b/k")));
    assert!((proxy.metric("saved_dollars") - 3.0).abs() < 1e-9);
}
