//! A destination's `rate_limit`, which all nodes keep together.
//!
//! Before each request a node broadcasts a claim. Every node gives each claim that it hears the next
//! free time, so all arrive at the same timetable without sharing a clock or storing anything. A node
//! that cannot broadcast gives its own claims their times all the same.
//!
//! A node claims only once a time is free. So few times lie ahead, which a node that has just started
//! would not know of.

use std::collections::VecDeque;
use std::convert::Infallible;
use std::time::Duration;

use tokio::sync::{mpsc, oneshot};
use tokio::time::{Instant, sleep, timeout};

use crate::destination::RateLimit;
use crate::nats::{Broadcast, Link, NatsError, NatsResult, Speaker};

/// After this long without its own claim coming back, a node takes its times by itself.
const PATIENCE: Duration = Duration::from_secs(2);

/// Gets the time at which a request may be made.
pub type Claim = oneshot::Sender<Instant>;

/// The times of the newest requests, oldest first. Some may lie ahead.
struct Timetable {
    limit: RateLimit,
    times: VecDeque<Instant>,
}

impl Timetable {
    /// How long a claim would have to wait, after `pending` others that have no time yet.
    fn wait(&self, pending: usize, now: Instant) -> Duration {
        let taken = self.times.len() + pending;
        let Some(in_the_way) = taken.checked_sub(self.limit.requests as usize) else {
            return Duration::ZERO;
        };
        let time = self.times.get(in_the_way).unwrap_or(&now);
        let free = time.checked_add(self.limit.per);
        free.map_or(Duration::MAX, |free| free.saturating_duration_since(now))
    }

    fn take(&mut self, now: Instant) -> Instant {
        let time = now.checked_add(self.wait(0, now)).unwrap_or(now);
        if self.times.len() >= self.limit.requests as usize {
            self.times.pop_front();
        }
        self.times.push_back(time);
        time
    }
}

pub struct Pacer<'a> {
    link: &'a Link,
    destination: &'a str,
    timetable: Timetable,
    claims: &'a mut mpsc::Receiver<Claim>,
    /// Those that were broadcast and have not been heard yet, each with when that was.
    unheard: VecDeque<(Instant, Claim)>,
    is_denied: bool,
}

impl<'a> Pacer<'a> {
    pub fn new(
        link: &'a Link,
        destination: &'a str,
        limit: RateLimit,
        claims: &'a mut mpsc::Receiver<Claim>,
    ) -> Self {
        Self {
            link,
            destination,
            timetable: Timetable {
                limit,
                times: VecDeque::new(),
            },
            claims,
            unheard: VecDeque::new(),
            is_denied: false,
        }
    }

    pub async fn run(mut self) -> Infallible {
        // Nodes whose configs differ in the limit would never agree on a timetable.
        let RateLimit { requests, per } = self.timetable.limit;
        let topic = format!("rate.{}.{requests}-{}", self.destination, per.as_micros());
        loop {
            if let Ok(broadcast) = Broadcast::join(self.link, &topic).await {
                let Err(_) = self.keep_together(broadcast).await;
            }
            self.settle_unheard();
            self.keep_alone_until_connected().await;
        }
    }

    /// Ends with the connection.
    async fn keep_together(&mut self, mut broadcast: Broadcast) -> NatsResult<Infallible> {
        self.is_denied = false;
        loop {
            let oldest = self.unheard.front();
            let patience = oldest.map_or(Duration::MAX, |(sent, _)| {
                PATIENCE.saturating_sub(sent.elapsed())
            });
            let wait = self.timetable.wait(self.unheard.len(), Instant::now());
            tokio::select! {
                heard = timeout(patience, broadcast.hear()) => match heard {
                    Ok(Ok(speaker)) => self.hear(speaker),
                    Ok(Err(NatsError::Denied(denial))) => self.note_denial(&denial.to_string()),
                    Ok(Err(error)) => return Err(error),
                    Err(_) => self.settle_unheard(),
                },
                () = sleep(wait), if !wait.is_zero() => {}
                Some(claim) = self.claims.recv(), if wait.is_zero() => {
                    if claim.is_closed() {
                        continue;
                    }
                    self.unheard.push_back((Instant::now(), claim));
                    if self.is_denied {
                        self.settle_unheard();
                    } else {
                        broadcast.speak().await?;
                    }
                }
            }
        }
    }

    async fn keep_alone_until_connected(&mut self) {
        tokio::select! {
            _ = self.link.session_within(PATIENCE) => {}
            Some(claim) = self.claims.recv() => {
                self.unheard.push_back((Instant::now(), claim));
                self.settle_unheard();
            }
        }
    }

    fn hear(&mut self, speaker: Speaker) {
        match speaker {
            Speaker::Another => {
                self.timetable.take(Instant::now());
            }
            Speaker::ThisNode => self.settle_one(),
        }
    }

    /// One that comes back late has been settled already.
    fn settle_one(&mut self) {
        if let Some((_, claim)) = self.unheard.pop_front() {
            let _ = claim.send(self.timetable.take(Instant::now()));
        }
    }

    fn settle_unheard(&mut self) {
        while !self.unheard.is_empty() {
            self.settle_one();
        }
    }

    fn note_denial(&mut self, cause: &str) {
        if !std::mem::replace(&mut self.is_denied, true) {
            let destination = self.destination;
            tracing::warn!(
                destination,
                cause,
                "other nodes cannot count this one's requests towards rate_limit"
            );
        }
        self.settle_unheard();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// For claims at these milliseconds, the milliseconds that they get.
    fn times(requests: u32, claims: &[u64]) -> Vec<u128> {
        let start = Instant::now();
        let limit = RateLimit {
            requests,
            per: Duration::from_secs(1),
        };
        let mut timetable = Timetable {
            limit,
            times: VecDeque::new(),
        };
        let times = claims
            .iter()
            .map(|&at| timetable.take(start + Duration::from_millis(at)));
        times.map(|time| (time - start).as_millis()).collect()
    }

    #[test]
    fn a_burst_passes_at_once_and_the_rest_waits_no_longer_than_it_must() {
        assert_eq!(
            times(2, &[0, 10, 20, 30, 40, 5000, 5000, 5000]),
            [0, 10, 1000, 1010, 2000, 5000, 5000, 6000]
        );
    }

    #[test]
    fn no_second_has_more_than_the_limit() {
        let mut random = fastrand::Rng::with_seed(7);
        for requests in 1..20 {
            let mut claims: Vec<_> = (0..200).map(|_| random.u64(..20_000)).collect();
            claims.sort();
            let times = times(requests, &claims);
            let mut runs = times.windows(requests as usize + 1);
            assert!(runs.all(|run| run[run.len() - 1] - run[0] >= 1000));
            assert!(
                times
                    .iter()
                    .zip(&claims)
                    .all(|(time, claim)| *time >= u128::from(*claim))
            );
        }
    }
}
