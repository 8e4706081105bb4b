//! One scheduled run on the emulator, with folders for S3 and EFS. Prints what it used.
//!
//! `scheduled_run LOGS WORK TIME SETTINGS STORE`, beside built function binaries. The state is
//! priced as if on EFS if `STORE` is `efs`. With `-` for `TIME`, each line of standard input is the time of
//! a run, and is echoed when that has ended.

use anyhow::{Context, Result};
use cachefit::emulator::{Emulator, FunctionSpec};
use cachefit_platform::invoke::{FunctionName, Invoker};

fn main() -> Result<()> {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let [logs, work, time, settings, store] = <[String; 5]>::try_from(arguments)
        .ok()
        .context("expected LOGS WORK TIME SETTINGS STORE")?;
    let binaries =
        std::env::current_exe()?.ancestors().nth(2).context("no target folder")?.to_owned();
    let environment = [
        ("CACHEFIT_LOGS", &*logs),
        ("CACHEFIT_WORK", &work),
        ("CACHEFIT_STATE", &work),
        ("CACHEFIT_CONFIG", &settings),
        // Without an access point, nothing asks AWS about it.
        ("CACHEFIT_EFS_FILE_SYSTEM", if store == "efs" { "emulated" } else { "" }),
        ("AWS_EC2_METADATA_DISABLED", "true"),
        ("AWS_ACCESS_KEY_ID", "emulated"),
        ("AWS_SECRET_ACCESS_KEY", "emulated"),
        ("AWS_REGION", "us-east-1"),
    ];
    let spec = |name| FunctionSpec {
        environment: environment.map(|(name, value)| (name.to_owned(), value.to_owned())).to_vec(),
        ..FunctionSpec::new(name, binaries.join(name))
    };
    let emulator =
        Emulator::start(["coordinator", "minicache", "optimizer"].map(spec).to_vec(), 10)?;
    let run = |time: &str| {
        let event = serde_json::json!({ "time": time }).to_string();
        emulator.invoke(FunctionName::Coordinator, event.as_bytes())
    };
    if time == "-" {
        for time in std::io::stdin().lines() {
            let time = time?;
            run(&time)?;
            println!("{time}");
        }
        return Ok(());
    }
    run(&time)?;
    println!("{}", emulator.await_log_line("\"usage\"").context("the run logged no usage")?);
    Ok(())
}
