//! One destination's consumer: pulling events, and seeing each to an ack, a later retry or a dead letter.

use std::sync::Arc;
use std::time::Duration;

use anyhow::anyhow;
use async_nats::jetstream::consumer::{DeliverPolicy, Info, PullConsumer, pull};
use async_nats::jetstream::response::Response;
use async_nats::jetstream::{AckKind, ErrorCode, Message};
use futures_util::TryStreamExt;
use tokio::task::JoinSet;

use super::deliver::Failed;
use super::registry::Slot;
use super::{Forwarder, State, delay};
use crate::config::Destination;
use crate::nats::message::INVALID;
use crate::nats::{Stored, backoff};

/// How soon another node takes over from one that died. Attempts that last longer send word in between.
const ACK_WAIT: Duration = Duration::from_secs(10);
const PULL_WAIT: Duration = Duration::from_secs(1);
/// Events in flight or waiting for a retry. Beyond this, newer events wait their turn in the stream.
const MAX_UNSETTLED: i64 = 10_000;

impl Forwarder {
    pub(super) async fn work(self: Arc<Self>, slot: Arc<Slot>) {
        let mut running: JoinSet<()> = JoinSet::new();
        let mut failures: u32 = 0;
        while !self.stop.is_cancelled() && !slot.removed.is_cancelled() {
            if let Err(error) = self.pull(&slot, &mut running, &mut failures).await {
                failures = failures.saturating_add(1);
                if failures > 6 && self.link.is_connected() {
                    slot.fail(&error.to_string());
                }
                self.stop.run_until_cancelled(tokio::time::sleep(backoff(failures))).await;
            }
        }
        // A destination gone from one node's config may still be in another's, so its consumer stays.
        if slot.removed.is_cancelled() && slot.from_api {
            let _ = self.link.jetstream.delete_consumer_from_stream(&slot.consumer, self.link.stream_name()).await;
        }
        while running.join_next().await.is_some() {}
    }

    /// `None` if the consumer does not exist yet.
    pub async fn consumer_info(&self, slot: &Slot) -> anyhow::Result<Option<Info>> {
        let subject: String = format!("CONSUMER.INFO.{}.{}", self.link.stream_name(), slot.consumer);
        match self.link.jetstream.request(subject, &serde_json::json!({})).await? {
            Response::Ok(info) => Ok(Some(info)),
            Response::Err { error } if error.error_code() == ErrorCode::CONSUMER_NOT_FOUND => Ok(None),
            Response::Err { error } => Err(anyhow!("cannot read the destination's consumer: {error}")),
        }
    }

    async fn consumer(&self, slot: &Slot, filter: &str) -> anyhow::Result<PullConsumer> {
        let start_time = time::OffsetDateTime::from_unix_timestamp_nanos(i128::from(slot.since) * 1000)?;
        let config: pull::Config = pull::Config {
            durable_name: Some(slot.consumer.clone()),
            // Where an existing consumer started cannot be changed.
            deliver_policy: self
                .consumer_info(slot)
                .await?
                .map_or(DeliverPolicy::ByStartTime { start_time }, |info| info.config.deliver_policy),
            filter_subject: filter.into(),
            ack_wait: ACK_WAIT,
            max_ack_pending: MAX_UNSETTLED,
            ..pull::Config::default()
        };
        (self.link.jetstream.create_consumer_on_stream(config, self.link.stream_name()).await)
            .map_err(|error| anyhow!("cannot create the destination's consumer: {error}"))
    }

    /// Returns when the consumer has to be set up again.
    async fn pull(
        self: &Arc<Self>,
        slot: &Arc<Slot>,
        running: &mut JoinSet<()>,
        failures: &mut u32,
    ) -> anyhow::Result<()> {
        anyhow::ensure!(self.link.is_connected() && self.knows_states().await, "NATS is not connected");
        let prefix: &str = &self.link.config.subject_prefix;
        let subjects: Vec<String> = slot.wanted.borrow().destination.subjects.clone();
        let consumer: PullConsumer = self.consumer(slot, &server_filter(&subjects, prefix)).await?;
        let mut idle: u32 = 0;
        loop {
            let wanted = slot.wanted.borrow().clone();
            if self.stop.is_cancelled() || slot.removed.is_cancelled() || wanted.destination.subjects != subjects {
                return Ok(());
            }
            while running.try_join_next().is_some() {}
            let free: usize = wanted.destination.concurrency.saturating_sub(running.len());
            if wanted.state != State::Active {
                tokio::time::sleep(Duration::from_millis(100)).await;
                continue;
            } else if free == 0 {
                let _ = tokio::time::timeout(PULL_WAIT, running.join_next()).await;
                continue;
            }
            let mut batch = consumer.batch().max_messages(free).expires(PULL_WAIT).messages().await?;
            idle += 1;
            while let Some(message) = batch.try_next().await.map_err(|error| anyhow!(error))? {
                idle = 0;
                running.spawn(self.clone().settle(slot.clone(), message));
            }
            *failures = 0;
            // Some servers meet a pull on a deleted consumer with silence.
            if idle.is_multiple_of(5) && idle > 0 && self.consumer_info(slot).await?.is_none() {
                return Ok(());
            }
        }
    }

