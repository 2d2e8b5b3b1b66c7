//! Drives the real binary and a real `nats-server`. A missing server or tool fails the test.

#![allow(
    clippy::unwrap_used,
    clippy::expect_used,
    clippy::panic,
    clippy::indexing_slicing,
    clippy::string_slice
)]

mod support;

mod admin;
mod answers;
mod api_sources;
mod as_provider;
mod clocks;
mod cluster;
mod commands;
mod config;
mod consumers;
mod crashes;
mod dedupe;
mod disk;
mod docs;
mod documents;
mod fetched_keys;
mod filters;
mod finding;
mod formats;
mod forwarding;
mod history;
mod language;
mod limits;
mod listen;
mod logins;
mod messages;
mod openapi;
mod outages;
mod own_nats;
mod properties;
mod rate_limit;
mod real_world;
mod refusals;
mod releases;
mod reload;
mod senders;
mod subjects;
mod templates;
mod tls;
mod traces;
mod unsigned;
mod vectors;
