//! A node at the genesis, whose four peers are ten epochs on.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use sheaf_fixtures::Network;
use sheaf_types::{
    CachedVerifier, CertifiedCheckpoint, Digest, Ed25519Key, Epoch, Slot, Time, TreeHash, TreeHead, Waypoint,
};

use super::*;
use crate::Halt;

const TIP: Epoch = Epoch(10);
const CHUNKS: u8 = 6;

#[derive(Clone, Copy, PartialEq)]
enum Peer {
    Honest,
    Silent,
    /// It offers the real snapshot, and never sends a chunk.
    Stalls,
    /// It offers the real snapshot, and sends other chunks.
    CorruptsChunks,
    /// It offers and sends a smaller snapshot of its own making.
    ForgesSnapshot,
    ForgesEpochs,
    /// It has every epoch, it says.
    ClaimsArchive,
}

struct Run {
    restorer: Restorer,
    ends: Vec<Arc<CertifiedCheckpoint>>,
    peers: BTreeMap<Ed25519Key, Peer>,
    first_epoch: Epoch,
    /// The snapshots that a forger and an honest peer have.
    bodies: [(Arc<Manifest>, Vec<Bytes>); 2],
    on_disk: BTreeMap<u32, Bytes>,
    actions: Vec<RestoreAction>,
    is_restored: bool,
    now: Time,
}

fn body(fill: u8, chunks: u8) -> (Arc<Manifest>, Vec<Bytes>) {
    let chunk = |index| Bytes::from(vec![fill + index; if index + 1 == chunks { 9 } else { CHUNK_BYTES }]);
    let chunks: Vec<Bytes> = (0..chunks).map(chunk).collect();
    (
        Arc::new(Manifest {
            epoch: TIP,
            chunks: chunks.iter().map(|chunk| Manifest::hash_chunk(chunk)).collect(),
        }),
        chunks,
    )
}

impl Run {
    fn new(peers: [Peer; 4], max_replayed_epochs: Option<u64>, anchor: Option<Waypoint>) -> Self {
        Self::under(
            RestorePolicy { max_replayed_epochs, unfinished: None, needs_witness: false },
            peers,
            anchor,
        )
    }

    fn under(policy: RestorePolicy, peers: [Peer; 4], anchor: Option<Waypoint>) -> Self {
        let (genesis, mut network, mut ends) = (Network::fast().committee, Network::fast(), Vec::new());
        for number in 1..=TIP.0 {
            let tree = TreeHead { size: number, root: TreeHash([1; 32]) };
            let end = network.signed_by_all(network.last_checkpoint(Slot(100 * number), tree, |_| {}));
            network = network.after_epoch(&end);
            ends.push(Arc::new(end));
        }
        Self {
            peers: genesis.members().iter().map(|member| member.identity_key).zip(peers).collect(),
            restorer: Restorer::new(genesis, Anchor(anchor), Arc::new(CachedVerifier::default()), policy),
            ends,
            first_epoch: Epoch(0),
            bodies: [body(100, 2), body(0, CHUNKS)],
            on_disk: BTreeMap::new(),
            actions: Vec::new(),
            is_restored: false,
            now: Time::default(),
        }
    }

    /// Polls until the snapshot is restored, or `seconds` have passed. Replay gets nowhere unless `is_replaying`.
    fn go(&mut self, seconds: u64, is_replaying: bool) -> Duration {
        while !self.is_restored && self.now.0 < Duration::from_secs(seconds) {
            let applied = Slot(if is_replaying { self.now.0.as_secs() } else { 0 });
            let peers = self.peers.keys().copied().collect();
            let mut events = VecDeque::from([RestoreEvent::Poll { applied, is_left_behind: true, peers }]);
            while let Some(event) = events.pop_front().filter(|_| !self.is_restored) {
                for action in self.restorer.handle(event, self.now) {
                    events.extend(self.perform(&action));
                    self.actions.push(action);
                }
            }
            self.now = self.now + Duration::from_millis(250);
        }
        self.now.0
    }

