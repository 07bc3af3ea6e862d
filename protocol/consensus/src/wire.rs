//! Everything that travels between nodes, and how large it may be.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use sheaf_shred::{Block, MAX_SET_BYTES, Piece, max_encoded_block_bytes};
use sheaf_types::{BlockRef, Certificate, Committee, Slot, encode};

use crate::Message;

/// Nodes connect only if they agree on this. It changes with the encoding of any [`Packet`].
pub const PROTOCOL_VERSION: u16 = 1;

/// An answer to a sync request takes no more items once it holds this much.
pub const SYNC_ANSWER_BYTES: usize = 4 << 20;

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
        let sync = SYNC_ANSWER_BYTES + consensus.max(max_encoded_block_bytes(committee.parameters())) + 16;
        Self { consensus, piece: MAX_SET_BYTES + 1024, sync }
    }
}
