//! One destination's work: pulling events, and seeing each to an ack, a later retry or a dead letter.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use anyhow::anyhow;
use async_nats::jetstream::{AckKind, Message};
use futures_util::TryStreamExt;
use tokio::sync::OnceCell;
use tokio::task::JoinSet;

use super::consumer::ACK_WAIT;
use super::deliver::Failed;
use super::registry::Slot;
use super::subjects::takes;
use super::{Forwarder, State, delay};
use crate::config::Destination;
use crate::nats::message::DATAREF;
use crate::nats::{Stored, backoff};

const PULL_WAIT: Duration = Duration::from_secs(1);
/// How often a failure to fetch the body is tried again before it counts as an attempt.
const FREE_FETCHES: u32 = 10;

/// The lists of subjects under which one batch was pulled.
struct Lists {
    own: Vec<String>,
    /// The consumer's, looked up when first needed.
    shared: OnceCell<Option<Vec<String>>>,
}

impl Forwarder {
    pub(super) async fn work(self: Arc<Self>, slot: Arc<Slot>) {
        let mut running = JoinSet::new();
        let (mut failures, mut applied): (u32, Option<Vec<String>>) = (0, None);
        while !self.stop.is_cancelled() && !slot.removed.is_cancelled() {
            if let Err(error) = self
                .pull(&slot, &mut running, &mut failures, &mut applied)
                .await
            {
                failures = failures.saturating_add(1);
                if failures > 6 && self.link.is_connected() {
                    slot.fail(&error.to_string());
                }
                self.stop
                    .run_until_cancelled(tokio::time::sleep(backoff(failures)))
                    .await;
            }
        }
        // A destination gone from one node's config may still be in another's, so its consumer stays.
        if slot.deleted.load(Ordering::Relaxed) {
            let _ = self
                .link
                .jetstream
                .delete_consumer_from_stream(&slot.consumer, self.link.stream_name())
                .await;
        }
        while running.join_next().await.is_some() {}
    }

    /// Returns when the consumer has to be set up again.
    async fn pull(
        self: &Arc<Self>,
        slot: &Arc<Slot>,
        running: &mut JoinSet<()>,
        failures: &mut u32,
        applied: &mut Option<Vec<String>>,
    ) -> anyhow::Result<()> {
        anyhow::ensure!(
            self.link.is_connected() && self.knows_states().await,
            "NATS is not connected"
        );
        let subjects = slot.wanted.borrow().destination.subjects.clone();
        let consumer = self
            .consumer(slot, &subjects, applied.as_ref() != Some(&subjects))
            .await?;
        *applied = Some(subjects.clone());
        let mut idle: u32 = 0;
        loop {
            let wanted = slot.wanted.borrow().clone();
            if self.stop.is_cancelled()
                || slot.removed.is_cancelled()
                || wanted.destination.subjects != subjects
            {
                return Ok(());
            }
            while running.try_join_next().is_some() {}
            let free = wanted.destination.concurrency.saturating_sub(running.len());
            if wanted.state != State::Active {
                tokio::time::sleep(Duration::from_millis(100)).await;
                continue;
            } else if free == 0 {
                let _ = tokio::time::timeout(PULL_WAIT, running.join_next()).await;
                continue;
            }
            let mut batch = consumer
                .batch()
                .max_messages(free)
                .expires(PULL_WAIT)
                .messages()
                .await?;
            let lists = Arc::new(Lists {
                own: subjects.clone(),
                shared: OnceCell::new(),
            });
            idle += 1;
            while let Some(message) = batch.try_next().await.map_err(|error| anyhow!(error))? {
                idle = 0;
                running.spawn(self.clone().settle(slot.clone(), message, lists.clone()));
            }
            *failures = 0;
            // Some servers meet a pull on a deleted consumer with silence.
            if idle.is_multiple_of(5) && idle > 0 && self.consumer_info(slot).await?.is_none() {
                return Ok(());
            }
        }
    }

    async fn settle(self: Arc<Self>, slot: Arc<Slot>, message: Message, lists: Arc<Lists>) {
        let Ok((sequence, attempt)) = message.info().map(|info| {
            (
                info.stream_sequence,
                u32::try_from(info.delivered).unwrap_or(u32::MAX),
            )
        }) else {
            return;
        };
        let send_word = async {
            loop {
                tokio::time::sleep(ACK_WAIT / 4).await;
                let _ = message.ack_with(AckKind::Progress).await;
            }
        };
        let event = Stored::new(sequence, &message);
        let verdict = tokio::select! {
            verdict = self.judge(&slot, &event, attempt, &lists) => verdict,
            never = send_word => never,
        };
        // If this is lost the event comes again, with the same webhook-id.
        let _ = tokio::time::timeout(ACK_WAIT, message.double_ack_with(verdict)).await;
    }

