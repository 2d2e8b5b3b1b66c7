//! A full or failing disk. The tests in `system` need strace and unshare.

use crate::support::*;

fn large(id: usize) -> Http {
    github_event(&id.to_string(), "push", vec![b'x'; 100_000])
}

/// Sends until the first 503, and gives the ID that got it.
fn fill(daemon: &Daemon) -> usize {
    let (id, refusal) = (0..500)
        .map(|id| (id, daemon.send(&large(id))))
        .find(|(_, reply)| reply.status != 200)
        .unwrap();
    assert_eq!(
        (refusal.outcome(), refusal.find("Retry-After")),
        ("503 storage_full".into(), Some("30"))
    );
    assert_eq!(daemon.outcome(large(0)), "duplicate");
    id
}

#[test]
fn a_full_journal_gives_503_until_nats_takes_the_backlog() {
    let mut nats = Nats::stopped("");
    let daemon = Daemon::running(&nats, &format!("{GITHUB}\njournal: {{ max_size: 1MiB }}"));
    let refused = fill(&daemon);
    assert!(refused >= 9 && daemon.metric("journal_bytes") <= 1_048_576.0);
    wait_until("unreadiness", || {
        daemon.send(&large(refused)).status == 503
            && daemon.admin(Http::get("/readyz")).status == 503
    });
    nats.start();
    daemon.drain();
    wait_until("readiness", || {
        daemon.admin(Http::get("/readyz")).status == 200
    });
    // Published segments make way long before `journal.keep` is over.
    for id in refused..30 {
        assert_eq!(daemon.outcome(large(id)), "accepted");
        daemon.drain();
    }
    assert_eq!(nats.ids(), numbers(0..30));
}

mod system {
    use super::*;

    fn traced(nats: &Nats, options: &str) -> Daemon {
        let mut daemon = Daemon::stopped(&nats.url(), GITHUB);
        daemon.wrapper = format!("strace -f -qq -y -s 24 -o trace {options}")
            .split(' ')
            .map(Into::into)
            .collect();
        daemon.started()
    }

    #[test]
    fn every_reply_follows_the_write_the_fsync_and_the_fsync_of_the_directory() {
        // Slow syncs, so that a reply that did not wait for them would overtake them.
        let daemon = traced(
            &Nats::stopped(""),
            "-e trace=writev,write,sendto,fsync,fdatasync -e inject=fsync,fdatasync:delay_enter=100ms",
        );
        std::thread::scope(|scope| {
            (0..20)
                .for_each(|_| drop(scope.spawn(|| assert_eq!(daemon.send(&github(1)).status, 200))))
        });
        daemon.expect("accepted", [2]);
        let steps = wait_for("the trace", || {
            let (mut steps, mut unfinished) = (String::new(), std::collections::HashMap::new());
            for line in std::fs::read_to_string(daemon.path("trace"))
                .unwrap()
                .lines()
            {
                let (thread, call) = line.split_once(' ').unwrap_or_default();
                let step = match call {
                    _ if call.contains("resumed>") => unfinished.remove(thread),
                    _ if call.contains("writev(") && call.contains(".seg>") => Some('w'),
                    _ if call.contains("fdatasync(") && call.contains(".seg>") => Some('s'),
                    _ if call.contains("fsync(")
                        && call.contains("journal>")
                        && !steps.is_empty() =>
                    {
                        Some('d')
                    }
                    _ if call.contains("HTTP/1.1 200") && !steps.is_empty() => Some('R'),
                    _ => None,
                };
                // A sync counts when it ends, and a reply when it starts.
                match step {
                    Some(step) if step != 'R' && call.contains("<unfinished") => {
                        unfinished.insert(thread.to_owned(), step);
                    }
                    step => steps.extend(step),
                }
            }
            Some(steps).filter(|steps| steps.matches('R').count() == 21 || steps.ends_with("wsR"))
        });
        assert_eq!(steps, format!("wsd{}wsR", "R".repeat(20)));
    }

    #[test]
    fn a_failed_fsync_or_write_gives_503_and_the_retry_is_accepted() {
        let nats = Nats::running();
        let mut daemon = traced(
            &nats,
            "-e trace=fdatasync -e inject=fdatasync:error=EIO:when=2..3",
        );
        let send = |daemon: &Daemon, id: usize| daemon.outcome(large(id));
        assert_eq!(
            [0, 1, 1, 1].map(|id| send(&daemon, id)),
            [
                "accepted",
                "503 storage_failed",
                "503 storage_failed",
                "accepted"
            ]
        );
        daemon.kill();
        // A limit on file size cuts the write of the sixth event in the middle.
        daemon.wrapper = [
            "bash",
            "-c",
            "trap '' XFSZ; ulimit -f 550; exec \"$@\"",
            "-",
        ]
        .map(Into::into)
        .into();
        daemon.start();
        assert_eq!(
            [2, 3, 4, 5, 6, 7, 7].map(|id| send(&daemon, id))[4..],
            ["accepted", "503 storage_failed", "accepted"]
        );
        daemon.kill();
        daemon.wrapper.clear();
        daemon.start();
        daemon.drain();
        assert_eq!(
            (nats.ids(), daemon.metric("journal_damaged_total")),
            (numbers(0..8), 0.0)
        );
    }

    #[test]
    fn a_full_disk_gives_503_until_there_is_room() {
        let mut nats = Nats::stopped("");
        let mut daemon = Daemon::stopped(&nats.url(), GITHUB);
        let script = "mkdir data && mount -t tmpfs -o size=8m none data && head -c 5m /dev/zero >data/filler && exec \"$@\"";
        daemon.wrapper = [
            "unshare",
            "-rm",
            "sh",
            "-c",
            &script.replace("5m", "5000000"),
            "-",
        ]
        .map(Into::into)
        .into();
        daemon.start();
        let refused = fill(&daemon);
        // Somebody else takes the last byte, which the index feels too.
        let data = std::path::PathBuf::from(format!("/proc/{}/cwd/data", daemon.pid()));
        assert!(std::fs::write(data.join("more"), vec![0; 8 << 20]).is_err());
        wait_until("unreadiness", || {
            daemon.admin(Http::get("/readyz")).status == 503
        });
        nats.start();
        wait_until("the relay to run", || !nats.ids().is_empty());
        ["filler", "more"]
            .into_iter()
            .for_each(|name| std::fs::remove_file(data.join(name)).unwrap());
        wait_until("room", || daemon.outcome(large(refused)) == "accepted");
        daemon.drain();
        assert_eq!(nats.ids(), numbers(0..refused + 1));
    }
}
