//! Clients, observers and validators that send all that they can.

use std::io::{Read, Write};
use std::net::{TcpStream, UdpSocket};
use std::process::Command;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use sheaf_client::Client;
use sheaf_config::Home;
use sheaf_consensus::{Message, PROTOCOL_VERSION, Packet, PacketLimits, RestoreMessage, SyncMessage};
use sheaf_fixtures::{at, group, skips};
use sheaf_net::{Channel, Frame, FrameLimits, Inbox, Network, Peer, PeerKey, Settings};
use sheaf_types::{Certificate, Epoch, Genesis, Group, Signature, Slot};

use crate::support::{
    Background, Cluster, Http, assert_one_log_holds, commit, commit_through_each, localnet, metric,
    sheaf_path, until,
};

struct Deaf;

impl Inbox for Deaf {
    fn connected(&self, _: PeerKey) {}
    fn disconnected(&self, _: PeerKey) {}
    fn frame(&self, _: Frame) {}
}

/// Returns noise, requests for history and frames from the future.
fn noise_and_requests() -> Vec<(Channel, Vec<u8>)> {
    let noise = |epoch: u64, size| [epoch.to_le_bytes().into(), vec![0xfe; size]].concat();
    vec![
        (Channel::Votes, noise(0, 1000)),
        (Channel::Votes, noise(1, 1000)),
        (Channel::Shreds, noise(0, 30_000)),
        (Channel::Shreds, noise(1, 30_000)),
        (Channel::Sync, Packet::Sync(SyncMessage::GetDecisions { after: Slot(0) }).encode(Epoch(0))),
        (Channel::Sync, Packet::Sync(SyncMessage::Forward(vec![vec![7; 30_000].into()])).encode(Epoch(0))),
        (Channel::Sync, RestoreMessage::GetEnds(Epoch(0)).encode()),
    ]
}

/// Sends `frames` to every validator, again and again until it is dropped.
async fn flood(identity_seed: [u8; 32], genesis: Genesis, frames: Vec<(Channel, Vec<u8>)>) {
    let limits = PacketLimits::new(&genesis.committee().unwrap());
    let peers = genesis.validators.iter().map(|validator| Peer {
        name: validator.name.clone(),
        identity_key: validator.identity_key.0,
        address: validator.address.clone(),
    });
    let settings = Settings {
        identity_seed,
        genesis_hash: genesis.hash().0,
        protocol_version: PROTOCOL_VERSION,
        peers: peers.collect(),
        limits: FrameLimits { votes: limits.consensus, shreds: limits.piece, sync: limits.sync },
        max_guests: 0,
    };
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    let (network, driver) = Network::new(socket, settings, &prometheus::Registry::new()).unwrap();
    let frames: Vec<_> = frames.into_iter().map(|(channel, frame)| (channel, Bytes::from(frame))).collect();
    let send = async {
        loop {
            for peer in network.connected_peers() {
                frames
                    .iter()
                    .cycle()
                    .take(70)
                    .for_each(|(channel, frame)| network.send(peer, *channel, frame.clone()));
            }
            tokio::time::sleep(Duration::from_millis(1)).await;
        }
    };
    tokio::select! {
        _ = driver.run(Arc::new(Deaf)) => {}
        () = send => {}
    }
}

