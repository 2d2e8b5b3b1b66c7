//! The inside of the `hookweir` binary. It is a library for the sake of tests and fuzzers, and promises no API.
//!
//! Each module imports only from those above it.

// What all stages share.
pub mod event;
pub mod json;
pub mod outcome;
pub mod telemetry;

// Files to checked settings.
pub mod config;

// A request to verified events, without I/O.
pub mod provider;

// A provider with its keys, filters and limits.
pub mod source;

// The journal and the index.
pub mod inbox;

// The journal to the stream, and the stream back.
pub mod nats;

// Queries over the stream.
pub mod history;

// The public listener.
pub mod ingress;

// The stream to HTTP destinations.
pub mod forward;

// The admin listener.
pub mod admin;

// Wiring, reload and shutdown.
pub mod daemon;

// The commands.
pub mod cli;
