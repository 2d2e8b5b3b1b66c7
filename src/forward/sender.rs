//! One attempt: posts an event to a destination, and reports how that went.

use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use reqwest::header::RETRY_AFTER;
use reqwest::redirect::Policy;
use reqwest::{Client, Response, StatusCode};
use tokio::sync::{OnceCell, Semaphore};

use super::attempts::{Attempt, Attempts};
use super::destination::LiveDestination;
use super::request::{self, BuildError};
use super::retry::parse_retry_after;
use crate::event::{TRACEPARENT, now};
use crate::http::{self, NotPublic, PublicResolver, Reach};
use crate::nats::message::DATAREF;
use crate::nats::{Bodies, Link, NatsError, Stored};
use crate::source::Setup;
use crate::telemetry::{Span, Telemetry};

const USER_AGENT: &str = concat!("hookweir/", env!("CARGO_PKG_VERSION"));
/// How many bodies from the object store all destinations together may have in memory at once.
const MAX_LARGE_BODIES: usize = 8;
const MAX_REPLY: usize = 64 << 10;

#[derive(Debug, thiserror::Error)]
pub enum AttemptError {
    #[error(transparent)]
    NotPublic(#[from] NotPublic),
    /// The body could not be fetched from NATS, so nothing was sent.
    #[error(transparent)]
    BodyUnavailable(NatsError),
    #[error(transparent)]
    Build(#[from] BuildError),
    #[error("the destination's rate_limit is used up; try again later")]
    RateLimited,
    /// The HTTP client's error, with its causes.
    #[error("{0}")]
    Request(String),
    #[error("the destination answered {status}")]
    Status {
        status: StatusCode,
        retry_after: Option<Duration>,
    },
    #[error("the attempts are used up")]
    UsedUp,
}

impl AttemptError {
    /// Whether the destination answered 410, which asks for no more events.
    pub fn is_gone(&self) -> bool {
        matches!(self, Self::Status { status, .. } if *status == StatusCode::GONE)
    }

    pub fn retry_after(&self) -> Option<Duration> {
        match self {
            Self::Status { retry_after, .. } => *retry_after,
            _ => None,
        }
    }
}

impl From<reqwest::Error> for AttemptError {
    fn from(error: reqwest::Error) -> Self {
        // The URL may hold a token.
        let error = anyhow::Error::from(error.without_url());
        Self::Request(format!("{error:#}"))
    }
}

pub struct Sender {
    link: Link,
    setup: Arc<ArcSwap<Setup>>,
    telemetry: Arc<Telemetry>,
    large_bodies: Semaphore,
    pub attempts: Attempts,
    // The clients are made on first use. They load the system's certificates, which costs memory
    // that a daemon without destinations never needs.
    unrestricted_client: OnceCell<Client>,
    public_client: OnceCell<Client>,
}

impl Sender {
    pub fn new(link: &Link, setup: Arc<ArcSwap<Setup>>, telemetry: Arc<Telemetry>) -> Self {
        Self {
            link: link.clone(),
            setup,
            telemetry,
            large_bodies: Semaphore::new(MAX_LARGE_BODIES),
            attempts: Attempts::default(),
            unrestricted_client: OnceCell::new(),
            public_client: OnceCell::new(),
        }
    }

    pub async fn attempt(
        &self,
        destination: &LiveDestination,
        event: &Stored,
    ) -> Result<(), AttemptError> {
        // The destination's own permit comes first, so a slow one cannot queue for all the others.
        // Neither semaphore is ever closed.
        let _permits = if event.header(DATAREF).is_some() {
            let own = destination.large_bodies.acquire().await;
            Some([own, self.large_bodies.acquire().await])
        } else {
            None
        };
        let traces = self.telemetry.traces.as_ref();
        let span =
            traces.map(|traces| traces.forward(event.header(TRACEPARENT), &destination.name));
        let result = self.post(destination, event, span.as_ref()).await;
        let attempt = attempt_of(&result);
        if let Some(span) = span {
            describe(&span, &attempt);
        }
        self.attempts
            .add(&destination.name, request::webhook_id(event), attempt);
        match &result {
            Ok(_) => {
                self.count(destination, "delivered");
                destination.report_success();
            }
            Err(error) => {
                self.count(destination, "failed");
                destination.report_failure(&error.to_string());
            }
        }
        result.map(drop)
    }

    /// Counts an outcome in the `deliveries` metric.
    pub fn count(&self, destination: &LiveDestination, outcome: &'static str) {
        let metrics = &self.telemetry.metrics;
        metrics.delivery(destination.metric_label(), outcome);
    }

    async fn post(
        &self,
        destination: &LiveDestination,
        event: &Stored,
        span: Option<&Span>,
    ) -> Result<StatusCode, AttemptError> {
        let settings = destination.current().settings;
        let setup = self.setup.load_full();
        let reach = setup.settings.admin.reach(destination.origin.is_api());
        reach.check(&settings.url)?;
        let payload = Bodies::body_of(&self.link, event)
            .await
            .map_err(AttemptError::BodyUnavailable)?;

        let mut request =
            request::build(&setup, &settings, destination.origin, event, payload, now())?;
        if let Some(traceparent) = span.and_then(Span::traceparent) {
            request.continue_trace(&traceparent);
        }
        let request = request.with(self.client(reach).await?);
        let response = request.timeout(settings.timeout).send().await?;

        let status = response.status();
        let retry_after = retry_after(&response);
        discard_body(response).await;
        if status.is_success() {
            Ok(status)
        } else {
            Err(AttemptError::Status {
                status,
                retry_after,
            })
        }
    }

    async fn client(&self, reach: Reach) -> reqwest::Result<&Client> {
        let builder = || {
            Client::builder()
                .redirect(Policy::none())
                .user_agent(USER_AGENT)
        };
        match reach {
            Reach::Unrestricted => {
                let build = async || http::client(builder);
                self.unrestricted_client.get_or_try_init(build).await
            }
            Reach::PublicOnly => {
                // A proxy would resolve the name itself, where the address cannot be checked.
                let guarded = || builder().no_proxy().dns_resolver(PublicResolver);
                let build = async || http::client(guarded);
                self.public_client.get_or_try_init(build).await
            }
        }
    }
}

fn attempt_of(result: &Result<StatusCode, AttemptError>) -> Attempt {
    let status = match result {
        Ok(status) | Err(AttemptError::Status { status, .. }) => Some(status.as_u16()),
        Err(_) => None,
    };
    Attempt {
        time: now(),
        status,
        error: result.as_ref().err().map(AttemptError::to_string),
    }
}

fn describe(span: &Span, attempt: &Attempt) {
    if let Some(status) = attempt.status {
        span.set_status_code(status);
    }
    match (&attempt.error, attempt.status) {
        (None, _) => {}
        (Some(_), Some(_)) => span.fail("refused"),
        (Some(_), None) => span.fail("no_answer"),
    }
}

fn retry_after(response: &Response) -> Option<Duration> {
    let value = response.headers().get(RETRY_AFTER)?;
    parse_retry_after(value.to_str().ok()?, now())
}

/// A connection can be used again only if its last reply was read to the end.
async fn discard_body(mut response: Response) {
    let mut read = 0;
    while read < MAX_REPLY
        && let Ok(Some(chunk)) = response.chunk().await
    {
        read += chunk.len();
    }
}
