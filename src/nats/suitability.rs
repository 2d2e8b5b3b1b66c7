//! Whether a stream that somebody else may have made is fit to hold the events.

use std::time::Duration;

use anyhow::ensure;
use async_nats::jetstream::stream::{Config, DiscardPolicy, RetentionPolicy, StorageType};

use super::Link;

/// Fails for a stream that would lose events.
pub fn require_safe(link: &Link, config: &Config) -> anyhow::Result<()> {
    let name = link.stream_name();
    let wanted = link.all_subjects();
    ensure!(
        config.subjects.iter().any(|own| covers(own, &wanted)),
        "the stream {name} does not take {wanted}; add that subject, or change nats.stream"
    );
    ensure!(
        config.retention == RetentionPolicy::Limits,
        "the stream {name} drops events once they are read; use one with limits retention"
    );
    ensure!(
        !config.no_ack,
        "the stream {name} sends no acks; switch its no_ack off"
    );
    Ok(())
}

/// Whether the subject pattern `own` takes all of `wanted`, which is a prefix and `>`.
fn covers(own: &str, wanted: &str) -> bool {
    match own.strip_suffix('>') {
        Some(start) => start == "*." || wanted.starts_with(start),
        None => false,
    }
}

/// What is merely unwise about the stream.
pub fn warnings(link: &Link, config: &Config) -> Vec<&'static str> {
    let mut warnings = Vec::new();
    let is_limited = config.max_bytes > 0 || config.max_messages > 0;
    if is_limited && config.discard == DiscardPolicy::Old {
        warnings.push("it evicts unread events when full; set its discard policy to new");
    }
    if config.storage == StorageType::Memory {
        warnings.push("it is kept in memory, so a restart of NATS empties it");
    }
    if config.num_replicas < link.config.replicas.get() as usize {
        warnings
            .push("it has fewer replicas than nats.replicas, which applies to new streams only");
    }
    if config.duplicate_window < Duration::from_secs(1) {
        warnings.push("its duplicate window is under a second, too short for nodes that race");
    }
    if config.num_replicas > 1 && link.is_before((2, 11)) {
        warnings.push(
            "before NATS 2.11 its replicas can store an event twice when a server fails; \
             upgrade to 2.12 or later",
        );
    }
    warnings
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_pattern_that_takes_every_subject_under_the_prefix_covers_it() {
        for own in ["acme.hooks.>", "acme.>", "*.>", ">"] {
            assert!(covers(own, "acme.hooks.>"), "{own}");
        }
        for own in ["acme.hooks.*", "acme.hooks.shop.>", "other.>"] {
            assert!(!covers(own, "acme.hooks.>"), "{own}");
        }
    }
}
