//! Answers from consumers: an event goes out as a NATS request, and the first reply to it becomes
//! the HTTP reply.
//!
//! This happens after the fsync and beside the relay, on a connection of its own. So neither a
//! backlog nor a large pull stands in a request's way, and nothing here can lose an event.
//!
//! A request must not reach a responder after its sender has had the usual reply, and bytes that
//! were written to a socket cannot be taken back. So each request follows a round trip to the
//! server, made during the fsync, and is sent only if there is time for another.

mod missing;
mod reading;
mod waiting;

use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use async_nats::HeaderMap;
use bytes::Bytes;

pub use missing::NoAnswer;

use self::waiting::Waiting;
use crate::event::{Event, Micros, now, rfc3339};
use crate::nats::{Connector, Link, NatsError, message};
use crate::outcome::{Outcome, Refusal};
use crate::provider::Response;

pub const ANSWERED: &str = "answered";
/// When the sender gets the usual reply, by this node's clock.
const DEADLINE: &str = "Hookweir-Deadline";
const OUTCOME: &str = "Hookweir-Outcome";
/// No stream has this name, so one that takes the subject refuses to store the request.
const NO_STREAM: (&str, &str) = ("Nats-Expected-Stream", "hookweir.ask");
/// Long enough for a connection that is being made, and short beside any sender's patience.
const CONNECT_WAIT: Duration = Duration::from_millis(250);
/// After a longer fsync, the server may have frozen meanwhile.
const ROUND_TRIP_COUNTS_FOR: Duration = Duration::from_millis(20);

pub struct Answers {
    connector: Arc<Connector>,
    link: OnceLock<Link>,
    waiting: Waiting,
}

/// An event whose sender waits.
pub struct Question {
    pub event: Event,
    pub deadline: Instant,
}

impl Question {
    fn time_left(&self) -> Duration {
        self.deadline.saturating_duration_since(Instant::now())
    }
}

/// A round trip to the server that has just been made.
struct RoundTrip {
    ended: Instant,
    took: Duration,
}

impl Answers {
    /// `connections` is how many the public listener can hold.
    pub fn new(connector: Arc<Connector>, connections: usize) -> Self {
        Self {
            connector,
            link: OnceLock::new(),
            waiting: Waiting::new(connections),
        }
    }

    /// Starts the connection, unless it is started. A daemon without `respond` never has one.
    pub fn connect(&self) -> &Link {
        self.link.get_or_init(|| {
            Link::lasting(&self.connector, |all| &all.answers_connection)
                .unwrap_or_else(|error| Link::unused(&self.connector, &error.to_string()))
        })
    }

    pub fn is_in_use(&self) -> bool {
        self.link.get().is_some()
    }

    /// Asks once `storing` has stored the event, and gives both results. It waits for `storing`
    /// however long that takes, and for an answer until the deadline.
    ///
    /// `reserved` is the memory of the event's body, and is given back as soon as that is sent.
    pub async fn ask_after(
        &self,
        storing: impl Future<Output = Result<Outcome, Refusal>>,
        question: Question,
        reserved: impl Send + 'static,
    ) -> Result<(Outcome, Answer), Refusal> {
        let _place = match self.waiting.enter(&question.event.source) {
            Ok(place) => place,
            Err(busy) => return Ok((storing.await?, Err(busy))),
        };
        let (outcome, round_trip) = tokio::join!(storing, self.round_trip(&question));
        let outcome = outcome?;
        let answer = match round_trip {
            Ok(round_trip) => self.ask(question, outcome, round_trip, reserved).await,
            Err(why) => Err(why),
        };
        Ok((outcome, answer))
    }

    async fn round_trip(&self, question: &Question) -> Result<RoundTrip, NoAnswer> {
        if question.time_left().is_zero() {
            return Err(NoAnswer::NoTimeLeft);
        }
        let link = self.connect();
        link.session_within(CONNECT_WAIT.min(question.time_left() / 2))
            .await?;
        let started = Instant::now();
        // After half of the time, the request could not go there and back any more.
        link.round_trip(question.time_left() / 2).await?;
        Ok(RoundTrip {
            ended: Instant::now(),
            took: started.elapsed(),
        })
    }

    async fn ask(
        &self,
        question: Question,
        outcome: Outcome,
        mut round_trip: RoundTrip,
        reserved: impl Send + 'static,
    ) -> Answer {
        if round_trip.ended.elapsed() > ROUND_TRIP_COUNTS_FOR {
            round_trip = self.round_trip(&question).await?;
        }
        let time_left = question.time_left();
        if time_left <= round_trip.took {
            return Err(NoAnswer::NoTimeLeft);
        }
        let link = self.connect();
        let headers = request_headers(&question, outcome);
        let limit = link.max_message()?;
        if message::size(&headers) + question.event.body.len() > limit {
            return Err(NoAnswer::TooLarge { limit });
        }

        let subject = message::ask_subject(&link.config.ask_prefix(), &question.event);
        let payload = Bytes::from_owner(Payload {
            body: question.event.body,
            _reserved: reserved,
        });
        let reply = link.request_within(time_left, &subject, headers.clone(), payload);
        match reply.await {
            Ok(reply) => reading::read(&reply, &headers),
            Err(NatsError::Timeout) => Err(NoAnswer::Late),
            Err(NatsError::NoResponders(_)) => Err(NoAnswer::NoResponder { subject }),
            Err(error) => Err(error.into()),
        }
    }
}

pub type Answer = Result<Response, NoAnswer>;

/// For the log, the metric and the reply's header.
pub fn label(answer: &Answer) -> &'static str {
    answer.as_ref().map_or_else(NoAnswer::label, |_| ANSWERED)
}

fn request_headers(question: &Question, outcome: Outcome) -> HeaderMap {
    let mut headers = message::headers(&question.event);
    if outcome == Outcome::Duplicate {
        headers.insert(OUTCOME, outcome.label());
    }
    headers.insert(
        DEADLINE,
        rfc3339(now() + question.time_left().as_micros() as Micros),
    );
    headers.insert(NO_STREAM.0, NO_STREAM.1);
    headers
}

/// A body that stays counted until the connection has written it.
struct Payload<R> {
    body: Bytes,
    _reserved: R,
}

impl<R> AsRef<[u8]> for Payload<R> {
    fn as_ref(&self) -> &[u8] {
        &self.body
    }
}
