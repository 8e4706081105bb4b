//! The flags of `export`.

use cachefit_platform::settings::Value;
use clap::{Args, ValueEnum};

#[derive(Clone, Copy, ValueEnum)]
pub(crate) enum OtherCache {
    Nginx,
    Mountpoint,
    Juicefs,
    Rclone,
    Alluxio,
}

#[derive(Args)]
pub(crate) struct Export {
    /// The cache that you run
    #[arg(ignore_case = true)]
    pub cache: OtherCache,
    /// What analyze --json printed, - for standard input, a --state folder or a stack's work bucket
    #[arg(value_name = "RECOMMENDATION")]
    pub location: String,
    /// Where that cache keeps its data
    #[arg(long, value_name = "DIR", default_value = "/var/cache/cachefit", value_parser = plain_path)]
    pub cache_dir: String,
    /// Dollars per GB-month of its disk
    #[arg(long, value_name = "USD", default_value = "0.08", value_parser = <f64 as Value>::parse)]
    pub disk_price: f64,
}

/// One that means the same to a shell, to nginx and in a properties file.
fn plain_path(text: &str) -> Result<String, &'static str> {
    let is_plain = |letter: char| letter.is_ascii_alphanumeric() || "/._-".contains(letter);
    match text.starts_with('/') && text.chars().all(is_plain) {
        true => Ok(text.to_owned()),
        false => Err("expected an absolute path of letters, digits, dots, dashes and underscores"),
    }
}
