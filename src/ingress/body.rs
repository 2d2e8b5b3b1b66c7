//! Reading a body within its size limit, its deadline, and the memory that all bodies share.

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::task::{Context, Poll};
use std::time::Duration;

use actix_web::body::{BodySize, BoxBody, MessageBody};
use actix_web::http::header::CONTENT_LENGTH;
use actix_web::{HttpRequest, web};
use bytes::Bytes;
use futures_util::StreamExt;

use crate::outcome::{Code, Refusal};

pub struct Budget {
    total: u64,
    used: AtomicU64,
}

impl Budget {
    pub fn new(total: u64) -> Arc<Self> {
        Arc::new(Self {
            total,
            used: AtomicU64::new(0),
        })
    }

    /// The larger a body, the sooner it finds the budget spent, so that large ones cannot crowd out the usual ones.
    fn share_for(&self, size: u64) -> u64 {
        match size {
            ..=0x1_0000 => self.total,
            0x1_0001..=0x10_0000 => self.total / 8 * 7,
            _ => self.total / 4 * 3,
        }
    }
}

/// Memory taken from the budget, and given back on drop.
pub struct Reservation {
    budget: Arc<Budget>,
    size: u64,
}

impl Reservation {
    /// `expected` is the size that the body is known to reach.
    fn grow_to(&mut self, size: u64, expected: u64) -> Result<(), Refusal> {
        let (more, share): (u64, u64) = (
            size.saturating_sub(self.size),
            self.budget.share_for(size.max(expected)),
        );
        let fits = |used: u64| {
            (used + more.max(expected.saturating_sub(self.size)) <= share).then_some(used + more)
        };
        (self
            .budget
            .used
            .fetch_update(Ordering::Relaxed, Ordering::Relaxed, fits))
        .map_err(|_| Code::Overloaded.because("the bodies in flight have used up limits.memory"))?;
        self.size += more;
        Ok(())
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        self.budget.used.fetch_sub(self.size, Ordering::Relaxed);
    }
}

/// Memory is reserved as bytes arrive, so announcing a large body and sending nothing holds none.
pub async fn read(
    http: &HttpRequest,
    payload: &mut web::Payload,
    limit: u64,
    deadline: Duration,
    budget: &Arc<Budget>,
) -> Result<(Bytes, Reservation), Refusal> {
    let declared: Option<u64> = http
        .headers()
        .get(CONTENT_LENGTH)
        .and_then(|value| value.to_str().ok()?.parse().ok());
    let too_large =
        || Code::BodyTooLarge.because(format!("the body is over max_body, {limit} bytes"));
    if declared.is_some_and(|size| size > limit) {
        return Err(too_large());
    }
    let mut reserved = Reservation {
        budget: budget.clone(),
        size: 0,
    };
    let collect = async {
        let mut body = Vec::new();
        while let Some(chunk) = payload.next().await {
            let chunk = chunk.map_err(|error| Code::BodyIncomplete.because(error.to_string()))?;
            let size: u64 = (body.len() + chunk.len()) as u64;
            if size > limit {
                return Err(too_large());
            }
            if body.is_empty() && declared == Some(size) {
                return reserved.grow_to(size, size).map(|()| chunk);
            }
            if size > body.capacity() as u64 {
                let capacity: u64 = (size * 2).min(declared.unwrap_or(limit)).max(size);
                reserved.grow_to(capacity, declared.unwrap_or(0))?;
                body.reserve_exact(capacity as usize - body.len());
            }
            body.extend_from_slice(&chunk);
        }
        Ok(body.into())
    };
    match tokio::time::timeout(deadline, collect).await {
        Ok(body) => Ok((body?, reserved)),
        Err(_) => Err(Code::BodyTimeout.because("the body took longer than limits.body_timeout")),
    }
}

/// A reply that keeps its request's payload alive. Actix then closes a connection whose body is unread; once the
/// payload is dropped it would read on, without limit or deadline.
pub struct Holding {
    pub reply: BoxBody,
    pub _payload: web::Payload,
}

impl MessageBody for Holding {
    type Error = <BoxBody as MessageBody>::Error;

    fn size(&self) -> BodySize {
        self.reply.size()
    }

    fn poll_next(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Bytes, Self::Error>>> {
        Pin::new(&mut self.reply).poll_next(context)
    }
}
