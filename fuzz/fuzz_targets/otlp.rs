#![no_main]

use cachefit_fuzz::spans::{OTLP, read};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| read(&OTLP, bytes));
