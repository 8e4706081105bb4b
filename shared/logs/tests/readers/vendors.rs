//! What is particular to each vendor's format.

use cachefit_logs::{Filters, Selection};
use serde_json::json;

use super::*;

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

fn lines(records: impl IntoIterator<Item = serde_json::Value>) -> String {
    records.into_iter().map(|record| format!("{record}\n")).collect()
}

fn azure(second: u32, operation: &str, object: &str) -> serde_json::Value {
    json!({ "time": format!("2026-01-05T10:00:0{second}Z"), "operationName": operation, "statusCode": 200,
        "properties": { "objectKey": object, "responseBodySize": 10 } })
}

#[test]
fn two_azure_accounts_have_different_blobs_and_a_filter_may_name_either() {
    let log = lines([
        azure(0, "GetBlob", "/one/box/a"),
        azure(1, "GetBlob", "/two/box/a"),
        azure(2, "GetBlob", "/one/box/a"),
    ]);
    let only = |bucket: &str| {
        let buckets = Selection { include: vec![bucket.into()], exclude: Vec::new() };
        story_with(
            &log,
            &ReadOptions {
                filters: Filters { buckets, ..Filters::default() },
                ..ReadOptions::default()
            },
        )
    };
    assert_eq!([only("box"), only("two/box")], ["Get a, Get b, Get a", "Get a"]);
}

#[test]
fn an_azure_rename_changes_both_blobs_and_the_delete_of_a_snapshot_neither() {
    let mut rename = azure(2, "RenamePathFile", "/acct/box/new");
    rename["properties"]["sourceUri"] = json!("https://acct.dfs.example/box/old");
    let mut snapshot = azure(3, "DeleteBlob", "/acct/box/new");
    snapshot["uri"] = json!("https://acct.blob.example/box/new?snapshot=2026-01-01");
    let log = lines([
        azure(0, "GetBlob", "/acct/box/old"),
        azure(1, "ReadFile", "/acct/box/new"),
        rename,
        snapshot,
    ]);
    assert_eq!(story(&log), "Get a, Get b, Invalidate b, Delete a");
}

#[test]
fn a_gcs_copy_changes_its_destination_and_a_move_its_source_too() {
    let row = |second: u32, operation: &str, uri: &str, key: &str| {
        format!("176760720{second}000000,POST,{uri},200,0,9,storage.objects.{operation},b,{key}\n")
    };
    let log = "time_micros,cs_method,cs_uri,sc_status,cs_bytes,sc_bytes,cs_operation,cs_bucket,cs_object\n".to_owned()
        + &row(0, "get", "/b/x", "x")
        + &row(1, "get", "/b/d/y", "d/y")
        + &row(2, "rewrite", "/storage/v1/b/b/o/x/rewriteTo/b/b/o/d%2Fy?alt=json", "x")
        + &row(3, "move", "/storage/v1/b/b/o/d%2Fy/moveTo/o/x", "x");
    assert_eq!(story(&log), "Get a, Get b, Invalidate b, Invalidate a, Delete b");
}

fn trail(name: &str, id: &str) -> serde_json::Value {
    json!({ "eventTime": "2026-01-05T10:00:00Z", "eventSource": "s3.amazonaws.com", "eventName": name, "eventID": id,
        "requestParameters": { "bucketName": "b", "key": "d/k" }, "additionalEventData": { "bytesTransferredOut": 5 } })
}

#[test]
fn a_request_that_cloudtrail_logs_for_two_accounts_counts_once() {
    for field in ["sharedEventID", "requestID"] {
        let events = [("1", "x"), ("2", "x"), ("3", "y")].map(|(id, shared)| {
            let mut event = trail("GetObject", id);
            event[field] = json!(shared);
            event
        });
        assert_eq!(story(&lines(events)), "Get a, Get a");
    }
}

