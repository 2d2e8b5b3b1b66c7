//! The `nats-server` child that runs when no `nats.url` is set.
//!
//! The child is started again whenever it ends, and on Linux it never outlives the daemon. For that
//! it must ask for a parent-death signal between fork and exec, which safe Rust cannot do. So the
//! daemon runs `hookweir nats-child`, which asks for the signal and then becomes the server.

use std::ffi::OsString;
use std::io;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{ExitStatus, Stdio};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal};
use tokio::io::{AsyncBufReadExt, AsyncRead, BufReader};
use tokio::process::{Child, Command};
use tokio::task::JoinHandle;
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;

use super::backoff;
use crate::event::Key;
use crate::telemetry::FaultLog;

const PROGRAM: &str = "nats-server";
/// A server that ran for this long had started well, so its end is a new fault.
const STABLE_AFTER: Duration = Duration::from_secs(10);
const STOP_TIMEOUT: Duration = Duration::from_secs(5);
/// How long to wait for the rest of the log of a server that has ended.
const LOG_TIMEOUT: Duration = Duration::from_secs(1);

/// Why the server is not running.
#[derive(Debug, thiserror::Error)]
enum ServerError {
    #[error("there is none on PATH; install it from https://nats.io/download/, or set nats.url")]
    NotInstalled,
    /// The last fatal error in its log.
    #[error("{0}")]
    Fatal(String),
    #[error("it ended with {0}")]
    Ended(ExitStatus),
    #[error(transparent)]
    Io(#[from] io::Error),
}

pub struct LocalServer {
    /// Tells our server from another on the same port.
    pub name: String,
    stop: CancellationToken,
    task: JoinHandle<()>,
}

impl LocalServer {
    pub fn start(data_dir: &Path, port: u16) -> Self {
        let data_dir = std::path::absolute(data_dir).unwrap_or_else(|_| data_dir.into());
        let store = data_dir.join("nats");
        let store_hash = Key::new("", store.as_os_str().as_encoded_bytes(), "");
        let name = format!("hookweir-{}", store_hash.to_hex());
        let arguments = vec![
            "--addr".into(),
            "127.0.0.1".into(),
            "--port".into(),
            port.to_string().into(),
            "--name".into(),
            name.clone().into(),
            "--jetstream".into(),
            "--store_dir".into(),
            store.into(),
        ];
        let stop = CancellationToken::new();
        let task = tokio::spawn(supervise(arguments, stop.clone()));
        Self { name, stop, task }
    }

    pub async fn stop(self) {
        self.stop.cancel();
        let _ = self.task.await;
    }
}

async fn supervise(arguments: Vec<OsString>, stop: CancellationToken) {
    let mut fault_log = FaultLog::default();
    let mut failures = 0u32;
    while !stop.is_cancelled() {
        let started = Instant::now();
        let Err(error) = run_until_stopped(&arguments, &stop).await else {
            return;
        };
        if started.elapsed() > STABLE_AFTER {
            fault_log = FaultLog::default();
            failures = 0;
        }
        fault_log.raise(
            "the local nats-server is not running; \
             events are still accepted and wait in the journal",
            &error.to_string(),
        );
        failures = failures.saturating_add(1);
        stop.run_until_cancelled(sleep(backoff(failures))).await;
    }
}

/// Runs the server once. Any end but the one that `stop` asks for is an error.
async fn run_until_stopped(
    arguments: &[OsString],
    stop: &CancellationToken,
) -> Result<(), ServerError> {
    let mut child = spawn(arguments)?;
    let log = child.stderr.take().map(|log| tokio::spawn(read_log(log)));
    let Some(status) = stop.run_until_cancelled(child.wait()).await else {
        return Ok(interrupt(child).await?);
    };
    let status = status?;
    if let Some(log) = log
        && let Ok(Ok(Some(fatal))) = timeout(LOG_TIMEOUT, log).await
    {
        return Err(ServerError::Fatal(fatal));
    }
    Err(ServerError::Ended(status))
}

fn spawn(arguments: &[OsString]) -> Result<Child, ServerError> {
    let path = std::env::var_os("PATH").unwrap_or_default();
    if !std::env::split_paths(&path).any(|dir| dir.join(PROGRAM).is_file()) {
        return Err(ServerError::NotInstalled);
    }
    let child = Command::new(own_executable()?)
        .args(["nats-child", &std::process::id().to_string()])
        .args(arguments)
        // It needs none of our secrets.
        .env_clear()
        .env("PATH", path)
        // Ctrl-C must not reach it before the relay has drained.
        .process_group(0)
        .stdin(Stdio::null())
        .stdout(Stdio::null())
        .stderr(Stdio::piped())
        .kill_on_drop(true)
        .spawn()?;
    Ok(child)
}

fn own_executable() -> io::Result<PathBuf> {
    if cfg!(target_os = "linux") {
        // This path still works after an upgrade has replaced the binary.
        Ok("/proc/self/exe".into())
    } else {
        std::env::current_exe()
    }
}

/// Asks the server to stop. If it takes too long, dropping `child` kills it.
async fn interrupt(mut child: Child) -> io::Result<()> {
    if let Some(pid) = child.id().and_then(|id| Pid::from_raw(id.try_into().ok()?)) {
        rustix::process::kill_process(pid, Signal::INT)?;
    }
    let _ = timeout(STOP_TIMEOUT, child.wait()).await;
    Ok(())
}

/// Passes the server's errors on to our log. At the log's end, gives its last fatal error.
async fn read_log(log: impl AsyncRead + Unpin) -> Option<String> {
    let mut lines = BufReader::new(log).split(b'\n');
    let mut last_fatal = None;
    while let Ok(Some(line)) = lines.next_segment().await {
        let line = String::from_utf8_lossy(&line);
        if let Some((_, text)) = line.split_once("[ERR] ") {
            tracing::warn!(text, "the local nats-server reports an error");
        }
        if let Some((_, text)) = line.split_once("[FTL] ") {
            last_fatal = Some(text.to_owned());
        }
    }
    last_fatal
}

/// Turns this process into a `nats-server` that dies with `parent`. Returns only on failure.
pub fn become_nats_server(parent: i32, arguments: &[OsString]) -> io::Error {
    #[cfg(target_os = "linux")]
    if let Err(error) = rustix::process::set_parent_process_death_signal(Some(Signal::KILL)) {
        return error.into();
    }
    // If the parent ended before the signal was set, the signal would never come.
    if rustix::process::getppid() != Pid::from_raw(parent.max(0)) {
        return io::Error::other("the daemon has already ended");
    }
    std::process::Command::new(PROGRAM).args(arguments).exec()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn the_cause_of_an_end_is_the_last_fatal_line_of_the_log() {
        let log = b"[1] [FTL] first\n\xFF\n[1] [FTL] port in use\n[1] [INF] exiting\n";
        assert_eq!(read_log(&log[..]).await.unwrap(), "port in use");
        assert_eq!(read_log(&b"[1] [ERR] slow consumer\n"[..]).await, None);
    }
}