    async fn judge(
        self: &Arc<Self>,
        slot: &Arc<Slot>,
        event: &Stored,
        attempt: u32,
        lists: &Lists,
    ) -> AckKind {
        let (mut wanted, mut fetches) = (slot.wanted.subscribe(), 0);
        loop {
            // An event that is held through a pause, not handed back, loses none of its attempts.
            let destination = tokio::select! {
                biased;
                () = slot.removed.cancelled() => return AckKind::Nak(None),
                Ok(active) = wanted.wait_for(|wanted| wanted.state == State::Active) => active.destination.clone(),
                () = self.stop.cancelled() => return AckKind::Nak(None),
            };
            let is_in = |subjects: &[String]| {
                takes(subjects, &event.subject, &self.link.config.subject_prefix)
            };
            // Another node may have a newer list, and an ack would drop the event for that node too.
            if !is_in(&destination.subjects) {
                match lists
                    .shared
                    .get_or_try_init(|| self.shared_subjects(slot))
                    .await
                {
                    Ok(subjects)
                        if lists.own == destination.subjects
                            && subjects.as_deref().is_some_and(is_in) => {}
                    Ok(_) => return AckKind::Ack,
                    Err(_) => return AckKind::Nak(Some(PULL_WAIT)),
                }
            }
            // One try past the last is for a crash in the middle of it. After that only the dead letter is missing.
            let result = match attempt > destination.retry.attempts.saturating_add(1) {
                true => Err(anyhow!("the attempts are used up").into()),
                false => self.attempt(slot, event).await,
            };
            let Err(failed) = result else {
                return AckKind::Ack;
            };
            if failed.unsent && fetches < FREE_FETCHES {
                fetches += 1;
                tokio::time::sleep(backoff(fetches + 2)).await;
                continue;
            }
            if failed.gone {
                slot.wanted
                    .send_modify(|wanted| wanted.state = State::Disabled);
                if self
                    .set_state(&destination.name, State::Disabled)
                    .await
                    .is_ok()
                {
                    tracing::error!(
                        destination = destination.name,
                        "the destination answered 410 and is disabled until it is resumed"
                    );
                }
                continue;
            }
            let wait = delay(
                destination.retry,
                attempt,
                failed.retry_after,
                fastrand::f64(),
            );
            if attempt < destination.retry.attempts {
                return AckKind::Nak(Some(wait));
            }
            if let Err(error) = self
                .bury(&destination.name, event, attempt, &failed.why)
                .await
            {
                slot.fail(&format!("cannot store a dead letter: {error}"));
                return AckKind::Nak(Some(wait));
            }
            self.telemetry
                .metrics
                .delivery(slot.label(&destination), "dead");
            return AckKind::Ack;
        }
    }

    pub(super) async fn attempt(&self, slot: &Slot, event: &Stored) -> Result<(), Failed> {
        let _room = match event.header(DATAREF) {
            Some(_) => Some((
                slot.large_bodies.acquire().await?,
                self.large_bodies.acquire().await?,
            )),
            None => None,
        };
        let destination = slot.wanted.borrow().destination.clone();
        let result = self
            .courier
            .deliver(
                &self.link,
                &destination,
                self.is_guarded(slot.from_api),
                event,
            )
            .await;
        self.telemetry.metrics.delivery(
            slot.label(&destination),
            if result.is_ok() {
                "delivered"
            } else {
                "failed"
            },
        );
        match &result {
            Ok(()) => {
                slot.last_error.lock().take();
                slot.fault_log.lock().clear(&format!(
                    "the destination {} takes events again",
                    destination.name
                ));
            }
            Err(failed) => slot.fail(&failed.why),
        }
        result
    }
}

impl Slot {
    fn fail(&self, why: &str) {
        *self.last_error.lock() = Some(why.into());
        self.fault_log.lock().raise(
            &format!(
                "forwarding to {} fails",
                self.wanted.borrow().destination.name
            ),
            why,
        );
    }

    /// A name from the API came in a request, so it is no metric label.
    fn label<'a>(&self, destination: &'a Destination) -> &'a str {
        if self.from_api {
            "_api"
        } else {
            &destination.name
        }
    }
}
