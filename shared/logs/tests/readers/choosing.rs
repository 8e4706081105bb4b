//! Columns are chosen by their values as well as their names, and never in silence.

use super::*;

/// The columns that were taken, as `--columns` would name them, and the warnings.
fn chosen(log: &str, pairs: &str) -> (String, Vec<String>) {
    let source = Memory("log", log.as_bytes());
    let reading =
        cachefit_logs::read_whole(&source, &naming(pairs), &Spool::default(), 0).unwrap().reading;
    let pairs = reading.columns().into_iter().map(|(role, name)| format!("{role}={name}"));
    (pairs.collect::<Vec<_>>().join(","), reading.warnings().collect())
}

/// The one warning about `log`, which following its first `--columns` must end.
fn doubt(log: &str) -> String {
    let [warning] = <[String; 1]>::try_from(chosen(log, "").1).unwrap();
    let hint = warning.split("--columns ").skip(1).find(|hint| !hint.contains("NAME")).unwrap();
    let pair = hint.split([' ', ',', ';', '.']).next().unwrap();
    assert_eq!(chosen(log, pair).1, [""; 0], "{warning}");
    warning
}

#[test]
fn a_partitions_day_and_a_duration_are_not_the_time() {
    for (header, expected) in [("timestamp,event_time", "event_time"), ("time,ts", "ts")] {
        let log =
            format!("{header},key,size\n2026/03/14,1773482400,a,1\n2026/03/14,1773482460,a,1\n");
        assert_eq!(chosen(&log, ""), (format!("key=key,size=size,time={expected}"), vec![]));
    }
    let log =
        "request_time,when,key,size\n0.2,14 Mar 2026 10:00:00,a,1\n0.9,14 Mar 2026 10:01:00,a,1\n";
    assert!(doubt(log).starts_with("The column when was taken for the time"));
    assert!(
        refusal("request_time,key,size\n0.2,a,1\n0.9,a,1\n", &naming(""))
            .contains("no column for time")
    );
    assert!(doubt("day,key,size\n2026-03-14,a,1\n2026-03-15,a,1\n").contains("gives only the day"));
}

#[test]
fn a_traces_own_seconds_beat_a_date_that_is_about_something_else() {
    let log = "time,key,size,written\n1,a,1,2020-01-01T10:00:00Z\n2,b,1,2021-01-01T10:00:00Z\n";
    assert_eq!(chosen(log, ""), ("key=key,size=size,time=time".to_owned(), vec![]));
}

#[test]
fn a_spreadsheets_day_numbers_are_never_silently_seconds() {
    for times in [["46095.5", "46095.75"], ["46095", "46095.58334"], ["\"46095,5\"", "46096"]] {
        let log = format!("time,key,size\n{},a,1\n{},a,1\n", times[0], times[1]);
        assert!(refusal(&log, &naming("")).contains("--time-unit excel"), "{log}");
    }
    assert!(chosen("time,key,size\n46095,a,1\n46096,a,1\n", "").1[0].contains("--time-unit excel"));
    let days =
        ReadOptions { time_unit: Some(cachefit_logs::TimeUnit::SpreadsheetDays), ..naming("") };
    let apart = try_read(b"date,time,key,size\n46095,0.5,a,1\n", &days).unwrap().0;
    assert_eq!(apart, read("time,key,size\n2026-03-14T12:00:00Z,a,1\n").0);
}

#[test]
fn a_status_an_error_and_a_method_are_found_under_any_name() {
    for (cells, role) in [
        (["200", "404", "200"], "status"),
        (["200 OK", "404 Not Found", "206 Partial Content"], "status"),
        (["Success", "Throttled", "Success"], "status"),
        (["", "NoSuchKey", ""], "error"),
        (["GET", "HEAD", "get"], "op"),
    ] {
        let log = format!(
            "time,key,object_size,wie\n1,a,5,{}\n2,b,5,{}\n3,a,5,{}\n",
            cells[0], cells[1], cells[2]
        );
        assert_eq!(story(&log), "Get a, Get a", "{log}");
        assert!(doubt(&log).contains(&format!("--columns {role}=wie")), "{log}");
        assert_eq!(
            story_with(&log, &naming(&format!("{role}=none,error=none"))),
            "Get a, Get b, Get a"
        );
    }
}

