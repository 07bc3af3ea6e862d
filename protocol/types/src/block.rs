//! What consensus knows of a block without holding its bytes.

use serde::{Deserialize, Serialize};
use sha2::{Digest as _, Sha256};

use crate::byte_array::byte_array;
use crate::{Digest, Observations, Slot, ValidatorIndex};

pub const MAX_TRANSACTION_BYTES: usize = 1 << 20;

byte_array!(
    /// The plain SHA-256 of a transaction, so that any client can compute it.
    TxId, 32
);

impl TxId {
    pub fn of(transaction: &[u8]) -> Self {
        Self(Sha256::digest(transaction).into())
    }
}

/// Names one block. Older slots sort first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct BlockRef {
    pub slot: Slot,
    pub lane: ValidatorIndex,
    pub id: Digest,
}

impl BlockRef {
    /// Where every lane starts.
    pub fn genesis(lane: ValidatorIndex, genesis: Digest) -> Self {
        Self { slot: Slot::GENESIS, lane, id: genesis }
    }
}

/// The summary of a block that is complete and valid.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct BlockHeader {
    pub block: BlockRef,
    /// In the same lane and an earlier slot.
    pub parent: BlockRef,
    /// The proposer's clock, in milliseconds since 1970. Nothing is refused for it.
    pub timestamp_ms: u64,
    /// The transactions' total size.
    pub payload_bytes: u64,
    #[serde(with = "crate::appendix")]
    pub observations: Observations,
}

impl BlockHeader {
    /// Returns the header of a block that has no transactions, no observations and a timestamp of zero.
    pub fn empty(block: BlockRef, parent: BlockRef) -> Self {
        Self { block, parent, timestamp_ms: 0, payload_bytes: 0, observations: Observations::default() }
    }
}
