//! Logs whose fields are known by their place in a line. Each splits a line, and leaves what it
//! means to a vocabulary.

mod azure;
mod clf;
mod envoy;
mod ibm;
mod s3;
mod squid;

use crate::names::Fields;
use crate::options::{Format, ReadOptions};
use crate::record::{Sink, Skip};

/// A format whose lines stand alone.
#[derive(Clone, Copy)]
pub(crate) struct LineFormat {
    pub format: Format,
    /// What filters can go by.
    pub fields: Fields,
    pub parse: fn(&[u8], &mut Sink<'_>) -> Result<(), Skip>,
}

const ALL: [LineFormat; 6] = [
    LineFormat { format: Format::S3, fields: Fields::ALL, parse: s3::parse },
    LineFormat {
        format: Format::Clf,
        fields: Fields { requester: false, ..Fields::ALL },
        parse: envoy::parse,
    },
    LineFormat { format: Format::Clf, fields: Fields::ALL, parse: clf::parse },
    LineFormat { format: Format::AzureAnalytics, fields: Fields::ALL, parse: azure::parse },
    LineFormat {
        format: Format::Ibm,
        fields: Fields { key: true, ..Fields::NONE },
        parse: ibm::parse,
    },
    LineFormat {
        format: Format::Clf,
        fields: Fields { bucket: false, user_agent: false, ..Fields::ALL },
        parse: squid::parse,
    },
];

impl LineFormat {
    /// Each of `lines` votes for the first format that reads it, of those that can be `wanted`.
    pub fn recognise(lines: &[&[u8]], wanted: Option<Format>) -> Option<Self> {
        let (options, mut votes) = (ReadOptions::default(), [0_usize; ALL.len()]);
        let mut sink = Sink::new(&options, 0);
        for line in lines {
            let reads = |known: &Self| {
                wanted.is_none_or(|wanted| wanted == known.format)
                    && matches!((known.parse)(line, &mut sink), Ok(()) | Err(Skip::Ignored(_)))
            };
            if let Some(index) = ALL.iter().position(reads) {
                votes[index] += 1;
            }
        }
        let (mut best, votes) = ALL.into_iter().zip(votes).max_by_key(|(_, votes)| *votes)?;
        best.fields.bucket &= best.format != Format::Clf
            || lines.iter().any(|line| line.starts_with(b"[") || clf::has_host(line));
        (votes > 0).then_some(best)
    }

    pub fn named(format: Format) -> Option<Self> {
        ALL.into_iter().find(|known| {
            known.format == format && (format != Format::Clf || known.fields.requester)
        })
    }
}
