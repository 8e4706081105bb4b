//! A span as a format gives it, and what its attributes mean.

use super::value::Loose;
use crate::span::Kind;

const S3: &str = "S3";

#[derive(Default)]
pub(super) struct Draft<'a> {
    pub trace: u64,
    pub id: u64,
    pub parent: u64,
    pub start_us: Option<u64>,
    pub duration_us: Option<u64>,
    pub service: &'a str,
    pub operation: &'a str,
    pub kind: Kind,
    pub follows: bool,
    pub peer: &'a str,
    pub database: &'a str,
    pub rpc_service: &'a str,
    pub rpc_method: &'a str,
}

/// From a name in any format's spelling, or from OTLP's number.
pub(super) fn kind_of(value: &Loose<'_>) -> Kind {
    let name = value.text().trim_start_matches("SPAN_KIND_");
    let known =
        [(2, "server", Kind::Server), (3, "client", Kind::Client), (5, "consumer", Kind::Consumer)];
    let by_number = || value.whole().and_then(|number| known.iter().find(|it| it.0 == number));
    let by_name = known.iter().find(|it| name.eq_ignore_ascii_case(it.1));
    by_name.or_else(by_number).map_or(Kind::Other, |it| it.2)
}

impl<'a> Draft<'a> {
    pub fn take_attribute(&mut self, key: &str, value: &'a Loose<'a>) {
        match key {
            "span.kind" => self.kind = kind_of(value),
            "peer.service" | "service.peer.name" => self.peer = value.text(),
            "db.system" | "db.system.name" => self.database = value.text(),
            "rpc.service" | "aws.service" | "aws.service_name" => self.rpc_service = value.text(),
            "rpc.method" | "aws.operation" => self.rpc_method = value.text(),
            _ => {}
        }
    }

    /// The call to S3 that it is. Zipkin's servers lower the case of a name.
    fn s3_call(&self) -> Option<&str> {
        let after_s3 = |name: &'a str| {
            let (service, call) = name.split_at_checked(S3.len())?;
            call.strip_prefix(['.', '/']).filter(|_| service.eq_ignore_ascii_case(S3))
        };
        let is_s3 = |name: &&str| [S3, "Amazon S3"].iter().any(|it| it.eq_ignore_ascii_case(name));
        let method = if self.rpc_method.is_empty() { self.operation } else { self.rpc_method };
        let is_to_s3 = [self.rpc_service, self.peer].iter().any(is_s3);
        after_s3(self.rpc_method).or(after_s3(self.operation)).or(is_to_s3.then_some(method))
    }

    /// Its names for the service that it calls, and whether that is to read an object.
    pub fn target(&self) -> ([&str; 3], bool) {
        let call = self.s3_call();
        let peers = match self.kind {
            Kind::Server | Kind::Consumer => [""; 3],
            _ => [self.peer, self.database, call.map_or("", |_| S3)],
        };
        (peers, call.is_some_and(|call| call.eq_ignore_ascii_case("GetObject")))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_kind_is_a_name_or_a_number_however_that_is_written() {
        let kind = |json: &str| kind_of(&serde_json::from_str(json).unwrap());
        for json in [r#""SPAN_KIND_SERVER""#, r#""server""#, "2", "2.0", r#""2""#] {
            assert_eq!(kind(json), Kind::Server, "{json}");
        }
        assert_eq!(["1", "null", r#""internal""#].map(kind), [Kind::Other; 3]);
    }
}
