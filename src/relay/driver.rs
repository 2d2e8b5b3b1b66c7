//! The relay's thread: it connects, and passes actions and replies between the machine and NATS.
//!
//! Each connection lives on a runtime of its own and dies with it, and so does its job. No message
//! is then sent long after the machine made sure that no other node had published it.

use std::convert::Infallible;
use std::panic::resume_unwind;
use std::sync::Arc;
use std::time::Instant;

use anyhow::anyhow;
use tokio::task::{JoinError, JoinSet, spawn_blocking};

use super::action::{Action, JobOutcome, Reply};
use super::batch::Outgoing;
use super::connection::Connection;
use super::machine::Machine;
use super::{Relay, jobs, notes};
use crate::clock::Now;
use crate::nats::{Connector, Link, jitter, on_own_runtime};
use crate::telemetry::Telemetry;

const BATCH_BYTES: u64 = 1 << 20;

pub struct Driver {
    relay: Arc<Relay>,
    machine: Machine,
    connector: Arc<Connector>,
    telemetry: Arc<Telemetry>,
    /// Stays set if the connection ends in the middle of [`Action::Follow`].
    is_following: bool,
}

impl Driver {
    pub fn new(relay: Arc<Relay>, connector: Arc<Connector>, telemetry: Arc<Telemetry>) -> Self {
        let inbox = &relay.inbox;
        Self {
            machine: Machine::new(
                inbox.dedupe().clone(),
                inbox.parked().clone(),
                telemetry.clone(),
            ),
            relay,
            connector,
            telemetry,
            is_following: false,
        }
    }

    pub fn run(mut self) {
        let _stopped = self.relay.stopped.clone().drop_guard();
        while let Err(error) = self.run_one_connection() {
            let wait = self
                .machine
                .disconnected(&error.to_string(), Instant::now());
            std::thread::sleep(jitter(wait));
        }
    }

    /// Gives `Ok` only when the relay is told to stop.
    fn run_one_connection(&mut self) -> anyhow::Result<()> {
        let stop = self.relay.stop.clone();
        match on_own_runtime(stop.run_until_cancelled(self.serve()))? {
            Some(Err(error)) => Err(error),
            None => Ok(()),
        }
    }

    async fn serve(&mut self) -> anyhow::Result<Infallible> {
        // The machine logs the cause, as that of its own trouble.
        let condition = &self.telemetry.components.relay_connection;
        let link = Link::once(&self.connector).await;
        let link = link.inspect_err(|error| condition.waits_for(&error.to_string()))?;
        condition.succeeded();

        let session = link.session()?;
        let mut connection = Connection::open(link, self.is_following).await?;
        self.machine
            .connected(connection.target()?, Instant::now())?;
        let mut running = JoinSet::new();
        let mut is_announced = false;
        loop {
            session.check()?;
            if let Some(outcome) = running.try_join_next() {
                self.job_ended(outcome)?;
            }
            let head = self.relay.inbox.journal().head();
            let action = self.machine.next(head, Instant::now())?;
            if !is_announced && self.machine.condition().trouble().is_none() {
                is_announced = true;
                tracing::info!(servers = session.url, "publishing to NATS");
            }
            self.is_following = matches!(action, Action::Follow { .. });
            let reply = self
                .carry_out(action, &mut connection, &mut running)
                .await?;
            self.machine.handle(reply, Now::read())?;
        }
    }

    fn job_ended(&mut self, outcome: Result<JobOutcome, JoinError>) -> anyhow::Result<()> {
        Ok(self.machine.job_ended(joined(outcome)?, Instant::now())?)
    }

    async fn carry_out(
        &mut self,
        action: Action,
        connection: &mut Connection,
        running: &mut JoinSet<JobOutcome>,
    ) -> anyhow::Result<Reply> {
        let inbox = &self.relay.inbox;
        let link = &connection.link;
        Ok(match action {
            Action::Inspect => Reply::Inspected(connection.inspect().await?),
            Action::Fetch { sequence } => {
                Reply::Fetched(connection.reader.fetch(sequence).await?.map(Box::new))
            }
            Action::Follow { next, last } => {
                Reply::Followed(connection.reader.follow(next, last).await?)
            }
            Action::ReadNotes => Reply::Notes(notes::read_all(link).await),
            Action::ReadJournal(from) => {
                // A long run of records that are already published has no other await in it.
                tokio::task::coop::consume_budget().await;
                let read = inbox.journal().read(from, BATCH_BYTES);
                Reply::Records(read.map_err(|error| anyhow!("cannot read the journal: {error}"))?)
            }
            Action::StoreBody(event) => Reply::Body(jobs::store_body(link, &event).await),
            Action::Publish(outgoing) => {
                let drafts: Vec<_> = outgoing.iter().map(Outgoing::draft).collect();
                let answers = connection.publisher.publish(&drafts).await?;
                Reply::Answers(outgoing, answers)
            }
            Action::SetAside { event, why } => {
                self.relay.rejected.save(&event, &why)?;
                Reply::SetAside
            }
            Action::Park(events) => {
                // On this thread, a run of large bodies would leave the job no time to upload any.
                let parked = inbox.parked().clone();
                let stored = spawn_blocking(move || parked.store(&events, Instant::now()));
                Reply::Parked(joined(stored.await)?)
            }
            Action::Start(job) => {
                running.spawn(jobs::run(job, link.clone(), inbox.parked().clone()));
                Reply::Waited
            }
            Action::AwaitEvents { head, limit } => {
                let mut watch = inbox.journal().watch_head();
                let events = async { watch.wait_for(|new| *new != head).await.is_ok() };
                tokio::select! {
                    _ = tokio::time::timeout(limit, events) => {}
                    Some(outcome) = running.join_next() => self.job_ended(outcome)?,
                }
                Reply::Waited
            }
            Action::Sleep(time) => {
                tokio::time::sleep(time).await;
                Reply::Waited
            }
        })
    }
}

/// A task's panic goes on in the relay's thread, where it stops the daemon.
fn joined<T>(result: Result<T, JoinError>) -> Result<T, JoinError> {
    result.map_err(|error| match error.try_into_panic() {
        Ok(panic) => resume_unwind(panic),
        Err(error) => error,
    })
}
