use cachefit_logs::{Filters, Selection};
use cachefit_model::request::object_hash;

use super::*;

/// `rest` runs from the operation to the turn-around time.
fn line(id: u32, rest: &str) -> String {
    format!(
        "owner lake [05/Jan/2026:10:00:01 +0000] 192.0.2.7 arn:aws:iam::1:role/etl R{id} {rest} \"-\" \"Spark/3\" -\n"
    )
}

const GET: &str = "REST.GET.OBJECT in/a \"GET /in/a HTTP/1.1\" 200 - 100 100 5 4";

#[test]
fn quotes_spaces_dashes_and_extra_fields_do_not_shift_the_columns() {
    let plain = line(1, GET);
    for odd in [
        plain.replace("/in/a HTTP", "/in/a?x=\"y\" 200 z\" HTTP"),
        plain.replace("role/etl", "user/Some Name With SPACES"),
        plain.replace("arn:aws:iam::1:role/etl", "\"-\"").replace(" 5 4", " \"-\" -"),
        plain.replace(
            "\"Spark/3\" -",
            "\"\"a \"b\" c\" - host= SigV4 cipher AuthHeader name TLSv1.3 - - more fields",
        ),
        plain.replace("OBJECT in/a", "OBJECT in%252Fa"),
    ] {
        assert_eq!(read(&odd).0, read(&plain).0, "{odd}");
    }
}

#[test]
fn each_operation_does_what_it_means_for_a_cache() {
    let log: String = [
        "REST.GET.OBJECT a \"GET /a\" 206 - 10 100 5 4",
        "REST.GET.OBJECT a \"GET /a\" 200 - 10 100 5 4",
        "REST.PUT.PART a \"PUT /a\" 200 - - 50 5 4",
        "REST.POST.UPLOAD a \"POST /a\" 200 - 300 100 5 4",
        "REST.COPY.OBJECT_GET b - 200 - - 100 - -",
        "REST.COPY.OBJECT a \"PUT /a\" 200 - 234 100 5 4",
        "S3.EXPIRE.OBJECT a \"-\" - - - 100 - -",
        "REST.DELETE.OBJECT a \"DELETE /a\" 403 AccessDenied 243 - 5 -",
        "REST.SOMETHING.NEW a \"GET /a\" 200 - 1 1 5 4",
    ]
    .iter()
    .zip(0..)
    .map(|(rest, id)| line(id, rest))
    .collect();
    let (requests, account) = read(log);
    let found: Vec<_> = requests.iter().map(|request| (request.op, request.length)).collect();
    assert_eq!(
        found,
        [
            (Op::GetAnywhere, 10),
            (Op::Get, 10),
            (Op::Put, 100),
            (Op::Invalidate, 0),
            (Op::Delete, 0)
        ]
    );
    assert_eq!(
        Vec::from_iter(account.ignored_lines),
        [("failed".into(), 1), ("multipart_part".into(), 1), ("other_operation".into(), 2)]
    );
}

#[test]
fn a_repeat_is_dropped_but_the_records_of_one_batch_are_not() {
    let [a, b] =
        ["a", "b"].map(|key| line(7, &format!("BATCH.DELETE.OBJECT {key} - 204 - - - - -")));
    let (requests, account) = read([&*a, &b, &a, &a.replace(" lake ", " pond ")].concat());
    let objects: Vec<_> = requests.iter().map(|request| request.object).collect();
    assert_eq!(
        (objects, account.repeated_lines),
        (
            vec![
                object_hash(b"lake", b"a"),
                object_hash(b"lake", b"b"),
                object_hash(b"pond", b"a")
            ],
            1
        )
    );
}

