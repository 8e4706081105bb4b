//! Any records, in each container.

use serde_json::{Map, Value, json};

/// Each container that can hold `records`, with its name.
pub fn all(records: &[Value]) -> Vec<(&'static str, Vec<u8>)> {
    let each = |line: &dyn Fn(&Value) -> String| records.iter().map(line).collect::<String>();
    let events: Vec<_> = records.iter().map(|it| json!({ "id": "1", "timestamp": 1_500_000_000_001_u64, "message": it.to_string() })).collect();
    let cells = |record: &Value| {
        Value::from_iter(members(record).map(|(name, it)| json!({ name: printed(it) })))
    };
    let flat: Vec<_> = records.iter().map(flattened).collect();
    let texts = [
        ("lines", each(&|it| format!("{it}\n"))),
        ("an indented array", format!("{:#}", json!(records))),
        ("Records", json!({ "Records": records }).to_string()),
        ("Firehose", each(&|it| json!({ "id": "e", "time": "2020-01-01T00:00:01Z", "detail": it }).to_string())),
        ("a CloudWatch export", each(&|it| format!("2020-01-01T00:00:01.000Z {it}\n"))),
        ("filter-log-events", format!("{:#}", json!({ "events": events, "searchedLogStreams": [{ "a": "}" }] }))),
        ("a subscription", events.chunks(2).map(|it| json!({ "messageType": "DATA_MESSAGE", "subscriptionFilters": ["f"], "logEvents": it }).to_string()).collect()),
        ("Lake's rows", json!({ "QueryStatus": "FINISHED", "QueryResultRows": Value::from_iter(records.iter().map(cells)) }).to_string()),
        ("CSV with JSON cells", delimited(records, ',', text)),
        ("CSV with printed structs", delimited(records, ',', printed)),
        ("flat CSV", delimited(&flat, ';', text)),
        ("flat TSV", delimited(&flat, '\t', text)),
    ];
    let mut logs: Vec<_> = texts.into_iter().map(|(name, log)| (name, log.into_bytes())).collect();
    let names: Vec<_> = members(&flat[0]).map(|it| &**it.0).collect();
    let row = |it: &Value| {
        members(it)
            .map(|it| if it.1.is_null() { "-".into() } else { text(it.1) })
            .collect::<Vec<_>>()
            .join("\t")
            + "\n"
    };
    logs.push((
        "W3C",
        format!("#Fields: {}\n{}", names.join(" "), flat.iter().map(row).collect::<String>())
            .into(),
    ));
    #[cfg(feature = "parquet")]
    logs.extend(columnar::all(records));
    logs
}

fn members(record: &Value) -> impl Iterator<Item = (&String, &Value)> {
    record.as_object().into_iter().flatten()
}

fn text(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) => text.clone(),
        other => other.to_string(),
    }
}

/// As Athena prints a struct. A value with `, name=` in it cannot be printed so, and stays JSON.
fn printed(value: &Value) -> String {
    let is_unclear =
        |(_, it): (&String, &Value)| text(it).split(", ").skip(1).any(|rest| rest.contains('='));
    if !value.is_object() || members(value).any(is_unclear) {
        return text(value);
    }
    let pairs: Vec<_> =
        members(value).map(|(name, it)| format!("{}={}", name.to_lowercase(), text(it))).collect();
    format!("{{{}}}", pairs.join(", "))
}

fn flattened(record: &Value) -> Value {
    let mut flat = Map::new();
    for (name, value) in members(record) {
        match value {
            Value::Object(inner) => {
                flat.extend(inner.iter().map(|it| (format!("{name}.{}", it.0), it.1.clone())))
            }
            _ => _ = flat.insert(name.clone(), value.clone()),
        }
    }
    flat.into()
}

fn delimited(records: &[Value], delimiter: char, cell: fn(&Value) -> String) -> String {
    let line = |cells: Vec<String>| {
        let quoted = cells.iter().map(|cell| format!("\"{}\"", cell.replace('"', "\"\"")));
        quoted.collect::<Vec<_>>().join(&delimiter.to_string()) + "\n"
    };
    let rows = records.iter().map(|record| line(members(record).map(|it| cell(it.1)).collect()));
    line(members(&records[0]).map(|it| it.0.to_lowercase()).collect()) + &rows.collect::<String>()
}

#[cfg(feature = "parquet")]
mod columnar {
    use std::sync::Arc;

    use parquet::basic::{BrotliLevel, Compression, LogicalType, Repetition, Type as Physical};
    use parquet::data_type::{ByteArray, ByteArrayType};
    use parquet::file::properties::WriterProperties;
    use parquet::file::writer::SerializedFileWriter;
    use parquet::schema::types::Type;

    use super::*;

    pub fn all(records: &[Value]) -> [(&'static str, Vec<u8>); 2] {
        [
            ("Parquet with LZ4", file(records, Compression::LZ4_RAW)),
            ("Parquet with Brotli", file(records, Compression::BROTLI(BrotliLevel::default()))),
        ]
    }

    fn schema(name: &str, value: &Value) -> Arc<Type> {
        let fields = members(value).map(|(name, it)| schema(name, it)).collect();
        Arc::new(
            match value.is_object() {
                true => Type::group_type_builder(name)
                    .with_repetition(Repetition::REQUIRED)
                    .with_fields(fields)
                    .build(),
                false => Type::primitive_type_builder(name, Physical::BYTE_ARRAY)
                    .with_repetition(Repetition::REQUIRED)
                    .with_logical_type(Some(LogicalType::String))
                    .build(),
            }
            .unwrap(),
        )
    }

    fn file(records: &[Value], compression: Compression) -> Vec<u8> {
        let properties = Arc::new(WriterProperties::builder().set_compression(compression).build());
        let mut file =
            SerializedFileWriter::new(Vec::new(), schema("log", &records[0]), properties).unwrap();
        let (flat, mut group) =
            (Vec::from_iter(records.iter().map(flattened)), file.next_row_group().unwrap());
        for (name, _) in members(&flat[0]) {
            let cells: Vec<_> =
                flat.iter().map(|record| ByteArray::from(&*text(&record[name]))).collect();
            let mut column = group.next_column().unwrap().unwrap();
            column.typed::<ByteArrayType>().write_batch(&cells, None, None).unwrap();
            column.close().unwrap();
        }
        group.close().unwrap();
        file.into_inner().unwrap()
    }
}
