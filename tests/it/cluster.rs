//! Several nodes on one stream, and a NATS cluster that loses its leader.

use std::ops::Range;

use crate::support::*;

const OLD_SERVER_WARNING: &str = "can store an event twice";

/// Each node is told of one server only, and must learn the others.
fn nodes_on(servers: &[Nats]) -> Vec<Daemon> {
    let config = format!("{GITHUB}\nnats: {{ @NATS, replicas: 3 }}");
    let nodes: Vec<_> = servers
        .iter()
        .map(|server| Daemon::running(server, &config))
        .collect();
    drain_all(&nodes);
    nodes
}

fn drain_all(nodes: &[Daemon]) {
    for node in nodes {
        node.drain();
    }
}

/// Sends each event to all nodes, which get them at the same time.
fn send_to_all(nodes: &[Daemon], ids: Range<usize>) {
    std::thread::scope(|scope| {
        for node in nodes {
            scope.spawn(|| {
                for id in ids.clone() {
                    assert_eq!(node.send(&github(id)).status, 200);
                }
            });
        }
    });
}

/// Sends each event to one node, taking the nodes in turn.
fn send_in_turn(nodes: &[Daemon], ids: Range<usize>) {
    for id in ids {
        nodes[id % nodes.len()].expect("accepted", [id]);
    }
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
    let mut servers = cluster("");
    let mut nodes = nodes_on(&servers);
    let version = servers[0].client().server_info().version;
    let is_old = version.starts_with("2.9.") || version.starts_with("2.10.");
    if is_old {
        for node in &nodes {
            node.wait_log(OLD_SERVER_WARNING);
        }
    } else {
        assert!(!nodes[0].log().contains(OLD_SERVER_WARNING));
    }

    send_to_all(&nodes, 0..50);
    nodes[0].expect("accepted", 50..60);
    drain_all(&nodes);
    outlast_duplicate_window();
    send_to_all(&nodes, 0..60);

    let leader = leader_of(&servers);
    std::thread::scope(|scope| {
        scope.spawn(|| {
            // An old cluster can itself store both of two copies that are in flight as its leader
            // dies, as the warning says. So there, the repeats come only after the kill.
            if is_old {
                send_in_turn(&nodes, 60..200);
            } else {
                send_to_all(&nodes, 60..200);
            }
        });
        wait_until("load", || nodes[0].log().contains("id=\"81\""));
        servers[leader].kill();
    });
    send_to_all(&nodes, 60..200);
    drain_all(&nodes);

    outlast_duplicate_window();
    let survivor = (leader + 1) % 3;
    nodes[survivor].kill();
    std::fs::remove_dir_all(nodes[survivor].path("data")).unwrap();
    nodes[survivor].start();
    send_to_all(&nodes, 0..210);
    drain_all(&nodes);
    assert_eq!(servers[survivor].sorted_ids(), numbers(0..210));
}

#[test]
fn nodes_leave_a_frozen_leader_and_its_thaw_repeats_only_what_was_on_its_way() {
    let servers = cluster("");
    let nodes = nodes_on(&servers);
    let spread = |ids| {
        send_in_turn(&nodes, ids);
        drain_all(&nodes);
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
    // The thawed server passes on what was left in its sockets. The guarantees name this limit.
    let on_their_way = numbers(30..60);
    let mut ids = survivor.sorted_ids();
    ids.dedup_by(|id, previous| id == previous && on_their_way.contains(id));
    assert_eq!(ids, numbers(0..120));
}

#[test]
fn two_nodes_that_both_accepted_an_event_in_an_outage_publish_it_once_however_late() {
    let mut nats = Nats::stopped("");
    let early = Daemon::running(&nats, GITHUB);
    let mut late = Daemon::running(&nats, GITHUB);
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
