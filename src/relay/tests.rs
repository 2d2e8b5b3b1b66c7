//! The machine's decisions, one reply at a time.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::*;
use crate::clock::Now;
use crate::dedupe::testing::{MemoryStore, TTL, event};
use crate::dedupe::{Dedupe, Note, Outline, Seen};
use crate::event::{Event, Key, SECOND};
use crate::journal::{Batch, Position, Record};
use crate::nats::Answer;

const WINDOW: Duration = Duration::from_secs(2);
const MAX_MESSAGE: usize = 4096;

/// A machine whose journal holds `events`, one byte each.
struct Bench {
    machine: Machine,
    dedupe: Arc<Dedupe>,
    events: Vec<Event>,
    notes: Vec<(Key, Note)>,
    now: Instant,
}

fn position(offset: usize) -> Position {
    Position {
        offset: offset as u64,
        serial: offset as u64,
    }
}

fn state(last: u64) -> StreamState {
    StreamState {
        outline: Outline {
            first: 1,
            ..Outline::default()
        },
        last,
        duplicate_window: WINDOW,
        max_message: MAX_MESSAGE,
        ..StreamState::default()
    }
}

fn seen(sequence: u64, event: Event) -> Seen {
    Seen {
        sequence,
        stored_at: 0,
        event: Some(event),
    }
}

impl Bench {
    fn new(events: &[Event], target: Target) -> Self {
        let dedupe = MemoryStore::default().open();
        dedupe.mark_journaled(events.iter().zip(0..), position(events.len()));
        let mut bench = Self {
            machine: Machine::new(dedupe.clone(), Arc::default()),
            dedupe,
            events: events.to_vec(),
            notes: Vec::new(),
            now: Instant::now(),
        };
        bench.machine.connected(target, bench.now).unwrap();
        bench
    }

    /// It has checked an empty stream.
    fn ready(events: &[Event]) -> Self {
        let mut bench = Self::new(events, Target::Stream);
        bench.inspect(state(0)).unwrap();
        bench
    }

    fn reconnect(&mut self) {
        self.machine.disconnected("the connection was lost");
        self.machine.connected(Target::Stream, self.now).unwrap();
    }

    /// The next action that is not a read of the journal or of the notes.
    fn next(&mut self) -> Action {
        let head = position(self.events.len());
        let reply = match self.machine.next(head, self.now).unwrap() {
            Action::ReadJournal(from) => Reply::Records(self.read(from)),
            Action::ReadNotes => Reply::Notes(Ok(self.notes.clone())),
            action => return action,
        };
        self.reply(reply).unwrap();
        self.next()
    }

    fn read(&self, from: Position) -> Batch {
        let mut records = Vec::new();
        for (offset, event) in self.events.iter().enumerate().skip(from.offset as usize) {
            records.push(Record {
                event: event.clone(),
                offset: offset as u64,
                next: position(offset + 1),
            });
        }
        Batch {
            records,
            next: position(self.events.len()),
        }
    }

    fn reply(&mut self, reply: Reply) -> Result<(), Failure> {
        let now = Now {
            wall: 100 * SECOND,
            instant: self.now,
        };
        self.machine.handle(reply, now)
    }

    #[track_caller]
    fn inspect(&mut self, state: StreamState) -> Result<(), Failure> {
        let action = self.next();
        assert!(matches!(action, Action::Inspect), "{action:?}");
        self.reply(Reply::State(state))
    }

    #[track_caller]
    fn follow(&mut self, messages: Vec<Seen>) {
        let action = self.next();
        assert!(matches!(action, Action::Follow { .. }), "{action:?}");
        self.reply(Reply::Followed(messages)).unwrap();
    }

    #[track_caller]
    fn fetch(&mut self, message: Seen) -> Result<(), Failure> {
        let action = self.next();
        let is_for_it =
            matches!(action, Action::Fetch { sequence } if sequence == message.sequence);
        assert!(is_for_it, "{action:?}");
        self.reply(Reply::Fetched(Some(Box::new(message))))
    }

    #[track_caller]
    fn sent(&mut self) -> Vec<Outgoing> {
        match self.next() {
            Action::Publish(outgoing) => outgoing,
            other => panic!("{other:?}"),
        }
    }

