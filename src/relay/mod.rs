//! Moves the journal into NATS, in order, and never gives up.
//!
//! [`Machine`] makes every decision, with `follower.rs`, `loss.rs` and `batch.rs`. `driver.rs` and
//! `connection.rs` carry its actions out on a real NATS, and the simulation on a made-up one.

mod action;
mod batch;
mod connection;
mod driver;
mod follower;
mod health;
mod loss;
mod machine;
pub mod notes;
mod reader;
mod set_aside;
#[cfg(test)]
mod tests;

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio_util::sync::CancellationToken;

pub use action::{Action, BodyOutcome, Failure, Reply, StreamState, Target};
pub use batch::Outgoing;
pub use connection::Endpoint;
pub use health::Trouble;
pub use machine::Machine;

use self::driver::Driver;
use crate::inbox::Inbox;
use crate::telemetry::Telemetry;

const DRAIN_POLL: Duration = Duration::from_millis(10);
const STOP_TIMEOUT: Duration = Duration::from_secs(2);

/// A handle on the relay's thread.
pub struct Relay {
    inbox: Arc<Inbox>,
    /// A copy of the machine's, for other threads to read.
    trouble: Mutex<Option<Trouble>>,
    stop: CancellationToken,
    stopped: CancellationToken,
}

impl Relay {
    pub fn start(
        inbox: Arc<Inbox>,
        endpoint: Endpoint,
        telemetry: Arc<Telemetry>,
    ) -> std::io::Result<Arc<Self>> {
        let relay = Arc::new(Self {
            inbox,
            trouble: Mutex::new(Some(Trouble::NotConnectedYet)),
            stop: CancellationToken::new(),
            stopped: CancellationToken::new(),
        });
        let driver = Driver::new(relay.clone(), endpoint, telemetry);
        std::thread::Builder::new()
            .name("relay".into())
            .spawn(move || driver.run())?;
        Ok(relay)
    }

    /// Why events cannot be published now, if so.
    pub fn trouble(&self) -> Option<Trouble> {
        self.trouble.lock().clone()
    }

    /// Waits for the backlog to go out, then stops. With NATS in trouble the wait is short.
    pub async fn drain(&self, deadline: Duration) {
        let started = Instant::now();
        while self.has_backlog() {
            let limit = match self.trouble() {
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

    fn has_backlog(&self) -> bool {
        self.inbox.dedupe().published().position.offset < self.inbox.journal().head().offset
    }
}