async fn dropped(node: &Client, reason: &str) -> u64 {
    metric(node, &format!(r#"sheaf_dropped_packets_total{{reason="{reason}"}}"#)).await
}

#[tokio::test(flavor = "multi_thread")]
async fn honest_commits_go_on_while_a_validator_and_an_observer_flood() {
    let cluster = Cluster::up(&[]);
    cluster.stop(3);
    let (nodes, home) = (&cluster.nodes()[..3], Home::new(cluster.home(3)));
    let identities = [home.load_identities().unwrap()[0], [9; 32]];
    let floods = identities
        .map(|identity| tokio::spawn(flood(identity, home.load_genesis().unwrap(), noise_and_requests())));
    // Until their share of the room for the next epoch is full.
    until("the floods", async || {
        let status = nodes[0].status().await.unwrap();
        status.peers == 3
            && metric(&nodes[0], "sheaf_net_guests").await == 1
            && dropped(&nodes[0], "malformed").await > 1000
            && dropped(&nodes[0], "too_far_ahead").await > 0
    })
    .await;

    let mut receipts = Vec::new();
    for round in 0..3 {
        receipts.extend(commit_through_each(nodes, &format!("round{round}"), 3).await);
        let queued = metric(&nodes[0], r#"sheaf_net_queued_frames{channel="votes",direction="in"}"#).await;
        assert!(queued <= 3 * 1024 + 256, "{queued} frames are waiting");
    }
    assert!(floods.iter().all(|flood| !flood.is_finished()));
    floods.iter().for_each(|flood| flood.abort());
    assert_one_log_holds(nodes, &receipts).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn well_formed_floods_wait_for_their_share_and_a_padded_certificate_is_punished() {
    let cluster = Cluster::up(&[]);
    cluster.stop(3);
    let (nodes, home) = (&cluster.nodes()[..3], Home::new(cluster.home(3)));
    let groups = vec![Group { vector: skips(5_000), ..group("", &[0]) }];
    let padded = Arc::new(Certificate { position: at(1, 2), groups, signature: Signature([0; 48]) });
    let frames = || {
        let vote = |message| (Channel::Votes, Packet::Consensus(message).encode(Epoch(0)));
        let answer = Packet::Sync(SyncMessage::Decisions(vec![padded.clone(); 8])).encode(Epoch(0));
        vec![
            vote(Message::Status { decided: Slot(0) }),
            vote(Message::MissingBlock(Slot(1))),
            vote(Message::Decision(padded.clone())),
            (Channel::Sync, answer),
        ]
    };
    let identities = [home.load_identities().unwrap()[0], [9; 32]];
    let floods =
        identities.map(|identity| tokio::spawn(flood(identity, home.load_genesis().unwrap(), frames())));
    let penalties =
        async |name| metric(&nodes[0], &format!(r#"sheaf_distrusted_total{{validator="{name}"}}"#)).await;
    until("the floods to be held back", async || {
        metric(&nodes[0], "sheaf_held_frames_total").await > 1000
            && dropped(&nodes[0], "unasked").await > 1000
            && dropped(&nodes[0], "distrusted").await > 0
    })
    .await;

    let receipts = commit_through_each(nodes, "during", 5).await;
    assert!(floods.iter().all(|flood| !flood.is_finished()));
    floods.iter().for_each(|flood| flood.abort());
    assert_one_log_holds(nodes, &receipts).await;
    // The guest's certificates were never looked at.
    assert!(penalties("node3").await > 0);
    assert_eq!([penalties("node1").await, penalties("node2").await, penalties("(guest)").await], [0; 3]);
}

#[tokio::test(flavor = "multi_thread")]
async fn honest_commits_go_on_while_a_client_floods_one_node() {
    let cluster =
        Cluster::up(&["--app", "none", "--set", "mempool.max_bytes=4MiB", "--set", "tx_index=false"]);
    let nodes = cluster.nodes();
    let mut flood = localnet(&["bench", "--rate", "1000000", "--duration", "5m", "--target", nodes[0].url()]);
    let _flood = Background::spawn(&mut flood, &cluster.scratch().join("flood.log"));
    until("refusals", async || metric(&nodes[0], "sheaf_mempool_refused_total").await > 0).await;
    assert_eq!(commit_through_each(&nodes[1..], "honest", 5).await.len(), 15);
    assert!(nodes[0].status().await.unwrap().mempool_bytes <= 4 << 20);
}

#[tokio::test(flavor = "multi_thread")]
async fn slow_connections_cannot_take_the_files_that_a_validator_needs() {
    const FILES: usize = 600;
    rlimit::increase_nofile_limit(4096).unwrap();
    let cluster = Cluster::up(&["--set", "epoch_duration=1s", "--set", "pipeline_depth=4"]);
    let nodes = cluster.nodes();
    cluster.stop(0);
    let mut cramped = Command::new("sh");
    cramped
        .args(["-c", &format!(r#"ulimit -n {FILES}; exec "$0" run --home "$1""#)])
        .arg(sheaf_path())
        .arg(cluster.home(0));
    let mut cramped = Background::spawn(&mut cramped, &cluster.scratch().join("cramped.log"));
    cramped.until_it_says("started").await;
    // From here nothing commits without it.
    cluster.stop(3);

    let address = nodes[0].url().trim_start_matches("http://").parse().unwrap();
    let dawdle = |_| {
        // A burst can fill the backlog before the node accepts any, and TCP tries again only after a second.
        let mut socket = TcpStream::connect_timeout(&address, Duration::from_secs(4)).ok()?;
        socket
            .write_all(b"POST /v1/tx HTTP/1.1\r\nhost: a\r\ncontent-length: 999\r\n\r\nx")
            .ok()
            .map(|()| socket)
    };
    let held: Vec<_> = (0..FILES + 50).map_while(dawdle).collect();
    assert!(held.len() > 200, "only {} connections", held.len());
    for number in 0..20 {
        commit(&nodes[1], format!("key{number}={}", "x".repeat(100_000))).await;
    }
    assert!(std::fs::read_dir(format!("/proc/{}/fd", cramped.pid())).unwrap().count() < FILES / 2);
    drop(held);
    commit(&nodes[0], "after=1").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_request_that_waits_behind_unread_pages_holds_up_no_commit() {
    let cluster = Cluster::up(&["--nodes", "1", "--app", "none"]);
    let node = &cluster.nodes()[0];
    for byte in 0..8 {
        commit(node, vec![byte; 1 << 20]).await;
    }
    let _unread = Vec::from_iter((0..32).map(|_| Http::send(node, "GET /v1/log", &[], &[])));
    let mut waiting = TcpStream::connect(node.url().trim_start_matches("http://")).unwrap();
    waiting.write_all(b"GET /v1/slots HTTP/1.1\r\nhost: a\r\n\r\n").unwrap();
    commit_through_each(&cluster.nodes(), "meanwhile", 3).await;
    waiting.set_nonblocking(true).unwrap();
    assert!(waiting.read(&mut [0]).is_err(), "the commits came only after the request had given up");
}
