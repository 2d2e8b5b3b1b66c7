//! Kills, and damage to what is stored.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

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
    let (mut nats, mut daemon) = both(GITHUB);
    let (port, next, stop) = (daemon.port, AtomicUsize::new(0), AtomicBool::new(false));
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
                while !stop.load(Ordering::Relaxed) && next.load(Ordering::Relaxed) < 5000 {
                    let id = next.fetch_add(1, Ordering::Relaxed);
                    [id, id / 2].into_iter().for_each(deliver);
                    std::thread::sleep(std::time::Duration::from_millis(5));
                }
            });
        }
        for round in 0..4 {
            let goal = (next.load(Ordering::Relaxed) + 100).min(5000);
            wait_until("more load", || next.load(Ordering::Relaxed) >= goal);
            if round % 2 == 0 {
                daemon.kill()
            } else {
                nats.kill()
            }
            outlast_duplicate_window();
            if round % 2 == 0 {
                daemon.start()
            } else {
                nats.start()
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
    fs::write(&segment, [&whole[..], &whole[16..100]].concat()).unwrap();
    nats.start();
    daemon.start();
    daemon.expect("accepted", [10]);
    daemon.drain();
    assert_eq!(
        (nats.ids(), fs::read(&segment).unwrap() == whole),
        (numbers(0..11), true)
    );
    daemon.wait_log("cut off a torn journal tail");
    assert_eq!(daemon.metric("journal_damaged_total"), 0.0);
}

#[test]
fn damage_costs_only_the_damaged_records_and_their_retries_are_accepted() {
    let (mut nats, mut daemon) = unpublished();
    let segment = daemon.segments().remove(0);
    let mut bytes = fs::read(&segment).unwrap();
    let end_of = |bytes: &[u8], id: usize| {
        memchr::memmem::find(bytes, format!(r#"{{"n":"{id}"}}"#).as_bytes()).unwrap() + 9
    };
    // The segment's header, one body, one length field, and the last record.
    for at in [
        3,
        end_of(&bytes, 2) - 2,
        end_of(&bytes, 5) + 10,
        bytes.len() - 1,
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
    assert!(fs::read(&files(&daemon.path("data/journal/damaged"))[0]).unwrap() == bytes);
    daemon.expect("accepted", [2, 6, 9]);
    daemon.expect("duplicate", 0..10);
    daemon.drain();
    assert_eq!(nats.sorted_ids(), numbers(0..10));
}

#[test]
fn a_missing_or_damaged_index_is_rebuilt_from_the_journal_and_the_stream() {
    let (nats, mut daemon) = both(&format!("{GITHUB}\njournal: {{ keep: 1s }}"));
    daemon.expect("accepted", 0..10);
    wait_until("only the stream to have them", || {
        daemon.segments().is_empty()
    });
    daemon.stop();
    daemon.configure(GITHUB);
    let index = daemon.path("data/index");
    let scramble = |path: &std::path::Path| {
        fs::write(
            path,
            fs::read(path)
                .unwrap()
                .iter()
                .map(|byte| byte ^ 0x5A)
                .collect::<Vec<u8>>(),
        )
        .unwrap()
    };
    let harms: [&dyn Fn(); 4] = [
        &|| fs::remove_dir_all(&index).unwrap(),
        &|| files(&index).iter().for_each(|path| scramble(path)),
        &|| scramble(&index.join("db")),
        &|| {
            fs::File::options()
                .write(true)
                .open(index.join("db"))
                .unwrap()
                .set_len(200)
                .unwrap()
        },
    ];
    for (round, harm) in harms.iter().enumerate() {
        harm();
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
    for path in files(&daemon.path("data")) {
        assert_eq!(
            (path.metadata().unwrap().permissions().mode()
                | path
                    .parent()
                    .unwrap()
                    .metadata()
                    .unwrap()
                    .permissions()
                    .mode())
                & 0o077,
            0,
            "{path:?}"
        );
    }
}

#[test]
fn sigterm_and_sigint_finish_a_request_in_flight_and_publish_it() {
    use std::io::Write;
    let (nats, mut daemon) = both(GITHUB);
    for (id, which) in [Signal::TERM, Signal::INT].into_iter().enumerate() {
        let (bytes, mut stream) = (
            github(id).bytes(),
            connect(("127.0.0.1", daemon.port)).unwrap(),
        );
        stream.write_all(&bytes[..bytes.len() - 2]).unwrap();
        // One request for each worker, so that ours has been taken up.
        (0..16).for_each(|_| drop(daemon.send(&Http::get("/healthz"))));
        daemon.signal(which);
        wait_until("the stop to begin", || {
            daemon.log().matches("stopping").count() > id
        });
        stream.write_all(&bytes[bytes.len() - 2..]).unwrap();
        assert_eq!(Http::read(stream).unwrap().outcome(), "accepted");
        assert!(daemon.wait().success());
        assert_eq!(nats.ids(), numbers(0..id + 1));
        daemon.start();
    }
}