#[test]
fn cloudtrail_names_the_keys_of_a_batch_delete_as_resources() {
    let mut one_of_batch = trail("DeleteObject", "2");
    one_of_batch["requestParameters"] = json!(null);
    one_of_batch["resources"] = json!([{ "type": "AWS::S3::Bucket", "ARN": "arn:aws:s3:::b" }, { "ARN": "arn:aws:s3:::b/d/k" }]);
    let mut of_version = trail("DeleteObject", "3");
    of_version["requestParameters"]["versionId"] = json!("v1");
    let log =
        lines([trail("GetObject", "1"), trail("DeleteObjects", "4"), of_version, one_of_batch]);
    assert_eq!(story(&log), "Get a, Delete a");
}

#[test]
fn a_trail_may_begin_with_a_megabyte_of_other_services() {
    let other = json!({ "eventVersion": "1.11", "eventTime": "2026-01-05T09:00:00Z", "eventName": "Decrypt", "requestParameters": { "name": "n", "size": 1 } });
    let log = lines(std::iter::repeat_n(other, 10_000).chain([trail("GetObject", "1")]));
    assert_eq!(shapes(&log), [(Op::Get, Some(5), 0, 5)]);
}

#[test]
fn cloudfront_may_change_its_fields_within_a_file_of_many_chunks() {
    let old = "#Fields: date time sc-bytes cs-method cs-uri-stem sc-status\n".to_owned()
        + &"2026-01-05\t10:00:00\t7\tGET\t/a\t200\n".repeat(40_000);
    let new = "#Fields: timestamp(ms) sc-status cs-uri-stem cs-method sc-content-len sc-bytes\n"
        .to_owned()
        + &"1767607201000 200 /a GET 5 405\n".repeat(80_000);
    let lengths: Vec<_> = shapes(&(old + &new)).iter().map(|shape| shape.3).collect();
    assert_eq!(lengths, [vec![7; 40_000], vec![5; 80_000]].concat());
}

#[test]
fn minio_gives_ranges_and_batches() {
    let record = |api: serde_json::Value, headers| json!({ "time": "2026-01-05T10:00:00Z", "api": api, "responseHeader": headers });
    let log = lines([
        record(
            json!({ "name": "GetObject", "bucket": "b", "object": "k", "statusCode": 206, "tx": 410 }),
            json!({ "Content-Length": "10", "Content-Range": "bytes 20-29/99" }),
        ),
        record(
            json!({ "name": "DeleteMultipleObjects", "bucket": "b", "objects": [{ "objectName": "j" }, { "objectName": "k" }], "statusCode": 200, "tx": 9 }),
            json!({}),
        ),
    ]);
    assert_eq!(
        (shapes(&log)[0], &*story(&log)),
        ((Op::Get, Some(99), 20, 10), "Get a, Delete a, Delete b")
    );
}

#[test]
fn the_proxys_log_tells_versions_apart_and_refuses_a_read_past_the_end() {
    let read = |id: u32, version: Option<&str>, offset: u32| json!({ "time": "2026-01-05T10:00:00Z", "op": "GET", "bucket": "b", "key": "k", "version_id": version, "size": 99, "offset": offset, "length": 10, "cachefit_id": id });
    let log =
        lines([read(1, None, 20), read(2, Some("v"), 0), read(3, None, 89), read(3, None, 89)]);
    assert_eq!(
        (shapes(&log)[0], &*story(&log)),
        ((Op::Get, Some(99), 20, 10), "Get a, Get b, Get a")
    );
    assert_eq!(super::read(lines([read(1, None, 89), read(2, None, 90)])).1.malformed_lines, 1);
}

#[test]
fn ceph_logs_a_head_as_a_get_and_a_part_as_a_put() {
    let record = |operation: &str, uri: &str, sent: u32| json!({ "bucket": "b", "time": "2026-01-05T10:00:00Z", "operation": operation, "uri": format!("{uri} HTTP/1.1"), "http_status": "200", "bytes_sent": sent, "object_size": 9 });
    let log = lines([
        record("get_obj", "GET /b/k%20", 9),
        record("get_obj", "HEAD /b/k%20", 0),
        record("put_obj", "PUT /b/k%20?uploadId=2&partNumber=1", 0),
        record("complete_multipart", "POST /k%20?uploadId=2", 200),
    ]);
    assert_eq!(story(&log), "Get a, Invalidate a");
}
