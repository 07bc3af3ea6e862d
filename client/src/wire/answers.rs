//! The answers that wrap or extend a public type.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use sheaf_types::{Checkpoint, Digest, Signature, Signers};

use super::Base64;
use crate::{Committed, Entry, Evidence, Problem, Slot, TxHash, TxResult};

/// A transaction that the node has accepted. It is not durable yet.
#[derive(Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(utoipa::ToSchema))]
pub struct Accepted {
    /// The transaction's id.
    pub hash: TxHash,
}

/// A batch that the node has accepted. It is not durable yet.
#[derive(Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(utoipa::ToSchema))]
pub struct AcceptedBatch {
    /// The transactions' ids, in the batch's order.
    pub hashes: Vec<TxHash>,
}

/// A batch that has committed.
#[derive(Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(utoipa::ToSchema))]
pub struct CommittedBatch {
    /// Where each transaction is in the log, in the batch's order.
    pub results: Vec<Committed>,
}

/// One transaction of the log.
#[derive(Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(utoipa::ToSchema))]
pub struct LogEntry {
    /// Its place in the log. Indexes count from 0 with no gaps.
    pub index: u64,
    /// The slot that committed it.
    pub slot: u64,
    /// The name of the validator whose block carried it.
    #[cfg_attr(feature = "server", schema(value_type = String))]
    pub proposer: Arc<str>,
    /// The transaction's id.
    pub hash: TxHash,
    /// Its bytes, unless the request had `payloads=false`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub tx: Option<Base64>,
    /// What an ABCI application made of it, if the request had `results=true`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub result: Option<Box<TxResult>>,
}

impl LogEntry {
    pub(crate) fn into_entry(self) -> Entry {
        let Self { index, slot, proposer, hash, tx, result } = self;
        let tx = tx.map(|Base64(bytes)| bytes.into()).unwrap_or_default();
        Entry { index, slot, proposer: proposer.to_string(), hash, tx, result }
    }
}

/// A stretch of the log.
#[derive(Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(utoipa::ToSchema))]
pub struct LogPage {
    /// There may be fewer than were asked for. None means that the node has no more for now.
    pub entries: Vec<LogEntry>,
}

/// The newest slots.
#[derive(Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(utoipa::ToSchema))]
pub struct SlotList {
    /// The oldest comes first.
    pub slots: Vec<Slot>,
}

/// The equivocations that a node has seen.
#[derive(Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(utoipa::ToSchema))]
pub struct EvidenceList {
    /// Each has a proof that anyone with the genesis can check.
    pub evidence: Vec<Evidence>,
}

/// A checkpoint with a quorum's signature.
#[derive(Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(utoipa::ToSchema))]
pub struct LatestCheckpoint {
    /// What was signed.
    #[serde(flatten)]
    pub checkpoint: Checkpoint,
    /// The checkpoint's hash.
    pub hash: Digest,
    /// The validators who signed.
    pub signers: Signers,
    /// The aggregate of their signatures.
    pub signature: Signature,
}

/// A refusal or a failure.
#[derive(Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(utoipa::ToSchema))]
pub struct ErrorBody {
    /// What went wrong.
    pub error: ErrorDetail,
    /// The node's diagnosis of itself, with `not_ready`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub problem: Option<Problem>,
}

/// Why a request failed.
#[derive(Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(utoipa::ToSchema))]
pub struct ErrorDetail {
    /// The cause, for programs, such as `mempool_full`. Later versions may add codes.
    pub code: String,
    /// The cause, for people.
    pub message: String,
    /// The oldest entry that the node keeps, with `pruned`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub first_index: Option<u64>,
    /// The application's own answer, with `rejected`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub result: Option<Box<TxResult>>,
}
