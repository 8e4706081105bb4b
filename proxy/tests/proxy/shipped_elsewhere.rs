//! Faults that other caches and gateways have shipped. Each comment names where.

use std::thread::scope;

use crate::support::{Ask, Fault, Gate, Reply, Setup, Store, content, pair, wait_until};

/// Tigris's TAG.
#[test]
fn a_read_that_races_a_write_does_not_put_the_old_bytes_back() {
    let gate = Gate::default;
    let holds = [(gate(), true), (gate(), false)];
    for ((origin, proxy), (gate, is_before_headers)) in
        holds.map(|it| (pair("--revalidate-after 1h"), it))
    {
        let (old, new) = (content(1, 3000), content(2, 3000));
        origin.put("/b/k", old.clone());
        origin.once(
            "GET",
            if is_before_headers {
                Fault::Hold(gate.clone())
            } else {
                Fault::HoldBody(10, gate.clone())
            },
        );
        scope(|threads| {
            let slow = threads.spawn(|| proxy.get("/b/k"));
            gate.wait_until_reached();
            proxy.put("/b/k", &new);
            gate.open();
            assert_eq!(slow.join().unwrap(), old);
        });
        assert_eq!((proxy.get("/b/k"), origin.state().sent_bytes), (new, 3000));
    }
}

/// nginx's slices, and Apache Traffic Server.
#[test]
fn a_reply_is_never_made_of_two_versions() {
    for at_the_fetch in [Fault::None, Fault::IgnoreIfMatch] {
        let ((origin, proxy), old, new) =
            (pair("--revalidate-after 1h"), content(1, 3000), content(2, 3000));
        origin.put("/b/k", old.clone());
        Ask::new("GET /b/k").range("0-9").send(&proxy).ok();
        origin.put("/b/k", new.clone());
        origin.plan(move |_| at_the_fetch.clone());
        let cut = Ask::new("GET /b/k").send(&proxy);
        assert!(!cut.is_whole && old.starts_with(&cut.body));
        assert_eq!(proxy.get("/b/k"), new);
    }
}

/// Mountpoint for S3.
#[test]
fn a_missing_object_is_not_remembered() {
    let (origin, proxy) = pair("--immutable-prefix k");
    assert_eq!(
        ["GET /b/k", "HEAD /b/k"].map(|line| Ask::new(line).send(&proxy).status),
        [404, 404]
    );
    origin.put("/b/k", "new");
    assert_eq!(proxy.get("/b/k"), b"new");
}

/// MinIO's gateway.
#[test]
fn unaligned_ranges_cache_each_byte_once() {
    let ((origin, proxy), data, mut random) =
        (pair(""), content(1, 30_000), fastrand::Rng::with_seed(1));
    origin.put("/b/k", data.clone());
    for _ in 0..200 {
        let first = random.usize(..30_000);
        let last = (first + random.usize(..4000)).min(29_999);
        assert_eq!(
            Ask::new("GET /b/k").range(&format!("{first}-{last}")).send(&proxy).ok(),
            data[first..=last]
        );
    }
    assert_eq!((origin.state().sent_bytes, proxy.metric("osc_live_bytes")), (30_000, 30_000.0));
}

/// MinIO's gateway.
#[test]
fn no_reader_waits_for_a_block_that_it_does_not_need_or_for_another_client() {
    let ((origin, proxy), data, gate) =
        (pair("--block-size 1MiB"), content(1, 40 << 20), Gate::default());
    origin.put("/b/k", data.clone());
    origin.once("GET", Fault::HoldBody(3 << 19, gate.clone()));
    let stalled = Ask::new("GET /b/k").begin(&proxy);
    gate.wait_until_reached();
    assert_eq!(Ask::new("GET /b/k").range("-9").send(&proxy).ok(), data[data.len() - 9..]);
    assert_eq!(Ask::new("GET /b/k").range("0-8").send(&proxy).ok(), data[..9]);
    gate.open();
    assert!(proxy.get("/b/k") == data);
    assert!(stalled.finish().ok() == data);
}

/// Storj's gateway.
#[test]
fn a_checksum_trailer_is_checked_and_passed_on() {
    let ((origin, proxy), data) = (pair(""), content(1, 300_000));
    let request = Ask::new("PUT /b/k").body(&data).in_chunks(65_536, false, true).bytes();
    let mut changed = request.clone();
    changed[200_000] ^= 1;
    assert_eq!(Reply::to_bytes(proxy.address, &changed).error(), "400 BadDigest");
    assert_eq!(origin.get("/b/k"), None);
    Reply::to_bytes(proxy.address, &request).ok();
    assert_eq!(origin.header("/b/k", "x-amz-checksum-crc32"), Some(Ask::crc32(&data)));
}

