//! libCacheSim's oracleGeneral: little-endian u32 seconds, u64 id, u32 size and i64 next access.

use cachefit_model::units::MICROS;

use super::parser::{About, Parser, Place};
use crate::input::ORACLE_RECORD_BYTES as RECORD_BYTES;
use crate::names::{Fields, Names};
use crate::options::Format;
use crate::record::{Action, Sink};

pub(crate) struct OracleGeneral;

impl Parser for OracleGeneral {
    fn about(&self) -> About {
        About::of(Format::OracleGeneral, Fields::NONE)
    }

    fn parse(&self, chunk: &[u8], _: Place<'_>, sink: &mut Sink<'_>) {
        let (records, rest) = chunk.as_chunks::<RECORD_BYTES>();
        for record in records {
            let number = |at: usize| {
                u64::from(u32::from_le_bytes([
                    record[at],
                    record[at + 1],
                    record[at + 2],
                    record[at + 3],
                ]))
            };
            let names = Names { key: &record[4..12], ..Names::default() };
            let outcome = sink.request(number(0) * MICROS, Action::whole(number(12)), &names);
            sink.end_line(outcome);
        }
        if !rest.is_empty() {
            sink.end_line(Err("the last record is cut short".into()));
        }
    }

    fn last_boundary(&self, bytes: &[u8]) -> Option<usize> {
        Some(bytes.len() - bytes.len() % RECORD_BYTES)
    }

    fn first_boundary(&self, bytes: &[u8], from: usize) -> (usize, u64) {
        (from.next_multiple_of(RECORD_BYTES).min(bytes.len()), from.div_ceil(RECORD_BYTES) as u64)
    }
}