    async fn settle(self: Arc<Self>, slot: Arc<Slot>, message: Message) {
        let Ok((sequence, attempt)) =
            message.info().map(|info| (info.stream_sequence, u32::try_from(info.delivered).unwrap_or(u32::MAX)))
        else {
            return;
        };
        let send_word = async {
            loop {
                tokio::time::sleep(ACK_WAIT / 4).await;
                let _ = message.ack_with(AckKind::Progress).await;
            }
        };
        let event: Stored = Stored::new(sequence, &message);
        let verdict: AckKind = tokio::select! {
            verdict = self.judge(&slot, &event, attempt) => verdict,
            never = send_word => never,
        };
        // If this is lost the event comes again, with the same webhook-id.
        let _ = tokio::time::timeout(ACK_WAIT, message.double_ack_with(verdict)).await;
    }

    async fn judge(self: &Arc<Self>, slot: &Arc<Slot>, event: &Stored, attempt: u32) -> AckKind {
        let mut wanted = slot.wanted.subscribe();
        loop {
            // An event that is held through a pause, not handed back, loses none of its attempts.
            let destination: Arc<Destination> = tokio::select! {
                biased;
                () = slot.removed.cancelled() => return AckKind::Nak(None),
                Ok(active) = wanted.wait_for(|wanted| wanted.state == State::Active) => active.destination.clone(),
                () = self.stop.cancelled() => return AckKind::Nak(None),
            };
            if !takes(&destination.subjects, &event.subject, &self.link.config.subject_prefix) {
                return AckKind::Ack;
            }
            let Err(failed) = self.attempt(slot, event).await else { return AckKind::Ack };
            if failed.gone {
                slot.wanted.send_modify(|wanted| wanted.state = State::Disabled);
                if self.set_state(&destination.name, State::Disabled).await.is_ok() {
                    tracing::error!(
                        destination = destination.name,
                        "the destination answered 410 and is disabled until it is resumed"
                    );
                }
                continue;
            }
            let wait: Duration = delay(destination.retry, attempt, failed.retry_after, fastrand::f64());
            if attempt < destination.retry.attempts {
                return AckKind::Nak(Some(wait));
            }
            if let Err(error) = self.bury(&destination.name, event, attempt, &failed.why).await {
                slot.fail(&format!("cannot store a dead letter: {error}"));
                return AckKind::Nak(Some(wait));
            }
            self.telemetry.metrics.delivery(slot.label(&destination), "dead");
            return AckKind::Ack;
        }
    }

    pub(super) async fn attempt(&self, slot: &Slot, event: &Stored) -> Result<(), Failed> {
        let destination: Arc<Destination> = slot.wanted.borrow().destination.clone();
        let result: Result<(), Failed> =
            self.courier.deliver(&self.link, &destination, self.is_guarded(slot.from_api), event).await;
        self.telemetry.metrics.delivery(slot.label(&destination), if result.is_ok() { "delivered" } else { "failed" });
        match &result {
            Ok(()) => {
                slot.last_error.lock().take();
                slot.complaint.lock().clear(&format!("the destination {} takes events again", destination.name));
            }
            Err(failed) => slot.fail(&failed.why),
        }
        result
    }
}

impl Slot {
    fn fail(&self, why: &str) {
        *self.last_error.lock() = Some(why.into());
        self.complaint.lock().raise(&format!("forwarding to {} fails", self.wanted.borrow().destination.name), why);
    }

    /// A name from the API came in a request, so it is no metric label.
    fn label<'a>(&self, destination: &'a Destination) -> &'a str {
        if self.from_api { "_api" } else { &destination.name }
    }
}

/// NATS 2.9 takes one filter, so it gets what all of `subjects` have in common and the rest is checked here.
fn server_filter(subjects: &[String], prefix: &str) -> String {
    let mut common: Vec<&str> = subjects.first().map_or_else(Vec::new, |first| first.split('.').collect());
    if subjects.len() == 1 && common != [">"] {
        return common.join(".");
    }
    for subject in subjects {
        let (stem, _) = subject.rsplit_once('.').unwrap_or_default();
        common.truncate(common.iter().zip(stem.split('.')).take_while(|(own, other)| *own == other).count());
    }
    format!("{}.>", if common.is_empty() { prefix.into() } else { common.join(".") })
}

/// A wildcard never stands for `_invalid`: such events go only where they are asked for by name.
fn takes(patterns: &[String], subject: &str, prefix: &str) -> bool {
    let is_invalid = |text: &str| text.strip_prefix(prefix).is_some_and(|rest| rest.split('.').nth(1) == Some(INVALID));
    let matches = |pattern: &String| {
        let mut words = subject.split('.');
        let fits: bool = pattern
            .split('.')
            .all(|token| words.next().is_some_and(|word| token == word || token == "*" || token == ">"));
        fits && (pattern.ends_with('>') || words.next().is_none()) && is_invalid(pattern) == is_invalid(subject)
    };
    if patterns.is_empty() { !is_invalid(subject) } else { patterns.iter().any(matches) }
}
