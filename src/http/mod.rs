//! What every HTTP listener and client shares.

mod client;
mod demand;
mod guard;
mod headers;
mod server;
mod socket;
mod unreadable;

pub use client::client;
pub use guard::{NotPublic, PublicResolver, Reach, is_public};
pub use headers::header_table;
pub use server::{ClientChain, ServerSettings, serve};
