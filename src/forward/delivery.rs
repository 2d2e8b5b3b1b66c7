//! One pulled event, from the pull to its ack.
//!
//! An ack ends an event for every node. So it is sent only if the destination took the event, its
//! dead letter is stored, or no node's subjects select it. In every other case the event goes back.
//! JetStream counts each time that it hands the event out, and that count is the attempt's number.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use async_nats::HeaderMap;
use async_nats::jetstream::AckKind;
use tokio::sync::OnceCell;
use tokio::time::sleep;

use super::Shared;
use super::consumer::{ACK_WAIT, PULL_WAIT};
use super::destination::{LiveDestination, State};
use super::retry::delay;
use super::sender::AttemptError;
use super::subjects::selects;
use crate::destination::{Destination, Retry};
use crate::nats::{NatsError, NatsResult, Pulled, Stored, backoff};

const HEARTBEATS_PER_ACK_WAIT: u32 = 4;
/// How often a body that cannot be fetched is asked for again before that counts as an attempt.
const FREE_FETCHES: u32 = 10;
/// When an event comes back if the consumer's subjects could not be read.
const LOOKUP_RETRY: Duration = Duration::from_secs(1);
/// For an event that is held when the daemon stops. Sooner, the pull that is still open would bring
/// it again and again, each time for one of its attempts.
const HAND_BACK: AckKind = AckKind::Nak(Some(PULL_WAIT.saturating_mul(2)));

/// The subjects under which one batch was pulled.
pub struct BatchSubjects {
    /// Those of this node's config.
    own: Vec<String>,
    /// Those of the consumer, which are looked up when they are first needed.
    shared: OnceCell<Option<Vec<String>>>,
}

impl BatchSubjects {
    pub fn new(own: &[String]) -> Self {
        Self {
            own: own.to_vec(),
            shared: OnceCell::new(),
        }
    }
}

pub struct Delivery {
    shared: Arc<Shared>,
    destination: Arc<LiveDestination>,
    subjects: Arc<BatchSubjects>,
    /// Where its ack goes.
    reply: String,
    event: Stored,
    /// The first attempt has the number 1.
    attempt: u32,
}

impl Delivery {
    pub(super) fn new(
        shared: &Arc<Shared>,
        destination: &Arc<LiveDestination>,
        subjects: &Arc<BatchSubjects>,
        pulled: Pulled,
    ) -> Self {
        Self {
            shared: shared.clone(),
            destination: destination.clone(),
            subjects: subjects.clone(),
            reply: pulled.reply,
            event: pulled.message,
            attempt: u32::try_from(pulled.deliveries).unwrap_or(u32::MAX),
        }
    }

    pub async fn run(self) {
        let ack = tokio::select! {
            ack = self.deliver() => ack,
            never = self.send_heartbeats() => match never {},
        };
        // If the ack is lost, the event comes again with the same webhook-id.
        match (self.acknowledge(ack).await, ack) {
            (Ok(()), AckKind::Ack) => self.destination.progress.lock().resumed(),
            (Err(error), _) if !error.is_disconnected() && self.destination.removal().is_none() => {
                let why = format!("an ack to $JS.ACK.> is lost, so its event comes again: {error}");
                self.destination.report_failure(&why);
            }
            _ => {}
        }
    }

    /// An ack that is denied is tried until it is allowed. Nothing is pulled meanwhile, since the
    /// destination would only get the same events again and again.
    async fn acknowledge(&self, ack: AckKind) -> NatsResult<()> {
        let link = &self.shared.link;
        let mut blocking = None;
        let mut failures = 0;
        loop {
            link.session_within(ACK_WAIT).await?;
            let denial = match link
                .request(&self.reply, HeaderMap::new(), ack.into())
                .await
            {
                Err(NatsError::Denied(denial)) => denial,
                result => return result.map(drop),
            };
            if blocking.is_none() {
                blocking = Some(self.destination.denied_acks.read().await);
            }
            self.destination.report_failure(&denial.to_string());
            if self.shared.stop.is_cancelled() || self.destination.removal().is_some() {
                return Err(denial.into());
            }
            failures += 1;
            sleep(backoff(failures)).await;
        }
    }

