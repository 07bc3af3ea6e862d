//! Which rare paths the runs took. A sweep that never takes one says nothing about it.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Milestone {
    SecondView,
    ThirdView,
    TimeoutTicket,
    Repair,
    VoidBlock,
    DeadBlock,
    Demotion,
    PartialCommit,
    UnanimousRound,
    CatchUp,
    Requeue,
    SkippedCopy,
    LostWrite,
    RedoneSlot,
    GuardianRefusal,
    BlockEvidence,
    VoteEvidence,
    /// An honest validator's relayed block was recovered with the help of coding shreds.
    DecodedBlock,
    /// A proposer sent its block to a peer that said it was missing.
    DirectResend,
    /// A node delivered a block for a slot that it had marked dead.
    RevivedSlot,
    /// A node sent its input to a peer that had only the digest.
    VectorSent,
    EpochChange,
    /// A packet of the next epoch was held until the node entered it.
    EarlyPacket,
    /// An honest validator was ready to sign in an epoch more than Δ after the first.
    LateEntry,
    /// A node fetched its way to the end of an epoch that was long over.
    EpochCatchUp,
    /// A transaction committed that its node had handed to a validator.
    Forwarded,
    GuardianReturn,
    DivergenceHalt,
    ValidatorAdded,
    ValidatorRemoved,
    KeysRotated,
    /// A stake or the parameters changed.
    CharterAmended,
    /// A node ran slots on its application again, as it had lost them with the power.
    Replay,
    /// The application refused a forwarded transaction.
    FailedCheck,
    Pruned,
    SnapshotRestored,
    /// The power went in the middle of importing a snapshot.
    InterruptedImport,
    /// A node forwarded transactions again, as they had not committed.
    ForwardedAgain,
    /// A client sent a transaction again after it had committed, and was given its receipt.
    RetryAnswered,
    /// A node stopped in good order with transactions in its mempool, and took them up again.
    MempoolCarried,
    /// A transaction left the deduplication window.
    WindowMoved,
    /// Ledger time went on while it was far ahead of a node's wall clock.
    ClockBehind,
    LaneDeferred,
    /// A deferred lane was awaited again.
    LaneReturned,
    /// Attestations delivered a block of an honest lane.
    AttestedBlock,
    /// A block came by another validator's forwarding before it came from its proposer.
    ForwardedBlock,
}

impl Milestone {
    const NAMED: [(Self, &'static str); 46] = [
        (Self::SecondView, "view_2"),
        (Self::ThirdView, "view_3"),
        (Self::TimeoutTicket, "timeout_ticket"),
        (Self::Repair, "repair"),
        (Self::VoidBlock, "void_block"),
        (Self::DeadBlock, "dead_block"),
        (Self::Demotion, "demotion"),
        (Self::PartialCommit, "partial_commit"),
        (Self::UnanimousRound, "unanimous_round"),
        (Self::CatchUp, "catch_up"),
        (Self::Requeue, "requeue"),
        (Self::SkippedCopy, "skipped_copy"),
        (Self::LostWrite, "lost_write"),
        (Self::RedoneSlot, "redone_slot"),
        (Self::GuardianRefusal, "guardian_refusal"),
        (Self::BlockEvidence, "block_evidence"),
        (Self::VoteEvidence, "vote_evidence"),
        (Self::DecodedBlock, "decoded_block"),
        (Self::DirectResend, "direct_resend"),
        (Self::RevivedSlot, "revived_slot"),
        (Self::VectorSent, "vector_sent"),
        (Self::EpochChange, "epoch_change"),
        (Self::EarlyPacket, "early_packet"),
        (Self::LateEntry, "late_entry"),
        (Self::EpochCatchUp, "epoch_catch_up"),
        (Self::Forwarded, "forwarded"),
        (Self::GuardianReturn, "guardian_return"),
        (Self::DivergenceHalt, "divergence_halt"),
        (Self::ValidatorAdded, "validator_added"),
        (Self::ValidatorRemoved, "validator_removed"),
        (Self::KeysRotated, "keys_rotated"),
        (Self::CharterAmended, "charter_amended"),
        (Self::Replay, "replay"),
        (Self::FailedCheck, "failed_check"),
        (Self::Pruned, "pruned"),
        (Self::SnapshotRestored, "snapshot_restored"),
        (Self::InterruptedImport, "interrupted_import"),
        (Self::ForwardedAgain, "forwarded_again"),
        (Self::RetryAnswered, "retry_answered"),
        (Self::MempoolCarried, "mempool_carried"),
        (Self::WindowMoved, "window_moved"),
        (Self::ClockBehind, "clock_behind"),
        (Self::LaneDeferred, "lane_deferred"),
        (Self::LaneReturned, "lane_returned"),
        (Self::AttestedBlock, "attested_block"),
        (Self::ForwardedBlock, "forwarded_block"),
    ];
}

/// For each milestone, the number of runs in which a validator that is not faulty reached it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Coverage([u64; Milestone::NAMED.len()]);

impl Default for Coverage {
    fn default() -> Self {
        Self([0; Milestone::NAMED.len()])
    }
}

impl Coverage {
    pub fn runs_reaching(&self, milestone: Milestone) -> u64 {
        self.0[milestone as usize]
    }

    pub fn by_name(&self) -> impl Iterator<Item = (&'static str, u64)> {
        Milestone::NAMED.into_iter().map(|(milestone, name)| (name, self.runs_reaching(milestone)))
    }

    pub fn unreached(&self) -> Vec<&'static str> {
        self.by_name().filter(|(_, runs)| *runs == 0).map(|(name, _)| name).collect()
    }

    /// For the coverage of a single run.
    pub(crate) fn reach(&mut self, milestone: Milestone) {
        self.0[milestone as usize] = 1;
    }

    pub(crate) fn merge(&mut self, other: &Self) {
        self.0.iter_mut().zip(other.0).for_each(|(ours, theirs)| *ours += theirs);
    }
}
