//! Writes whole-object reads in each format, as its vendor documents it.

use cachefit_logs::{Format, format_time};

#[derive(Debug)]
pub struct Read {
    pub time: u64,
    pub key: String,
    pub size: u64,
}

pub fn write_log(format: Format, reads: &[Read]) -> Vec<u8> {
    let header = match format {
        Format::Csv => "time,op,key,size\n",
        Format::Tsv => "size\tkey\ttimestamp\n",
        Format::CloudTrail => "{\"Records\":[",
        Format::CloudFront => {
            "#Version: 1.0\n#Fields: date time sc-bytes c-ip cs-method cs(Host) cs-uri-stem sc-status x-edge-request-id sc-content-len\n"
        }
        Format::Gcs => {
            "\"time_micros\",\"cs_method\",\"cs_uri\",\"sc_status\",\"cs_bytes\",\"sc_bytes\",\"s_request_id\",\"cs_operation\",\"cs_bucket\",\"cs_object\"\n"
        }
        _ => "",
    };
    let mut log = header.as_bytes().to_vec();
    for (id, Read { time, key, size }) in reads.iter().enumerate() {
        let iso = format_time(*time);
        let month =
            ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]
                [iso[5..7].parse::<usize>().unwrap() - 1];
        let (date, clock) = (&iso[..10], &iso[11..19]);
        let bracketed = format!("[{}/{month}/{}:{clock} +0000]", &iso[8..10], &iso[..4]);
        let url: String = key
            .bytes()
            .map(|it| {
                if it.is_ascii_alphanumeric() {
                    char::from(it).to_string()
                } else {
                    format!("%{it:02X}")
                }
            })
            .collect();
        let (quoted, json) =
            (format!("\"{}\"", key.replace('"', "\"\"")), key.replace('"', "\\\""));
        let html = key
            .replace('&', "&amp;")
            .replace('"', "&quot;")
            .replace('<', "&lt;")
            .replace('>', "&gt;");
        let number = cachefit_model::request::object_hash(b"", key.as_bytes());
        let line = match format {
            Format::Csv => {
                format!("{time},GET,{},{size}\n", if url == *key { key } else { &quoted })
            }
            Format::Tsv => format!("{size}\t{quoted}\t{iso}\n"),
            Format::JsonLines => {
                format!("{{\"time\":{time}000,\"key\":\"{json}\",\"size\":{size}}}\n")
            }
            Format::S3 => format!(
                "owner lake {bracketed} 192.0.2.1 - R{id} REST.GET.OBJECT {url} \"GET /{key} HTTP/1.1\" 200 - {size} {size} 5 4 \"-\" \"{key}\" -\n"
            ),
            Format::Clf => {
                format!("192.0.2.1 - - {bracketed} \"GET /{url} HTTP/1.1\" 200 {size}\n")
            }
            Format::CloudFront => format!(
                "{date}\t{clock}\t{}\t192.0.2.1\tGET\tlake\t/{url}\t200\tR{id}\t{size}\n",
                size + 400
            ),
            Format::Gcs => format!(
                "\"{time}000000\",\"GET\",\"/{url}\",\"200\",\"0\",\"{size}\",\"R{id}\",\"GET_Object\",\"lake\",{quoted}\n"
            ),
            Format::Ibm => {
                format!("{time}000 REST.GET.OBJECT {number:016x} {size} 0 {}\n", size - 1)
            }
            Format::AzureAnalytics => format!(
                "1.0;{iso};GetBlob;Success;200;9;8;anonymous;;acct;blob;\"https://acct.blob.core.windows.net/lake/{url}\";\"/acct/lake/{html}\";R{id};0;192.0.2.1:4362;2009-09-19;252;0;265;{size};0;;;;;;;;\n"
            ),
            Format::AzureJson => format!(
                "{{\"time\":\"{iso}\",\"operationName\":\"GetBlob\",\"statusCode\":200,\"correlationId\":\"R{id}\",\"properties\":{{\"objectKey\":\"/acct/lake/{json}\",\"responseBodySize\":{size}}}}}\n"
            ),
            Format::CloudTrail => format!(
                "{{\"eventTime\":\"{iso}\",\"eventName\":\"GetObject\",\"eventID\":\"R{id}\",\"requestParameters\":{{\"bucketName\":\"lake\",\"key\":\"{json}\"}},\"additionalEventData\":{{\"bytesTransferredOut\":{size}}}}}{}",
                if id + 1 == reads.len() { "]}" } else { "," }
            ),
            Format::OracleGeneral => {
                log.extend(
                    [
                        &(*time as u32).to_le_bytes()[..],
                        &number.to_le_bytes(),
                        &(*size as u32).to_le_bytes(),
                        &[0xff; 8],
                    ]
                    .concat(),
                );
                continue;
            }
            Format::Parquet => unreachable!("Parquet needs its own library"),
        };
        log.extend(line.bytes());
    }
    log
}
