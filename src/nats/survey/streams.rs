//! Whether streams that somebody else may have made, or changed, are fit for their jobs.

use std::time::Duration;

use async_nats::jetstream::stream::{Config, DiscardPolicy, RetentionPolicy, StorageType};

use super::{Finding, Needs};
use crate::nats::stream::streams_taking;
use crate::nats::{Link, NatsResult, Side, Stream, StreamInfo};

/// What a server takes unless it is told otherwise.
const USUAL_MAX_PAYLOAD: usize = 1 << 20;
/// The relay reads through one consumer, and a page of history takes up to two.
pub(super) const SPARE_CONSUMERS: usize = 3;
const CHANGE_SIDE_PREFIX: &str = "set nats.side_prefix to a prefix that no stream takes";

/// `events` is the events' stream, if it exists.
pub async fn streams(
    link: &Link,
    events: Option<&StreamInfo>,
    needs: &Needs,
) -> NatsResult<Vec<Finding>> {
    let mut findings = Vec::new();
    match events {
        Some(events) => {
            findings.extend(blocker_in(link, &events.config));
            findings.extend(risks_to_events(link, &events.config)?);
            findings.extend(risks_to_readers(events, needs));
            findings.extend(unseen_max_payload(link).await?);
        }
        None => findings.extend(rival(link).await?),
    }
    for side in needs.sides() {
        findings.extend(beside(link, side, events, needs).await?);
    }
    if !needs.responding.is_empty() {
        findings.extend(captured_asks(link, events).await?);
    }
    Ok(findings)
}

/// Why no event may be published to a stream with this config, if so.
pub fn blocker_in(link: &Link, config: &Config) -> Option<Finding> {
    let wanted = link.all_subjects();
    let blocker = |problem: &str, remedy| Some(Finding::blocker(about(config, problem), remedy));
    if !config.subjects.iter().any(|own| covers(own, &wanted)) {
        blocker(
            &format!("does not take {wanted}"),
            "add that subject, or change nats.stream",
        )
    } else if config.retention != RetentionPolicy::Limits {
        blocker(
            "drops events once they are read",
            "use one with limits retention",
        )
    } else if config.no_ack {
        blocker("sends no acks", "switch its no_ack off")
    } else if config.sealed {
        blocker("is sealed", "name another in nats.stream")
    } else {
        None
    }
}

fn about(config: &Config, problem: &str) -> String {
    format!("the stream {} {problem}", config.name)
}

/// Whether the subject pattern `own` takes all of `wanted`, which is a prefix and `>`.
fn covers(own: &str, wanted: &str) -> bool {
    let mut wanted = wanted.split('.');
    for word in own.split('.') {
        match (word, wanted.next()) {
            (">", Some(_)) => return true,
            (_, Some(">") | None) => return false,
            (word, Some(other)) if word == "*" || word == other => {}
            _ => return false,
        }
    }
    false
}

fn evicts(config: &Config) -> Option<Finding> {
    let is_limited = config.max_bytes > 0 || config.max_messages > 0;
    (is_limited && config.discard == DiscardPolicy::Old).then(|| {
        Finding::warning(
            about(config, "evicts unread events when full"),
            "set its discard policy to new",
        )
    })
}

fn risks_to_events(link: &Link, config: &Config) -> NatsResult<Vec<Finding>> {
    let mut findings = Vec::from_iter(evicts(config));
    let mut warn =
        |problem: &str, remedy| findings.push(Finding::warning(about(config, problem), remedy));
    if let limit @ 1.. = config.max_messages_per_subject {
        let fate = if config.discard_new_per_subject {
            "refuses more"
        } else {
            "evicts the others, read or not"
        };
        warn(
            &format!("keeps {limit} events for each subject and {fate}"),
            "remove its max_msgs_per_subject",
        );
    }
    if config.storage == StorageType::Memory {
        warn(
            "is kept in memory, so a restart of NATS empties it",
            "use one with file storage",
        );
    }
    if config.num_replicas < link.config.replicas.get() as usize {
        warn(
            "has fewer replicas than nats.replicas, which applies to new streams only",
            "edit the stream",
        );
    }
    if config.duplicate_window < Duration::from_secs(1) {
        warn(
            "has a duplicate window under a second, too short for nodes that race",
            "raise it",
        );
    }
    if config.num_replicas > 1 && link.session()?.is_before((2, 11)) {
        warn(
            "has replicas, which before NATS 2.11 can store an event twice when a server fails",
            "upgrade to 2.12 or later",
        );
    }
    Ok(findings)
}

