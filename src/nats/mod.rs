//! Everything that talks to NATS.

mod ack;
mod bodies;
mod bucket;
mod cursor;
mod follower;
mod forget;
mod history;
mod link;
mod local;
pub mod message;
mod publisher;
mod relay;
mod stencil;
mod streams;

pub use bucket::{Bucket, Version};
pub use forget::{forget, watch_forgotten};
pub use history::{Page, Window};
pub use link::Link;
pub use local::{LocalServer, become_nats_server};
pub use message::Stored;
pub use relay::{Relay, backoff};
pub use stencil::Stencils;
