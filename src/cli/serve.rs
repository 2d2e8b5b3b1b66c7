use super::{Common, output};
use crate::daemon::{self, Reloader};
use crate::source::Mode;
use crate::telemetry::{LogFormat, start_logging};

/// Run the daemon
///
/// SIGHUP, or a change to any file behind the config, reloads it. SIGTERM and SIGINT finish the requests in flight,
/// publish the backlog for up to 8 seconds, and exit.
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
        let _log = start_logging(
            if common.json {
                LogFormat::Json
            } else {
                self.log_format
            },
            self.log_level,
        )?;
        let mut reloader = Reloader::new(
            &common.config,
            if self.dev {
                Mode::Dev
            } else {
                Mode::Production
            },
        );
        let setup = reloader.load()?;
        let first = setup
            .sources
            .first()
            .map_or_else(String::new, |source| source.name.clone());
        let program: String = std::env::args_os()
            .next()
            .map_or("hookweir".into(), |path| path.to_string_lossy().into());
        let config = if common.config.as_os_str() == "config.yaml" {
            String::new()
        } else {
            format!(" --config {}", common.config.display())
        };
        let announce = |public: &str, admin: &str| {
            let hints = format!(
                "\nhookweir takes webhooks at {public}. In another terminal, in this folder, try:\n\n  \
                {program} send {first}{config}\n  {program} tail --last 5{config}\n\nThe console is at {admin}. Ctrl-C stops.\n\n"
            );
            let _ = hints
                .lines()
                .filter(|_| self.dev)
                .try_for_each(output::line);
        };
        daemon::run(setup, reloader, announce).await
    }
}
