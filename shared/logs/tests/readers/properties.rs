//! For every format: what is written is read back, and no damage to it makes a reader panic or
//! lose count of a line.

use cachefit_logs::Format;
use cachefit_model::names::Named;
use cachefit_model::request::object_hash;
use proptest::prelude::*;

use super::*;

use crate::writers::{Read, write_log};

fn reads() -> impl Strategy<Value = Vec<Read>> {
    let read =
        (0..100_000_u64, "[a-z0-9][a-z0-9 ,;'\"%&<>=+é語/.-]{0,12}[a-z]", 1..4_000_000_000_u64);
    prop::collection::vec(read, 1..20).prop_map(|mut reads| {
        reads.sort();
        reads
            .into_iter()
            .map(|(second, key, size)| Read {
                time: 1_767_225_600 + second,
                key: key.replace('%', "% "),
                size,
            })
            .collect()
    })
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::with_cases(200) })]

    #[test]
    fn what_is_written_is_recognised_and_read_back(reads in reads()) {
        for &format in Format::ALL.iter().filter(|format| **format != Format::Parquet) {
            let (requests, account) = read(write_log(format, &reads));
            prop_assert_eq!(Vec::from_iter(account.formats), [format]);
            let found: Vec<_> = requests.iter().map(|it| (it.op, it.time_us / 1_000_000, it.size, it.length)).collect();
            prop_assert_eq!(found, reads.iter().map(|it| (Op::Get, it.time, it.size, it.size)).collect::<Vec<_>>(), "{}", format);
            let bucket: &[u8] = match format {
                Format::Ibm | Format::OracleGeneral | Format::AzureAnalytics | Format::AzureJson => continue,
                Format::Clf | Format::Csv | Format::Tsv | Format::JsonLines => b"",
                _ => b"lake",
            };
            prop_assert!(requests.iter().zip(&reads).all(|(request, read)| request.object == object_hash(bucket, read.key.as_bytes())), "{}", format);
        }
    }

    #[test]
    fn damage_never_panics_and_every_line_stays_accounted_for(
        reads in reads(),
        damage in prop::collection::vec((any::<prop::sample::Index>(), prop::sample::select(b"\n\" ,;\t[]{}-9e.%\\\xff\0".to_vec()), 0..3_usize), 1..12),
    ) {
        for &format in Format::ALL.iter().filter(|format| **format != Format::Parquet) {
            let mut log = write_log(format, &reads);
            for (place, byte, removed) in &damage {
                let at = place.index(log.len());
                log.splice(at..(at + removed).min(log.len()), [*byte]);
            }
            for format in [None, Some(format)] {
                // `try_read` asserts the accounting; a refusal must name the file.
                if let Err(error) = try_read(&log, &ReadOptions { format, ..ReadOptions::default() }) {
                    prop_assert!(error.to_string().starts_with("log: "));
                }
            }
        }
    }

    #[test]
    fn the_shortcut_for_plain_lines_agrees_with_the_general_way(
        lines in prop::collection::vec("[0-9]{1,11}(\\.[0-9]{0,9})?,(GET|GET|GET|PUT),[a \"]{0,2},[0-9]{0,2}(,[0-9]{0,2}){0,3}\r?", 1..30),
        header in prop::sample::select(vec!["time,op,key,size", "time,op,key,size,offset,length"]),
    ) {
        let [plain, general] = [header.to_owned(), header.to_uppercase()].map(|header| {
            try_read(format!("{header}\n1.5,GET,k,1\n{}\n", lines.join("\n")).as_bytes(), &ReadOptions::default()).unwrap()
        });
        prop_assert_eq!(plain, general);
    }
}