#[test]
fn following_the_hint_for_one_column_does_not_lose_the_others() {
    let log = "Wann,Was,Wie,Antwort,Menge\n1,a,GET,200,5\n2,b,GET,404,5\n3,b,HEAD,200,0\n";
    assert_eq!(story_with(log, &naming("time=Wann,key=Was,size=Menge")), "Get a");
}

#[test]
fn a_name_whose_values_do_not_fit_loses_to_one_whose_do() {
    let log = "time,action,verb,key,size,status,code\n1,allow,GET,a,5,gold,200\n2,allow,GET,b,5,gold,403\n";
    assert_eq!((story(log), chosen(log, "").1), ("Get a".to_owned(), vec![]));
    assert!(doubt("time,key,size,status\n1,a,5,0\n2,b,5,2\n").contains("--columns error=status"));
    let ids = "time,id,target,size\n1,r1,d/a,5\n2,r2,d/b,5\n3,r3,d/a,5\n";
    assert_eq!(story(ids), "Get a, Get b, Get a");
    assert!(doubt(ids).contains("key=target"));
}

#[test]
fn candidates_that_disagree_are_both_named() {
    for (log, settles) in [
        (
            "time,ts,key,size\n2026-03-14 10:00:00,1773400000,a,1\n",
            "time=time or --columns time=ts",
        ),
        ("time,key,path,size\n1,k,a,1\n2,k,b,1\n", "key=key or --columns key=path"),
        ("time,key,size,object_size\n1,a,1,9\n", "size=object_size or --columns size=size"),
        (
            "time,key,size,status,upstream\n1,a,1,200,200\n2,a,1,200,304\n",
            "status=status or --columns status=upstream",
        ),
        (
            "time,key,size,op,method\n1,a,1,read,GET\n2,a,1,read,HEAD\n",
            "op=op or --columns op=method",
        ),
    ] {
        assert!(doubt(log).contains(settles), "{log}");
    }
    assert_eq!(
        chosen("time,ts,key,path,size\n2026-03-14 10:00:00,1773482400,a,/a,1\n", "").1,
        [""; 0]
    );
}

#[test]
fn a_host_is_the_client_if_it_may_be_an_address() {
    let log = |second: &str| format!("host,time,url,bytes\none.example,1,/a,5\n{second},2,/a,5\n");
    assert_eq!(
        [story(&log("192.0.2.1")), story(&log("two.example"))],
        ["Get a, Get a", "Get a, Get b"]
    );
    assert!(doubt(&log("two.example")).contains("--columns bucket=none"));
}

#[test]
fn nested_fields_are_found_by_their_last_name_or_named_with_dots() {
    let log = r#"{"at":{"ts":1773482400},"http":{"url":"/a","status":200,"responseSize":"5"},"x":{"y":{"z":"k"}}}"#;
    assert_eq!(
        chosen(log, "").0,
        "key=http.url,length=http.responseSize,status=http.status,time=at.ts"
    );
    let table = "time,size,x\n1773482400,5,\"{\"\"y\"\":{\"\"z\"\":\"\"k\"\"}}\"\n";
    for log in [log, table] {
        let requests = try_read(log.as_bytes(), &naming("key=x.y.z")).unwrap().0;
        assert_eq!(requests, read("time,key,size\n1773482400,k,5\n").0);
    }
}

#[test]
fn an_error_that_first_comes_late_in_json_still_counts() {
    let fine = "{\"time\":1,\"key\":\"a\",\"size\":1}\n".repeat(40_000);
    let (requests, account) =
        read(fine + "{\"time\":2,\"key\":\"a\",\"size\":1,\"errorCode\":\"Gone\"}\n");
    assert_eq!((requests.len(), account.ignored_lines["failed"]), (40_000, 1));
}

