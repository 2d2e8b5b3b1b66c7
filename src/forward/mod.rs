//! Forwarding to HTTP services. Each destination is a durable JetStream consumer that all nodes share, so the
//! queue, the retry timers and the count of attempts all live in NATS.

mod consumer;
mod dead;
mod deliver;
mod guard;
mod registry;
mod retry;
mod subjects;
mod worker;

pub use dead::{ATTEMPTS, DESTINATION, ERROR, Retried, SUBJECT};
pub use guard::is_public;
pub use registry::{ChangeError, Forwarder, Slot, State};
pub use retry::{delay, retry_after};
