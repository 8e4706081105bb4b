//! One event as a line of each format.

use std::io::{self, Write};

use cachefit_logs::format_time;

use super::workloads::{Event, Op};

/// What a log tells of each read, beside its length.
#[derive(Clone, Copy)]
pub(super) struct Detail {
    pub offsets: bool,
    pub sizes: bool,
}

pub(super) const CSV_HEADER: &str = "time,op,key,size,offset,length";

pub(super) fn csv(out: &mut impl Write, time: u64, event: Event, detail: Detail) -> io::Result<()> {
    let Event { op, object, size, range, .. } = event;
    match (op, range) {
        (Op::Delete, _) => writeln!(out, "{time},DELETE,data/{object},,,"),
        (Op::Put, _) => writeln!(out, "{time},PUT,data/{object},{size},,"),
        (Op::Get, None) if detail.sizes => writeln!(out, "{time},GET,data/{object},{size},,"),
        (Op::Get, _) => {
            let (offset, length) = range.map_or((0, size), |range| (range.offset, range.length));
            let cell =
                |given: bool, value: u64| if given { value.to_string() } else { String::new() };
            let (size, offset) = (cell(detail.sizes, size), cell(detail.offsets, offset));
            writeln!(out, "{time},GET,data/{object},{size},{offset},{length}")
        }
    }
}

pub(super) fn oracle_general(out: &mut impl Write, time: u64, event: Event) -> io::Result<()> {
    if event.op != Op::Get {
        return Ok(());
    }
    let [time, size] =
        [time, event.size].map(|value| u32::try_from(value).unwrap_or(u32::MAX).to_le_bytes());
    [&time[..], &event.object.to_le_bytes(), &size, &(-1_i64).to_le_bytes()]
        .iter()
        .try_for_each(|field| out.write_all(field))
}

/// `number` becomes the request id.
pub(super) fn s3(
    out: &mut impl Write,
    number: u64,
    time: u64,
    Event { op, object, size, range, .. }: Event,
    detail: Detail,
) -> io::Result<()> {
    const MONTHS: &str = "JanFebMarAprMayJunJulAugSepOctNovDec";
    let iso = format_time(time);
    let month = iso
        .get(5..7)
        .and_then(|month| month.parse::<usize>().ok())
        .ok_or_else(|| io::Error::other("the time is out of range"))?;
    let (verb, owner, host) = (op.name(), "0123456789abcdef".repeat(4), "ExampleHostId".repeat(5));
    let (status, sent) = match (op, range) {
        (Op::Get, Some(range)) => (206, range.length.to_string()),
        (Op::Get, None) => (200, size.to_string()),
        (Op::Put, _) => (200, "-".to_owned()),
        (Op::Delete, _) => (204, "-".to_owned()),
    };
    let size = if op == Op::Get && !detail.sizes { "-".to_owned() } else { size.to_string() };
    writeln!(
        out,
        "{owner} example-lake [{}/{}/{}:{} +0000] 192.0.2.{} arn:aws:iam::111122223333:role/etl {number:016X} REST.{verb}.OBJECT data/{object} \
         \"{verb} /data/{object} HTTP/1.1\" {status} - {sent} {size} 21 9 \"-\" \"example-etl/1.0\" - {host}= SigV4 TLS_AES_128_GCM_SHA256 \
         AuthHeader example-lake.s3.amazonaws.com TLSv1.3 - -",
        &iso[8..10],
        &MONTHS[3 * month - 3..3 * month],
        &iso[..4],
        &iso[11..19],
        1 + range.map_or(number % 8, |range| range.client),
    )
}