#[test]
fn tables_with_other_columns_cannot_be_joined() {
    let log = "time,key,size\n1,7,5\ntime,size,key\n2,5,7\n";
    assert!(refusal(log, &naming("")).starts_with("log: line 3: a second header"));
}

#[test]
fn an_export_that_has_lost_its_operation_or_its_status_is_in_doubt() {
    let log = "requestdatetime,operation,key,bytessent,httpstatus\n1,REST.GET.OBJECT,a,5,200\n";
    assert!(
        doubt(&log.replace(",httpstatus", "").replace(",200", ""))
            .contains("failed requests count")
    );
    assert!(
        doubt(&log.replace("operation,", "").replace("REST.GET.OBJECT,", ""))
            .contains("every row counts")
    );
}

#[test]
fn a_vendors_operation_is_read_in_any_case_and_a_mangled_one_is_malformed() {
    let log = "eventtime,eventname,errorcode,key,bytes\n1,getobject,,a,5\n2,ListObjects,,,5\n3,GetObject?,,a,5\n";
    let (requests, account) = read(log);
    assert_eq!(
        (requests.len(), account.ignored_lines["other_operation"], account.malformed_lines),
        (1, 1, 1)
    );
}

#[test]
fn flags_and_exit_codes_tell_failures() {
    for (name, good, bad) in [
        ("is_success", "1", "0"),
        ("ok", "True", "False"),
        ("rc", "0", "2"),
        ("error", "f", "t"),
        ("status", "2xx", "4xx"),
    ] {
        let log = format!("time,key,size,{name}\n1,a,5,{good}\n2,b,5,{bad}\n");
        assert_eq!((&*story(&log), chosen(&log, "").1), ("Get a", vec![]), "{log}");
    }
}

#[test]
fn columns_about_something_else_drop_no_rows() {
    let log = "time,key,size,latency_ms,failover_region,code,result\n1,a,5,200,,101,HIT\n2,b,5,404,west,305,EXPIRED\n";
    assert_eq!((&*story(log), chosen(log, "").1), ("Get a, Get b", vec![]));
}

#[test]
fn an_error_is_found_by_its_name_though_the_first_records_have_none() {
    let log =
        "time,key,size,lastErrorSeen\n".to_owned() + &"1,a,1,\n".repeat(200_000) + "2,a,1,Gone\n";
    assert_eq!(read(log).1.ignored_lines["failed"], 1);
}

#[test]
fn what_a_log_shipper_adds_is_not_the_objects() {
    let record = |at: u32, key: &str| {
        format!(
            r#"{{"time":{at},"path":"/var/log/a.log","offset":{at}00,"k8s":{{"container":"c{at}"}},"request":"GET /{key} HTTP/1.1","status":200,"content_length":0,"body_bytes_sent":500}}"#
        )
    };
    let log = [record(1, "a"), record(2, "b"), record(3, "a")].join("\n");
    assert_eq!(
        (&*story(&log), shapes(&log)[2]),
        ("Get a, Get b, Get a", (Op::Get, Some(500), 0, 500))
    );
    assert!(doubt(&log).contains("--columns offset=none"));
}

#[test]
fn a_query_that_may_name_the_object_is_in_doubt() {
    let log = "time,url,size\n1,/get?id=1,5\n2,/get?id=2,5\n";
    assert!(doubt(log).contains("keep them apart with --columns url=none"));
    assert_eq!(
        [story(log), story_with(log, &naming("url=none"))],
        ["Get a, Get a", "Get a, Get b"]
    );
}

#[test]
fn what_no_column_can_mend_is_refused() {
    assert!(
        refusal("time,key,Size (KB)\n1,a,5\n", &naming("size=Size (KB)"))
            .contains("convert it to bytes")
    );
    let list = r#"{"took":1,"hits":{"hits":[{"time":1,"key":"a","size":1},{"time":2,"key":"b","size":1}]}}"#;
    assert!(refusal(list, &naming("")).contains("one record has many values for hits.hits.key"));
}
