//! The logs of web servers and proxies.

use cachefit_logs::{Filters, Selection};

use super::*;

fn line(start: &str, request: &str) -> String {
    format!(
        "{start} - - [05/Jan/2026:03:00:00 -0700] \"{request} HTTP/1.1\" 200 10 \"-\" \"curl\"\n"
    )
}

#[test]
fn a_query_string_does_not_make_another_object() {
    let expected = read("time,key,size\n2026-01-05T10:00:00Z,a,10\n").0;
    assert_eq!(read(line("192.0.2.1", "GET /a?sig=1")).0, expected);
    let table = "time,method,url,status,bytes\n1,GET,/a%20b?sig=1,200,5\n2,GET,/a b?sig=2,200,5\n";
    assert_eq!(story(table), "Get a, Get a");
    assert_eq!(story(&table.replace("url", "key")), "Get a, Get b");
}

#[test]
fn what_a_logger_puts_first_and_how_the_time_is_written_change_nothing() {
    let plain = line("192.0.2.1", "GET /a");
    for other in [
        line("Jan  5 10:00:00 web1.example nginx[12]: 192.0.2.1", "GET /a"),
        line("2026-01-05T10:00:00.1Z stdout F 192.0.2.1", "GET /a"),
        line("1 beast: 0x7f00bb: 192.0.2.1", "GET /a").replace(":00 -", ":00.000 -"),
        plain.replace("05/Jan/2026:03:00:00 -0700", "2026-01-05T11:00:00+01:00"),
        line("Jan  5 10:00:00 web1.example 192.0.2.1", "GET /a"),
        "[2026-01-05T10:00:00.000Z] \"GET /a HTTP/1.1\" 200 - 0 10 226 - \"-\" \"curl\" \"id\" \"\" \"-\"\n".to_owned(),
        "[2026-01-05T10:00:00.000Z] \"GET /a HTTP/1.1\" 200 - via_upstream - \"-\" 0 10 4 4 \"-\" \"curl\"\n".to_owned(),
        "1767607200.000     12 192.0.2.1 TCP_MISS/200 10 GET /a - HIER_DIRECT/- -\n".to_owned(),
    ] {
        assert_eq!(read(&other).0, read(&plain).0, "{other}");
    }
}

#[test]
fn a_virtual_host_has_objects_of_its_own_whatever_the_port() {
    let hosts = ["one.example:443", "two.example:443", "one.example:80"];
    let log = hosts.map(|host| line(&format!("{host} 192.0.2.1"), "GET /a")).concat();
    let rows = hosts.map(|host| format!("1,{host},192.0.2.1,GET /a HTTP/1.1,200,5\n")).concat();
    for log in [log, format!("time,host,remote_addr,request,status,bytes_sent\n{rows}")] {
        assert_eq!(story(&log), "Get a, Get b, Get a");
    }
}

#[test]
fn the_client_is_the_first_of_a_list_of_addresses() {
    let log =
        line("198.51.100.1, 192.0.2.1", "GET /a") + &line("192.0.2.1, 198.51.100.1", "PUT /a");
    let networks =
        Selection { include: vec!["192.0.2.0/24".parse().unwrap()], exclude: Vec::new() };
    let filters = Filters { networks, ..Filters::default() };
    assert_eq!(
        story_with(&log, &ReadOptions { filters, ..ReadOptions::default() }),
        "Invalidate a"
    );
}

#[test]
fn a_gateways_listings_and_parts_are_no_reads_and_its_ranges_are_kept() {
    let log = [
        "GET /b?list-type=2",
        "GET /b/k?acl",
        "PUT /b/k?partNumber=1&uploadId=9",
        "POST /b/k?uploadId=9",
    ];
    assert_eq!(story(&log.map(|request| line("192.0.2.1", request)).concat()), "Invalidate a");
    let ranged =
        line("192.0.2.1", "GET /a").replace(" 200 ", " 206 ").replace('\n', " bytes=30-39\n");
    assert_eq!(shapes(&ranged), [(Op::Get, None, 30, 10)]);
}
