use crate::support::*;

fn cluster() -> Vec<Nats> {
    let ports = [(); 3].map(|()| free_port());
    let routes = json!(ports.map(|port| format!("nats://127.0.0.1:{port}")));
    (0..3)
        .map(|n| {
            Nats::with(&format!(
                "server_name: n{n}\ncluster {{ name: c, listen: 127.0.0.1:{}, routes: {routes} }}",
                ports[n]
            ))
        })
        .collect()
}

/// Each node is told of one server only, and must learn the others.
fn nodes_on(servers: &[Nats]) -> Vec<Daemon> {
    let config = format!("{GITHUB}\nnats: {{ @NATS, replicas: 3 }}");
    let nodes: Vec<Daemon> = servers
        .iter()
        .map(|server| Daemon::running(server, &config))
        .collect();
    nodes.iter().for_each(Daemon::drain);
    nodes
}

fn leader_of(servers: &[Nats]) -> usize {
    let info = servers[0].api("STREAM.INFO.WEBHOOKS", json!({}));
    assert_eq!(info["config"]["num_replicas"], 3);
    info["cluster"]["leader"].as_str().unwrap()[1..]
        .parse()
        .unwrap()
}

#[test]
fn three_nodes_give_one_message_through_a_leader_kill_and_an_empty_disk() {
    let mut servers = cluster();
    let mut nodes = nodes_on(&servers);
    let version = servers[0].client().server_info().version;
    let is_old = version.starts_with("2.9.") || version.starts_with("2.10.");
    match is_old {
        true => nodes
            .iter()
            .for_each(|node| node.wait_log("can store an event twice")),
        false => assert!(!nodes[0].log().contains("can store an event twice")),
    }
    let everywhere = |nodes: &[Daemon], ids: std::ops::Range<usize>| {
        std::thread::scope(|scope| {
            for node in nodes {
                let ids = ids.clone();
                scope.spawn(move || {
                    ids.for_each(|id| assert_eq!(node.send(&github(id)).status, 200))
                });
            }
        });
    };

    everywhere(&nodes, 0..50);
    nodes[0].expect("accepted", 50..60);
    nodes.iter().for_each(Daemon::drain);
    outlast_duplicate_window();
    everywhere(&nodes, 0..60);

    let leader = leader_of(&servers);
    std::thread::scope(|scope| {
        // An old cluster can itself store two copies that are in flight as its leader dies, which the warning is about.
        // There the repeats come only after the kill.
        scope.spawn(|| match is_old {
            true => (60..200).for_each(|id| nodes[id % 3].expect("accepted", [id])),
            false => everywhere(&nodes, 60..200),
        });
        wait_until("load", || nodes[0].log().contains("id=\"81\""));
        servers[leader].kill();
    });
    everywhere(&nodes, 60..200);
    nodes.iter().for_each(Daemon::drain);

    outlast_duplicate_window();
    let survivor = (leader + 1) % 3;
    nodes[survivor].kill();
    std::fs::remove_dir_all(nodes[survivor].path("data")).unwrap();
    nodes[survivor].start();
    everywhere(&nodes, 0..210);
    nodes.iter().for_each(Daemon::drain);
    assert_eq!(servers[survivor].sorted_ids(), numbers(0..210));
}

#[test]
fn nodes_leave_a_frozen_leader_and_its_thaw_repeats_only_what_was_on_its_way() {
    let servers = cluster();
    let nodes = nodes_on(&servers);
    let spread = |ids: std::ops::Range<usize>| {
        ids.for_each(|id| nodes[id % 3].expect("accepted", [id]));
        nodes.iter().for_each(Daemon::drain);
    };
    spread(0..30);
    let leader = leader_of(&servers);
    let survivor = &servers[(leader + 1) % 3];

    servers[leader].signal(Signal::STOP);
    spread(30..60);
    assert_eq!(survivor.sorted_ids(), numbers(0..60));
    spread(60..90);

    outlast_duplicate_window();
    servers[leader].signal(Signal::CONT);
    wait_until("all replicas to be current", || {
        let info = servers[leader].api("STREAM.INFO.WEBHOOKS", json!({}));
        let replicas = &info["cluster"]["replicas"];
        info["state"]["last_seq"].as_u64() >= Some(90)
            && (0..2).all(|n| replicas[n]["current"] == true)
    });
    spread(90..120);
    // The thawed server passes on what was left in its sockets, which the guarantees name as a limit.
    let (mut ids, on_their_way) = (survivor.sorted_ids(), numbers(30..60));
    ids.dedup_by(|id, previous| id == previous && on_their_way.contains(id));
    assert_eq!(ids, numbers(0..120));
}

#[test]
fn two_nodes_that_both_accepted_an_event_in_an_outage_publish_it_once_however_late() {
    let mut nats = Nats::stopped("");
    let (early, mut late) = (
        Daemon::running(&nats, GITHUB),
        Daemon::running(&nats, GITHUB),
    );
    early.expect("accepted", 0..10);
    late.expect("accepted", 5..15);
    late.kill();
    nats.start();
    early.drain();
    outlast_duplicate_window();
    late.start();
    late.drain();
    assert_eq!(nats.ids(), numbers(0..15));
    late.expect("duplicate", 0..15);
    wait_until("the follower", || {
        !early.api("/api/events?id=14")["events"][0].is_null()
    });
    early.expect("duplicate", 0..15);
}

#[test]
fn an_id_forgotten_on_one_node_is_forgotten_on_all() {
    let (nats, one) = both(GITHUB);
    let other = Daemon::running(&nats, GITHUB);
    one.expect("accepted", [1]);
    wait_until("the follower", || {
        !other.api("/api/events?id=1")["events"][0].is_null()
    });
    assert_eq!(
        one.json("events forget --source github --id 1")["known"],
        true
    );
    wait_until("the other node to forget", || {
        other.outcome(github(1)) == "accepted"
    });
    other.drain();
    assert_eq!(one.send(&github(1)).status, 200);
    one.drain();
    assert_eq!(nats.ids(), ["1", "1"]);
}