    fn perform(&mut self, action: &RestoreAction) -> Option<RestoreEvent> {
        match action {
            RestoreAction::Send { to, message } => {
                return Some(RestoreEvent::Message {
                    from: *to,
                    message: self.answer(self.peers[to], message)?,
                });
            }
            RestoreAction::Begin(manifest) => {
                self.on_disk.retain(|index, bytes| manifest.admits(*index, bytes));
                return Some(RestoreEvent::Found(self.on_disk.keys().copied().collect()));
            }
            RestoreAction::KeepChunk { index, bytes } => drop(self.on_disk.insert(*index, bytes.clone())),
            RestoreAction::Verify(TIP) if self.on_disk.values().eq(&self.bodies[1].1) => {
                self.is_restored = true
            }
            RestoreAction::Verify(_) => return Some(RestoreEvent::Invalid),
            RestoreAction::KeepEnds { .. } | RestoreAction::Stranded(_) | RestoreAction::Halt(_) => {}
        }
        None
    }

    fn answer(&self, peer: Peer, request: &RestoreMessage) -> Option<RestoreMessage> {
        let (manifest, chunks) = &self.bodies[usize::from(peer != Peer::ForgesSnapshot)];
        Some(match (request, peer) {
            (_, Peer::Silent) | (RestoreMessage::GetChunk { .. }, Peer::Stalls) => return None,
            (RestoreMessage::GetEnds(from), _) => {
                let mut ends: Vec<_> = self.ends.iter().skip(from.0 as usize).take(4).cloned().collect();
                for end in ends.iter_mut().filter(|_| peer == Peer::ForgesEpochs) {
                    Arc::make_mut(end).checkpoint.log_size += 1;
                }
                let first_epoch = if peer == Peer::ClaimsArchive { Epoch(0) } else { self.first_epoch };
                RestoreMessage::Ends { ends, first_epoch }
            }
            (RestoreMessage::GetManifest(TIP), _) => RestoreMessage::Manifest(Offer::Ready(manifest.clone())),
            (RestoreMessage::GetManifest(other), _) => RestoreMessage::Manifest(Offer::Absent(*other)),
            (RestoreMessage::GetChunk { index, .. }, Peer::CorruptsChunks) => {
                RestoreMessage::Chunk { index: *index, bytes: vec![0xff; CHUNK_BYTES].into() }
            }
            (RestoreMessage::GetChunk { index, .. }, _) => {
                RestoreMessage::Chunk { index: *index, bytes: chunks[*index as usize].clone() }
            }
            _ => return None,
        })
    }

    fn kept_ends(&self) -> Vec<Arc<CertifiedCheckpoint>> {
        let pages = self.actions.iter().filter_map(|action| match action {
            RestoreAction::KeepEnds { ends, .. } => Some(ends.clone()),
            _ => None,
        });
        pages.flatten().collect()
    }

    fn chunks_asked_for(&self) -> impl Iterator<Item = (Ed25519Key, u32)> {
        self.actions.iter().filter_map(|action| match action {
            RestoreAction::Send { to, message: RestoreMessage::GetChunk { index, .. } } => {
                Some((*to, *index))
            }
            _ => None,
        })
    }
}

#[test]
fn a_node_far_behind_restores_the_newest_epoch_from_all_its_peers() {
    let mut run = Run::new([Peer::Honest; 4], Some(6), None);
    assert!(run.go(60, true) < Duration::from_secs(1));
    assert_eq!(run.kept_ends(), run.ends);
    assert!(run.peers.keys().all(|peer| run.chunks_asked_for().any(|(asked, _)| asked == *peer)));
    assert_eq!(run.restorer.progress().network_slot, Slot(1000));
}

#[test]
fn three_peers_that_lie_or_stall_cost_time_only() {
    for fault in [Peer::Silent, Peer::Stalls, Peer::CorruptsChunks, Peer::ForgesSnapshot, Peer::ForgesEpochs]
    {
        for honest in 0..4 {
            let mut peers = [fault; 4];
            peers[honest] = Peer::Honest;
            let mut run = Run::new(peers, Some(6), None);
            assert!(run.go(60, true) < Duration::from_secs(10) && run.is_restored);
            assert_eq!(run.kept_ends(), run.ends);
        }
    }
}

