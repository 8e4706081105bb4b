#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| cachefit_fuzz::proxy::xml(bytes));
