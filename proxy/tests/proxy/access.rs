use crate::support::{Ask, Fault, KEY_ID, ORIGIN_SECRET, Proxy, Reply, SECRET, Setup, Store, pair};

const KEYS: &str = r#"
[[key]]
id = "team"
secret = "the-teams-secret"
allow = ["b/open/"]

[[key]]
id = "reader"
secret = "the-readers-secret"
read_only = true
"#;

fn with_limited_keys(origin: &Store) -> Proxy {
    let setup = Setup::new(origin, "--keys-file keys.toml --revalidate-after 1h");
    std::fs::write(setup.path("keys.toml"), KEYS).unwrap();
    setup.start()
}

fn as_team(line: &str) -> Ask {
    Ask::new(line).key("team", "the-teams-secret")
}

#[test]
fn a_cached_object_needs_a_good_signature_and_a_grant() {
    let origin = Store::start();
    let proxy = with_limited_keys(&origin);
    proxy.put("/b/closed", "secret");
    proxy.get("/b/closed");
    origin.take_requests();
    for (ask, error) in [
        (Ask::new("GET /b/closed").key(KEY_ID, "wrong"), "403 SignatureDoesNotMatch"),
        (
            Ask::new("GET /b/closed").key(KEY_ID, "the-teams-secret").presigned(),
            "403 SignatureDoesNotMatch",
        ),
        (Ask::new("GET /b/closed").key("nobody", SECRET), "403 InvalidAccessKeyId"),
        (as_team("GET /b/closed"), "403 AccessDenied"),
        (as_team("GET /closed").header("host", "b.localhost"), "403 AccessDenied"),
        (as_team("GET /b/open/../closed"), "403 AccessDenied"),
        (as_team("GET /b?list-type=2"), "403 AccessDenied"),
        (as_team("PUT /b/open/k").header("x-amz-copy-source", "b/closed"), "403 AccessDenied"),
        (Ask::new("DELETE /b/closed").key("reader", "the-readers-secret"), "403 AccessDenied"),
    ] {
        assert_eq!(ask.send(&proxy).error(), error);
    }
    assert_eq!(
        Reply::to_bytes(proxy.address, b"GET /b/closed HTTP/1.1\r\n\r\n").error(),
        "403 AccessDenied"
    );
    assert_eq!(origin.take_requests(), [""; 0]);
    assert_eq!(
        Ask::new("GET /b/closed").key("reader", "the-readers-secret").send(&proxy).ok(),
        b"secret"
    );
}

#[test]
fn a_batch_delete_needs_a_grant_for_every_key() {
    let origin = Store::start();
    let proxy = with_limited_keys(&origin);
    as_team("PUT /b/open/k").body("data").send(&proxy).ok();
    let delete = |keys: &[&str]| {
        let objects: String =
            keys.iter().map(|key| format!("<Object><Key>{key}</Key></Object>")).collect();
        as_team("POST /b?delete").body(format!("<Delete>{objects}</Delete>")).send(&proxy).status
    };
    assert_eq!((delete(&["open/k", "closed"]), origin.get("/b/open/k").is_some()), (403, true));
    assert_eq!((delete(&["open/k"]), origin.get("/b/open/k").is_some()), (200, false));
}

#[test]
fn the_caches_own_packs_are_out_of_reach() {
    let origin = Store::start();
    let proxy = Setup::new(&origin, "--cache s3://b/osc").start();
    proxy.put("/b/k", "data");
    proxy.wait_until_written();
    assert_eq!(
        Ask::new(&format!("GET {}", origin.packs()[0])).send(&proxy).error(),
        "403 AccessDenied"
    );
}

#[test]
fn it_talks_only_to_its_origin_whatever_a_request_or_a_reply_says() {
    let ((origin, proxy), elsewhere) = (pair(""), Store::start());
    origin.put("/b/k", "data");
    let host = elsewhere.url().replace("http://", "");
    let request = Ask::new("GET /b/k")
        .header("host", &host)
        .unsigned_header("x-forwarded-host", &host)
        .bytes();
    let absolute = [format!("GET http://{host}").as_bytes(), &request[4..]].concat();
    assert_eq!(
        [request, absolute].map(|it| Reply::to_bytes(proxy.address, &it).ok()),
        [b"data"; 2]
    );
    let tunnel = format!("CONNECT {host} HTTP/1.1\r\n\r\n");
    assert_eq!(Reply::to_bytes(proxy.address, tunnel.as_bytes()).status, 400);
    origin.plan(|_| Fault::Status(307));
    assert_eq!(Ask::new("GET /b/k").send(&proxy).status, 307);
    assert_eq!(elsewhere.take_requests(), [""; 0]);
    assert!(origin.state().seen.iter().all(|seen| !format!("{seen:?}").contains(&host)));
}

#[test]
fn no_secret_reaches_the_log_or_a_client_and_no_signature_the_origin() {
    let (origin, bucket) = (Store::start(), Store::start());
    let setup = Setup::new(&origin, "").in_bucket(&bucket);
    let mut command = setup.command();
    command.env("AWS_SESSION_TOKEN", "the-session-token");
    let mut proxy = setup.run(command).unwrap();
    bucket.plan(|_| Fault::Status(403));
    Ask::new("PUT /b/k").body("data").presigned().send(&proxy).ok();
    assert!(origin.state().seen[0].query.is_empty());
    assert!(origin.state().seen[0].headers["authorization"].contains("Credential=proxy/"));
    origin.plan(|_| Fault::Close);
    let with_key = Ask::new("GET /b/k%0Aforged")
        .header("x-amz-server-side-encryption-customer-key", "the-customers-key");
    let replies = [with_key.presigned(), Ask::new("GET /b/k").key(KEY_ID, "wrong")]
        .map(|ask| ask.send(&proxy).text());
    origin.plan(|_| Fault::BadSignature);
    let refused = Ask::new("GET /b/other").send(&proxy);
    assert_eq!((refused.error(), refused.is_whole), ("403 AccessDenied".into(), true));
    let said = proxy.stop() + &replies.concat() + &refused.text();
    assert!(said.contains("the origin failed") && said.contains("HTTP 403"), "{said}");
    for secret in
        [SECRET, ORIGIN_SECRET, "the-session-token", "the-customers-key", "X-Amz-", "\nforged"]
    {
        assert!(!said.contains(secret), "{said}");
    }
}
