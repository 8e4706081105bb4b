//! The binary outside Lambda. Having a test here also makes Cargo build it for the end-to-end tests.

#[test]
fn run_by_hand_it_says_what_it_is() {
    let output =
        std::process::Command::new(env!("CARGO_BIN_EXE_coordinator")).env_clear().output().unwrap();
    assert!(
        !output.status.success()
            && String::from_utf8_lossy(&output.stderr).contains("This is a Lambda function")
    );
}
