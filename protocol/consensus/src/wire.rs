//! Everything that travels between nodes, and how large it may be.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use sheaf_shred::{Block, MAX_SET_BYTES, Piece, max_encoded_block_bytes};
use sheaf_types::{BlockRef, Certificate, Committee, Slot, decode, encode};

use crate::{MAX_BLOCKS_PER_REPAIR, Message};

/// Nodes connect only if they agree on this. It changes with the encoding of any [`Packet`].
pub const PROTOCOL_VERSION: u16 = 1;

/// An answer takes no more blocks, or no more decisions, once it holds this much.
pub const BLOCK_ANSWER_BYTES: usize = 4 << 20;
pub const DECISION_ANSWER_BYTES: usize = 256 << 10;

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
    GetBlocks(Vec<BlockRef>),
    /// Those of the requested blocks that the sender has, in the order asked.
    Blocks(Vec<Block>),
}

impl SyncMessage {
    /// The first byte of [`SyncMessage::Blocks`] in BCS.
    const BLOCKS_TAG: u8 = 3;

    /// Only a short list of blocks may fill a frame, as certificates or empty blocks can take over forty times
    /// their size once decoded.
    pub fn decode(bytes: &[u8], limits: &PacketLimits) -> Option<Self> {
        let fits = match bytes {
            [Self::BLOCKS_TAG, count, ..] => usize::from(*count) <= MAX_BLOCKS_PER_REPAIR,
            _ => bytes.len() <= DECISION_ANSWER_BYTES + limits.consensus,
        };
        fits.then(|| decode(bytes).ok()).flatten()
    }
}

impl Packet {
    pub fn encode(&self) -> Vec<u8> {
        match self {
            Self::Consensus(message) => encode(message),
            Self::Piece(piece) => encode(piece),
            Self::Sync(message) => encode(message),
        }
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
        let sync = BLOCK_ANSWER_BYTES + consensus.max(max_encoded_block_bytes(committee.parameters())) + 16;
        Self { consensus, piece: MAX_SET_BYTES + 1024, sync }
    }
}

#[cfg(test)]
mod tests {
    use sheaf_fixtures::Network;
    use sheaf_shred::Shredder;
    use sheaf_types::ValidatorIndex;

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
