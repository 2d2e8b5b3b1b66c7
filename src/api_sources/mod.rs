//! Sources that are made through the API.
//!
//! They live in a bucket, sealed. Each node follows it, keeps a copy on disk, and serves them from
//! the table in its `Setup`. One thread does all of that, so changes happen one at a time, and
//! neither compiling nor syncing holds up a request.

mod copy;
mod edits;
mod follower;
mod keeper;
mod record;
mod serving;

use std::io;
use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use tokio::sync::{mpsc, oneshot, watch};

pub use edits::{Edit, EditError, Edited};
pub use record::Definition;
pub use serving::{load_offline, load_stored};

use self::follower::Follower;
use self::keeper::{Job, Keeper, Stage};
use crate::nats::{Link, on_own_runtime};
use crate::source::Setup;
use crate::telemetry::Telemetry;

/// One for each connection that the admin listener can hold.
const MAX_WAITING_JOBS: usize = 128;
const MAX_JOB_TIME: Duration = Duration::from_secs(30);
/// How long a start waits for the bucket. A node that has been away may lack a source or a secret.
const CATCH_UP_WAIT: Duration = Duration::from_secs(4);

pub struct ApiSources {
    jobs: mpsc::Sender<Job>,
}

impl ApiSources {
    /// Returns once they are served. `changed` gets the name of each source that changes.
    pub async fn start(
        link: Link,
        setup: Arc<ArcSwap<Setup>>,
        telemetry: Arc<Telemetry>,
        reloads: watch::Receiver<()>,
        changed: mpsc::Sender<String>,
    ) -> io::Result<Self> {
        let (jobs, waiting) = mpsc::channel(MAX_WAITING_JOBS);
        let (progress, mut stage) = watch::channel(Stage::Starting);
        telemetry.vitals.clone().thread("sources", move || {
            let follower = Follower::open(&link, setup, telemetry.clone(), changed);
            let keeper = Keeper::new(follower, link, telemetry);
            if let Err(error) = on_own_runtime(keeper.run(waiting, reloads, progress)) {
                tracing::error!(%error, "sources from the API are not served until a restart");
            }
        })?;
        let _ = stage.wait_for(|now| *now >= Stage::ServingTheCopy).await;
        let asked = stage.wait_for(|now| *now >= Stage::AskedNats);
        let _ = tokio::time::timeout(CATCH_UP_WAIT, asked).await;
        Ok(Self { jobs })
    }

    /// Once this has succeeded, the change is stored for all nodes.
    pub async fn edit(&self, name: &str, edit: Edit) -> Result<Edited, EditError> {
        self.call(|done| Job::Edit(name.into(), edit, done)).await?
    }

    /// With its secrets. `None` if there is no such source, or it cannot be opened.
    pub async fn definition(&self, name: &str) -> Result<Option<Definition>, EditError> {
        self.call(|done| Job::Open(name.into(), done)).await
    }

    async fn call<T>(&self, job: impl FnOnce(oneshot::Sender<T>) -> Job) -> Result<T, EditError> {
        let (done, result) = oneshot::channel();
        self.jobs.try_send(job(done)).map_err(|_| EditError::Busy)?;
        match tokio::time::timeout(MAX_JOB_TIME, result).await {
            Ok(Ok(result)) => Ok(result),
            _ => Err(EditError::Busy),
        }
    }
}
