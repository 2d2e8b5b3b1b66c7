//! The inside of the `hookweir` binary. It is a library for the sake of tests and fuzzers, and promises no API.
//!
//! Each module imports only from those above it.

// What every stage passes on.
pub mod event;

// The present as a value, files that survive a power cut, and caches that shed what is unused.
pub mod clock;
pub mod durable;
pub mod sweep;

// Reading JSON and XML, how a request ended, and logs and metrics.
pub mod json;

pub mod outcome;
pub mod telemetry;
pub mod xml;

// The memory that request bodies share.
pub mod budget;

// What every HTTP listener and client shares.
pub mod http;

// Files to checked settings.
pub mod config;

// A request to verified events, without I/O.
pub mod provider;

// Where events are forwarded to, and in what form.
pub mod destination;

// A provider with its keys, filters and limits.
pub mod source;

// The append-only log of events.
pub mod journal;

// What is known of each ID.
pub mod dedupe;

// Events that cannot be published now.
pub mod parked;

// The writer: asks `dedupe`, appends, syncs, answers.
pub mod inbox;

// Connections, streams, buckets, objects and the message format.
pub mod nats;

// What to publish next, and what a reply or a loss means.
pub mod relay;

// Queries over the stream.
pub mod history;

// Sources that are made through the API.
pub mod api_sources;

// Why a request passes or fails, in words.
pub mod explain;

// Refused requests, kept on disk.
pub mod refusals;

// Consumers' answers, over NATS request and reply.
pub mod answers;

// The public listener.
pub mod ingress;

// Kept requests under today's config.
pub mod review;

// The stream to HTTP destinations.
pub mod forward;

// The stream's durable consumers, and how far each has come.
pub mod consumers;

// The admin listener.
pub mod admin;

// Wiring, reload and shutdown.
pub mod daemon;

// The commands.
pub mod cli;
