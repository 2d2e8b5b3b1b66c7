//! Carries out the relay machine's jobs, as `src/relay/jobs.rs` does.

use std::time::Duration;

use hookweir::relay::{BodyOutcome, Job, JobOutcome, fits};

use crate::scenario::{Bug, pick, up_to};
use crate::senders::copy_number;
use crate::world::World;

/// A large body can take much longer than any action.
pub fn duration(world: &mut World) -> Duration {
    let longest = Duration::from_millis(pick(&mut world.rng, [3, 3, 3, 50, 1500]));
    up_to(&mut world.rng, longest)
}

pub fn run(world: &mut World, node: usize, job: Job) -> JobOutcome {
    let parked = world.nodes[node]
        .process
        .as_ref()
        .unwrap()
        .writer
        .parked()
        .clone();
    let now = world.agenda.now();
    let is_cut_off = !world.can_reach_nats(node);
    let why = "NATS does not answer in time".to_owned();
    let bodies = &mut world.stream.bodies;
    match job {
        Job::Read(turns) => {
            let events = turns
                .iter()
                .filter_map(|turn| parked.read(turn).transpose());
            match events.collect() {
                Ok(events) => JobOutcome::Read(events),
                Err(error) => JobOutcome::Failed {
                    why: error.to_string(),
                },
            }
        }
        Job::InspectBucket | Job::RestoreBody { .. } if is_cut_off => JobOutcome::Failed { why },
        _ if is_cut_off => JobOutcome::Body(BodyOutcome::Failed { why }),
        Job::StoreBody(event) => JobOutcome::Body(bodies.put(&event, now)),
        Job::InspectBucket => JobOutcome::Bucket(bodies.created.map(|time| time.as_nanos() as i64)),
        Job::RestoreBody { .. } if world.scenario.bug == Some(Bug::UnrestoredBodies) => {
            JobOutcome::NothingLost
        }
        Job::RestoreBody { turn, max_message } => match parked.read(&turn) {
            Ok(Some(event)) if !fits(&event, max_message) && !bodies.has(copy_number(&event)) => {
                JobOutcome::Body(bodies.put(&event, now))
            }
            _ => JobOutcome::NothingLost,
        },
    }
}
