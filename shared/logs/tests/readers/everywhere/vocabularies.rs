//! One event as each vendor's record.

use cachefit_logs::format_time;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Value, json};

use super::{Did, Event};

type Writer = fn(&Event) -> Value;

/// Each with its name, and whether it gives the size of a write.
pub const ALL: [(&str, bool, Writer); 12] = [
    ("s3", true, s3),
    ("cloudtrail", true, cloudtrail),
    ("cloudfront", false, cloudfront),
    ("gcs", true, gcs),
    ("azure", true, azure),
    ("log-analytics", true, log_analytics),
    ("minio", true, minio),
    ("ceph", true, ceph),
    ("caddy", true, caddy),
    ("proxy", true, proxy),
    ("nginx", false, nginx),
    ("table", true, table),
];

impl Event {
    /// The word for it among those for a GET, a PUT, a DELETE and a HEAD.
    fn word<'a>(&self, words: [&'a str; 4]) -> &'a str {
        words[self.did as usize % 4]
    }

    fn method(&self) -> &'static str {
        self.word(["GET", "PUT", "DELETE", "HEAD"])
    }

    fn status(&self) -> u32 {
        [200, 200, 204, 200, 404][self.did as usize]
    }

    fn sent(&self) -> u64 {
        [self.size, 0, 0, 0, 243][self.did as usize]
    }

    fn received(&self) -> u64 {
        if self.did == Did::Put { self.size } else { 0 }
    }

    fn error(&self) -> Option<&'static str> {
        (self.did == Did::FailedGet).then_some("NoSuchKey")
    }

    fn iso(&self) -> String {
        format_time(self.time)
    }

    fn encoded(&self) -> String {
        utf8_percent_encode(&self.key, NON_ALPHANUMERIC).to_string()
    }

    fn request_id(&self) -> String {
        format!("R{}", self.id)
    }
}

fn s3(it: &Event) -> Value {
    let time = jiff::Timestamp::from_second(it.time as i64).unwrap();
    json!({
        "bucket_name": "lake", "requestdatetime": time.strftime("%d/%b/%Y:%H:%M:%S +0000").to_string(),
        "requestid": it.request_id(), "operation": format!("REST.{}.OBJECT", it.method()),
        "key": it.encoded(), "httpstatus": it.status().to_string(), "errorcode": it.error(),
        "bytessent": Some(it.sent()).filter(|&sent| sent > 0), "objectsize": it.size,
        "totaltime": 200, "timestamp": time.strftime("%Y/%m/%d").to_string(),
    })
}

fn cloudtrail(it: &Event) -> Value {
    json!({
        "eventVersion": "1.11", "userIdentity": { "type": "IAMUser", "arn": "arn:aws:iam::1:user/a" },
        "eventTime": it.iso(), "eventName": it.word(["GetObject", "PutObject", "DeleteObject", "HeadObject"]),
        "errorCode": it.error(), "requestParameters": { "bucketName": "lake", "key": it.key, "Host": "lake.example" },
        "additionalEventData": { "bytesTransferredIn": it.received(), "bytesTransferredOut": it.sent() },
        "requestID": it.request_id(),
    })
}

fn cloudfront(it: &Event) -> Value {
    json!({
        "date": it.iso()[..10], "time": it.iso()[11..19], "sc-bytes": it.sent() + 400, "cs-method": it.method(),
        "cs(Host)": "cdn.example", "cs-uri-stem": format!("/{}", it.encoded()), "sc-status": it.status(),
        "time-taken": 0.2, "x-edge-request-id": it.request_id(), "sc-content-len": it.sent(),
    })
}

fn gcs(it: &Event) -> Value {
    json!({
        "time_micros": it.time * 1_000_000, "cs_method": it.method(), "cs_uri": format!("/lake/{}", it.encoded()),
        "sc_status": it.status(), "cs_bytes": it.received(), "sc_bytes": it.sent(), "time_taken_micros": 200,
        "cs_operation": format!("{}_Object", it.method()), "cs_bucket": "lake", "cs_object": it.key,
    })
}

const AZURE_CALLS: [&str; 4] = ["GetBlob", "PutBlob", "DeleteBlob", "GetBlobProperties"];

fn azure(it: &Event) -> Value {
    json!({
        "time": it.iso(), "operationName": it.word(AZURE_CALLS), "statusCode": it.status(), "durationMs": 200,
        "properties": { "objectKey": format!("/acct/lake/{}", it.key), "requestBodySize": it.received(), "responseBodySize": it.sent() },
    })
}

fn log_analytics(it: &Event) -> Value {
    json!({
        "TimeGenerated": it.iso(), "OperationName": it.word(AZURE_CALLS), "StatusCode": it.status().to_string(),
        "Uri": format!("https://acct.blob.example:443/lake/{}?sig={}", it.encoded(), it.id),
        "RequestBodySize": it.received(), "ResponseBodySize": it.sent(), "Type": "StorageBlobLogs",
    })
}

fn minio(it: &Event) -> Value {
    json!({
        "time": it.iso(), "requestID": it.request_id(),
        "api": { "name": it.word(["GetObject", "PutObject", "DeleteObject", "HeadObject"]), "bucket": "lake",
            "object": it.key, "statusCode": it.status(), "rx": it.received(), "tx": it.sent() },
    })
}

fn ceph(it: &Event) -> Value {
    json!({
        "bucket": "lake", "time": it.iso(), "operation": it.word(["get_obj", "put_obj", "delete_obj", "get_obj"]),
        "uri": format!("{} /lake/{} HTTP/1.1", it.method(), it.encoded()), "http_status": it.status().to_string(),
        "bytes_sent": it.sent(), "bytes_received": it.received(), "object_size": it.size, "trans_id": it.request_id(),
    })
}

/// It logs no failure, so one stands here as an operation of no concern.
fn proxy(it: &Event) -> Value {
    json!({
        "time": it.iso(), "op": if it.did == Did::FailedGet { "POST" } else { it.method() }, "bucket": "lake", "key": it.key,
        "size": it.size, "offset": 0, "length": it.sent(), "cachefit_id": it.request_id(),
    })
}

fn caddy(it: &Event) -> Value {
    json!({
        "ts": it.time, "request": { "method": it.method(), "host": "files.example", "uri": format!("/{}", it.encoded()) },
        "bytes_read": it.received(), "size": it.sent(), "status": it.status(),
    })
}

fn nginx(it: &Event) -> Value {
    json!({
        "request_time": 0.25, "time_iso8601": it.iso(), "status": it.status(), "body_bytes_sent": it.sent(),
        "request": format!("{} /{}?sig={} HTTP/1.1", it.method(), it.encoded(), it.id),
    })
}

fn table(it: &Event) -> Value {
    json!({ "timestamp": it.time * 1000, "op": it.method(), "key": it.key, "size": it.size, "error": it.error() })
}
