//! Whether the account has room for the streams and consumers that are still to come.

use async_nats::jetstream::stream::Config;

use super::streams::SPARE_CONSUMERS;
use super::{Finding, Needs};
use crate::nats::account::{Account, Tier};
use crate::nats::creation::events_config;
use crate::nats::{Link, NatsResult, StreamInfo};

/// `events` is the events' stream, if it exists.
pub async fn limits(
    link: &Link,
    events: Option<&StreamInfo>,
    needs: &Needs,
) -> NatsResult<Vec<Finding>> {
    let account = Account::read(link).await?;
    let config = events.map_or_else(|| events_config(link), |info| info.config.clone());
    let Some(tier) = account.tier(config.num_replicas) else {
        return Ok(vec![Finding::blocker(
            format!(
                "the account has only the tiers {}",
                account.tier_names().join(", ")
            ),
            "set nats.replicas to the number in one of them",
        )]);
    };

    let mut findings = Vec::new();
    let mut missing = Vec::new();
    if events.is_none() {
        findings.extend(for_a_new_stream(link, &config, tier)?);
        missing.push(config.name.clone());
    }
    for side in needs.sides() {
        let stream = side.stream(link);
        // A user without the permission has been told so.
        if matches!(stream.info().await, Ok(None)) {
            missing.push(stream.name().into());
        }
    }
    findings.extend(too_few_streams(tier, &missing, events.is_some()));

    let needed = needs.destinations + SPARE_CONSUMERS;
    let limit = tier.limits.max_consumers;
    if usize::try_from(limit).is_ok_and(|limit| (1..needed).contains(&limit)) {
        findings.push(Finding::new(
            needs.forwarding(),
            format!("the account allows {limit} consumers"),
            format!("raise its max_consumers to {needed} or more"),
        ));
    }
    if let Some(unused) = tier.space(config.storage).unused
        && unused < needs.max_body
    {
        findings.push(Finding::warning(
            format!(
                "the account has {unused} bytes of storage left, so a larger body would be parked"
            ),
            "raise the account's storage, or lower limits.max_body",
        ));
    }
    Ok(findings)
}

fn for_a_new_stream(link: &Link, config: &Config, tier: &Tier) -> NatsResult<Vec<Finding>> {
    let mut findings = Vec::new();
    let room = tier.space(config.storage).unreserved;
    match (u64::try_from(config.max_bytes), room) {
        (_, Some(0)) => findings.push(Finding::blocker(
            "the account has no file storage left for a new stream",
            "raise its limit",
        )),
        (Ok(size), Some(room)) if size > room => findings.push(Finding::blocker(
            format!("the account can give a stream {room} bytes, and nats.max_bytes is {size}"),
            "lower nats.max_bytes, or raise the account's limit",
        )),
        (Err(_), _) if tier.limits.max_bytes_required => findings.push(Finding::blocker(
            "the account demands a size limit for each stream",
            "set nats.max_bytes, and leave room for the streams beside it",
        )),
        _ => {}
    }
    let server = link.session()?.client.server_info();
    let is_alone = server.jetstream && server.cluster.is_none() && link.config.domain.is_none();
    if config.num_replicas > 1 && is_alone {
        findings.push(Finding::blocker(
            "the server is in no cluster",
            "set nats.replicas to 1",
        ));
    }
    Ok(findings)
}

fn too_few_streams(tier: &Tier, missing: &[String], has_events: bool) -> Option<Finding> {
    let limit = u64::try_from(tier.limits.max_streams)
        .ok()
        .filter(|limit| *limit > 0)?;
    let left = limit.saturating_sub(tier.streams);
    if missing.len() as u64 <= left {
        return None;
    }
    let problem = format!(
        "the account has room for {left} more streams, and these are made on first use: {}",
        missing.join(", ")
    );
    let remedy = format!(
        "raise its max_streams to {}",
        tier.streams + missing.len() as u64
    );
    Some(if left == 0 && !has_events {
        Finding::blocker(problem, remedy)
    } else {
        Finding::warning(problem, remedy)
    })
}
