//! What machines tell operators and clients. The actors turn it into logs, metrics and answers, and the simulator
//! into checks.

use std::sync::Arc;
use std::time::Duration;

use sheaf_consensus::{Manifest, Offence, Participation, ReplicaStatus, SlotTiming};
use sheaf_ledger::SlotRecord;
use sheaf_safety::{Contradiction, Refusal};
use sheaf_shred::{BlockError, Rejected, Route};
use sheaf_types::{CertifiedCheckpoint, Charter, Ed25519Key, Epoch, Slot, TxId, ValidatorIndex};

use crate::{Accusation, EpochContext, Receipts};

pub enum Report {
    /// A peer's packet was of no use, for this reason.
    Discarded(&'static str),
    PieceRejected(Rejected),
    /// A frame came before its epoch, and has been held until now.
    EarlyFrame,
    /// A peer's request must wait for its allowance.
    Throttled,
    /// A peer's frame must wait for its share of the consensus thread.
    FrameHeld,
    /// A peer has sent what no honest node sends, and consensus ignores it for the length of the penalty.
    Distrusted {
        key: Ed25519Key,
        /// A guest has no name.
        validator: Option<String>,
        offence: Offence,
        penalty: Duration,
    },
    ShredRelayed,
    /// A piece of a block was passed on to a peer that finds its lane late.
    PieceForwarded,
    BlockRepaired,
    BlockProposed(Route),
    /// A validator signed a broken block.
    BlockDead {
        context: Arc<EpochContext>,
        lane: ValidatorIndex,
        slot: Slot,
        cause: BlockError,
    },
    /// This many transactions were handed to a validator.
    Forwarded(usize),
    /// This many transactions wait for another block, as theirs was lost.
    Requeued(usize),
    /// The application has refused these overdue transactions, so the node has stopped forwarding them.
    Evicted(Vec<TxId>),
    /// This is the proof of an equivocation. It is stored only if it is new and there is room for it.
    Equivocation {
        context: Arc<EpochContext>,
        accusation: Box<Accusation>,
        is_stored: bool,
    },
    /// This many proofs of one kind against one validator are stored.
    EvidenceHeld {
        validator: String,
        kind: &'static str,
        count: usize,
    },
    ReplicaChanged {
        before: ReplicaStatus,
        after: ReplicaStatus,
    },
    SlotTimed {
        context: Arc<EpochContext>,
        timing: SlotTiming,
    },
    Surveyed(Participation),
    /// Consensus has moved on to the next epoch.
    EpochOpened {
        context: Arc<EpochContext>,
        has_new_validators: bool,
        was_behind: bool,
    },
    /// The executor has followed it there.
    EpochEntered {
        context: Arc<EpochContext>,
        draft: Arc<Charter>,
    },
    /// A slot after its epoch's last was decided, and has been dropped.
    SlotPastEpoch(Slot),
    /// The log has this many durable entries, the last of them in a slot that is not whole yet.
    Logged(u64),
    /// A slot is durable, and the application has run it.
    Applied {
        context: Arc<EpochContext>,
        record: Arc<SlotRecord>,
    },
    /// Clients can be told of the transactions in one block of the slot just applied.
    Receipts(Receipts),
    CheckpointStored(Arc<CertifiedCheckpoint>),
    Guardian(GuardianStatus),
    GuardianRefused {
        refusal: Refusal,
        is_out_of_step: bool,
    },
    /// The log is kept from this index on.
    Pruned {
        first_index: u64,
    },
    /// A download has begun, with this many chunks on disk from an earlier try.
    FetchingSnapshot {
        manifest: Arc<Manifest>,
        on_disk: usize,
    },
    FalseSnapshot {
        epoch: Epoch,
        cause: String,
    },
    /// A verified snapshot waits. The driver must stop the machines, import it, and recover new ones.
    SnapshotStaged,
    SnapshotNotMade(anyhow::Error),
    /// No peer serves the epoch that this node needs, and it may not skip that epoch.
    Stranded(Epoch),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum GuardianStatus {
    Signing,
    /// This node is no validator in this epoch.
    NotNeeded,
    /// The guardian does not sign, for this reason. It will be asked again.
    NotSigning(String),
    /// The guardian has forgotten a signature, and is asked for nothing more.
    Disowned(Contradiction),
}