    /// Keeps JetStream from handing the event to another node.
    async fn send_heartbeats(&self) -> Infallible {
        loop {
            sleep(ACK_WAIT / HEARTBEATS_PER_ACK_WAIT).await;
            if let Ok(session) = self.shared.link.session() {
                let _ = session
                    .client
                    .publish(self.reply.clone(), AckKind::Progress.into())
                    .await;
            }
        }
    }

    /// Gives the answer for JetStream. The loop repeats after failures that cost no attempt.
    async fn deliver(&self) -> AckKind {
        let mut fetches = 0;
        loop {
            let Some(settings) = self.when_active().await else {
                return HAND_BACK;
            };
            match self.is_selected(&settings).await {
                Ok(true) => {}
                Ok(false) => return AckKind::Ack,
                Err(error) => {
                    self.destination.report_failure(&error.to_string());
                    return AckKind::Nak(Some(LOOKUP_RETRY));
                }
            }
            // The event is held while it waits, because handing it back would use up an attempt.
            let has_turn = tokio::select! {
                biased;
                has_turn = self.destination.take_turn() => has_turn,
                () = self.shared.stop.cancelled() => return HAND_BACK,
            };
            if !has_turn || self.destination.current().state != State::Active {
                continue;
            }
            match self.attempt(&settings).await {
                Ok(()) => return AckKind::Ack,
                Err(AttemptError::BodyUnavailable(_)) if fetches < FREE_FETCHES => {
                    fetches += 1;
                    sleep(backoff(fetches + 2)).await;
                }
                Err(error) if error.is_gone() => self.disable().await,
                Err(error) => return self.retry_or_dead_letter(settings.retry, &error).await,
            }
        }
    }

    /// The event is held through a pause, because handing it back would use up an attempt.
    /// `None` if the destination is removed, or the daemon stops during a pause.
    async fn when_active(&self) -> Option<Arc<Destination>> {
        tokio::select! {
            biased;
            settings = self.destination.when_active() => settings,
            () = self.shared.stop.cancelled() => None,
        }
    }

    /// Another node may have newer subjects, and an ack would drop the event for that node too. So
    /// the consumer's subjects count as well, unless this node's have changed since the pull.
    async fn is_selected(&self, settings: &Destination) -> NatsResult<bool> {
        let prefix = &self.shared.link.config.subject_prefix;
        let is_among = |subjects: &[String]| selects(subjects, &self.event.subject, prefix);
        if is_among(&settings.subjects) {
            return Ok(true);
        }
        let look_up = || self.destination.consumer.subjects();
        let shared = self.subjects.shared.get_or_try_init(look_up).await?;
        Ok(self.subjects.own == settings.subjects && shared.as_deref().is_some_and(is_among))
    }

    async fn attempt(&self, settings: &Destination) -> Result<(), AttemptError> {
        // One extra attempt is allowed, since a node may have crashed in the middle of the last.
        // If the event comes back after that, only its dead letter is still missing. Under a rate
        // limit it may instead have waited through restarts, and never been sent.
        let is_used_up = self.attempt > settings.retry.attempts.saturating_add(1);
        if is_used_up && settings.rate_limit.is_none() {
            return Err(AttemptError::UsedUp);
        }
        let sender = &self.shared.sender;
        sender.attempt(&self.destination, &self.event).await
    }

    async fn disable(&self) {
        self.destination.disable_locally();
        let name = &self.destination.name;
        let stored = self.shared.registry.set_state(name, State::Disabled).await;
        if stored.is_ok() {
            tracing::error!(
                destination = name,
                "the destination answered 410 and is disabled until it is resumed"
            );
        }
    }

    async fn retry_or_dead_letter(&self, retry: Retry, error: &AttemptError) -> AckKind {
        let wait = delay(retry, self.attempt, error.retry_after(), fastrand::f64());
        if self.attempt < retry.attempts {
            return AckKind::Nak(Some(wait));
        }
        let name = &self.destination.name;
        let dead_letters = &self.shared.dead_letters;
        match dead_letters
            .add(name, &self.event, self.attempt, &error.to_string())
            .await
        {
            Ok(()) => {
                self.shared.sender.count(&self.destination, "dead");
                AckKind::Ack
            }
            Err(error) => {
                let why = format!("cannot store a dead letter: {error}");
                self.destination.report_failure(&why);
                AckKind::Nak(Some(wait))
            }
        }
    }
}
