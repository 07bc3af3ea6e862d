//! Frames from peers on a network with every feature on, and the messages that those features have added.

use std::sync::LazyLock;
use std::time::Duration;

use sheaf_consensus::{Message, Packet, SyncMessage};
use sheaf_fixtures::{SLOT, genesis};
use sheaf_ledger::{BatchLink, LogPosition};
use sheaf_types::{Committee, Digest, Epoch, Opening, Parameters, SignedRoot, Slot, ValidatorIndex, encode};

use crate::credulous::{Credulous, PROPOSAL_SIGNATURE};
use crate::peer_messages::{self, Frame};

static COMMITTEE: LazyLock<Committee> = LazyLock::new(|| {
    let genesis = genesis(&[1; 4], Parameters::for_new_network());
    Committee::new(Opening::of_genesis(&genesis), &Credulous).expect("the genesis is valid")
});

pub fn run(bytes: &[u8]) -> bool {
    peer_messages::run_on(&COMMITTEE, bytes)
}

pub fn seeds() -> Vec<Vec<u8>> {
    let (lane, checked_to) = (ValidatorIndex(1), LogPosition { slot: Slot(0), log_size: 0 });
    let signed = SignedRoot { root: Digest([3; 32]), signature: PROPOSAL_SIGNATURE };
    let sync = [
        SyncMessage::ForwardChained(vec!["a=1".into()], BatchLink { after: None, checked_to }),
        SyncMessage::SignedRoots { lane, slot: SLOT, parts: vec![(0, signed)] },
    ];
    let votes = [
        Message::ForwardLane { lane, until: SLOT },
        Message::Lead(Duration::from_millis(20)),
        Message::Starting(SLOT),
    ];
    let packets = sync.map(|each| (true, Packet::Sync(each))).into_iter();
    let packets = packets.chain(votes.map(|each| (false, Packet::Consensus(each))));
    let own = packets
        .map(|(is_bulk, packet)| encode::<Vec<Frame>>(&vec![(0, is_bulk, packet.encode(Epoch(0)).into())]));
    own.chain(peer_messages::seeds()).collect()
}
