//! Tests that need the public traces or the Python tools are marked as ignored without them, so
//! that they show as skipped and never as passed.

fn main() {
    for (variable, cfg) in
        [("CACHEFIT_TEST_DATA", "test_data"), ("CACHEFIT_TEST_TOOLS", "test_tools")]
    {
        println!("cargo::rerun-if-env-changed={variable}");
        println!("cargo::rustc-check-cfg=cfg({cfg})");
        if std::env::var_os(variable).is_some_and(|value| !value.is_empty()) {
            println!("cargo::rustc-cfg={cfg}");
        }
    }
}
