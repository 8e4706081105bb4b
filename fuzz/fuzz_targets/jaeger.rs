#![no_main]

use cachefit_fuzz::spans::{JAEGER, read};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| read(&JAEGER, bytes));
