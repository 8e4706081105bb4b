//! The command line. Settings get their flags from the one table that defines them.

mod export;
mod generate;
mod traces;

use std::path::PathBuf;

use anyhow::Context;
use cachefit_logs::printable;
use cachefit_model::names::Named;
use cachefit_platform::invoke::FunctionName;
use cachefit_platform::settings::{About, Arity, Given, SETTINGS, Settings, Size, Value};
use clap::{
    Arg, ArgAction, ArgMatches, Args, CommandFactory, FromArgMatches, Parser, Subcommand, ValueEnum,
};

use crate::{flags, terminal};
pub(crate) use export::{Export, OtherCache};
pub(crate) use generate::Generate;
pub(crate) use traces::{Question, Slack, Traced};

/// Says how large a cache in front of remote object storage should be, and what it would save.
#[derive(Parser)]
#[command(
    name = "cachefit",
    version,
    max_term_width = 100,
    after_help = "\
Examples:
  cachefit demo
  cachefit analyze s3://my-logs/access/ --report advice.html
  cachefit backtest logs/ --prices cross-region"
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Generate a workload and run all three functions on the emulated Lambda runtime
    Demo {
        #[command(flatten)]
        common: Common,
    },
    /// Recommend an object-storage cache and a DRAM cluster
    #[command(after_help = "\
Examples:
  cachefit analyze access.log.gz
  cachefit analyze logs/ --exclude-cidr 10.0.0.0/8 --report advice.html
  cachefit analyze logs/ --state .cachefit --json
  cachefit analyze logs/ --traces traces/ --slo p95=800ms")]
    Analyze {
        /// Files, folders, - for standard input, or s3://bucket/prefix
        #[arg(value_name = "LOG", required_unless_present = "roll_back")]
        logs: Vec<String>,
        #[command(flatten)]
        state: State,
        #[command(flatten)]
        common: Common,
        #[command(flatten)]
        traced: Traced,
    },
    /// Count misses and miss bytes by cache size, over the whole log
    #[command(after_help = "\
Examples:
  cachefit curves log.csv --sizes 1GiB,10GiB --sample-rate 1
  cachefit curves log.csv --policy lru,sieve,s3fifo --csv")]
    Curves {
        #[command(flatten)]
        logs: Logs,
        /// The cache sizes; by default, from 1 MiB to all the data
        #[arg(long, value_name = "LIST", value_delimiter = ',', value_parser = |text: &str| Size::parse(text.trim()).map(|size| size.0))]
        sizes: Vec<u64>,
        /// Print CSV
        #[arg(long, conflicts_with = "json")]
        csv: bool,
        #[command(flatten)]
        common: Common,
    },
    /// Show what each strategy would have cost on the log
    #[command(after_help = "\
Examples:
  cachefit backtest logs/ --report backtest.html
  cachefit backtest log.csv --strategies no-cache,auto,oracle --egress-price 0.02")]
    Backtest {
        #[command(flatten)]
        logs: Logs,
        #[command(flatten)]
        common: Common,
    },
    /// Find the best trade-offs of cost, latency and bytes fetched over many configurations
    #[command(after_help = "\
Examples:
  cachefit search log.csv --max-latency-ms 150 --write-config best.toml
  cachefit search log.csv --block-sizes 64KiB,1MiB --dram-nodes 0")]
    Search {
        #[command(flatten)]
        logs: Logs,
        /// Write the best configuration as a file for --config
        #[arg(long, value_name = "FILE")]
        write_config: Option<PathBuf>,
        #[command(flatten)]
        common: Common,
    },
    /// Show each call's slack in distributed traces, and forecast end-to-end latency
    #[command(after_help = "\
Examples:
  cachefit slack traces.json --report slack.html
  cachefit slack traces/ --delay cart=40ms --delay S3=-25ms
  cachefit slack traces/ --endpoint checkout --slo p95=800ms")]
    Slack(Slack),
    /// Print the latest recommendation of a deployed stack or a state folder
    #[command(after_help = "\
Examples:
  cachefit status s3://my-work-bucket
  cachefit status .cachefit")]
    Status {
        /// The stack's work bucket, the folder given to --state, or a recommendation's file
        #[arg(value_name = "s3://BUCKET|DIR")]
        location: String,
        #[command(flatten)]
        output: Output,
    },
    /// Print a recommendation as the settings of a cache that you already run
    #[command(after_help = "\
Examples:
  cachefit analyze logs/ --json | cachefit export nginx -
  cachefit export rclone s3://my-work-bucket")]
    Export(Export),
    /// Write a synthetic log; the same options always give the same one
    #[command(
        after_help = "Example:\n  cachefit generate --workload short-lived --days 30 --output log.csv.gz"
    )]
    Generate(Generate),
    /// Print a settings file with every default
    Config,
    /// Print the JSON Schema of a recommendation
    Schema,
    /// Print a completion script for a shell
    #[command(after_help = "Example:\n  source <(cachefit completions bash)")]
    Completions { shell: clap_complete::Shell },
    /// Serve one function to a Lambda runtime
    #[command(hide = true)]
    Function {
        #[arg(value_parser = |name: &str| FunctionName::ALL.iter().copied().find(|it| it.name() == name).ok_or("no such function"))]
        name: FunctionName,
    },
}

