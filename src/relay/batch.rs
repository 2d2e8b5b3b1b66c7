//! One stretch of the journal on its way into NATS.
//!
//! A record leaves the batch only when NATS has its event, when it is set aside, or when it is
//! refused for now. After a refusal the relay stays where it is, and reads the stretch again.

use std::time::Duration;

use super::action::{Action, BodyOutcome, Failure};
use crate::dedupe::{Arrival, Lease, Rebuilding, Seen, Taken};
use crate::event::Event;
use crate::journal::{self, Position, Record};
use crate::nats::{Answer, Draft, message};

/// Room for what is added after the size is judged: `ce-dataref`, or a suffix on the message ID.
const HEADROOM: usize = 256;

/// What NATS can take.
#[derive(Clone, Copy)]
pub struct Capacity {
    pub max_message: usize,
    /// The stream's `max_age`. `None` for plain NATS, which has no object store.
    pub bodies_last: Option<Duration>,
}

/// What must happen to a record next.
#[derive(Debug, PartialEq)]
enum Step {
    Send,
    StoreBody {
        max_age: Duration,
    },
    /// JetStream saw the ID lately, in this message. That is no proof of a repeat: the TTL may be
    /// shorter than its window, or the ID may have been forgotten since.
    Compare {
        sequence: u64,
    },
    SetAside {
        why: String,
    },
}

#[derive(Debug)]
pub struct Outgoing {
    record: Record,
    arrival: Arrival,
    dataref: Option<String>,
    after: Option<u64>,
    step: Step,
}

impl Outgoing {
    pub fn draft(&self) -> Draft<'_> {
        Draft {
            event: &self.record.event,
            dataref: self.dataref.as_deref(),
            after: self.after,
        }
    }

    fn taken(&self, answer: &Answer) -> Option<Taken<'_>> {
        let sequence = match answer {
            Answer::Stored(sequence) => Some(*sequence),
            Answer::Sent => None,
            Answer::Duplicate(_) | Answer::Never(_) | Answer::Later(_) => return None,
        };
        Some(Taken {
            event: &self.record.event,
            arrival: self.arrival,
            sequence,
        })
    }
}

/// How a batch with no record left has ended.
pub enum End {
    Passed(Position),
    Refused { why: String },
}

pub struct Batch {
    queue: Vec<Outgoing>,
    end: End,
}

impl Batch {
    pub fn new(read: journal::Batch, capacity: Capacity) -> Self {
        let outgoing = |record: Record| Outgoing {
            arrival: Arrival::of(&record.event),
            step: first_step(&record.event, capacity),
            dataref: None,
            after: None,
            record,
        };
        Self {
            queue: read.records.into_iter().map(outgoing).collect(),
            end: End::Passed(read.next),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.queue.is_empty()
    }

    pub fn end(self) -> End {
        self.end
    }

    /// This is where a repeat that another node published first is dropped.
    pub fn drop_published(&mut self, lease: &Lease) -> Result<(), Rebuilding> {
        lease.drop_published(&mut self.queue, |outgoing| outgoing.arrival)
    }

    /// What must be done before the batch can be sent. It is for the first record that needs any.
    pub fn chore(&self) -> Option<Action> {
        self.queue.iter().find_map(|outgoing| match &outgoing.step {
            Step::Send => None,
            &Step::StoreBody { max_age } => Some(Action::StoreBody {
                event: Box::new(outgoing.record.event.clone()),
                max_age,
            }),
            &Step::Compare { sequence } => Some(Action::Fetch { sequence }),
            Step::SetAside { why } => Some(Action::SetAside {
                record: Box::new(outgoing.record.clone()),
                why: why.clone(),
            }),
        })
    }

    /// Takes out the record whose chore was just done, and says where it stood.
    fn take_chore(&mut self) -> Result<(usize, Outgoing), Failure> {
        let place = self.queue.iter().position(|one| one.step != Step::Send);
        let place = place.ok_or(Failure::OutOfTurn)?;
        Ok((place, self.queue.remove(place)))
    }

    pub fn on_body(&mut self, outcome: BodyOutcome) -> Result<(), Failure> {
        let (place, mut outgoing) = self.take_chore()?;
        outgoing.step = match outcome {
            BodyOutcome::Stored { dataref } => {
                outgoing.dataref = Some(dataref);
                Step::Send
            }
            BodyOutcome::TooLarge { why } => Step::SetAside { why },
        };
        self.queue.insert(place, outgoing);
        Ok(())
    }

    pub fn on_set_aside(&mut self) -> Result<(), Failure> {
        self.take_chore()?;
        Ok(())
    }

    pub fn on_compared(&mut self, earlier: Option<&Seen>, lease: &Lease) -> Result<(), Failure> {
        let (place, mut outgoing) = self.take_chore()?;
        let Step::Compare { sequence } = outgoing.step else {
            return Err(Failure::OutOfTurn);
        };
        if let Some(earlier) = earlier {
            if sequence < lease.view()?.first_known() {
                return Err(Failure::StreamChanged);
            }
            lease.learn(std::slice::from_ref(earlier))?;
        }
        if lease.is_published(&outgoing.arrival)? {
            return Ok(());
        }
        // Each try names a later message than the last, so the tries come to an end.
        if outgoing.after.is_some_and(|after| after >= sequence) {
            return Err(Failure::Contradiction);
        }
        outgoing.after = Some(sequence);
        outgoing.step = Step::Send;
        self.queue.insert(place, outgoing);
        Ok(())
    }

    /// The records come back through [`Self::on_answers`].
    pub fn send(&mut self) -> Action {
        Action::Publish(std::mem::take(&mut self.queue))
    }

    /// Gives the number of new messages.
    pub fn on_answers(
        &mut self,
        sent: Vec<Outgoing>,
        answers: Vec<Answer>,
        lease: &Lease,
    ) -> Result<u64, Failure> {
        if sent.len() != answers.len() {
            return Err(Failure::OutOfTurn);
        }
        let known = lease.view()?.last_known();
        let is_in_a_used_place =
            |answer: &Answer| matches!(answer, Answer::Stored(at) if *at <= known);
        if answers.iter().any(is_in_a_used_place) {
            return Err(Failure::StreamChanged);
        }
        let pairs = sent.iter().zip(&answers);
        lease.mark_published(pairs.filter_map(|(outgoing, answer)| outgoing.taken(answer)))?;

        let mut published = 0;
        for (outgoing, answer) in sent.into_iter().zip(answers) {
            let step = match answer {
                Answer::Stored(_) | Answer::Sent => {
                    published += 1;
                    continue;
                }
                Answer::Later(why) => {
                    if let End::Passed(_) = self.end {
                        self.end = End::Refused { why };
                    }
                    continue;
                }
                Answer::Duplicate(sequence) => Step::Compare { sequence },
                Answer::Never(why) => Step::SetAside { why },
            };
            self.queue.push(Outgoing { step, ..outgoing });
        }
        self.drop_published(lease)?;
        Ok(published)
    }
}

fn first_step(event: &Event, capacity: Capacity) -> Step {
    let limit = capacity.max_message;
    if message::size_bound(event) + HEADROOM + event.body.len() <= limit {
        return Step::Send;
    }
    let without_body = message::size(&message::headers(event)) + HEADROOM;
    if without_body + event.body.len() <= limit {
        return Step::Send;
    }
    match capacity.bodies_last {
        Some(max_age) if without_body <= limit => Step::StoreBody { max_age },
        _ => Step::SetAside {
            why: format!("NATS takes {limit} bytes in a message, and this one needs more"),
        },
    }
}
