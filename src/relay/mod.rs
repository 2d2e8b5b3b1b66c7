//! Moves the journal into NATS, in order, and never gives up.
//!
//! [`Machine`] makes every decision, with `follower.rs` and `loss.rs` for the stream, `stretch.rs`
//! for the journal, `retrier.rs` for parked events and `batch.rs` for both. `driver.rs`,
//! `connection.rs` and `jobs.rs` carry them out on a real NATS, and the simulation on a made-up
//! one.

mod action;
mod batch;
mod ceiling;
mod connection;
mod driver;
mod follower;
mod jobs;
mod loss;
mod machine;
pub mod notes;
mod reader;
mod rejected;
mod retrier;
mod stretch;
#[cfg(test)]
mod tests;

use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio_util::sync::CancellationToken;

pub use action::{
    Action, BodyOutcome, Failure, Inspection, Job, JobOutcome, Reply, StreamState, Target,
};
pub use batch::{Outgoing, fits};
pub use machine::Machine;
pub use rejected::{Rejected, RejectedError};

use self::driver::Driver;
use crate::inbox::Inbox;
use crate::nats::Connector;
use crate::telemetry::Telemetry;

const DRAIN_POLL: Duration = Duration::from_millis(10);
const STOP_TIMEOUT: Duration = Duration::from_secs(2);

/// A handle on the relay's thread.
pub struct Relay {
    inbox: Arc<Inbox>,
    rejected: Arc<Rejected>,
    telemetry: Arc<Telemetry>,
    stop: CancellationToken,
    stopped: CancellationToken,
}

impl Relay {
    pub fn start(
        inbox: Arc<Inbox>,
        connector: Arc<Connector>,
        telemetry: Arc<Telemetry>,
    ) -> std::io::Result<Arc<Self>> {
        let prefix = &connector.config.subject_prefix;
        let rejected = Rejected::new(
            inbox.dir(),
            prefix,
            inbox.parked().clone(),
            telemetry.clone(),
        );
        let relay = Arc::new(Self {
            inbox,
            rejected: Arc::new(rejected),
            telemetry: telemetry.clone(),
            stop: CancellationToken::new(),
            stopped: CancellationToken::new(),
        });
        let driver = Driver::new(relay.clone(), connector, telemetry.clone());
        telemetry.vitals.thread("relay", move || driver.run())?;
        Ok(relay)
    }

    pub fn rejected(&self) -> &Arc<Rejected> {
        &self.rejected
    }

    /// Waits for the backlog to go out, then stops. With NATS in trouble the wait is short.
    pub async fn drain(&self, deadline: Duration) {
        let started = Instant::now();
        while self.has_backlog() {
            let limit = match self.telemetry.components.relay.trouble() {
                Some(_) => deadline / 4,
                None => deadline,
            };
            if started.elapsed() >= limit {
                break;
            }
            tokio::time::sleep(DRAIN_POLL).await;
        }
        self.stop.cancel();
        let _ = tokio::time::timeout(STOP_TIMEOUT, self.stopped.cancelled()).await;
    }

    /// Parked events that have failed are not waited for.
    fn has_backlog(&self) -> bool {
        self.inbox.dedupe().published().position.offset < self.inbox.journal().head().offset
            || self.inbox.parked().has_untried()
    }
}
