#![no_main]

use cachefit_fuzz::{Format, read};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| read(Some(Format::CloudTrail), bytes));
