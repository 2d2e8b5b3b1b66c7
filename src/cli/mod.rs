//! The command line. Each command has a file, and the other files are what they share.

mod api;
mod captured;
mod check;
mod consumers;
mod dead_letters;
mod destinations;
mod entry;
mod events;
mod init;
mod input;
mod link;
mod listen;
mod output;
mod progress;
mod providers;
mod refusals;
mod rejected;
mod send;
mod serve;
mod sources;
mod tail;
mod verify;

use std::ffi::OsString;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::{Args, CommandFactory, Parser, Subcommand, ValueEnum};

use self::output::Format;
use crate::config::{Reader, Settings};
use crate::nats::become_nats_server;
use crate::source::{Mode, config_schema, provider_schema};

const DEFAULT_CONFIG: &str = "config.yaml";
/// Is used if there is none of the default name.
const OTHER_CONFIG: &str = "config.yml";

/// Receives webhooks, verifies them, drops repeats and publishes them to NATS.
#[derive(Parser)]
#[command(
    name = "hookweir",
    version,
    after_help = "Start with: hookweir init && hookweir serve --dev"
)]
struct Cli {
    #[command(flatten)]
    common: Common,
    #[command(subcommand)]
    command: Command,
}

#[derive(Args)]
#[command(next_help_heading = "Options for every command")]
struct Common {
    /// The config file
    #[arg(
        long,
        global = true,
        env = "HOOKWEIR_CONFIG",
        default_value = DEFAULT_CONFIG,
        value_name = "FILE"
    )]
    config: PathBuf,
    /// Print JSON
    #[arg(long, global = true)]
    json: bool,
}

#[derive(Subcommand)]
enum Command {
    Serve(serve::Serve),
    Check(check::Check),
    Init(init::Init),
    Send(send::Send),
    Verify(verify::Verify),
    Tail(tail::Tail),
    Listen(listen::Listen),
    #[command(subcommand)]
    Providers(providers::Providers),
    #[command(subcommand)]
    Sources(sources::Sources),
    #[command(subcommand)]
    Events(events::Events),
    #[command(subcommand)]
    Consumers(consumers::Consumers),
    #[command(subcommand)]
    Destinations(destinations::Destinations),
    #[command(subcommand)]
    DeadLetters(dead_letters::DeadLetters),
    #[command(subcommand)]
    Rejected(rejected::Rejected),
    #[command(subcommand)]
    Refusals(refusals::Refusals),
    /// Print the JSON Schema of the config or of provider files, for editors
    Schema {
        file: SchemaOf,
    },
    /// Print completions for a shell
    Completions {
        shell: clap_complete::Shell,
    },
    #[command(hide = true)]
    NatsChild {
        parent: i32,
        #[arg(trailing_var_arg = true, allow_hyphen_values = true)]
        arguments: Vec<OsString>,
    },
}

#[derive(Clone, Copy, ValueEnum)]
enum SchemaOf {
    Config,
    Provider,
}

/// A failure that the command has already explained.
#[derive(Debug, thiserror::Error)]
#[error("failed")]
struct Explained;

impl Common {
    fn format(&self) -> Format {
        if self.json {
            Format::Json
        } else {
            Format::Text
        }
    }

    /// The top level of the config. With the reader, a command looks up only the secrets that it
    /// needs, so the others may be unset.
    fn settings(&self) -> anyhow::Result<(Settings, Reader)> {
        let mut reader = Reader::default();
        let settings = Mode::Client.settings(&self.config, &mut reader)?;
        reader.finish()?;
        Ok((settings, reader))
    }
}

pub fn main() -> ExitCode {
    match run(Cli::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        // Whoever read the output, such as `head`, has had enough.
        Err(error) if is_broken_pipe(&error) => ExitCode::SUCCESS,
        Err(error) if error.is::<Explained>() => ExitCode::FAILURE,
        Err(error) => {
            for line in format!("{error:#}").lines() {
                output::note(&format!("error: {line}"));
            }
            ExitCode::FAILURE
        }
    }
}

fn is_broken_pipe(error: &anyhow::Error) -> bool {
    let error = error.downcast_ref::<io::Error>();
    error.is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
}

fn run(cli: Cli) -> anyhow::Result<()> {
    let mut common = cli.common;
    if common.config.as_os_str() == DEFAULT_CONFIG
        && !common.config.exists()
        && Path::new(OTHER_CONFIG).exists()
    {
        common.config = OTHER_CONFIG.into();
    }
    let _ = rustls::crypto::aws_lc_rs::default_provider().install_default();
    match cli.command {
        Command::Serve(serve) => block_on(serve.run(&common)),
        Command::Check(check) => check.run(&common),
        Command::Init(init) => init.run(&common),
        Command::Send(send) => block_on(send.run(&common)),
        Command::Verify(verify) => block_on(verify.run(&common)),
        Command::Tail(tail) => block_on(tail.run(&common)),
        Command::Listen(listen) => block_on(listen.run(&common)),
        Command::Providers(providers) => providers.run(&common),
        Command::Sources(sources) => block_on(sources.run(&common)),
        Command::Events(events) => block_on(events.run(&common)),
        Command::Consumers(consumers) => block_on(consumers.run(&common)),
        Command::Destinations(destinations) => block_on(destinations.run(&common)),
        Command::DeadLetters(dead_letters) => block_on(dead_letters.run(&common)),
        Command::Rejected(rejected) => block_on(rejected.run(&common)),
        Command::Refusals(refusals) => block_on(refusals.run(&common)),
        Command::Schema { file } => output::json(&match file {
            SchemaOf::Config => config_schema(),
            SchemaOf::Provider => provider_schema(),
        }),
        Command::Completions { shell } => print_completions(shell),
        Command::NatsChild { parent, arguments } => {
            let error = become_nats_server(parent, &arguments);
            // The daemon looks for this mark, which is how the server logs a fatal error.
            anyhow::bail!("[FTL] cannot start nats-server: {error}")
        }
    }
}

fn block_on(command: impl Future<Output = anyhow::Result<()>>) -> anyhow::Result<()> {
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(1)
        .enable_all()
        .build()?;
    runtime.block_on(command)
}

fn print_completions(shell: clap_complete::Shell) -> anyhow::Result<()> {
    // The generator panics if a write fails, so it does not get standard output itself.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "hookweir", &mut script);
    Ok(io::stdout().write_all(&script)?)
}

/// The mode that `--dev` selects.
fn mode(dev: bool) -> Mode {
    if dev { Mode::Dev } else { Mode::Production }
}
