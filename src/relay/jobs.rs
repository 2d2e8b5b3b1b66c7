//! Carries out the machine's jobs, on the real disk and a real NATS.

use std::io;
use std::sync::Arc;

use super::action::{BodyOutcome, Job, JobOutcome};
use super::batch::fits;
use crate::dedupe::Arrival;
use crate::event::Event;
use crate::nats::{self, Bodies, Link, PutError, Side};
use crate::parked::{Parked, Turn};

pub async fn run(job: Job, link: Link, parked: Arc<Parked>) -> JobOutcome {
    match job {
        Job::Read(turns) => read(parked, turns)
            .await
            .map_or_else(failed, JobOutcome::Read),
        Job::StoreBody(event) => JobOutcome::Body(store_body(&link, &event).await),
        Job::InspectBucket => match Side::Bodies.stream(&link).info().await {
            Ok(info) => JobOutcome::Bucket(info.map(|info| nats::nanos(info.created))),
            Err(error) => failed(error),
        },
        Job::RestoreBody { turn, max_message } => {
            let restored = restore_body(&link, parked, turn, max_message).await;
            restored.unwrap_or_else(failed)
        }
    }
}

fn failed(error: impl ToString) -> JobOutcome {
    JobOutcome::Failed {
        why: error.to_string(),
    }
}

/// A large body takes long enough to read that the relay's own thread must not do it.
async fn read(parked: Arc<Parked>, turns: Vec<Turn>) -> io::Result<Vec<Event>> {
    let read = move || {
        turns
            .iter()
            .filter_map(|turn| parked.read(turn).transpose())
            .collect()
    };
    tokio::task::spawn_blocking(read).await?
}

/// Each try has the same name, so it finds what an earlier one has stored.
fn body_name(arrival: &Arrival) -> String {
    format!("{}-{}", arrival.key.to_hex(), arrival.received)
}

pub async fn store_body(link: &Link, event: &Event) -> BodyOutcome {
    match Bodies::new(link)
        .put(&body_name(&Arrival::of(event)), &event.body)
        .await
    {
        Ok(dataref) => BodyOutcome::Stored { dataref },
        Err(error @ PutError::TooLarge { .. }) => BodyOutcome::TooLarge {
            why: error.to_string(),
        },
        Err(error) => BodyOutcome::Failed {
            why: error.to_string(),
        },
    }
}

async fn restore_body(
    link: &Link,
    parked: Arc<Parked>,
    turn: Turn,
    max_message: usize,
) -> anyhow::Result<JobOutcome> {
    if Bodies::new(link).has(&body_name(&turn.arrival)).await? {
        return Ok(JobOutcome::NothingLost);
    }
    Ok(match read(parked, vec![turn]).await?.pop() {
        Some(event) if !fits(&event, max_message) => {
            JobOutcome::Body(store_body(link, &event).await)
        }
        _ => JobOutcome::NothingLost,
    })
}