#[test]
fn a_snapshot_that_cannot_be_checked_is_taken_only_from_over_a_third_of_the_stake() {
    let policy = RestorePolicy { max_replayed_epochs: Some(0), unfinished: None, needs_witness: true };
    let mut alone =
        Run::under(policy, [Peer::ForgesSnapshot, Peer::Honest, Peer::Silent, Peer::Silent], None);
    alone.go(150, false);
    assert_eq!(alone.chunks_asked_for().count(), 0);

    let mut backed =
        Run::under(policy, [Peer::ForgesSnapshot, Peer::Honest, Peer::Honest, Peer::Silent], None);
    backed.go(60, false);
    assert!(backed.is_restored);
}

#[test]
fn chunks_that_are_on_disk_are_not_fetched_again() {
    let mut run = Run::new([Peer::Honest; 4], Some(6), None);
    run.on_disk = (0..4).zip(run.bodies[1].1.clone()).collect();
    run.go(60, true);
    assert!(run.is_restored && run.chunks_asked_for().all(|(_, index)| index >= 4));
}

#[test]
fn a_node_within_its_retention_replays_unless_its_peers_have_pruned_or_do_not_serve() {
    let restores = |peer, first_epoch, is_replaying| {
        let mut run = Run::new([peer, Peer::Honest, Peer::Honest, Peer::Honest], Some(20), None);
        run.first_epoch = Epoch(first_epoch);
        run.go(30, is_replaying);
        run.is_restored
    };
    assert!(!restores(Peer::Honest, 0, true));
    assert!(restores(Peer::Honest, 5, true));
    assert!(!restores(Peer::ClaimsArchive, 5, true));
    assert!(restores(Peer::ClaimsArchive, 5, false));
}

#[test]
fn an_archive_never_skips_an_epoch_and_says_when_it_is_stranded() {
    let mut run = Run::new([Peer::Honest; 4], None, None);
    run.first_epoch = Epoch(5);
    run.go(30, false);
    assert_eq!(run.chunks_asked_for().count(), 0);
    assert_eq!(run.actions.iter().filter(|action| **action == RestoreAction::Stranded(Epoch(0))).count(), 1);
}

#[test]
fn only_a_history_that_passes_through_the_waypoint_is_restored() {
    let real = Run::new([Peer::Honest; 4], None, None).ends[4].checkpoint.hash();
    let outcome = |log_size, hash| {
        let mut run = Run::new([Peer::Honest; 4], Some(6), Some(Waypoint { log_size, hash }));
        run.go(5, true);
        let missed =
            |action: &RestoreAction| matches!(action, RestoreAction::Halt(Halt::MissedWaypoint { .. }));
        (run.is_restored, run.actions.iter().any(missed))
    };
    assert_eq!(outcome(5, real), (true, false));
    assert_eq!(outcome(5, Digest([0; 32])), (false, true));
    assert_eq!(outcome(500, Digest([0; 32])), (false, false));
}

#[test]
fn a_request_is_told_from_an_answer_and_an_oversized_message_is_not_read() {
    let chunk = |size| RestoreMessage::Chunk { index: 0, bytes: vec![0; size].into() };
    for (message, is_request) in [
        (RestoreMessage::GetEnds(TIP), true),
        (RestoreMessage::Ends { ends: Vec::new(), first_epoch: TIP }, false),
        (RestoreMessage::GetManifest(TIP), true),
        (RestoreMessage::Manifest(Offer::Absent(TIP)), false),
        (RestoreMessage::GetChunk { epoch: TIP, index: 0 }, true),
        (chunk(CHUNK_BYTES), false),
    ] {
        let (epoch, bytes) = crate::Packet::split(&message.encode().into()).unwrap();
        assert_eq!((epoch, RestoreMessage::is_request(&bytes)), (RestoreMessage::EPOCH, is_request));
        assert_eq!(RestoreMessage::decode(&bytes), Some(message));
    }
    assert_eq!(RestoreMessage::decode(&chunk(2 * CHUNK_BYTES).encode()[8..]), None);
}
