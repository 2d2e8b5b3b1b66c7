//! The relay's thread: it connects, and passes actions and replies between the machine and NATS.
//!
//! Each connection lives on a runtime of its own and dies with it. The client library would
//! otherwise send queued messages after a reconnect, long after the machine made sure that no other
//! node had published them.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Instant;

use anyhow::anyhow;
use tokio::sync::mpsc;

use super::Relay;
use super::action::{Action, BodyOutcome, Reply};
use super::batch::Outgoing;
use super::connection::{Connection, Endpoint, Fault};
use super::machine::Machine;
use super::reader::Reader;
use super::{notes, set_aside};
use crate::clock::Now;
use crate::event::Event;
use crate::nats::{Bodies, Link, PutError, jitter};
use crate::telemetry::Telemetry;

const BATCH_BYTES: u64 = 1 << 20;

pub struct Driver {
    relay: Arc<Relay>,
    machine: Machine,
    endpoint: Endpoint,
    reader: Reader,
    telemetry: Arc<Telemetry>,
}

impl Driver {
    pub fn new(relay: Arc<Relay>, endpoint: Endpoint, telemetry: Arc<Telemetry>) -> Self {
        Self {
            machine: Machine::new(relay.inbox.dedupe().clone(), telemetry.clone()),
            relay,
            endpoint,
            reader: Reader::default(),
            telemetry,
        }
    }

    pub fn run(mut self) {
        let _stopped = self.relay.stopped.clone().drop_guard();
        while let Err(error) = self.run_one_connection() {
            self.reader.disconnected();
            let wait = self.machine.disconnected(&error.to_string());
            self.show_trouble();
            std::thread::sleep(jitter(wait));
        }
    }

    /// Gives `Ok` only when the relay is told to stop.
    fn run_one_connection(&mut self) -> anyhow::Result<()> {
        let stop = self.relay.stop.clone();
        let (faults, mut first_fault) = mpsc::channel(1);
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()?;
        let ended = runtime.block_on(async {
            tokio::select! {
                biased;
                () = stop.cancelled() => Ok(()),
                Some(fault) = first_fault.recv() => Err(anyhow!(fault)),
                Err(error) = self.serve(faults) => Err(error),
            }
        });
        runtime.shutdown_background();
        ended
    }

    async fn serve(&mut self, faults: mpsc::Sender<Fault>) -> anyhow::Result<Infallible> {
        let mut connection = self.endpoint.connect(faults).await?;
        self.machine
            .connected(connection.target(), Instant::now())?;
        loop {
            let head = self.relay.inbox.journal().head();
            let action = self.machine.next(head, Instant::now())?;
            self.show_trouble();
            let reply = self.carry_out(action, &mut connection).await?;
            self.machine.handle(reply, Now::read())?;
        }
    }

    async fn carry_out(
        &mut self,
        action: Action,
        connection: &mut Connection,
    ) -> anyhow::Result<Reply> {
        let inbox = &self.relay.inbox;
        let link = &connection.link;
        Ok(match action {
            Action::Inspect => Reply::State(connection.inspect().await?),
            Action::Fetch { sequence } => {
                Reply::Fetched(Reader::fetch(link, sequence).await?.map(Box::new))
            }
            Action::Follow { next, last } => {
                Reply::Followed(self.reader.follow(link, next, last).await?)
            }
            Action::ReadNotes => {
                let read = async { notes::read_all(&self.endpoint.connect_aside().await?).await };
                Reply::Notes(read.await)
            }
            Action::ReadJournal(from) => {
                // A long run of records that are already published has no other await in it.
                tokio::task::coop::consume_budget().await;
                let read = inbox.journal().read(from, BATCH_BYTES);
                Reply::Records(read.map_err(|error| anyhow!("cannot read the journal: {error}"))?)
            }
            Action::StoreBody { event, max_age } => {
                Reply::Body(store_body(link, &event, max_age).await?)
            }
            Action::Publish(outgoing) => {
                let drafts = outgoing.iter().map(Outgoing::draft);
                let answers = connection.publisher.publish(drafts).await?;
                Reply::Answers(outgoing, answers)
            }
            Action::SetAside { record, why } => {
                let prefix = &link.config.subject_prefix;
                set_aside::save(inbox.dir(), prefix, &record, &why, &self.telemetry.metrics)?;
                Reply::SetAside
            }
            Action::AwaitEvents { head, limit } => {
                let mut watch = inbox.journal().watch_head();
                let _ = tokio::time::timeout(limit, watch.wait_for(|new| *new != head)).await;
                Reply::Waited
            }
            Action::Sleep(time) => {
                tokio::time::sleep(time).await;
                Reply::Waited
            }
        })
    }

    fn show_trouble(&self) {
        let trouble = self.machine.trouble();
        let mut shown = self.relay.trouble.lock();
        if shown.as_ref() != trouble {
            *shown = trouble.cloned();
            if trouble.is_none() {
                tracing::info!(servers = self.endpoint.servers(), "publishing to NATS");
            }
        }
    }
}

async fn store_body(
    link: &Link,
    event: &Event,
    max_age: std::time::Duration,
) -> anyhow::Result<BodyOutcome> {
    // A second try has the same name, so it replaces the first.
    let name = format!("{}-{}", event.key().to_hex(), event.received);
    match Bodies::new(link).put(&name, &event.body, max_age).await {
        Ok(dataref) => Ok(BodyOutcome::Stored { dataref }),
        Err(PutError::Failed(error)) => Err(error),
        Err(error @ PutError::TooLarge { .. }) => Ok(BodyOutcome::TooLarge {
            why: error.to_string(),
        }),
    }
}