    /// Expects a publish of these IDs, and gives these answers.
    #[track_caller]
    fn publish(&mut self, ids: &[&str], answers: &[Answer]) -> Result<(), Failure> {
        let sent = self.sent();
        let sent_ids: Vec<&str> = sent.iter().map(|one| &*one.draft().event.id).collect();
        assert_eq!(sent_ids, ids);
        self.reply(Reply::Answers(sent, answers.to_vec()))
    }

    #[track_caller]
    fn assert_drained(&mut self) {
        let action = self.next();
        assert!(matches!(action, Action::AwaitEvents { .. }), "{action:?}");
        assert_eq!(
            self.dedupe.published().position,
            position(self.events.len())
        );
    }
}

#[test]
fn an_event_that_another_node_published_is_passed() {
    let mut bench = Bench::new(&[event("a", 100), event("b", 100)], Target::Stream);
    bench.inspect(state(1)).unwrap();
    bench.follow(vec![seen(1, event("a", 99))]);
    bench.publish(&["b"], &[Answer::Stored(2)]).unwrap();
    bench.assert_drained();
}

#[test]
fn a_publish_whose_ack_was_lost_is_not_sent_again() {
    let mut bench = Bench::ready(&[event("a", 100)]);
    bench.sent();
    bench.reconnect();
    assert_eq!(bench.dedupe.published().position, position(0));
    bench.inspect(state(1)).unwrap();
    bench.follow(vec![seen(1, event("a", 100))]);
    bench.assert_drained();
}

#[test]
fn a_stale_view_is_renewed_before_a_publish() {
    let mut bench = Bench::ready(&[event("a", 100)]);
    bench.now += WINDOW / 2;
    bench.inspect(state(1)).unwrap();
    bench.follow(vec![seen(1, event("a", 99))]);
    bench.assert_drained();
}

#[test]
fn only_acks_with_a_gap_are_read_back() {
    for (sequence, reads_back) in [(1, false), (2, true)] {
        let mut bench = Bench::ready(&[event("a", 100)]);
        bench.publish(&["a"], &[Answer::Stored(sequence)]).unwrap();
        bench.assert_drained();
        bench.inspect(state(sequence)).unwrap();
        let follows = matches!(bench.next(), Action::Follow { next: 1, .. });
        assert_eq!(follows, reads_back);
    }
}

#[test]
fn a_duplicate_ack_is_believed_only_if_the_earlier_message_is_the_same_event() {
    let mut bench = Bench::ready(&[event("a", 100)]);
    bench.publish(&["a"], &[Answer::Duplicate(1)]).unwrap();
    bench.fetch(seen(1, event("a", 99))).unwrap();
    bench.assert_drained();

    let mut bench = Bench::ready(&[event("a", 100)]);
    bench.publish(&["a"], &[Answer::Duplicate(1)]).unwrap();
    bench
        .fetch(seen(1, event("a", 100 - i64::from(TTL))))
        .unwrap();
    assert_eq!(bench.sent()[0].draft().after, Some(1));
}

#[test]
fn a_refused_event_is_tried_again_alone_and_the_cause_shows() {
    let full = || Answer::Later("the stream is full".into());
    let mut bench = Bench::ready(&[event("a", 100), event("b", 100)]);
    bench
        .publish(&["a", "b"], &[full(), Answer::Stored(1)])
        .unwrap();
    for _ in 0..2 {
        assert!(matches!(bench.next(), Action::Sleep(_)));
        bench.publish(&["a"], &[full()]).unwrap();
    }
    assert!(matches!(bench.next(), Action::Sleep(_)));
    assert_eq!(bench.dedupe.published().position, position(0));
    assert_eq!(
        bench.machine.trouble().unwrap().to_string(),
        "the stream is full"
    );

    bench.publish(&["a"], &[Answer::Stored(2)]).unwrap();
    bench.assert_drained();
    assert_eq!(bench.machine.trouble(), None);
}

