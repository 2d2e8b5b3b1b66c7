//! Kills, and damage to what is stored.

use std::fs;
use std::io::Write;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::Duration;

use crate::support::*;

#[test]
fn a_repeat_after_kill_9_is_a_duplicate_and_nothing_is_published_twice() {
    let (nats, mut daemon) = both(GITHUB);
    for round in 0..3 {
        daemon.expect("accepted", round * 20..(round + 1) * 20);
        daemon.kill();
        outlast_duplicate_window();
        daemon.start();
        daemon.expect("duplicate", 0..(round + 1) * 20);
    }
    daemon.drain();
    assert_eq!(nats.ids(), numbers(0..60));
}

#[test]
fn kills_of_either_process_under_load_lose_and_double_nothing() {
    const MAX_EVENTS: usize = 5000;
    let (mut nats, mut daemon) = both(GITHUB);
    let port = daemon.port;
    let next = AtomicUsize::new(0);
    let stop = AtomicBool::new(false);
    let deliver = |id: usize| {
        wait_until("a 2xx", || {
            github(id)
                .try_send(port)
                .is_some_and(|reply| reply.status == 200)
        })
    };
    std::thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| {
                while !stop.load(Ordering::Relaxed) && next.load(Ordering::Relaxed) < MAX_EVENTS {
                    let id = next.fetch_add(1, Ordering::Relaxed);
                    deliver(id);
                    // The provider also repeats an older event.
                    deliver(id / 2);
                    std::thread::sleep(Duration::from_millis(5));
                }
            });
        }
        for round in 0..4 {
            let goal = (next.load(Ordering::Relaxed) + 100).min(MAX_EVENTS);
            wait_until("more load", || next.load(Ordering::Relaxed) >= goal);
            if round % 2 == 0 {
                daemon.kill();
                outlast_duplicate_window();
                daemon.start();
            } else {
                nats.kill();
                outlast_duplicate_window();
                nats.start();
            }
        }
        stop.store(true, Ordering::Relaxed);
    });
    daemon.drain();
    assert_eq!(nats.sorted_ids(), numbers(0..next.into_inner()));
}

/// Ten events that only the journal has.
fn unpublished() -> (Nats, Daemon) {
    let nats = Nats::stopped("");
    let mut daemon = Daemon::running(&nats, GITHUB);
    daemon.expect("accepted", 0..10);
    daemon.stop();
    (nats, daemon)
}

#[test]
fn a_torn_tail_is_cut_off() {
    let (mut nats, mut daemon) = unpublished();
    let segment = daemon.segments().remove(0);
    let whole = fs::read(&segment).unwrap();
    let start_of_a_record = &whole[16..100];
    fs::write(&segment, [&whole, start_of_a_record].concat()).unwrap();
    nats.start();
    daemon.start();
    daemon.expect("accepted", [10]);
    daemon.drain();
    assert_eq!(nats.ids(), numbers(0..11));
    assert!(fs::read(&segment).unwrap() == whole);
    daemon.wait_log("cut off a torn journal tail");
    assert_eq!(daemon.metric("journal_damaged_total"), 0.0);
}

#[test]
fn damage_costs_only_the_damaged_records_and_their_retries_are_accepted() {
    let (mut nats, mut daemon) = unpublished();
    let segment = daemon.segments().remove(0);
    let mut bytes = fs::read(&segment).unwrap();
    let end_of_body = |id: usize| {
        let body = format!(r#"{{"n":"{id}"}}"#);
        memchr::memmem::find(&bytes, body.as_bytes()).unwrap() + body.len()
    };
    let in_segment_header = 3;
    let in_body_of_2 = end_of_body(2) - 2;
    let in_length_of_6 = end_of_body(5) + 10;
    let in_last_record = bytes.len() - 1;
    for at in [
        in_segment_header,
        in_body_of_2,
        in_length_of_6,
        in_last_record,
    ] {
        bytes[at] ^= 0x55;
    }
    fs::write(&segment, &bytes).unwrap();
    nats.start();
    daemon.start();
    daemon.drain();
    assert_eq!(nats.ids(), ["0", "1", "3", "4", "5", "7", "8"]);
    daemon.wait_log("ERROR the journal is damaged");
    assert_eq!(daemon.metric("journal_damaged_total"), 1.0);
    let copies = files(&daemon.path("data/journal/damaged"));
    assert!(fs::read(&copies[0]).unwrap() == bytes);
    daemon.expect("accepted", [2, 6, 9]);
    daemon.expect("duplicate", 0..10);
    daemon.drain();
    assert_eq!(nats.sorted_ids(), numbers(0..10));
}

fn scramble(path: &Path) {
    let mut bytes = fs::read(path).unwrap();
    for byte in &mut bytes {
        *byte ^= 0x5A;
    }
    fs::write(path, bytes).unwrap();
}

/// Ways to damage the index in a folder.
const INDEX_DAMAGE: [fn(&Path); 4] = [
    |index| fs::remove_dir_all(index).unwrap(),
    |index| {
        for path in files(index) {
            scramble(&path);
        }
    },
    |index| scramble(&index.join("db")),
    |index| {
        let file = fs::File::options().write(true).open(index.join("db"));
        file.unwrap().set_len(200).unwrap();
    },
];

#[test]
fn a_missing_or_damaged_index_is_rebuilt_from_the_journal_and_the_stream() {
    let (nats, mut daemon) = both(&format!("{GITHUB}\njournal: {{ keep: 1s }}"));
    daemon.expect("accepted", 0..10);
    wait_until("only the stream to have them", || {
        daemon.segments().is_empty()
    });
    daemon.stop();
    daemon.configure(GITHUB);
    for (round, damage) in INDEX_DAMAGE.iter().enumerate() {
        damage(&daemon.path("data/index"));
        daemon.start();
        daemon.drain();
        daemon.expect("duplicate", 0..10 + round);
        daemon.expect("accepted", [10 + round]);
        daemon.stop();
    }
    assert_eq!(nats.ids(), numbers(0..14));
}

#[test]
fn a_second_daemon_on_the_same_data_is_refused_and_the_files_are_private() {
    let (_nats, daemon) = both(GITHUB);
    daemon.expect("accepted", [1]);
    assert_has(
        &daemon.fails("serve"),
        &["another hookweir is already using data"],
    );
    for file in files(&daemon.path("data")) {
        for path in [&file, file.parent().unwrap()] {
            let mode = path.metadata().unwrap().permissions().mode();
            assert_eq!(mode & 0o077, 0, "{path:?}");
        }
    }
}

#[test]
fn sigterm_and_sigint_finish_a_request_in_flight_and_publish_it() {
    let (nats, mut daemon) = both(GITHUB);
    for (id, which) in [Signal::TERM, Signal::INT].into_iter().enumerate() {
        let request = github(id).bytes();
        let (start, end) = request.split_at(request.len() - 2);
        let mut stream = connect(("127.0.0.1", daemon.port)).unwrap();
        stream.write_all(start).unwrap();
        // Once every worker has answered a later request, ours has been taken up.
        for _ in 0..16 {
            daemon.send(&Http::get("/healthz"));
        }
        daemon.signal(which);
        wait_until("the stop to begin", || {
            daemon.log().matches("stopping").count() > id
        });
        stream.write_all(end).unwrap();
        assert_eq!(Http::read(stream).unwrap().outcome(), "accepted");
        assert!(daemon.wait().success());
        assert_eq!(nats.ids(), numbers(0..id + 1));
        daemon.start();
    }
}
