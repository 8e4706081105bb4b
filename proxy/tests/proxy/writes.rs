use std::io::Write;
use std::time::Duration;

use crate::support::{Ask, Fault, Gate, content, pair, wait_until};

/// Only the proxy's own invalidation can then keep reads fresh.
const TRUSTING: &str = "--revalidate-after 1h";

#[test]
fn an_upload_in_any_encoding_reaches_the_origin_and_the_cache() {
    let (origin, proxy) = pair("--block-size 100KiB");
    for (seed, len) in [0, 1, 131_072, 131_073, 2_500_000].into_iter().enumerate() {
        let put = Ask::new("PUT /b/k").body(content(seed as u64, len));
        for (ask, has_trailer) in [
            (put.clone(), false),
            (put.clone().presigned(), false),
            (put.clone().in_chunks(65_536, true, false), false),
            (put.clone().in_chunks(1 << 20, true, true), true),
            (put.in_chunks(70_000, false, true), true),
        ] {
            origin.delete("/b/k");
            ask.send(&proxy).ok();
            let data = content(seed as u64, len);
            assert!(origin.get("/b/k").unwrap() == data && proxy.get("/b/k") == data, "{len}");
            assert_eq!(
                origin.header("/b/k", "x-amz-checksum-crc32"),
                has_trailer.then(|| Ask::crc32(&data))
            );
        }
    }
    assert_eq!(origin.state().sent_bytes, 0);
}

#[test]
fn every_kind_of_write_shows_in_the_next_read() {
    let (origin, proxy) = pair(TRUSTING);
    origin.put("/b/source", "copied");
    let read = |uri: &str| {
        let reply = Ask::new(&format!("GET {uri}")).send(&proxy);
        if reply.status == 200 { reply.text() } else { reply.error() }
    };
    for (ask, expected) in [
        (Ask::new("PUT /b/k").body("new"), "new"),
        (Ask::new("PUT /k").header("host", "b.localhost").body("new"), "new"),
        (Ask::new("PUT /b/k").header("x-amz-copy-source", "b/source"), "copied"),
        (Ask::new("PUT /b/k?x-amz-copy-source=b%2Fsource").presigned(), "copied"),
        (Ask::new("DELETE /b/k"), "404 NoSuchKey"),
        (
            Ask::new("POST /b?delete").body("<Delete><Object><Key>k</Key></Object></Delete>"),
            "404 NoSuchKey",
        ),
    ] {
        proxy.put("/b/k", "old");
        assert_eq!(read("/b/k"), "old");
        ask.send(&proxy).ok();
        assert_eq!(read("/b/k"), expected);
    }
    origin.put("/b/k@1", "old");
    assert_eq!(read("/b/k?versionId=1"), "old");
    Ask::new("DELETE /b/k?versionId=1").send(&proxy).ok();
    assert_eq!(read("/b/k?versionId=1"), "404 NoSuchKey");
}

#[test]
fn tagging_and_a_refused_write_cost_no_blocks() {
    let (origin, proxy) = pair(TRUSTING);
    proxy.put("/b/k", "old");
    proxy.get("/b/k");
    proxy.put("/b/k?tagging", "<Tagging/>");
    assert_eq!(Ask::new("GET /b/k").send(&proxy).headers["x-amz-tagging-count"], "1");
    let refused = Ask::new("PUT /b/k").header("if-none-match", "*").body("new").send(&proxy);
    assert_eq!(refused.error(), "412 PreconditionFailed");
    assert_eq!((proxy.get("/b/k"), origin.state().sent_bytes), (b"old".to_vec(), 0));
}

#[test]
fn a_write_that_lands_after_its_failure_still_shows() {
    let (origin, proxy) = pair(TRUSTING);
    proxy.put("/b/k", "old");
    origin.once("PUT", Fault::Late(Duration::from_millis(300)));
    assert_eq!(Ask::new("PUT /b/k").body("new").send(&proxy).error(), "503 ServiceUnavailable");
    proxy.get("/b/k");
    wait_until("it has landed", || origin.get("/b/k").unwrap() == "new");
    assert_eq!(proxy.get("/b/k"), b"new");
}

#[test]
fn a_write_whose_client_has_gone_still_shows() {
    let ((origin, proxy), gate) = (pair(TRUSTING), Gate::default());
    proxy.put("/b/k", "old");
    origin.once("PUT", Fault::Before(gate.clone()));
    let mut stream = proxy.connect();
    stream.write_all(&Ask::new("PUT /b/k").body("new").bytes()).unwrap();
    gate.wait_until_reached();
    drop(stream);
    (0..20).for_each(|_| assert_eq!(proxy.get("/b/k"), b"old"));
    gate.open();
    wait_until("it has landed", || origin.get("/b/k").unwrap() == "new");
    assert_eq!(proxy.get("/b/k"), b"new");
}

#[test]
fn a_body_that_is_not_the_signed_one_is_never_stored() {
    let (origin, proxy) = pair("");
    for len in [10, 500_000] {
        let mut request = Ask::new("PUT /b/k").body(content(1, len)).bytes();
        *request.last_mut().unwrap() ^= 1;
        let reply = crate::support::Reply::to_bytes(proxy.address, &request);
        assert_eq!(reply.error(), "400 XAmzContentSHA256Mismatch");
    }
    wait_until("the long one has ended", || !origin.state().seen.is_empty());
    assert_eq!((origin.get("/b/k"), proxy.metric("index_blocks")), (None, 0.0));
}
