//! The flags about distributed traces.

use cachefit_spans::{Delay, Goal};
use clap::Args;

use super::Output;

/// What `slack` and `analyze` both ask of traces.
#[derive(Args, Clone, Default, PartialEq)]
#[command(next_help_heading = "Traces")]
pub(crate) struct Question {
    /// An end-to-end goal, such as p95=800ms or mean=200ms: finds how fast reads of objects must be
    #[arg(long, value_name = "GOAL")]
    pub slo: Option<Goal>,
    /// Only requests whose root's "SERVICE OPERATION" contains this; * stands for any text
    #[arg(long, value_name = "PATTERN")]
    pub endpoint: Vec<String>,
    /// Leave out such requests, as for health checks
    #[arg(long, value_name = "PATTERN")]
    pub exclude_endpoint: Vec<String>,
    /// The spans that read objects, in the same way [default: S3's GetObject]
    #[arg(long, value_name = "PATTERN")]
    pub read_span: Vec<String>,
}

#[derive(Args)]
pub(crate) struct Slack {
    /// The JSON of Jaeger, OTLP or Zipkin v2: files, folders, - for standard input, or s3://bucket/prefix
    #[arg(value_name = "TRACES", required = true)]
    pub traces: Vec<String>,
    /// Forecast with this time added to every call into a service from another, such as cart=40ms or S3=-25ms
    #[arg(long, value_name = "SERVICE=TIME")]
    pub delay: Vec<Delay>,
    #[command(flatten)]
    pub output: Output,
    #[command(flatten)]
    pub question: Question,
}

#[derive(Args)]
pub(crate) struct Traced {
    /// Distributed traces of the requests that make these reads; with --slo, they give DRAM its target
    #[arg(long, value_name = "PATH", help_heading = "Traces")]
    pub traces: Vec<String>,
    #[command(flatten)]
    pub question: Question,
}
