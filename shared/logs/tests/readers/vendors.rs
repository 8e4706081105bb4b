//! What is particular to each vendor's format.

use cachefit_model::request::Op;

use super::*;

/// Operation, size if known, offset and length.
fn shapes(log: &str) -> Vec<(Op, Option<u64>, u64, u64)> {
    read(log)
        .0
        .iter()
        .map(|it| (it.op, it.size_known.then_some(it.size), it.offset, it.length))
        .collect()
}

#[test]
fn cloudfront_leaves_out_the_headers_and_knows_its_ranges() {
    let log = "#Version: 1.0\n#Fields: date time sc-bytes cs-method cs-uri-stem sc-status sc-content-len sc-range-start sc-range-end\n\
               2026-01-05\t10:00:00\t1400\tGET\t/a\t200\t1000\t-\t-\n2026-01-05\t10:00:01\t500\tGET\t/a\t206\t100\t300\t399\n";
    assert_eq!(shapes(log), [(Op::Get, Some(1000), 0, 1000), (Op::Get, None, 300, 100)]);
}

#[test]
fn cloudtrail_files_can_be_joined_and_failures_and_other_services_are_ignored() {
    let event = |name: &str, more: &str| {
        format!(
            r#"{{"Records":[{{"eventTime":"2026-01-05T10:00:00Z","eventName":"{name}","requestParameters":{{"bucketName":"b","key":"k"}},"additionalEventData":{{"bytesTransferredIn":7.0,"bytesTransferredOut":5}}{more}}}]}}"#
        )
    };
    let other = r#"{"Records":[{"eventTime":"2026-01-05T10:00:00Z","eventName":"AssumeRole","requestParameters":null}]}"#;
    let log = [
        event("GetObject", ""),
        event("GetObject", r#","errorCode":"NoSuchKey""#),
        other.to_owned(),
        event("PutObject", ""),
        event("CopyObject", ""),
    ];
    assert_eq!(
        shapes(&log.concat()),
        [(Op::Get, Some(5), 0, 5), (Op::Put, Some(7), 0, 7), (Op::Invalidate, None, 0, 0)]
    );
}

#[test]
fn gcs_metadata_reads_are_not_object_reads() {
    let row = |uri: &str, status: u32| {
        format!("1767607200000000,GET,{uri},{status},0,900,storage.objects.get,b,k\n")
    };
    let header = "time_micros,cs_method,cs_uri,sc_status,cs_bytes,sc_bytes,cs_operation,cs_bucket,cs_object\n".to_owned();
    let log = header
        + &row("/storage/v1/b/b/o/k", 200)
        + &row("/storage/v1/b/b/o/k?alt=media", 200)
        + &row("/download/storage/v1/b/b/o/k", 206);
    assert_eq!(shapes(&log), [(Op::Get, Some(900), 0, 900), (Op::GetAnywhere, None, 0, 900)]);
}

#[test]
fn azure_names_a_blob_by_its_key_or_else_by_its_url() {
    let by_key = r#"{"time":"2026-01-05T10:00:00.1234567Z","operationName":"GetBlob","statusCode":206,"properties":{"objectKey":"/acct/box/a b","responseBodySize":10,"downloadRange":"bytes=20-29"}}"#;
    let by_url = by_key.replace(
        r#""properties":{"objectKey":"/acct/box/a b","#,
        r#""uri":"https://acct.blob.core.windows.net:443/box/a%20b?sig=x","properties":{"#,
    );
    assert_eq!(shapes(by_key), [(Op::Get, None, 20, 10)]);
    assert_eq!(read(by_key).0, read(by_url).0);
}

#[test]
fn a_query_string_does_not_make_another_object() {
    let line = |target: &str| {
        format!(
            "192.0.2.1 - - [05/Jan/2026:03:00:00 -0700] \"GET {target} HTTP/1.1\" 200 10 \"-\" \"curl\"\n"
        )
    };
    assert_eq!(read(line("/a?sig=1")).0, read("time,key,size\n2026-01-05T10:00:00Z,a,10\n").0);
}