#[test]
fn a_large_body_goes_to_the_object_store_or_with_plain_nats_aside() {
    let large = [Event {
        body: vec![b'x'; MAX_MESSAGE].into(),
        ..event("a", 100)
    }];
    let mut bench = Bench::ready(&large);
    assert!(matches!(bench.next(), Action::StoreBody { .. }));
    let dataref = "nats-object:B/a".to_owned();
    bench
        .reply(Reply::Body(BodyOutcome::Stored { dataref }))
        .unwrap();
    assert_eq!(bench.sent()[0].draft().dataref, Some("nats-object:B/a"));

    let max_message = MAX_MESSAGE;
    let mut bench = Bench::new(&large, Target::Plain { max_message });
    assert!(matches!(bench.next(), Action::SetAside { .. }));
    bench.reply(Reply::SetAside).unwrap();
    bench.assert_drained();
}

/// It has published `a` and `b`, and has connected again.
fn after_two_messages() -> Bench {
    let mut bench = Bench::ready(&[event("a", 100), event("b", 100)]);
    bench
        .publish(&["a", "b"], &[Answer::Stored(1), Answer::Stored(2)])
        .unwrap();
    bench.assert_drained();
    bench.reconnect();
    bench
}

#[test]
fn only_what_a_shortened_stream_lacks_is_published_again() {
    let mut bench = after_two_messages();
    assert!(matches!(
        bench.inspect(state(1)),
        Err(Failure::StreamChanged)
    ));
    bench.reconnect();
    bench.inspect(state(1)).unwrap();
    bench.follow(vec![seen(1, event("a", 100))]);
    bench.publish(&["b"], &[Answer::Stored(2)]).unwrap();
    bench.assert_drained();
}

#[test]
fn a_new_leader_that_lags_gets_time_to_catch_up() {
    let replicated = |last| StreamState {
        is_replicated: true,
        ..state(last)
    };
    let mut bench = after_two_messages();
    bench.inspect(replicated(1)).unwrap();
    assert!(matches!(bench.next(), Action::Sleep(_)));
    bench.inspect(replicated(2)).unwrap();
    bench.fetch(seen(2, event("b", 100))).unwrap();
    bench.assert_drained();
    assert_eq!(bench.dedupe.published().rewinds, 0);
}

#[test]
fn an_ack_for_a_sequence_that_was_taken_ends_the_connection() {
    let mut bench = Bench::new(&[event("a", 100)], Target::Stream);
    bench.inspect(state(1)).unwrap();
    bench.follow(vec![seen(1, event("other", 99))]);
    let result = bench.publish(&["a"], &[Answer::Stored(1)]);
    assert!(matches!(result, Err(Failure::StreamChanged)));
    assert_eq!(bench.dedupe.published().position, position(0));
}

#[test]
fn a_rebuilt_index_reads_the_notes_before_it_drops_anything() {
    let first = event("a", 99);
    let other_node = MemoryStore::default().open();
    other_node.mark_journaled([(&first, 0)].into_iter(), position(1));
    let note = other_node.draft_note(first.key(), TTL, 99 * SECOND);

    let mut bench = Bench::new(&[event("a", 100)], Target::Stream);
    bench.notes.push((first.key(), note.clone()));
    bench.inspect(state(1)).unwrap();
    bench.follow(vec![seen(1, first.clone())]);
    bench.publish(&["a"], &[Answer::Stored(2)]).unwrap();

    // The stream is empty as well, so the first copy comes from the journal.
    let mut bench = Bench::new(&[first.clone(), event("a", 100)], Target::Stream);
    bench.notes.push((first.key(), note));
    bench.inspect(state(0)).unwrap();
    let answers = [Answer::Stored(1), Answer::Duplicate(1)];
    bench.publish(&["a", "a"], &answers).unwrap();
    bench.fetch(seen(1, first)).unwrap();
    bench.publish(&["a"], &[Answer::Stored(2)]).unwrap();
}

#[test]
fn notes_that_cannot_be_read_do_not_stop_publishing_for_ever() {
    let mut bench = Bench::new(&[event("a", 100)], Target::Stream);
    let goes_on = [(); 2].map(|()| {
        bench.reconnect();
        let action = bench.machine.next(position(1), bench.now).unwrap();
        assert!(matches!(action, Action::ReadNotes), "{action:?}");
        let denied = Err(anyhow::anyhow!("denied"));
        bench.reply(Reply::Notes(denied)).is_ok()
    });
    assert_eq!(goes_on, [false, true]);
    let action = bench.machine.next(position(1), bench.now).unwrap();
    assert!(matches!(action, Action::Inspect), "{action:?}");
}
