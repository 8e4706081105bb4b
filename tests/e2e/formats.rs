//! One workload gives the same curves in every format.

use std::sync::Arc;

use cachefit_logs::Format;
use cachefit_model::names::Named;
use parquet::data_type::{ByteArray, ByteArrayType, Int64Type};
use parquet::file::writer::SerializedFileWriter;

use crate::support::Folder;
use crate::writers::{Read, write_log};

/// With a timestamp column and the names of Athena's table for S3 access logs.
fn parquet(reads: &[Read]) -> Vec<u8> {
    let schema = "message log { required int64 RequestDateTime (TIMESTAMP_MILLIS); required binary key (UTF8); required int64 objectsize; }";
    let schema = Arc::new(parquet::schema::parser::parse_message_type(schema).unwrap());
    let properties = parquet::file::properties::WriterProperties::builder()
        .set_compression(parquet::basic::Compression::SNAPPY);
    let mut file =
        SerializedFileWriter::new(Vec::new(), schema, Arc::new(properties.build())).unwrap();
    for reads in reads.chunks(1000) {
        let mut group = file.next_row_group().unwrap();
        for number in
            [Some((|read| read.time * 1000) as fn(&Read) -> u64), None, Some(|read| read.size)]
        {
            let mut column = group.next_column().unwrap().unwrap();
            match number {
                Some(number) => column.typed::<Int64Type>().write_batch(
                    &reads.iter().map(|read| number(read) as i64).collect::<Vec<_>>(),
                    None,
                    None,
                ),
                None => column.typed::<ByteArrayType>().write_batch(
                    &reads.iter().map(|read| ByteArray::from(&*read.key)).collect::<Vec<_>>(),
                    None,
                    None,
                ),
            }
            .unwrap();
            column.close().unwrap();
        }
        group.close().unwrap();
    }
    file.into_inner().unwrap()
}

fn reads(folder: &Folder) -> Vec<Read> {
    let read = |row: &str| {
        let cells: Vec<_> = row.split(',').collect();
        Read {
            time: cells[0].parse().unwrap(),
            key: cells[2].to_owned(),
            size: cells[3].parse().unwrap(),
        }
    };
    folder.run("generate --requests 3000").lines().skip(1).map(read).collect()
}

#[test]
fn reads_give_the_same_curves_in_every_format() {
    let folder = Folder::new();
    let reads = reads(&folder);
    let curves = |&format: &Format| {
        folder.write(
            "log",
            if format == Format::Parquet { parquet(&reads) } else { write_log(format, &reads) },
        );
        let found = folder.json("curves log");
        assert_eq!(found["input"]["formats"], serde_json::json!([format]));
        assert_eq!(found["input"]["gets"], 3000);
        found["points"].clone()
    };
    let all: Vec<_> = Format::ALL.iter().map(curves).collect();
    assert!(all.iter().all(|points| *points == all[0]));
}

#[test]
fn writes_and_deletes_give_the_same_curves_as_csv_and_as_an_s3_log() {
    let folder = Folder::new();
    let [csv, s3] = ["csv", "s3"].map(|format| {
        folder.run(&format!("generate --workload write-heavy --days 30 --requests 5000 --format {format} --output log.gz"));
        folder.json("curves log.gz")
    });
    assert!(csv["input"]["deletes"].as_u64() > Some(0));
    assert_eq!(csv["points"], s3["points"]);
}

#[test]
fn a_damaged_parquet_file_is_read_or_refused_but_never_crashes() {
    let (folder, mut random) = (Folder::new(), fastrand::Rng::with_seed(1));
    let whole = parquet(&reads(&folder)[..50]);
    for _ in 0..60 {
        let mut damaged = whole.clone();
        damaged[random.usize(4..whole.len())] = random.u8(..);
        folder.write("log", damaged);
        let output = folder.command("curves log --sizes 1GiB").output().unwrap();
        let errors = String::from_utf8_lossy(&output.stderr);
        assert!(
            matches!(output.status.code(), Some(0 | 1)) && !errors.contains("panicked"),
            "{errors}"
        );
    }
}
