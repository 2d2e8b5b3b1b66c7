//! Kept requests under today's config: why one fails, how many would pass, and admitting those.
//!
//! One thread does all of this, a request at a time. That bounds what strangers' requests can cost,
//! and keeps two calls from admitting the same request.

mod admit;
mod recheck;
mod trial;

use std::io;
use std::sync::Arc;

use arc_swap::ArcSwap;
use tokio::sync::{mpsc, oneshot, watch};

pub use admit::{Admitted, Fate, Order, Passed, Verdict};
pub use trial::{Examined, TrialError};

use self::recheck::Recheck;
use crate::inbox::Inbox;
use crate::ingress::Outbound;
use crate::nats::on_own_runtime;
use crate::outcome::{Code, Refusal};
use crate::refusals::Refusals;
use crate::source::Setup;
use crate::telemetry::Telemetry;

const MAX_WAITING_JOBS: usize = 16;

enum Job {
    Examine(u64, oneshot::Sender<Result<Examined, TrialError>>),
    Admit(Order, oneshot::Sender<Result<Admitted, Refusal>>),
}

pub struct Review {
    jobs: mpsc::Sender<Job>,
}

/// What the thread works with.
struct Reviewer {
    refusals: Arc<Refusals>,
    setup: Arc<ArcSwap<Setup>>,
    inbox: Arc<Inbox>,
    telemetry: Arc<Telemetry>,
    /// Not that of the listener, whose allowance for fetches the requests of today need.
    outbound: Outbound,
    /// The listener's. It is only read.
    live_keys: Arc<Outbound>,
}

impl Review {
    /// All kept requests are looked at now, and again whenever `reloads` changes. Those of a source
    /// are looked at when `changed` names it.
    pub fn start(
        refusals: Arc<Refusals>,
        setup: Arc<ArcSwap<Setup>>,
        inbox: Arc<Inbox>,
        telemetry: Arc<Telemetry>,
        live_keys: Arc<Outbound>,
        reloads: watch::Receiver<()>,
        changed: mpsc::Receiver<String>,
    ) -> io::Result<Self> {
        let (jobs, waiting) = mpsc::channel(MAX_WAITING_JOBS);
        let vitals = telemetry.vitals.clone();
        let reviewer = Reviewer {
            refusals,
            setup,
            inbox,
            telemetry,
            outbound: Outbound::default(),
            live_keys,
        };
        vitals.thread("review", move || {
            if let Err(error) = on_own_runtime(reviewer.run(waiting, reloads, changed)) {
                tracing::error!(%error, "kept requests cannot be examined until a restart");
            }
        })?;
        Ok(Self { jobs })
    }

    pub async fn examine(&self, number: u64) -> Result<Result<Examined, TrialError>, Refusal> {
        self.call(|done| Job::Examine(number, done)).await
    }

    /// Fails if an event cannot be stored. What was admitted before that stays so.
    pub async fn admit(&self, order: Order) -> Result<Admitted, Refusal> {
        self.call(|done| Job::Admit(order, done)).await?
    }

    async fn call<T>(&self, job: impl FnOnce(oneshot::Sender<T>) -> Job) -> Result<T, Refusal> {
        let busy =
            || Code::Overloaded.because("too many calls about kept requests wait; try again");
        let (done, result) = oneshot::channel();
        self.jobs.try_send(job(done)).map_err(|_| busy())?;
        result.await.map_err(|_| busy())
    }
}

impl Reviewer {
    async fn run(
        self,
        mut jobs: mpsc::Receiver<Job>,
        mut reloads: watch::Receiver<()>,
        mut changed: mpsc::Receiver<String>,
    ) {
        self.refusals.loaded().await;
        let mut recheck = Recheck::of_all(&self.refusals);
        loop {
            tokio::select! {
                biased;
                job = jobs.recv() => match job {
                    Some(job) => self.serve(job).await,
                    None => return,
                },
                Ok(()) = reloads.changed() => recheck = Recheck::of_all(&self.refusals),
                () = tokio::task::yield_now(), if !recheck.is_over() => recheck.step(&self).await,
                Some(source) = changed.recv(), if recheck.is_over() => {
                    recheck = Recheck::of_source(&self.refusals, source);
                }
            }
        }
    }

    async fn serve(&self, job: Job) {
        match job {
            Job::Examine(number, done) => {
                let _ = done.send(self.examine(number).await);
            }
            Job::Admit(order, done) => {
                let _ = done.send(self.admit(order).await);
            }
        }
    }
}
