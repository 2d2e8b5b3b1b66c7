//! The `nats-server` child that runs when no `nats.url` is set.

use std::ffi::OsString;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Stdio;
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal};
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::process::Command;
use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;

use super::backoff;
use crate::event::Key;
use crate::telemetry::FaultLog;

const PROGRAM: &str = "nats-server";

pub struct LocalServer {
    /// Tells our server from another on the same port.
    pub name: String,
    stop: CancellationToken,
    task: JoinHandle<()>,
}

impl LocalServer {
    pub fn start(data_dir: &Path, port: u16) -> Self {
        let store = std::path::absolute(data_dir)
            .unwrap_or_else(|_| data_dir.into())
            .join("nats");
        let name = format!(
            "hookweir-{}",
            Key::new("", store.as_os_str().as_encoded_bytes(), "").to_hex()
        );
        let flags = [
            "--addr",
            "127.0.0.1",
            "--port",
            &port.to_string(),
            "--name",
            &name,
            "--jetstream",
            "--store_dir",
        ];
        let arguments: Vec<OsString> = flags
            .into_iter()
            .map(Into::into)
            .chain([store.into()])
            .collect();
        let stop = CancellationToken::new();
        Self {
            name,
            task: tokio::spawn(supervise(arguments, stop.clone())),
            stop,
        }
    }

    pub async fn stop(self) {
        self.stop.cancel();
        let _ = self.task.await;
    }
}

async fn supervise(arguments: Vec<OsString>, stop: CancellationToken) {
    let (mut fault_log, mut failures): (FaultLog, u32) = Default::default();
    while !stop.is_cancelled() {
        let started = Instant::now();
        let Some(cause) = run_once(&arguments, &stop)
            .await
            .unwrap_or_else(|error| Some(error.to_string()))
        else {
            return;
        };
        if started.elapsed() > Duration::from_secs(10) {
            (fault_log, failures) = Default::default();
        }
        fault_log
            .raise("the local nats-server is not running; events are still accepted and wait in the journal", &cause);
        failures = failures.saturating_add(1);
        stop.run_until_cancelled(tokio::time::sleep(backoff(failures)))
            .await;
    }
}

/// Gives why the server ended, unless we stopped it.
async fn run_once(
    arguments: &[OsString],
    stop: &CancellationToken,
) -> std::io::Result<Option<String>> {
    let path = std::env::var_os("PATH").unwrap_or_default();
    if !std::env::split_paths(&path).any(|dir| dir.join(PROGRAM).is_file()) {
        return Ok(Some(
            "there is none on PATH; install it from https://nats.io/download/, or set nats.url"
                .into(),
        ));
    }
    // This path still works after an upgrade has replaced the binary.
    let ourselves = if cfg!(target_os = "linux") {
        "/proc/self/exe".into()
    } else {
        std::env::current_exe()?
    };
    let mut child = Command::new(ourselves)
        .args(["nats-child", &std::process::id().to_string()])
        .args(arguments)
        // It needs none of our secrets, and Ctrl-C must not reach it before the relay has drained.
        .env_clear()
        .env("PATH", path)
        .process_group(0)
        .stdin(Stdio::null())
        .stdout(Stdio::null())
        .stderr(Stdio::piped())
        .kill_on_drop(true)
        .spawn()?;
    let log = child
        .stderr
        .take()
        .map(|stderr| tokio::spawn(last_fatal_error(stderr)));
    if let Some(status) = stop.run_until_cancelled(child.wait()).await {
        let said = match log {
            Some(log) => tokio::time::timeout(Duration::from_secs(1), log)
                .await
                .ok()
                .and_then(Result::ok)
                .flatten(),
            None => None,
        };
        return Ok(Some(said.unwrap_or(format!("it ended with {}", status?))));
    }
    if let Some(pid) = child.id().and_then(|id| Pid::from_raw(id.try_into().ok()?)) {
        rustix::process::kill_process(pid, Signal::INT)?;
    }
    let _ = tokio::time::timeout(Duration::from_secs(5), child.wait()).await;
    Ok(None)
}

async fn last_fatal_error(stderr: tokio::process::ChildStderr) -> Option<String> {
    let (mut lines, mut last) = (BufReader::new(stderr).split(b'\n'), None);
    while let Ok(Some(line)) = lines.next_segment().await {
        let line = String::from_utf8_lossy(&line);
        if let Some((_, text)) = line.split_once("[ERR] ") {
            tracing::warn!(text, "the local nats-server reports an error");
        }
        last = line
            .split_once("[FTL] ")
            .map(|(_, text)| text.to_owned())
            .or(last);
    }
    last
}

/// Turns this process into `nats-server`, set to die with `parent`. Asking for that takes code between fork and
/// exec, which without `unsafe` means a process of our own in between. Returns only on failure.
pub fn become_nats_server(parent: i32, arguments: &[OsString]) -> std::io::Error {
    #[cfg(target_os = "linux")]
    if let Err(error) = rustix::process::set_parent_process_death_signal(Some(Signal::KILL)) {
        return error.into();
    }
    if rustix::process::getppid() != Pid::from_raw(parent.max(0)) {
        return std::io::Error::other("the daemon has already ended");
    }
    std::process::Command::new(PROGRAM).args(arguments).exec()
}
