//! Publishing many events at once: all of them go out, and then the acks are awaited.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use async_nats::{HeaderMap, Message, StatusCode, Subscriber};
use bytes::Bytes;
use futures_util::{FutureExt, StreamExt};
use tokio::sync::broadcast::Receiver;

use super::ack::Answer;
use super::denial::Denial;
use super::{HeaderCache, Link, NatsError, NatsResult, Session, Stream, TIMEOUT, message};
use crate::event::{Event, TRACEPARENT};
use crate::telemetry::Span;

const SEND_TIMEOUT: Duration = TIMEOUT.saturating_mul(6);
/// The client library drops the server's errors once 128 of them wait. So where publishes may be
/// denied, no more than this are sent at a time.
const MAX_DENIALS: usize = 100;
const MAX_UNHEARD_SUBJECTS: usize = 256;
const SHORT_PATIENCE: Duration = Duration::from_millis(250);

/// An event that is about to become a message.
pub struct Draft<'a> {
    pub event: &'a Event,
    /// Where the body is, if it is not to travel in the message.
    pub dataref: Option<&'a str>,
    /// An earlier message with the same ID, of which this event is no repeat. It becomes a suffix
    /// of `Nats-Msg-Id`, so that the duplicate window lets the event through.
    pub after: Option<u64>,
}

pub struct Publisher {
    link: Link,
    session: Arc<Session>,
    /// The prefix of the reply subjects. The last word of each is the message's number.
    reply_prefix: String,
    replies: Subscriber,
    next_number: usize,
    cache: HeaderCache,
    unheard_subjects: HashSet<String>,
}

/// Messages that are sent, and their answers so far.
struct Flight<'a> {
    drafts: &'a [Draft<'a>],
    answers: Vec<Option<Answer>>,
    missing: usize,
    first_number: usize,
    denials: Receiver<Denial>,
    denied: usize,
}

impl<'a> Flight<'a> {
    /// The drafts that have no answer yet, each with the place for it.
    fn unanswered(&mut self) -> impl Iterator<Item = (&'a Draft<'a>, &mut Option<Answer>)> {
        let all = self.drafts.iter().zip(&mut self.answers);
        all.filter(|(_, answer)| answer.is_none())
    }
}

enum News {
    Reply(Message),
    Denial(Denial),
}

impl Publisher {
    pub async fn new(link: Link) -> NatsResult<Self> {
        let session = link.session()?;
        let reply_prefix = session.client.new_inbox();
        let replies = session.client.subscribe(format!("{reply_prefix}.*")).await;
        let mut publisher = Self {
            replies: replies.map_err(|_| session.failure())?,
            link,
            session,
            reply_prefix,
            next_number: 0,
            cache: HeaderCache::default(),
            unheard_subjects: HashSet::new(),
        };
        if !publisher.link.config.jetstream {
            // Without a way to learn that events have arrived, they would be sent again and again.
            publisher.publish_at_once(&[]).await?;
        }
        Ok(publisher)
    }

