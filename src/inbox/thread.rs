//! The writer's thread: it gathers requests into groups, and keeps the time.

use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use tokio::sync::oneshot;

use super::writer::{Submission, Writer};
use crate::clock::Now;

const MAX_GROUP: usize = 1024;
/// An fsync costs as much CPU time as several requests. So after one that this many shared, the
/// next group gets time to gather.
const BUSY_GROUP: usize = 8;
const GATHER_PER_REQUEST: Duration = Duration::from_micros(30);
const MAX_GATHER: Duration = Duration::from_millis(1);

pub enum Command {
    Store(Submission),
    Stop(oneshot::Sender<()>),
}

pub fn run(mut writer: Writer, commands: &Receiver<Command>) {
    let mut ticked = Instant::now();
    writer.health().heartbeat(ticked);
    loop {
        let first = match commands.recv_timeout(Writer::TICK) {
            Ok(command) => Some(command),
            Err(RecvTimeoutError::Timeout) => None,
            Err(RecvTimeoutError::Disconnected) => return writer.close(),
        };
        let mut stop = None;
        let waiting = first.into_iter().chain(commands.try_iter()).take(MAX_GROUP);
        let submissions = waiting.filter_map(|command| match command {
            Command::Store(submission) => Some(submission),
            Command::Stop(done) => {
                stop = Some(done);
                None
            }
        });
        let group_size = writer.store(submissions, Instant::now());

        if let Some(done) = stop {
            writer.close();
            let _ = done.send(());
            return;
        }
        if ticked.elapsed() >= Writer::TICK {
            writer.tick(Now::read());
            ticked = Instant::now();
            writer.health().heartbeat(ticked);
        }
        if group_size >= BUSY_GROUP {
            std::thread::sleep(MAX_GATHER.min(GATHER_PER_REQUEST * group_size as u32));
        }
    }
}