fn risks_to_readers(info: &StreamInfo, needs: &Needs) -> Vec<Finding> {
    let config = &info.config;
    let mut findings = Vec::new();
    if info.has_subject_transform {
        findings.push(Finding::new(
            needs.forwarding(),
            about(
                config,
                "renames subjects, so history and forwarding miss the renamed events",
            ),
            "remove its subject_transform",
        ));
    }
    if let Some(lifetime) = info.consumer_lifetime {
        let lifetime = humantime::format_duration(lifetime);
        findings.push(Finding::warning(
            about(config, &format!("deletes a consumer that is idle for {lifetime}, so destinations lose their place if all nodes are away for longer")),
            "remove its consumer_limits.inactive_threshold",
        ));
    }
    let needed = needs.destinations + SPARE_CONSUMERS;
    if usize::try_from(config.max_consumers).is_ok_and(|limit| (1..needed).contains(&limit)) {
        findings.push(Finding::new(
            needs.forwarding(),
            about(
                config,
                &format!("allows {} consumers", config.max_consumers),
            ),
            format!("raise its max_consumers to {needed} or more"),
        ));
    }
    findings
}

async fn unseen_max_payload(link: &Link) -> NatsResult<Option<Finding>> {
    let limit = link.max_message()?;
    let is_a_guess = link.config.max_message.is_none() && limit > USUAL_MAX_PAYLOAD;
    Ok((is_a_guess && !Stream::events(link).is_near().await?).then(|| {
        Finding::warning(
            format!("this server takes messages of {limit} bytes, but the stream is on another, which may take less"),
            "set nats.max_message to the smallest max_payload on the way",
        )
    }))
}

/// Two streams cannot share a subject.
async fn rival(link: &Link) -> NatsResult<Option<Finding>> {
    let subjects = link.all_subjects();
    let names = streams_taking(link, &subjects).await?.unwrap_or_default();
    Ok(names.first().map(|other| {
        Finding::blocker(
            format!(
                "the stream {other} takes subjects of {subjects}, so {} cannot be created",
                link.stream_name()
            ),
            "name it in nats.stream, or change nats.subject_prefix",
        )
    }))
}

/// The streams that take any of `subjects`. For a user who may not list them, only the events'
/// stream is known.
async fn takers(
    link: &Link,
    subjects: &str,
    events: Option<&StreamInfo>,
) -> NatsResult<Vec<String>> {
    if let Some(names) = streams_taking(link, subjects).await? {
        return Ok(names);
    }
    let configs = events.map(|events| &events.config).into_iter();
    Ok(configs
        .filter(|config| config.subjects.iter().any(|own| covers(own, subjects)))
        .map(|config| config.name.clone())
        .collect())
}

async fn captured_asks(link: &Link, events: Option<&StreamInfo>) -> NatsResult<Vec<Finding>> {
    let subjects = format!("{}.>", link.config.ask_prefix());
    let blocker = |taker| {
        Finding::blocker(
            format!(
                "the stream {taker} takes subjects of {subjects}, so `respond` gets no answers"
            ),
            CHANGE_SIDE_PREFIX,
        )
    };
    let takers = takers(link, &subjects, events).await?;
    Ok(takers.into_iter().map(blocker).collect())
}

async fn beside(
    link: &Link,
    side: Side,
    events: Option<&StreamInfo>,
    needs: &Needs,
) -> NatsResult<Vec<Finding>> {
    let stream = side.stream(link);
    let subjects = format!("{}.>", side.prefix(link));
    let mut findings = Vec::new();
    for taker in takers(link, &subjects, events).await? {
        if taker != stream.name() && side == Side::DeadLetters {
            findings.push(Finding::new(
                needs.forwarding(),
                format!("the stream {taker} takes subjects of {subjects}, so dead letters cannot be stored"),
                CHANGE_SIDE_PREFIX,
            ));
        } else if let (Some(events), Some(own)) = (events, stream.info().await?) {
            findings.extend(falls_short(side, &own.config, &events.config));
        }
    }
    Ok(findings)
}

/// A side stream follows the events' stream only when it is created.
fn falls_short(side: Side, own: &Config, events: &Config) -> Vec<Finding> {
    let mut findings = Vec::from_iter(evicts(own));
    if own.num_replicas < events.num_replicas {
        findings.push(Finding::warning(
            about(own, &format!("has fewer replicas than {}", events.name)),
            format!("raise them to {}", events.num_replicas),
        ));
    }
    let needed = side.needed_age(events.max_age);
    if !own.max_age.is_zero() && (needed.is_zero() || own.max_age < needed) {
        let remedy = match needed {
            Duration::ZERO => "remove its max_age".into(),
            _ => format!(
                "raise its max_age to {} or more",
                humantime::format_duration(needed)
            ),
        };
        let problem = format!(
            "lets its messages expire before the events in {}",
            events.name
        );
        findings.push(Finding::warning(about(own, &problem), remedy));
    }
    findings
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_pattern_that_takes_every_subject_under_the_prefix_covers_it() {
        for own in [
            "acme.hooks.>",
            "acme.>",
            "*.>",
            "*.hooks.>",
            "acme.*.>",
            ">",
        ] {
            assert!(covers(own, "acme.hooks.>"), "{own}");
        }
        for own in [
            "acme.hooks.*",
            "acme.hooks.shop.>",
            "acme.hooks.*.>",
            "acme",
            "other.>",
        ] {
            assert!(!covers(own, "acme.hooks.>"), "{own}");
        }
    }
}
