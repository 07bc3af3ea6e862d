use std::time::{Duration, Instant};

use bytes::Bytes;
use sheaf_fixtures::skip_test;
use sheaf_net::{Channel, Settings};

use crate::harness::{
    Cluster, Event, LIMITS, Node, assert_frames_pass_both_ways, assert_only_a_vote_gets_through, key,
    patterned, seed, wait_until,
};

const REFUSED_AS_FULL: &str = r#"refusals_total{reason="full"}"#;

#[test]
fn a_guest_carries_full_size_frames_both_ways_and_has_no_metric_labels() {
    for (host_id, guest_id) in [(0, 1), (1, 0)] {
        let cluster = Cluster::new(2);
        let host = cluster.start_host(host_id, 1);
        let guest = cluster.join(guest_id, (host_id, &host));
        for (channel, limit) in
            [(Channel::Votes, LIMITS.votes), (Channel::Shreds, LIMITS.shreds), (Channel::Sync, LIMITS.sync)]
        {
            for (sender, to, receiver) in [(&host, guest_id, &guest), (&guest, host_id, &host)] {
                sender.network.send(key(to), channel, patterned(0, limit));
                assert!(receiver.next_frame().bytes == patterned(0, limit));
            }
        }
        assert_eq!((host.metric("guests"), host.metric("peers")), (1, 0));
        assert_eq!(host.network.connected_peers(), [key(guest_id)]);
        assert!(!host.metrics_page().contains("peer="));
    }
}

#[test]
fn a_guest_without_a_place_is_told_why_and_gets_in_when_one_frees() {
    for (host_id, late_id) in [(0, 1), (1, 0)] {
        let cluster = Cluster::new(3);
        let host = cluster.start_host(host_id, 1);
        let early = cluster.join(2, (host_id, &host));
        let late = cluster.start_caller(late_id, host_id);
        wait_until(|| late.metric(REFUSED_AS_FULL) >= 3 && host.metric(REFUSED_AS_FULL) >= 3);
        assert_eq!(late.log.lines_with("no room for a guest").len(), 1);
        assert_eq!(host.log.lines_with("no room for a guest").len(), 1);
        assert_eq!(host.log.lines_with("WARN"), [""; 0]);
        assert_eq!(late.events.try_recv().ok(), None);

        early.network.close();
        assert_eq!(host.next_event(), Event::Disconnected(2));
        assert_eq!(host.next_event(), Event::Connected(late_id));
        assert_eq!(host.metric("guests"), 1);
    }
}

#[test]
fn guests_in_every_place_do_not_keep_a_listed_peer_out() {
    let cluster = Cluster::new(3);
    let host = cluster.start_with(0, |settings| {
        settings.peers.truncate(1);
        settings.peers[0].address.clear();
        settings.max_guests = 1;
    });
    let _guest = cluster.join(2, (0, &host));
    let listed = cluster.join(1, (0, &host));
    assert_frames_pass_both_ways([(0, &host), (1, &listed)]);
    assert_eq!((host.metric("guests"), host.metric("peers")), (1, 1));
}

#[test]
fn a_guest_gains_no_budget_by_reconnecting_or_changing_keys() {
    for next_id in [1, 7] {
        let cluster = Cluster::new(2);
        let host = cluster.start_host(0, 8);
        let guest = cluster.join(1, (0, &host));
        guest.network.send(key(0), Channel::Sync, patterned(0, LIMITS.sync));
        let held = host.next_frame();
        guest.network.close();
        assert_eq!(host.next_event(), Event::Disconnected(1));
        wait_until(|| guest.has_stopped());

        let guest = cluster.start_with(1, |settings| settings.identity_seed = seed(next_id));
        assert_eq!(guest.next_event(), Event::Connected(0));
        assert_eq!(host.next_event(), Event::Connected(next_id));
        assert_frames_pass_both_ways([(0, &host), (next_id, &guest)]);
        guest.network.send(key(0), Channel::Sync, Bytes::from_static(b"more"));
        wait_until(|| guest.metric(r#"frames_total{channel="sync",direction="out"}"#) == 1);
        assert_only_a_vote_gets_through(&guest, (0, &host));
        assert_only_a_vote_gets_through(&guest, (0, &host));
        drop(held);
        assert_eq!(host.next_frame().bytes, "more");
    }
}

#[test]
fn a_guest_that_keeps_changing_keys_causes_few_sessions_and_log_lines() {
    let cluster = Cluster::new(2);
    let started_at = Instant::now();
    let host = cluster.start_host(0, 1);
    let guest = cluster.join(1, (0, &host));
    for id in 2..5 {
        guest.network.set_identity(seed(id)).unwrap();
        assert_eq!(host.next_event(), Event::Disconnected(id - 1));
        assert_eq!(host.next_event(), Event::Connected(id));
    }
    assert!(started_at.elapsed() >= 3 * Duration::from_millis(500));
    assert_eq!(host.log.lines_with("INFO guest connected").len(), 1);
    assert_eq!(host.log.lines_with("INFO guest disconnected").len(), 1);
}

#[test]
fn a_newcomer_displaces_a_guest_of_a_host_that_has_more_than_its_share() {
    let cluster = Cluster::new(3);
    let elsewhere = match Cluster::on("127.0.0.2:0", 1) {
        Ok(elsewhere) => elsewhere,
        Err(cause) => return skip_test(format!("cannot listen on a second loopback address: {cause}")),
    };
    let host = cluster.start_host(0, 2);
    let crowd = [1, 2].map(|id| cluster.join(id, (0, &host)));
    let settings = Settings { identity_seed: seed(7), peers: vec![cluster.peer(0)], ..cluster.settings(1) };
    let newcomer = Node::start(elsewhere.socket(0), settings);

    let events = [host.next_event(), host.next_event()];
    assert!(events.contains(&Event::Connected(7)), "{events:?}");
    let (displaced, kept) = if events.contains(&Event::Disconnected(1)) { (1, 2) } else { (2, 1) };
    assert!(events.contains(&Event::Disconnected(displaced)), "{events:?}");
    // It dials again, and cannot take the place back.
    wait_until(|| crowd[usize::from(displaced) - 1].metric(REFUSED_AS_FULL) >= 3);
    assert_eq!(newcomer.next_event(), Event::Connected(0));
    assert_frames_pass_both_ways([(0, &host), (7, &newcomer)]);
    assert_frames_pass_both_ways([(0, &host), (kept, &crowd[usize::from(kept) - 1])]);
    assert_eq!(host.metric("guests"), 2);
}
