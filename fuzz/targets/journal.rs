//! Any bytes are a record or are not, and damage to a journal costs only the records that it touches.
#![no_main]

use std::fs;
use std::path::Path;

use bytes::Bytes;
use hookweir::event::Event;
use hookweir::journal::frame::{self, Marker, Parsed};
use hookweir::journal::{Folder, Journal, Position};

const MARKER: Marker = *b"\x9c\x01\xe7\x55\x3b\xa8\x10\xf2";

fn encode(event: &Event, serial: u64) -> Vec<u8> {
    [&frame::head(event, serial, MARKER)[..], &event.body].concat()
}

fn recover_and_read(dir: &Path) -> Vec<Event> {
    let disk = Box::new(Folder::open(dir).unwrap());
    let journal = Journal::open(disk, Position::default(), Default::default()).unwrap();
    let mut from = Position::default();
    let mut events = Vec::new();
    while from.offset < journal.head().offset {
        let batch = journal.read(from, 1).unwrap();
        assert!(
            batch.next.offset > from.offset,
            "the reader makes no headway"
        );
        from = batch.next;
        events.extend(batch.records.into_iter().map(|record| record.event));
    }
    events
}

/// Calls the decoder itself, since the checksum would keep the fuzzer out of it.
fn check_round_trip(bytes: &[u8]) {
    if let Some(first) = frame::decode(Bytes::copy_from_slice(bytes)) {
        let again = frame::parse(&encode(&first.event, first.serial).into(), MARKER);
        assert!(
            matches!(again, Parsed::Whole(frame) if frame.event == first.event),
            "a record changes on its way"
        );
    }
}

/// Writes `bytes` over a segment of four records, at `place` after its header.
fn check_damage(place: usize, bytes: &[u8]) {
    let mut file = frame::header();
    let damage = file.len() + place..file.len() + place + bytes.len();
    let mut untouched = Vec::new();
    for serial in 0..4 {
        let event = Event {
            id: serial.to_string(),
            body: vec![b'x'; 64].into(),
            ..Event::default()
        };
        let start = file.len();
        file.extend(encode(&event, serial));
        if file.len() <= damage.start || start >= damage.end {
            untouched.push(event);
        }
    }
    file.resize(file.len().max(damage.end), 0);
    file[damage].copy_from_slice(bytes);

    let dir = tempfile::tempdir().unwrap();
    let name = format!("{:020}-0-{:016x}.seg", 0, u64::from_be_bytes(MARKER));
    fs::write(dir.path().join(name), file).unwrap();
    let found = recover_and_read(dir.path());
    assert!(
        untouched.iter().all(|event| found.contains(event)),
        "an undamaged record is lost"
    );
}

libfuzzer_sys::fuzz_target!(|input: (u16, &[u8])| {
    let (place, bytes) = input;
    check_round_trip(bytes);
    check_damage(usize::from(place % 512), bytes);
});