#[derive(Args)]
pub(crate) struct Logs {
    /// Files, folders, - for standard input, or s3://bucket/prefix
    #[arg(value_name = "LOG", required = true)]
    pub logs: Vec<String>,
}

#[derive(Args)]
pub(crate) struct State {
    /// Keep state here, and go on from it with whatever is new in the logs
    #[arg(id = "state", long, value_name = "DIR")]
    pub folder: Option<PathBuf>,
    /// First undo the last run that changed the state, and leave out the logs that it read
    #[arg(long, requires = "state")]
    pub roll_back: bool,
    /// Leave out records that are older than the state can take, instead of refusing their logs
    #[arg(long, requires = "state")]
    pub skip_older: bool,
}

#[derive(Args)]
pub(crate) struct Output {
    /// Print one JSON object
    #[arg(long)]
    pub json: bool,
    /// Also write a self-contained HTML report
    #[arg(long, value_name = "FILE")]
    pub report: Option<PathBuf>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub(crate) enum RuntimeName {
    InProcess,
    Lambda,
}

#[derive(Args)]
pub(crate) struct Common {
    #[command(flatten)]
    pub output: Output,
    /// A TOML file of settings, which flags override; see `cachefit config`
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Run the functions in this process (the default), or each in its own on an emulated Lambda
    #[arg(long, value_name = "NAME", help_heading = "Running")]
    pub runtime: Option<RuntimeName>,
    /// Emulate Lambda with the output of `cargo lambda build`, such as target/lambda
    #[arg(long, value_name = "DIR", help_heading = "Running")]
    pub artifacts: Option<PathBuf>,
    #[command(flatten)]
    flags: SettingFlags,
}

impl Common {
    /// The file's settings, then the flags'.
    pub fn settings(&self) -> anyhow::Result<Settings> {
        let mut given = Given::default();
        if let Some(path) = &self.config {
            let name = || printable(&path.to_string_lossy());
            let text = std::fs::read_to_string(path)
                .with_context(|| format!("cannot read {} as UTF-8 text", name()))?;
            given.read_toml(&text).with_context(name)?;
        }
        // A price list given as a flag overrides the file's egress price too.
        if self.flags.0.iter().any(|(name, _)| *name == "prices") {
            given.set("egress_price", vec![String::new()])?;
        }
        for (name, texts) in &self.flags.0 {
            given.set(name, texts.clone())?;
        }
        Ok(given.settings()?)
    }

    /// Warns of each flag that `command` ignores. A file may hold settings for any command.
    pub fn warn_of_idle_flags(&self, command: &str, settings: &Settings, has_state: bool) {
        let typed =
            SETTINGS.iter().filter(|about| self.flags.0.iter().any(|flag| flag.0 == about.name));
        for warning in typed.filter_map(|about| flags::warning(command, about, settings, has_state))
        {
            terminal::warn(&warning);
        }
    }

    /// Sets `name` as a flag would, unless a flag or the file does.
    pub fn set_by_default(&mut self, name: &'static str, value: &str) -> anyhow::Result<()> {
        if !self.settings()?.is_set(name) {
            self.flags.0.push((name, vec![value.to_owned()]));
        }
        Ok(())
    }
}

struct SettingFlags(Vec<(&'static str, Vec<String>)>);

/// A setting's help, with its choices.
pub(crate) fn describe(about: &About) -> String {
    match (about.choices)().join(", ") {
        choices if choices.is_empty() => about.help.to_owned(),
        choices => format!("{} [{choices}]", about.help),
    }
}

impl Args for SettingFlags {
    fn augment_args(command: clap::Command) -> clap::Command {
        let name = command.get_name().to_owned();
        command.args(SETTINGS.iter().map(|about| {
            let flag = Arg::new(about.name)
                .long(about.name.replace('_', "-"))
                .help_heading(format!("{:?}", about.section));
            let flag = flag
                .hide(!flags::is_shown_by(&name, about))
                .action(ArgAction::Append)
                .allow_negative_numbers(about.arity != Arity::Switch);
            match (about.arity, about.default) {
                (Arity::Switch, _) => {
                    flag.help(about.help).num_args(0).default_missing_value("true")
                }
                (_, "") => flag.value_name(about.value_name).help(describe(about)),
                (_, default) => flag
                    .value_name(about.value_name)
                    .help(format!("{} [default: {default}]", describe(about))),
            }
        }))
    }

    fn augment_args_for_update(command: clap::Command) -> clap::Command {
        Self::augment_args(command)
    }
}

impl FromArgMatches for SettingFlags {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let typed = |about: &About| {
            Some((about.name, matches.get_many::<String>(about.name)?.cloned().collect()))
        };
        Ok(Self(SETTINGS.iter().filter_map(typed).collect()))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|flags| *self = flags)
    }
}

pub(crate) fn parse() -> Command {
    Cli::parse().command
}

pub(crate) fn definition() -> clap::Command {
    Cli::command()
}