/// Trino's aws-proxy.
#[test]
fn no_byte_of_a_bad_chunk_reaches_the_origin() {
    let (origin, proxy) = pair("");
    let mut request =
        Ask::new("PUT /b/k").body(content(1, 900_000)).in_chunks(100_000, true, false).bytes();
    // In the sixth chunk, by when the request to the origin is under way.
    request[550_000] ^= 1;
    assert_eq!(Reply::to_bytes(proxy.address, &request).error(), "403 SignatureDoesNotMatch");
    wait_until("the upload has ended", || !origin.state().seen.is_empty());
    assert!(origin.state().seen.iter().all(|seen| seen.body.len() <= 500_000));
    assert_eq!(origin.get("/b/k"), None);
}

/// Tigris's TAG.
#[test]
fn a_multipart_upload_takes_effect_when_its_result_comes_and_not_if_that_is_an_error() {
    for (succeeds, result, expected) in [(true, "<Complete", "new"), (false, "<Error>", "old")] {
        let ((origin, proxy), gate) = (pair("--revalidate-after 1h"), Gate::default());
        proxy.put("/b/k", "old");
        proxy.put("/b/k?partNumber=1&uploadId=u", "new");
        origin.once("POST", Fault::SlowResult(gate.clone(), succeeds));
        let completing = Ask::new("POST /b/k?uploadId=u").begin(&proxy);
        assert_eq!((completing.status, proxy.get("/b/k")), (200, b"old".to_vec()));
        gate.open();
        assert!(completing.finish().text().contains(result));
        assert_eq!(proxy.get("/b/k"), expected.as_bytes());
    }
}

/// Tigris's TAG.
#[test]
fn presigned_urls_hit() {
    let (origin, proxy) = pair("");
    origin.put("/b/k", "data");
    proxy.get("/b/k");
    let uri = "/b/k?response-content-type=text%2Fcsv&x-id=GetObject&x-amz-checksum-mode=ENABLED";
    let reply = Ask::new(&format!("GET {uri}")).presigned().send(&proxy);
    assert_eq!((&*reply.text(), &*reply.headers["content-type"]), ("data", "text/csv"));
    assert_eq!(origin.take_requests(), ["GET", "HEAD"]);
}

/// Tigris's TAG.
#[test]
#[cfg(target_os = "linux")]
fn fills_for_stalled_clients_stay_within_the_budget_and_all_end() {
    let (origin, proxy) =
        pair("--block-size 8MiB --dram-size 0 --memory-budget 256MiB --idle-timeout 5m");
    let data = bytes::Bytes::from(content(1, 8 << 20));
    let stalled: Vec<_> = scope(|threads| {
        let begin = |number| {
            origin.put_with(&format!("/b/{number}"), data.clone(), &[("etag", "\"same\"")]);
            let (ask, proxy) = (Ask::new(&format!("GET /b/{number}")), &proxy);
            threads.spawn(move || ask.begin(proxy))
        };
        (0..40).map(begin).collect::<Vec<_>>().into_iter().map(|it| it.join().unwrap()).collect()
    });
    stalled.into_iter().for_each(|reply| assert!(reply.finish().ok() == data));
    assert!(proxy.peak_memory_bytes() < 256 << 20, "{}", proxy.peak_memory_bytes());
    assert_eq!(origin.state().sent_bytes, 40 * data.len());
    wait_until("the memory is free", || proxy.metric("buffered_bytes") == 0.0);
}

/// Mountpoint's CSI driver.
#[test]
fn a_restart_is_warm_even_after_a_kill() {
    let (origin, bucket) = (Store::start(), Store::start());
    for setup in [Setup::new(&origin, ""), Setup::new(&origin, "").in_bucket(&bucket)] {
        let (mut proxy, data) = (setup.start(), content(1, 400_000));
        origin.put("/b/k", data.clone());
        proxy.get("/b/k");
        proxy.wait_until_written();
        proxy.kill();
        origin.take_requests();
        assert!(setup.start().get("/b/k") == data);
        assert_eq!(origin.take_requests(), ["HEAD"]);
    }
}

/// RustFS.
#[test]
fn an_unsigned_header_cannot_turn_an_upload_into_a_copy() {
    let (origin, proxy) = pair("");
    origin.put("/b/private", "secret");
    for put in [Ask::new("PUT /b/k"), Ask::new("PUT /b/k").presigned()] {
        let reply = put.clone().unsigned_header("x-amz-copy-source", "b/private").send(&proxy);
        assert_eq!(reply.error(), "403 AccessDenied");
        put.unsigned_header("x-goog-copy-source", "b/private").send(&proxy).ok();
    }
    assert!(origin.state().seen.iter().all(|seen| !format!("{seen:?}").contains("private")));
}
