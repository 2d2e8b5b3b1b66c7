//! Any bytes are a record or are not, and damage to a journal costs only the records that it touches.
#![no_main]

use std::fs;
use std::path::Path;

use bytes::Bytes;
use hookweir::event::Event;
use hookweir::inbox::frame::{self, Marker, Parsed};
use hookweir::inbox::{Batch, Position, Shelf, read, recover};

const MARKER: Marker = *b"\x9c\x01\xe7\x55\x3b\xa8\x10\xf2";

fn encode(event: &Event, serial: u64) -> Vec<u8> {
    [&frame::head(event, serial, MARKER)[..], &event.body].concat()
}

fn recover_and_read(dir: &Path) -> Vec<Event> {
    let shelf: Shelf = Shelf::open(dir, Default::default()).unwrap();
    let head: Position = recover(&shelf, Position::default()).unwrap();
    let (mut from, mut events): (Position, Vec<Event>) = Default::default();
    while from.offset < head.offset {
        let batch: Batch = read(&shelf, from, head, 1).unwrap();
        assert!(
            batch.next.offset > from.offset,
            "the reader makes no headway"
        );
        from = batch.next;
        events.extend(batch.records.into_iter().map(|record| record.event));
    }
    events
}

libfuzzer_sys::fuzz_target!(|input: (u16, &[u8])| {
    let (at, bytes): (usize, Bytes) = (input.0.into(), Bytes::copy_from_slice(input.1));
    // The checksum would keep the fuzzer out of the decoder.
    if let Some((serial, event)) = frame::decode(bytes.clone()) {
        let again: Parsed = frame::parse(&encode(&event, serial).into(), MARKER);
        assert!(
            matches!(again, Parsed::Whole { event: own, .. } if *own == event),
            "a record changes on its way"
        );
    }

    let (mut file, mut untouched): (Vec<u8>, Vec<Event>) = (frame::header(), Vec::new());
    let at: usize = file.len() + at % 512;
    for serial in 0..4 {
        let event: Event = Event {
            id: serial.to_string(),
            body: vec![b'x'; 64].into(),
            ..Event::default()
        };
        let start: usize = file.len();
        file.extend(encode(&event, serial));
        untouched.extend((file.len() <= at || start >= at + bytes.len()).then_some(event));
    }
    file.resize(file.len().max(at + bytes.len()), 0);
    file[at..at + bytes.len()].copy_from_slice(&bytes);
    let dir: tempfile::TempDir = tempfile::tempdir().unwrap();
    fs::write(
        dir.path().join(format!(
            "{:020}-0-{:016x}.seg",
            0,
            u64::from_be_bytes(MARKER)
        )),
        file,
    )
    .unwrap();
    let found: Vec<Event> = recover_and_read(dir.path());
    assert!(
        untouched.iter().all(|event| found.contains(event)),
        "an undamaged record is lost"
    );
});
