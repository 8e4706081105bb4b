use std::io::{Read, Write};

use crate::support::{Ask, Fault, Gate, Reply, Setup, Store, content, pair, wait_until};

#[test]
fn headers_and_chunks_over_their_limits_are_refused() {
    let (origin, proxy) = pair("");
    assert_eq!(
        Ask::new("GET /b/k").header("x-amz-meta-long", "a".repeat(140_000)).send(&proxy).status,
        431
    );
    let many =
        (0..101).fold(Ask::new("GET /b/k"), |ask, number| ask.header(&format!("h{number}"), 1));
    assert_eq!(many.send(&proxy).status, 431);
    let request =
        Ask::new("PUT /b/k").body(vec![0; 9 << 20]).in_chunks(9 << 20, true, false).bytes();
    assert_eq!(
        Reply::to_bytes(proxy.address, &request[..2000]).error(),
        "400 InvalidChunkSizeError"
    );
    let delete =
        Ask::new("POST /b?delete").presigned().unsigned_header("content-length", "99999999999");
    assert_eq!(delete.send(&proxy).error(), "400 MaxMessageLengthExceeded");
    assert_eq!(origin.get("/b/k"), None);
}

#[test]
fn a_refused_upload_is_not_waited_for() {
    let (_origin, proxy) = pair("--idle-timeout 1h");
    let put =
        Ask::new("PUT /b/k").key("nobody", "x").unsigned_header("content-length", "5000000000");
    assert_eq!(
        put.unsigned_header("expect", "100-continue").send(&proxy).error(),
        "403 InvalidAccessKeyId"
    );
}

#[test]
fn a_connection_over_the_limit_is_told_to_slow_down() {
    let (origin, proxy) = pair("--memory-budget 256MiB --idle-timeout 1h");
    origin.put("/b/k", "data");
    let mut idle: Vec<_> = (0..153).map(|_| proxy.connect()).collect();
    assert_eq!(Ask::new("GET /b/k").send(&proxy).error(), "503 SlowDown");
    assert_eq!(
        Reply::begin(idle.pop().unwrap(), &Ask::new("GET /b/k").bytes()).finish().ok(),
        b"data"
    );
    wait_until("there is room", || Ask::new("GET /b/k").send(&proxy).status == 200);
}

#[test]
fn a_silent_client_is_closed_wherever_it_stops() {
    let (origin, proxy) = pair("--idle-timeout 1s --block-size 1MiB --dram-size 0");
    origin.put("/b/large", content(1, 64 << 20));
    let not_reading = Ask::new("GET /b/large").begin(&proxy);
    let mut in_its_head = proxy.connect();
    in_its_head.write_all(b"GET /b/k HTT").unwrap();
    let request = Ask::new("PUT /b/k").body("data").bytes();
    assert_eq!(
        Reply::to_bytes(proxy.address, &request[..request.len() - 1]).error(),
        "400 RequestTimeout"
    );
    assert_eq!(in_its_head.read(&mut [0]).unwrap(), 0);
    wait_until("the reader has been dropped", || proxy.metric("buffered_bytes") == 0.0);
    assert!(!not_reading.finish().is_whole);
}

#[test]
fn a_silent_origin_is_an_error_and_a_silent_cache_a_miss() {
    let (origin, bucket, gate) = (Store::start(), Store::start(), Gate::default());
    let proxy = Setup::new(&origin, "--idle-timeout 3s --dram-size 0").in_bucket(&bucket).start();
    proxy.put("/b/k", content(1, 20_000));
    proxy.wait_until_written();
    let closed = gate.clone();
    bucket.plan(move |_| Fault::Hold(closed.clone()));
    bucket.take_requests();
    assert_eq!(proxy.get("/b/k"), content(1, 20_000));
    assert_eq!(bucket.take_requests().iter().filter(|it| it.starts_with("GET ")).count(), 1);
    origin.once("HEAD", Fault::Hold(gate.clone()));
    assert_eq!(Ask::new("GET /b/k").send(&proxy).error(), "503 ServiceUnavailable");
    gate.open();
}

#[test]
fn slow_clients_keep_the_blocks_that_the_osc_cannot() {
    let (origin, proxy) =
        pair("--memory-budget 256MiB --block-size 16MiB --dram-size 0 --osc-size 0");
    let data = bytes::Bytes::from(content(1, 16 << 20));
    std::thread::scope(|threads| {
        for number in 0..4 {
            origin.put_with(&format!("/b/{number}"), data.clone(), &[("etag", "\"same\"")]);
            let (ask, proxy, data) = (Ask::new(&format!("GET /b/{number}")), &proxy, &data);
            threads.spawn(move || {
                let reply = ask.begin(proxy);
                std::thread::sleep(std::time::Duration::from_millis(1500));
                assert!(reply.finish().ok() == *data);
            });
        }
    });
    assert_eq!(origin.state().sent_bytes, 4 * data.len());
}
