use crate::support::*;

#[test]
fn a_repeat_is_one_message_and_a_refused_id_is_not_remembered() {
    let (nats, daemon) = both(&format!(
        "sources: {{ github: &s {{ secret: {SECRET} }}, other: {{ <<: *s, provider: github }} }}"
    ));
    assert_eq!(
        daemon.send(&github_with("wrong", "1", "push", "{}")).status,
        401
    );
    daemon.expect("accepted", ["1"]);
    outlast_duplicate_window();
    daemon.expect("duplicate", ["1"]);
    assert_eq!(
        daemon.outcome(github("1").to("/webhooks/other")),
        "accepted"
    );
    daemon.drain();
    assert_eq!(
        nats.messages()
            .iter()
            .map(|message| message.subject.as_str())
            .collect::<Vec<_>>(),
        ["webhooks.github.push", "webhooks.other.push"]
    );
}

#[test]
fn fifty_copies_at_once_are_one_message() {
    let (nats, daemon) = both(GITHUB);
    for id in 0..5 {
        let start = std::sync::Barrier::new(50);
        let outcomes: Vec<String> = std::thread::scope(|scope| {
            let copy = || {
                let stream = connect(("127.0.0.1", daemon.port)).unwrap();
                start.wait();
                github(id).over(stream).unwrap().outcome()
            };
            (0..50)
                .map(|_| scope.spawn(copy))
                .collect::<Vec<_>>()
                .into_iter()
                .map(|copy| copy.join().unwrap())
                .collect()
        });
        assert_eq!(
            ["accepted", "duplicate"]
                .map(|wanted| outcomes.iter().filter(|outcome| *outcome == wanted).count()),
            [1, 49]
        );
    }
    daemon.drain();
    assert_eq!(nats.ids(), numbers(0..5));
}

#[test]
fn after_its_ttl_or_without_deduplication_a_repeat_is_published_despite_jetstreams_window() {
    let nats = Nats::running();
    nats.create_stream(json!({ "duplicate_window": 120_000_000_000u64 }));
    let daemon = Daemon::running(
        &nats,
        &format!(
            "dedupe: {{ ttl: 1s }}\nsources: {{ github: &s {{ secret: {SECRET} }}, off: {{ <<: *s, provider: github, dedupe: none }} }}"
        ),
    );
    for _ in 0..3 {
        wait_until("the ID to expire", || {
            daemon.outcome(github("1")) == "accepted"
        });
        assert_eq!(daemon.outcome(github("1").to("/webhooks/off")), "accepted");
    }
    daemon.drain();
    assert_eq!(nats.ids(), ["1"; 6]);
}

#[test]
fn the_replay_guard_refuses_signed_content_under_a_new_id_only_when_asked() {
    let (nats, mut daemon) = both(&format!(
        "sources: {{ github: {{ secret: {SECRET}, replay_guard: true }}, open: {{ provider: github, secret: {SECRET} }} }}"
    ));
    let send = |daemon: &Daemon, id: &str| daemon.outcome(github_event(id, "push", "{}"));
    assert_eq!(
        ["1", "1", "2"].map(|id| send(&daemon, id)),
        ["accepted", "duplicate", "401 replayed"]
    );
    assert_eq!(
        ["1", "2"].map(|id| daemon.outcome(github_event(id, "push", "{}").to("/webhooks/open"))),
        ["accepted"; 2]
    );
    daemon.drain();
    daemon.ok("events forget --source github --id 1");
    assert_eq!(
        ["3", "1"].map(|id| send(&daemon, id)),
        ["401 replayed", "accepted"]
    );
    daemon.stop();
    std::fs::remove_dir_all(daemon.path("data")).unwrap();
    daemon.start();
    daemon.drain();
    assert_eq!(send(&daemon, "4"), "401 replayed");
    assert_eq!(nats.ids(), ["1", "1", "2", "1"]);
}

#[test]
fn expired_ids_and_old_segments_give_their_space_back() {
    let provider = "{ extends: gitlab, split: { from: json }, id: '{json}' }";
    let (_nats, daemon) = both(&format!(
        "dedupe: {{ ttl: 2s }}\njournal: {{ keep: 1s }}\nsources: {{ gitlab: {{ secret: s, provider: {provider} }} }}"
    ));
    let size = |dir: &str| {
        files(&daemon.path(dir))
            .iter()
            .map(|path| {
                path.metadata().map_or(0, |meta| {
                    512 * std::os::unix::fs::MetadataExt::blocks(&meta)
                })
            })
            .sum::<u64>()
    };
    for batch in 0..3 {
        let body = json!((batch * 5000..(batch + 1) * 5000).collect::<Vec<u32>>()).to_string();
        assert_eq!(
            daemon.outcome(Http::post("/webhooks/gitlab", body).header("X-Gitlab-Token", "s")),
            "accepted"
        );
    }
    wait_until("the index to grow", || size("data/index") > 1_000_000);
    daemon.drain();
    wait_until("the space to come back", || {
        daemon.metric("index_entries") == 0.0
            && size("data/journal") == 0
            && size("data/index") < 600_000
    });
    assert_eq!(
        [(); 2].map(|()| daemon
            .outcome(Http::post("/webhooks/gitlab", "[1]").header("X-Gitlab-Token", "s"))),
        ["accepted", "duplicate"]
    );
}
