//! Every report opens in a browser without an error, a request or anything cut off.

use crate::slack::traces;
use crate::support::{Folder, START, csv, root, succeeded, tool};

const MARKUP: &str = "<img src=x onerror=alert(1)>\"'&.csv";

/// Writes a report of each kind, and of the awkward cases.
fn reports() -> (Folder, Vec<String>) {
    let folder = Folder::new();
    folder.run("generate --requests 30000 --days 6 --object-size 6MiB --output usual.csv");
    folder.run("generate --requests 500 --days 0.04 --output hour.csv");
    folder.write("empty.csv", csv(["1,HEAD,a,1,,"]));
    folder.write(
        "scan.csv",
        csv((0..3000).map(|minute| format!("{},GET,{minute},1000000,,", START + minute * 60))),
    );
    folder.write(&format!("hostile/{MARKUP}"), folder.read("hour.csv") + "<script>\n");
    folder.write("hostile.json", traces(MARKUP));
    folder
        .write("shop.json.gz", std::fs::read(root().join("tests/recorded/usual.json.gz")).unwrap());
    let traced = [
        ("slack shop.json.gz --delay S3=25ms --slo p95=150ms", "slack-shop.html"),
        ("slack hostile.json", "slack-hostile.html"),
        ("analyze usual.csv --traces hostile.json --slo p95=400ms", "analyze-traced.html"),
    ];
    let traced = traced.map(|(line, name)| {
        folder.run(&format!("{line} --report {name}"));
        name.to_owned()
    });
    let usual = [
        "analyze usual.csv --item-budget 3000 --policy lru,sieve",
        "curves usual.csv --item-budget 3000 --policy lru,fifo,s3fifo",
        "backtest usual.csv",
        "search usual.csv --budget 30",
    ];
    let awkward = ["empty.csv", "hour.csv", "scan.csv"].into_iter().flat_map(|log| {
        ["analyze", "curves", "backtest", "search --budget 12"]
            .map(|command| format!("{command} {log}"))
    });
    let write = |line: String| {
        let name = format!(
            "{}-{}.html",
            line.split(' ').next().unwrap(),
            line.split(' ')
                .find(|word| word.contains(".csv") || *word == "hostile")
                .unwrap()
                .replace(".csv", "")
        );
        folder.run(&format!("{line} --report {name}"));
        name
    };
    let names = usual
        .map(str::to_owned)
        .into_iter()
        .chain(awkward)
        .chain(["analyze hostile".to_owned()])
        .map(write)
        .chain(traced)
        .collect();
    (folder, names)
}

#[test]
#[cfg_attr(not(test_tools), ignore = "needs CACHEFIT_TEST_TOOLS, which make test sets")]
fn every_report_is_clean_in_headless_chromium_and_text_from_logs_stays_text() {
    let (folder, names) = reports();
    let seen = succeeded(
        tool("python")
            .arg("tests/tools/browser.py")
            .args(names.iter().map(|name| folder.path(name)))
            .output()
            .unwrap(),
    );
    let seen: serde_json::Value = serde_json::from_str(&seen).unwrap();
    for name in &names {
        assert_eq!(seen[name]["problems"], serde_json::json!([]), "{name}");
        assert_eq!(seen[name]["charts"], seen[name]["tables_of_charts"], "{name}");
    }
    assert_eq!(seen["analyze-usual.html"]["charts"], 5);
    assert!(
        seen["analyze-scan.html"]["answer"]
            .as_str()
            .unwrap()
            .starts_with("Not worth it: every cache costs more")
    );
    assert_eq!(seen["slack-shop.html"]["charts"], 3);
    let texts =
        [("analyze-hostile", MARKUP), ("slack-hostile", MARKUP), ("analyze-traced", "End to end")];
    for (name, text) in texts {
        assert!(seen[format!("{name}.html")]["text"].as_str().unwrap().contains(text), "{name}");
    }
}
