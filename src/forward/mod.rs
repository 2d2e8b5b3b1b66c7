//! Forwarding to HTTP services.
//!
//! Each destination is a durable JetStream consumer that all nodes share. So the queue, the retry
//! timers and the count of attempts all live in NATS, and a node that dies loses none of them.
//!
//! The [`Registry`] knows which destinations there are. The [`Forwarder`] runs a `Worker` for each,
//! which pulls events and starts a `Delivery` for each event. A delivery has the `Sender` make the
//! HTTP request, and ends in an ack, a later retry or a dead letter.

mod as_provider;
mod attempts;
mod consumer;
mod dead_letters;
mod definition;
mod delivery;
mod destination;
mod forwarder;
mod outgoing;
mod pacer;
mod progress;
mod registry;
mod request;
mod retry;
mod sender;
mod store;
mod subjects;
mod unreadable;
mod worker;

use std::sync::Arc;

use tokio_util::sync::CancellationToken;

pub use as_provider::Handler;
pub use attempts::{Attempt, Attempts};
pub use consumer::{Forwarded, forwarded_by};
pub use dead_letters::{ATTEMPTS, DESTINATION, DeadLetterError, DeadLetters, ERROR};
pub use destination::{LiveDestination, Origin, State};
pub use forwarder::{Forwarder, RetryError};
pub use progress::Progress;
pub use registry::{ChangeError, Registry};
pub use request::{EVENT_SUBJECT, webhook_id};
pub use subjects::selects;

use self::sender::Sender;
use crate::nats::Link;
use crate::telemetry::Telemetry;

/// What all workers and deliveries work with.
struct Shared {
    link: Link,
    registry: Registry,
    sender: Sender,
    dead_letters: DeadLetters,
    telemetry: Arc<Telemetry>,
    /// Cancelled when the daemon stops.
    stop: CancellationToken,
}