    /// Gives an answer for each draft, in order. After an error, any of them may have arrived.
    pub async fn publish(&mut self, drafts: &[Draft<'_>]) -> NatsResult<Vec<Answer>> {
        // Plain NATS has no acks whose absence would show that a denial was dropped.
        if self.link.config.jetstream && !self.link.connector.has_met_denial() {
            return self.publish_at_once(drafts).await;
        }
        let mut answers = Vec::with_capacity(drafts.len());
        for some in drafts.chunks(MAX_DENIALS) {
            answers.extend(self.publish_at_once(some).await?);
        }
        Ok(answers)
    }

    async fn publish_at_once(&mut self, drafts: &[Draft<'_>]) -> NatsResult<Vec<Answer>> {
        let spans = self.start_spans(drafts);
        let result = self.exchange(drafts, &spans).await;
        for (place, span) in spans.iter().enumerate() {
            describe(span, result.iter().find_map(|answers| answers.get(place)));
        }
        result
    }

    /// One for each draft, or none if traces are off.
    fn start_spans(&self, drafts: &[Draft<'_>]) -> Vec<Span> {
        let Some(traces) = &self.link.connector.telemetry.traces else {
            return Vec::new();
        };
        let start = |draft: &Draft| traces.publish(draft.event, &self.subject(draft));
        drafts.iter().map(start).collect()
    }

    async fn exchange(&mut self, drafts: &[Draft<'_>], spans: &[Span]) -> NatsResult<Vec<Answer>> {
        let mut flight = Flight {
            drafts,
            answers: vec![None; drafts.len()],
            missing: drafts.len(),
            first_number: self.next_number,
            denials: self.session.denials(),
            denied: 0,
        };
        let session = self.session.clone();
        session
            .guard(SEND_TIMEOUT, |_| false, self.send(drafts, spans))
            .await?;
        if self.link.config.jetstream {
            self.read_acks(&mut flight).await?;
        } else {
            self.await_echo(&mut flight).await?;
        }
        let answers = flight.answers.into_iter();
        Ok(answers
            .map(|answer| answer.unwrap_or(Answer::Sent))
            .collect())
    }

    async fn send(&mut self, drafts: &[Draft<'_>], spans: &[Span]) -> NatsResult<()> {
        for (place, draft) in drafts.iter().enumerate() {
            let subject = self.subject(draft);
            let headers = self.headers(draft, spans.get(place));
            let body = match draft.dataref {
                Some(_) => Bytes::new(),
                None => draft.event.body.clone(),
            };
            let client = &self.session.client;
            let sent = if self.link.config.jetstream {
                let reply = format!("{}.{}", self.reply_prefix, self.next_number);
                self.next_number += 1;
                client
                    .publish_with_reply_and_headers(subject, reply, headers, body)
                    .await
            } else {
                client.publish_with_headers(subject, headers, body).await
            };
            sent.map_err(NatsError::unusable)?;
        }
        if !self.link.config.jetstream {
            let sent = self
                .session
                .client
                .publish(self.echo_subject(), Bytes::new());
            sent.await.map_err(NatsError::unusable)?;
        }
        Ok(())
    }

    fn headers(&mut self, draft: &Draft, span: Option<&Span>) -> HeaderMap {
        let mut headers = self.cache.map_of(message::header_lines(draft.event));
        if let Some(earlier) = draft.after {
            let id = message::message_id_after(draft.event, earlier);
            headers.insert(message::MESSAGE_ID, id);
        }
        if let Some(dataref) = draft.dataref {
            headers.insert(message::DATAREF, dataref);
        }
        // The message's size has been judged, so the header is replaced and never added.
        if let Some(traceparent) = span.and_then(Span::traceparent)
            && headers.get(TRACEPARENT).is_some()
        {
            headers.insert(TRACEPARENT, traceparent);
        }
        headers
    }

    async fn read_acks(&mut self, flight: &mut Flight<'_>) -> NatsResult<()> {
        while flight.missing > 0 {
            match self.next_news(flight).await {
                Ok(News::Reply(reply)) => self.on_reply(&reply, flight),
                Ok(News::Denial(denial)) => self.on_denial(denial, flight)?,
                // The link of a leaf node drops what it does not let through, and tells nobody.
                Err(NatsError::Timeout)
                    if Stream::events(&self.link).is_near().await == Ok(false) =>
                {
                    self.give_up_on_the_rest(flight);
                }
                Err(error) => return Err(error),
            }
        }
        // If the stream is gone or has no leader, that is the cause, and no message's own.
        if flight
            .answers
            .iter()
            .any(|one| matches!(one, Some(Answer::Unheard(_))))
        {
            Stream::events(&self.link).leader_info().await?;
        }
        Ok(())
    }

    fn on_reply(&mut self, reply: &Message, flight: &mut Flight<'_>) {
        let place = number_of(reply).and_then(|number| number.checked_sub(flight.first_number));
        let found =
            place.and_then(|place| flight.drafts.get(place).zip(flight.answers.get_mut(place)));
        let Some((draft, slot @ None)) = found else {
            return;
        };
        if reply.status == Some(StatusCode::NO_RESPONDERS) {
            *slot = Some(self.unheard(draft));
        } else {
            *slot = Answer::read(&reply.payload, self.link.stream_name());
            if slot.is_some() && !self.unheard_subjects.is_empty() {
                self.unheard_subjects.remove(&self.subject(draft));
            }
        }
        flight.missing -= usize::from(slot.is_some());
    }

    fn give_up_on_the_rest(&mut self, flight: &mut Flight<'_>) {
        for (draft, answer) in flight.unanswered() {
            if self.unheard_subjects.len() < MAX_UNHEARD_SUBJECTS {
                self.unheard_subjects.insert(self.subject(draft));
            }
            *answer = Some(self.unheard(draft));
        }
        flight.missing = 0;
    }

    fn unheard(&self, draft: &Draft) -> Answer {
        Answer::Unheard(format!(
            "no stream answers a publish to {}; behind a leaf node, \
             check that its link allows that subject, and nats.max_message",
            self.subject(draft)
        ))
    }

    fn subject(&self, draft: &Draft) -> String {
        message::subject(&self.link.config.subject_prefix, draft.event)
    }

    /// Other events wait meanwhile, so a subject that got no answer last time gets little time.
    fn patience(&self, flight: &mut Flight<'_>) -> Duration {
        let mut open = flight.unanswered();
        let is_hopeless = !self.unheard_subjects.is_empty()
            && open.all(|(draft, _)| self.unheard_subjects.contains(&self.subject(draft)));
        if is_hopeless { SHORT_PATIENCE } else { TIMEOUT }
    }

    /// Plain NATS sends no acks. A message to ourselves shows that the server has read all that came
    /// before it, and so does that message's denial.
    async fn await_echo(&mut self, flight: &mut Flight<'_>) -> NatsResult<()> {
        loop {
            match self.next_news(flight).await? {
                News::Denial(denial) if denial.is_for(&self.echo_subject()) => return Ok(()),
                News::Denial(denial) => self.on_denial(denial, flight)?,
                News::Reply(_) => break,
            }
        }
        // Denials take a way through another task, on which the echo can overtake them.
        tokio::task::yield_now().await;
        while !flight.denials.is_empty() {
            let denial = flight.denials.try_recv().map_err(|_| too_many_denials())?;
            self.on_denial(denial, flight)?;
        }
        self.session.check()
    }

    fn echo_subject(&self) -> String {
        format!("{}.end", self.reply_prefix)
    }

    /// It answers the first message on its subject that has no answer yet.
    fn on_denial(&self, denial: Denial, flight: &mut Flight<'_>) -> NatsResult<()> {
        flight.denied += 1;
        if flight.denied > MAX_DENIALS && flight.drafts.len() > MAX_DENIALS {
            return Err(denial.into());
        }
        let denied = flight
            .unanswered()
            .find(|(draft, _)| denial.is_for(&self.subject(draft)));
        if let Some((_, answer)) = denied {
            *answer = Some(Answer::Later(denial.to_string()));
            flight.missing -= 1;
        }
        Ok(())
    }

    async fn next_news(&mut self, flight: &mut Flight<'_>) -> NatsResult<News> {
        // Most acks are there already, and need no timer.
        if let Some(Some(reply)) = self.replies.next().now_or_never() {
            return Ok(News::Reply(reply));
        }
        let patience = self.patience(flight);
        tokio::select! {
            biased;
            Some(reply) = self.replies.next() => Ok(News::Reply(reply)),
            denial = flight.denials.recv() => denial.map(News::Denial).map_err(|_| too_many_denials()),
            error = self.session.ended() => Err(error),
            () = tokio::time::sleep(patience) => Err(NatsError::Timeout),
        }
    }
}

fn describe(span: &Span, answer: Option<&Answer>) {
    match answer {
        Some(Answer::Stored(sequence)) => span.published(Some(*sequence), false),
        Some(Answer::Duplicate(sequence)) => span.published(Some(*sequence), true),
        Some(Answer::Sent) => span.published(None, false),
        Some(Answer::Never(_) | Answer::NoRoom(_) | Answer::Later(_)) => span.fail("refused"),
        Some(Answer::Unheard(_)) | None => span.fail("no_answer"),
    }
}

fn too_many_denials() -> NatsError {
    NatsError::unusable("NATS denies more publishes than can be told apart")
}

fn number_of(reply: &Message) -> Option<usize> {
    reply.subject.rsplit('.').next()?.parse().ok()
}