#[test]
fn an_excluded_client_does_not_read_but_still_invalidates() {
    fn without<T>(pattern: T) -> Selection<T> {
        Selection { include: Vec::new(), exclude: vec![pattern] }
    }
    let log = [
        line(1, GET),
        line(2, &GET.replace("REST.GET", "REST.PUT")),
        line(3, &GET.replace("REST.GET", "REST.DELETE")),
    ]
    .concat();
    let ops = |filters| {
        try_read(log.as_bytes(), &ReadOptions { filters, ..ReadOptions::default() })
            .unwrap()
            .0
            .iter()
            .map(|it| it.op)
            .collect::<Vec<_>>()
    };
    let none = Filters::default;
    for by_client in [
        Filters { requesters: without("role/etl".into()), ..none() },
        Filters { user_agents: without("spark".into()), ..none() },
        Filters { networks: without("192.0.2.0/24".parse().unwrap()), ..none() },
        Filters {
            networks: Selection {
                include: vec!["10.0.0.0/8".parse().unwrap()],
                exclude: Vec::new(),
            },
            ..none()
        },
    ] {
        assert_eq!(ops(by_client), [Op::Invalidate, Op::Delete]);
    }
    for by_object in [
        Filters { buckets: without("lake".into()), ..none() },
        Filters { prefixes: without("in/".into()), ..none() },
        Filters { until_us: cachefit_logs::parse_time("2026-01-05T10:00:01Z"), ..none() },
    ] {
        assert_eq!(ops(by_object), []);
    }
    let from_us = cachefit_logs::parse_time("2026-01-05T10:00:01Z");
    assert_eq!(
        ops(Filters {
            user_agents: without("curl".into()),
            prefixes: without("a".into()),
            from_us,
            ..none()
        }),
        [Op::Get, Op::Put, Op::Delete]
    );
}

#[test]
fn a_filter_on_a_field_that_the_log_lacks_is_refused() {
    let filters = Filters {
        requesters: Selection { include: vec!["x".into()], exclude: Vec::new() },
        ..Filters::default()
    };
    assert_eq!(
        refusal("time,key,size\n1,a,1\n", &ReadOptions { filters, ..ReadOptions::default() }),
        "log: a filter needs the requester, which this log does not have"
    );
}

#[test]
fn the_end_of_an_old_version_leaves_the_object_as_it_is() {
    let with_version =
        |rest: &str, tail: &str| story(&line(1, rest).replace("\"-\" \"Spark/3\" -", tail));
    let (expiry, delete) = (
        "S3.EXPIRE.OBJECT a \"-\" - - - 9 - -",
        "REST.DELETE.OBJECT a \"DELETE /a\" 204 - - - - -",
    );
    for tail in ["\"-\" \"-\" V1 host", "- - V1 host", "\"-\" - V1 host", "- \"a b\" V1"] {
        assert_eq!(with_version(expiry, tail), "", "{tail}");
        assert_eq!(with_version(expiry, &tail.replace("V1", "-")), "Delete a", "{tail}");
        assert_eq!(with_version(&delete.replace("/a", "/a?versionId=V1"), tail), "");
        assert_eq!(with_version(delete, tail), "Delete a");
        assert_eq!(
            with_version(&expiry.replace("EXPIRE.OBJECT", "CREATE.DELETEMARKER"), tail),
            "Delete a"
        );
    }
}

#[test]
fn an_export_means_what_the_log_does() {
    let log = [
        "REST.GET.OBJECT t/d%253D1 \"GET /t\" 200 - - 100 5 4",
        "REST.GET.OBJECT t/d%253D1 \"GET /t?partNumber=2\" 206 - 10 100 5 4",
        "REST.GET.ACL t/d%253D1 \"GET /t?acl\" 200 - 10 - 5 4",
    ];
    let export = "bucket_name,requestdatetime,operation,key,request_uri,httpstatus,bytessent,objectsize,timestamp\n\
        lake,05/Jan/2026:10:00:01 +0000,REST.GET.OBJECT,t/d%253D1,GET /t,200,,100,2026/01/05\n\
        lake,05/Jan/2026:10:00:01 +0000,REST.GET.OBJECT,t/d%253D1,GET /t?partNumber=2,206,10,100,2026/01/05\n\
        lake,05/Jan/2026:10:00:01 +0000,REST.GET.ACL,t/d%253D1,GET /t?acl,200,10,,2026/01/05\n";
    let expected = read(log.iter().zip(0..).map(|(rest, id)| line(id, rest)).collect::<String>()).0;
    assert_eq!(read(export).0, expected);
    let renamed = export.replace("requestdatetime,operation", "at,op").replace("httpstatus", "rc");
    assert_eq!(read(renamed).0, expected);
}
