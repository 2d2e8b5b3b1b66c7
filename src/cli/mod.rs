//! The command line: one file for each command.

mod api;
mod captured;
mod check;
mod dead_letters;
mod destinations;
mod diagnose;
mod events;
mod init;
mod output;
mod providers;
mod send;
mod serve;
mod tail;
mod verify;

use std::ffi::OsString;
use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Args, CommandFactory, Parser, Subcommand, ValueEnum};

use crate::config::{Reader, Settings};
use crate::source::{Mode, config_schema, provider_schema};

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
        default_value = "config.yaml",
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
    /// Write a commented starter config; never overwrites
    Init,
    Send(send::Send),
    Verify(verify::Verify),
    Tail(tail::Tail),
    #[command(subcommand)]
    Providers(providers::Providers),
    #[command(subcommand)]
    Events(events::Events),
    #[command(subcommand)]
    Destinations(destinations::Destinations),
    #[command(subcommand)]
    DeadLetters(dead_letters::DeadLetters),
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

pub fn main() -> ExitCode {
    let Err(error) = run(Cli::parse()) else {
        return ExitCode::SUCCESS;
    };
    if error
        .downcast_ref::<std::io::Error>()
        .is_some_and(|error| error.kind() == std::io::ErrorKind::BrokenPipe)
    {
        return ExitCode::SUCCESS;
    }
    if !error.is::<Explained>() {
        format!("{error:#}")
            .lines()
            .for_each(|line| output::note(&format!("error: {line}")));
    }
    ExitCode::FAILURE
}

fn run(Cli { common, command }: Cli) -> anyhow::Result<()> {
    if let Command::NatsChild { parent, arguments } = &command {
        // Before any thread starts. The mark makes the daemon take the line for the server's own last words.
        anyhow::bail!(
            "[FTL] cannot start nats-server: {}",
            crate::nats::become_nats_server(*parent, arguments)
        );
    }
    let _ = rustls::crypto::aws_lc_rs::default_provider().install_default();
    tokio::runtime::Builder::new_multi_thread()
        .worker_threads(1)
        .enable_all()
        .build()?
        .block_on(async {
            match command {
                Command::Serve(serve) => serve.run(&common).await,
                Command::Check(check) => check.run(&common),
                Command::Init => init::run(&common),
                Command::Send(send) => send.run(&common).await,
                Command::Verify(verify) => verify.run(&common),
                Command::Tail(tail) => tail.run(&common).await,
                Command::Providers(providers) => providers.run(&common),
                Command::Events(events) => events.run(&common).await,
                Command::Destinations(destinations) => destinations.run(&common).await,
                Command::DeadLetters(dead_letters) => dead_letters.run(&common).await,
                Command::Schema {
                    file: SchemaOf::Config,
                } => output::json(&config_schema()),
                Command::Schema {
                    file: SchemaOf::Provider,
                } => output::json(&provider_schema()),
                Command::Completions { shell } => {
                    let mut script = Vec::new();
                    clap_complete::generate(shell, &mut Cli::command(), "hookweir", &mut script);
                    Ok(std::io::stdout().write_all(&script)?)
                }
                Command::NatsChild { .. } => Ok(()),
            }
        })
}

impl Common {
    /// The top level of the config, for a command that looks up only the secrets that it needs.
    fn settings(&self) -> anyhow::Result<(Settings, Reader)> {
        let mut reader = Reader::default();
        let settings = Mode::Client.settings(&self.config, &mut reader)?;
        reader.finish()?;
        Ok((settings, reader))
    }
}
