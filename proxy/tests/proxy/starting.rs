use crate::support::{Fault, Setup, Store};

fn refusal(setup: &Setup) -> String {
    setup.run(setup.command()).err().unwrap()
}

#[test]
fn it_does_not_start_without_keys() {
    let setup = Setup::new(&Store::start(), "");
    for keys in ["", " , ", "id:"] {
        let mut command = setup.command();
        command.env("CACHEFIT_PROXY_KEYS", keys);
        assert!(setup.run(command).err().unwrap().contains("CACHEFIT_PROXY_KEYS"), "{keys}");
    }
}

#[test]
fn a_bad_setting_is_named() {
    let (origin, bucket) = (Store::start(), Store::start());
    let setup = Setup::new(&origin, "");
    std::fs::write(setup.path("file"), "text").unwrap();
    for (flags, expected) in [
        ("--block-size none", "from 1KiB to 256MiB"),
        ("--osc-size lots", "--osc-size"),
        ("--window 0s", "1s or more"),
        ("--memory-budget 100MiB", "at least 256 MiB"),
        ("--block-size 128MiB", "at least 2 GiB"),
        ("--origin-endpoint 127.0.0.1:9", "an endpoint is a URL"),
        ("--origin-profile absent", "absent"),
        ("--cache file", "cannot use the cache \"file\""),
        ("--cache gs://bucket", "or s3://bucket"),
        ("--cache s3:/bucket", "or s3://bucket"),
        ("--cache ~/cache", "without a ~"),
        ("--cache-region eu", "a bucket starts with s3://"),
        ("--access-log gs://bucket", "--access-log: expected a folder"),
        ("--advice s3://", "--advice: expected BUCKET"),
        ("--advice-quorum 0", "--advice-quorum"),
        ("--share 3/2", "such as 2/3"),
        ("--dram 127.0.0.1:6379", "such as redis://"),
        ("--keys-file absent", "the keys file \"absent\""),
        ("--tls-cert file --tls-key file", "not a PEM certificate"),
        ("--prices cheap", "cross-cloud"),
    ] {
        let said = refusal(&setup.with(flags));
        assert!(said.contains(expected), "{flags}: {said}");
    }
    bucket.plan(|_| Fault::Status(403));
    assert!(refusal(&setup.in_bucket(&bucket)).contains("\"s3://osc/one\": HTTP 403"));
}

#[test]
fn it_says_how_it_read_sizes_and_times() {
    let said = Setup::new(&Store::start(), "--osc-size 500 --osc-ttl 7").start().log();
    assert!(
        said.contains("up to 500 B until it is idle for 7 s")
            && said.contains("less than one block"),
        "{said}"
    );
}

#[test]
fn a_folder_and_an_address_have_one_proxy() {
    let origin = Store::start();
    let first = Setup::new(&origin, "").start();
    assert!(refusal(&first.setup).contains("another proxy is using it"));
    let same_address = first.setup.with(&format!("--cache other --listen {}", first.address));
    assert!(refusal(&same_address).contains("cannot listen on"));
}

#[test]
fn named_profiles_overrule_the_environment_and_can_differ() {
    let (origin, bucket) = (Store::start(), Store::start());
    let setup = Setup::new(&origin, "--origin-profile far --cache s3://osc --cache-profile near");
    let profile = |name: &str, url: String| {
        format!(
            "[profile {name}]\nregion = {name}-1\nendpoint_url = {url}\naws_access_key_id = {name}\naws_secret_access_key = x\n"
        )
    };
    std::fs::write(
        setup.path("config"),
        profile("far", origin.url()) + &profile("near", bucket.url()),
    )
    .unwrap();
    let mut command = setup.command();
    command.env("AWS_CONFIG_FILE", "config").arg("--cache-endpoint").arg(bucket.url());
    setup.run(command).unwrap().put("/b/k", "data");
    for (store, name) in [(origin, "far"), (bucket, "near")] {
        let signed = store.state().seen[0].headers["authorization"].clone();
        assert!(
            signed.contains(&format!("Credential={name}/"))
                && signed.contains(&format!("/{name}-1/s3/")),
            "{signed}"
        );
    }
}

#[test]
fn it_starts_with_the_flags_that_the_stack_gives() {
    let (origin, near) = (Store::start(), Store::start());
    let output = include_str!("../../../template.yaml").split_once("  ProxyFlags:").unwrap().1;
    let mut flags =
        output.split_once(">-").unwrap().1.split_once("  Dashboard:").unwrap().0.to_owned();
    for (name, value) in [
        ("https://s3.${AWS::Region}.${AWS::URLSuffix}", &*near.url()),
        ("${AWS::Region}", "eu-west-1"),
        ("${WorkBucket}", "work"),
        ("${LogBucket}", "logs"),
        ("${LogPrefix}", ""),
        ("${WindowMinutes}", "15"),
    ] {
        flags = flags.replace(name, value);
    }
    assert!(!flags.contains(['$']) && !flags.contains("https"), "{flags}");
    let mut proxy = Setup::new(&origin, &flags).start();
    proxy.put("/b/k", "text");
    proxy.stop();
    let paths: Vec<_> = near.state().seen.iter().map(|seen| seen.path.clone()).collect();
    assert!(
        paths[0] == "/work/latest.json" && paths[paths.len() - 1].starts_with("/logs/20"),
        "{paths:?}"
    );
}
