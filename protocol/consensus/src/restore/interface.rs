//! What goes into a restorer, and what comes out.

use std::sync::Arc;

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use sheaf_types::{
    CertifiedCheckpoint, Committee, Digest, Ed25519Key, Epoch, EpochProof, Slot, decode, encode,
};

use crate::serving::fill_answer;
use crate::wire::DECISION_ANSWER_BYTES;
use crate::{Archive, Halt};

pub const CHUNK_BYTES: usize = 2 << 20;

/// The hashes of the chunks of one epoch's snapshot. Every honest node computes the same ones. Nothing vouches
/// for them until the whole has been checked against the epoch's checkpoint.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Manifest {
    pub epoch: Epoch,
    pub chunks: Vec<Digest>,
}

impl Manifest {
    pub fn hash_chunk(chunk: &[u8]) -> Digest {
        Digest::of_bytes("sheaf/snapshot-chunk", chunk)
    }

    /// Only the last chunk may be short, so each has one place in the file.
    pub fn admits(&self, index: u32, chunk: &[u8]) -> bool {
        let is_last = index as usize + 1 == self.chunks.len();
        (chunk.len() == CHUNK_BYTES || is_last && chunk.len() < CHUNK_BYTES)
            && self.chunks.get(index as usize) == Some(&Self::hash_chunk(chunk))
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Offer {
    Ready(Arc<Manifest>),
    /// Ask again shortly.
    Preparing(Epoch),
    Absent(Epoch),
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum RestoreMessage {
    /// Asks for the checkpoints that ended this epoch and those after it.
    GetEnds(Epoch),
    Ends {
        ends: Vec<Arc<CertifiedCheckpoint>>,
        /// The sender has pruned the epochs before this one.
        first_epoch: Epoch,
    },
    GetManifest(Epoch),
    Manifest(Offer),
    GetChunk {
        epoch: Epoch,
        index: u32,
    },
    Chunk {
        index: u32,
        bytes: Bytes,
    },
}

impl RestoreMessage {
    /// Stands where a frame names its epoch, as these messages pass between nodes in any two.
    pub const EPOCH: Epoch = Epoch(u64::MAX);
    /// So a manifest can list about 128 GiB.
    const MAX_BYTES: usize = CHUNK_BYTES + 64;

    /// A frame for the sync stream.
    pub fn encode(&self) -> Vec<u8> {
        encode(&(Self::EPOCH, self))
    }

    /// Takes what follows the epoch.
    pub fn decode(bytes: &[u8]) -> Option<Self> {
        (bytes.len() <= Self::MAX_BYTES).then(|| decode(bytes).ok()).flatten()
    }

    /// Tells a request from an answer without decoding it: each request comes just before its answer above.
    pub fn is_request(bytes: &[u8]) -> bool {
        bytes.first().is_some_and(|tag| tag % 2 == 0)
    }

    /// The answer to [`RestoreMessage::GetEnds`].
    pub fn ends<A: Archive>(from: Epoch, first_epoch: Epoch, archive: &A) -> Result<Self, A::Error> {
        let epochs = (from.0..u64::MAX).take(EpochProof::MAX_LINKS);
        let stored = epochs.map_while(|epoch| archive.epoch_end(Epoch(epoch)).transpose());
        Ok(Self::Ends { ends: fill_answer(stored, DECISION_ANSWER_BYTES)?, first_epoch })
    }
}

#[derive(Clone)]
pub enum RestoreEvent {
    /// The node has entered the next epoch.
    Entered(Committee),
    /// Sent a few times a second, with how the node stands.
    Poll {
        applied: Slot,
        /// The network has ended the node's epoch, and the node has not.
        is_left_behind: bool,
        peers: Vec<Ed25519Key>,
    },
    Message {
        from: Ed25519Key,
        message: RestoreMessage,
    },
    /// The answer to [`RestoreAction::Begin`]: the chunks that are on disk from an earlier try.
    Found(Vec<u32>),
    /// The snapshot of [`RestoreAction::Verify`] does not match its checkpoint.
    Invalid,
}

/// To be performed in order.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum RestoreAction {
    Send {
        to: Ed25519Key,
        message: RestoreMessage,
    },
    /// Keep these verified checkpoints. They follow those kept before, or if `is_first` replace them.
    KeepEnds {
        ends: Vec<Arc<CertifiedCheckpoint>>,
        is_first: bool,
    },
    Begin(Arc<Manifest>),
    KeepChunk {
        index: u32,
        bytes: Bytes,
    },
    /// Check the whole snapshot, and restore it if it is sound.
    Verify(Epoch),
    /// This node may not restore a snapshot, and no peer seems to have the epoch that it needs.
    Stranded(Epoch),
    Halt(Halt),
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct RestoreProgress {
    /// The network has certified at least this slot.
    pub network_slot: Slot,
    /// Whether the node has got as far as the waypoint that it was given.
    pub is_anchored: bool,
    /// The snapshot's epoch, how many of its chunks are here, and how many it has.
    pub download: Option<(Epoch, usize, usize)>,
}
