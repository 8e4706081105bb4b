#![no_main]

use cachefit_fuzz::spans::{ZIPKIN, read};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| read(&ZIPKIN, bytes));
