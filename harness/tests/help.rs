//! The help. Having a test here also makes Cargo build the command for the end-to-end tests.

#[test]
fn the_help_of_each_main_command_has_examples() {
    for command in
        ["analyze", "curves", "backtest", "search", "slack", "export", "generate", "status"]
    {
        let output = std::process::Command::new(env!("CARGO_BIN_EXE_cachefit"))
            .args([command, "--help"])
            .output()
            .unwrap();
        assert!(
            String::from_utf8_lossy(&output.stdout).contains(&format!("\n  cachefit {command} ")),
            "{command}"
        );
    }
}
