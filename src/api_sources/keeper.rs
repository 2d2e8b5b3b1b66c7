//! The thread that owns this node's sources from the API.
//!
//! After a start or a reload, every source is compiled again, and then sealed under the first key.
//! Both are done a little at a time, so that no change waits for them. Sealing is done once, and not
//! whenever another node writes, or two nodes with different first keys would never stop.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{mpsc, oneshot, watch};
use tokio::time::{Instant, sleep_until};

use super::edits::{Edit, EditError, Edited};
use super::follower::Follower;
use super::record::Definition;
use crate::nats::{Link, backoff, report_with_fault};
use crate::source::KeyState;
use crate::telemetry::Telemetry;

/// With the read that follows, a change reaches a node well within a second.
const POLL: Duration = Duration::from_millis(250);
/// How long a start waits for a connection to NATS.
const CONNECT_WAIT: Duration = Duration::from_secs(1);
const COMPILED_AT_ONCE: usize = 100;

pub enum Job {
    Edit(String, Edit, oneshot::Sender<Result<Edited, EditError>>),
    Open(String, oneshot::Sender<Option<Definition>>),
}

/// How far a start has come.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub enum Stage {
    Starting,
    ServingTheCopy,
    AskedNats,
}

pub struct Keeper {
    follower: Follower,
    link: Link,
    telemetry: Arc<Telemetry>,
    /// The names that are still to be compiled with today's config.
    to_compile: Vec<String>,
    /// Those still to be sealed under the first key. `None` until the bucket has been read.
    to_reseal: Option<Vec<String>>,
    reseal_error: Option<String>,
    /// Whether the last call to NATS worked.
    is_connected: bool,
    next_poll: Instant,
}

impl Keeper {
    pub fn new(follower: Follower, link: Link, telemetry: Arc<Telemetry>) -> Self {
        Self {
            follower,
            link,
            telemetry,
            to_compile: Vec::new(),
            to_reseal: None,
            reseal_error: None,
            is_connected: false,
            next_poll: Instant::now(),
        }
    }

    pub async fn run(
        mut self,
        mut jobs: mpsc::Receiver<Job>,
        mut reloads: watch::Receiver<()>,
        stage: watch::Sender<Stage>,
    ) {
        self.start(&stage).await;
        loop {
            let has_key = self.has_key();
            tokio::select! {
                job = jobs.recv() => match job {
                    Some(job) => self.serve(job).await,
                    None => return,
                },
                Ok(()) = reloads.changed() => self.take_config(),
                () = sleep_until(self.next_poll), if has_key => self.poll().await,
                () = tokio::task::yield_now(), if self.has_chores() => self.do_a_chore().await,
            }
        }
    }

    async fn start(&mut self, stage: &watch::Sender<Stage>) {
        self.take_config();
        while !self.to_compile.is_empty() {
            self.compile_some();
        }
        stage.send_replace(Stage::ServingTheCopy);
        if self.has_key() {
            let _ = self.link.session_within(CONNECT_WAIT).await;
            self.poll().await;
        }
        stage.send_replace(Stage::AskedNats);
    }

    fn has_key(&self) -> bool {
        self.follower.setup.load().secrets_keys.is_some()
    }

    fn take_config(&mut self) {
        self.to_compile = self.follower.names();
        self.to_reseal = None;
        self.reseal_error = None;
        if !self.has_key() {
            let sources = std::mem::take(&mut self.to_compile).len();
            if sources > 0 {
                tracing::warn!(
                    sources,
                    "sources from the API are not served without admin.secrets_key"
                );
            }
            self.follower.setup.load().api_sources.clear();
        }
        self.note_progress();
    }

    async fn serve(&mut self, job: Job) {
        match job {
            Job::Edit(name, edit, done) => {
                // Its caller has given up, and may have sent a later change to another node since.
                if !done.is_closed() {
                    let _ = done.send(self.follower.edit(&name, edit).await);
                }
            }
            Job::Open(name, done) => {
                let opened = self.follower.opened(&self.follower.setup.load(), &name);
                let _ = done.send(opened.ok().map(|opened| opened.definition));
            }
        }
    }

    async fn poll(&mut self) {
        let result = self.follower.catch_up().await;
        self.note_progress();
        self.is_connected = result.is_ok();
        let condition = &self.telemetry.components.sources;
        let failures = report_with_fault(condition, &result, self.fault().as_ref());
        self.next_poll = Instant::now() + POLL.max(backoff(failures));
    }

    fn note_progress(&self) {
        if self.to_compile.is_empty() && self.follower.is_whole() && self.has_key() {
            self.follower.setup.load().api_sources.mark_known();
        }
    }

    /// What is wrong on this node, whatever NATS does.
    fn fault(&self) -> Option<String> {
        let table = &self.follower.setup.load().api_sources;
        if let Some((name, error)) = table.first_failing() {
            let others = match table.totals().failing {
                0 | 1 => String::new(),
                all => {
                    format!(" (the first of {all} that `hookweir sources list --failing` shows)")
                }
            };
            return Some(format!(
                "the source `{}`{others}: {error}",
                name.escape_debug()
            ));
        }
        if let Some(error) = &self.reseal_error {
            return Some(format!("cannot seal a source under the first key: {error}"));
        }
        let error = self.follower.copy_error.as_ref()?;
        Some(format!(
            "cannot write data_dir/sources, which a start without NATS needs: {error}"
        ))
    }

    fn has_chores(&self) -> bool {
        let may_reseal = self.to_reseal.as_ref().is_none_or(|left| !left.is_empty());
        !self.to_compile.is_empty() || (may_reseal && self.is_connected && self.has_key())
    }

    async fn do_a_chore(&mut self) {
        if self.to_compile.is_empty() {
            self.reseal_one().await;
        } else {
            self.compile_some();
        }
    }

    fn compile_some(&mut self) {
        let rest = self.to_compile.len().saturating_sub(COMPILED_AT_ONCE);
        for name in self.to_compile.split_off(rest) {
            self.follower.serve(&name);
        }
        self.note_progress();
    }

    async fn reseal_one(&mut self) {
        let setup = self.follower.setup.load_full();
        let is_old = |name: &String| {
            let row = setup.api_sources.row(name);
            row.is_some_and(|row| row.key == KeyState::Old)
        };
        let names = || self.follower.names().into_iter().filter(is_old).collect();
        let left = self.to_reseal.get_or_insert_with(names);
        let Some(name) = left.pop().filter(is_old) else {
            return;
        };
        self.reseal_error = match self.follower.reseal(&setup, &name).await {
            Err(error @ (EditError::Nats(_) | EditError::BucketFull)) => {
                left.push(name);
                self.is_connected = false;
                Some(error.to_string())
            }
            _ => None,
        };
        if setup.api_sources.totals().under_old_keys == 0 {
            tracing::info!("the sources are now sealed under the first of admin.secrets_key");
        }
    }
}
