//! `hookweir serve`.

use std::path::Path;

use super::{Common, DEFAULT_CONFIG, mode, output};
use crate::daemon::{self, Reloader};
use crate::telemetry::{LogFormat, start_logging};

/// Run the daemon
///
/// SIGHUP, or a change to any file behind the config, reloads it. SIGTERM and SIGINT finish the
/// requests in flight, publish the backlog for up to 8 seconds, and exit.
#[derive(clap::Args)]
pub struct Serve {
    /// Listen on loopback only, and make up secrets for unset variables, which `send` then uses too
    #[arg(long)]
    dev: bool,
    /// The format of the log on standard error
    #[arg(long, env = "HOOKWEIR_LOG_FORMAT", default_value = "text")]
    log_format: LogFormat,
    /// error, warn, info (one line a request) or debug
    #[arg(long, env = "HOOKWEIR_LOG_LEVEL", default_value = "info")]
    log_level: tracing::Level,
}

impl Serve {
    pub async fn run(self, common: &Common) -> anyhow::Result<()> {
        let log_format = if common.json {
            LogFormat::Json
        } else {
            self.log_format
        };
        let _log = start_logging(log_format, self.log_level)?;

        let mut reloader = Reloader::new(&common.config, mode(self.dev));
        let setup = reloader.load()?;
        let first_source = setup.sources.first().map(|source| source.name.clone());
        let announce = |public: &str, admin: &str| {
            if self.dev {
                let source = first_source.unwrap_or("SOURCE".into());
                // The daemon runs on even if nobody reads its output.
                let _ = output::lines(&hints(public, admin, &source, &common.config));
            }
        };
        daemon::run(setup, reloader, announce).await
    }
}

/// What a newcomer can try next, with commands that work as printed.
fn hints(public: &str, admin: &str, source: &str, config: &Path) -> String {
    let program = std::env::args_os().next().unwrap_or("hookweir".into());
    let program = program.to_string_lossy();
    let config_flag = if config.as_os_str() == DEFAULT_CONFIG {
        String::new()
    } else {
        format!(" --config {}", config.display())
    };
    format!(
        "
hookweir takes webhooks at {public}. In another terminal, in this folder, try:

  {program} send {source}{config_flag}
  {program} tail --last 5{config_flag}

The console is at {admin}. Ctrl-C stops.

"
    )
}
