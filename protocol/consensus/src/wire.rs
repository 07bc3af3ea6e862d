//! Everything that travels between nodes, and how large it may be.

use std::sync::Arc;

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use sheaf_ledger::BatchLink;
use sheaf_shred::{Block, MAX_SET_BYTES, Piece, max_encoded_block_bytes};
use sheaf_types::{
    Certificate, CertifiedCheckpoint, Committee, Epoch, MAX_TRANSACTION_BYTES, SignedRoot, Slot,
    ValidatorIndex, decode, encode,
};

use crate::{BlockRequest, MAX_BLOCKS_PER_REPAIR, Message};

/// Nodes connect only if they agree on this. A [`Packet`] that an older node cannot read waits for a feature instead.
pub const PROTOCOL_VERSION: u16 = 1;

/// An answer takes no more blocks, or no more decisions, once it holds this much.
pub(crate) const BLOCK_ANSWER_BYTES: usize = 4 << 20;
pub(crate) const DECISION_ANSWER_BYTES: usize = 256 << 10;
/// Room for a checkpoint that hands over to the largest set, or for a forwarded batch.
const CHECKPOINT_OR_BATCH_BYTES: usize = MAX_TRANSACTION_BYTES + (64 << 10);

/// Each kind has a stream of its own, so its encoding carries no tag and votes never wait behind bulk data.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Packet {
    Consensus(Message),
    Piece(Piece),
    Sync(SyncMessage),
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum SyncMessage {
    GetDecisions {
        after: Slot,
    },
    /// Consecutive decisions, perhaps none.
    Decisions(Vec<Arc<Certificate>>),
    GetBlocks(Vec<BlockRequest>),
    /// Those of the requested blocks that the sender has, in the order asked.
    Blocks(Vec<Block>),
    Checkpoint(Arc<CertifiedCheckpoint>),
    /// Transactions from a node that cannot propose them. It repeats them if they do not commit.
    Forward(Vec<Bytes>),
    /// The same, in an epoch with [`sheaf_types::Feature::ChainedForwarding`].
    ForwardChained(Vec<Bytes>, BatchLink),
    /// A piece of a third validator's block, for a peer that sent [`Message::ForwardLane`]. It takes this stream so
    /// that it cannot hold up the sender's own blocks.
    ForwardedPiece(Piece),
    /// What a validator signed for each part of a block, for peers that may have been sent another version. This too
    /// needs [`sheaf_types::Feature::DeferredLanes`].
    SignedRoots {
        lane: ValidatorIndex,
        slot: Slot,
        parts: Vec<(u32, SignedRoot)>,
    },
}

impl SyncMessage {
    /// First bytes in BCS.
    const BLOCKS_TAG: u8 = 3;
    const CHECKPOINT_TAG: u8 = 4;
    const FORWARD_TAG: u8 = 5;
    const FORWARD_CHAINED_TAG: u8 = 6;
    const FORWARDED_PIECE_TAG: u8 = 7;

    /// Says whether this answers a request for blocks, so that one which nobody asked for need not be decoded.
    pub fn is_blocks(bytes: &[u8]) -> bool {
        bytes.first() == Some(&Self::BLOCKS_TAG)
    }

    /// Only a short list of blocks may fill a frame, as certificates or empty blocks can take over forty times
    /// their size once decoded.
    pub fn decode(bytes: &[u8], limits: &PacketLimits) -> Option<Self> {
        let fits = match bytes {
            [Self::BLOCKS_TAG, count, ..] => usize::from(*count) <= MAX_BLOCKS_PER_REPAIR,
            [Self::FORWARDED_PIECE_TAG, ..] => bytes.len() <= limits.piece,
            [Self::CHECKPOINT_TAG, ..] => bytes.len() <= CHECKPOINT_OR_BATCH_BYTES,
            [Self::FORWARD_TAG | Self::FORWARD_CHAINED_TAG, low, high, ..] => {
                let count = usize::from(low & 0x7f) + if *low < 0x80 { 0 } else { usize::from(*high) << 7 };
                count <= sheaf_ledger::MAX_FORWARDED && bytes.len() <= CHECKPOINT_OR_BATCH_BYTES
            }
            _ => bytes.len() <= DECISION_ANSWER_BYTES + limits.consensus,
        };
        fits.then(|| decode(bytes).ok()).flatten()
    }
}

impl Packet {
    /// The epoch that it belongs to, as a little-endian `u64`, and then the BCS form.
    pub fn encode(&self, epoch: Epoch) -> Vec<u8> {
        match self {
            Self::Consensus(message) => encode(&(epoch, message)),
            Self::Piece(piece) => encode(&(epoch, piece)),
            Self::Sync(message) => encode(&(epoch, message)),
        }
    }

    /// A frame's epoch, and the rest of it.
    pub fn split(frame: &Bytes) -> Option<(Epoch, Bytes)> {
        let epoch = frame.first_chunk()?;
        Some((Epoch(u64::from_le_bytes(*epoch)), frame.slice(epoch.len()..)))
    }
}

/// The sizes that no honest packet exceeds.
#[derive(Clone, Copy, Debug)]
pub struct PacketLimits {
    pub consensus: usize,
    pub piece: usize,
    pub sync: usize,
}

impl PacketLimits {
    pub fn new(committee: &Committee) -> Self {
        // At worst everyone votes differently, and a timeout's two certificates nest 24 between them.
        let size = committee.size();
        let vector = 36 * size + 16;
        let certificate = size * (vector + size / 8 + 16) + 128;
        let consensus = 24 * certificate + 1024;
        let sync = BLOCK_ANSWER_BYTES + consensus.max(max_encoded_block_bytes(committee.parameters())) + 32;
        Self { consensus, piece: MAX_SET_BYTES + 1024, sync }
    }
}

#[cfg(test)]
mod tests {
    use sheaf_fixtures::Network;
    use sheaf_shred::Shredder;
    use sheaf_types::{BlockRef, ValidatorIndex};

    use super::*;

    #[test]
    fn only_a_few_blocks_may_fill_a_sync_frame() {
        let network = Network::fast();
        let (committee, limits) = (&network.committee, PacketLimits::new(&network.committee));
        let parent = BlockRef::genesis(ValidatorIndex(0), committee.genesis());
        let block =
            Shredder::new(committee.clone()).build(Slot(1), parent, 0, &[vec![1; 1 << 20].into()]).unwrap();
        let deepest = Arc::new(network.deepest_certificate());
        let decisions = |count| SyncMessage::Decisions(vec![deepest.clone(); count]);
        for (message, is_read) in [
            (SyncMessage::Blocks(vec![block.block().clone()]), true),
            (SyncMessage::Blocks(vec![Block { sets: Vec::new(), seal: None }; 65]), false),
            (decisions(64), true),
            (decisions(256), false),
        ] {
            assert_eq!(SyncMessage::decode(&encode(&message), &limits).is_some(), is_read);
        }
    }
}
