//! What goes into a replica, and what comes out.

use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use sheaf_ledger::{Applied, Deferral, Delivery, Executed, Probations, Proposal, SlotEnd};
use sheaf_shred::{Parcel, ValidatedBlock};
use sheaf_types::{
    BlockHeader, BlockRef, Certificate, CertifiedCheckpoint, CheckpointVote, Committee, Evidence, Position,
    ProposalSignature, Round, SignRequest, Signed, Slot, Ticket, Timeout, ValidatorIndex, Vector, Vote,
};

use crate::{BlockRequest, Brief, Carryover, Halt, Offence, SlotTiming, ViewProgress};

/// What replicas say to each other.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Message {
    Vote(Vote),
    Ticket(Ticket),
    Timeout(Timeout),
    Decision(Arc<Certificate>),
    /// The sender knows every decision up to `decided`.
    Status {
        decided: Slot,
    },
    /// The sender is still waiting for the receiver's block, so its relays may have failed.
    MissingBlock(Slot),
    Checkpoint(CheckpointVote),
    /// This and the next pass between [`crate::Abridger`]s, and never reach a replica.
    Brief(Brief),
    Input {
        slot: Slot,
        vector: Vector,
    },
    /// The sender finds `lane` late, and wants each of its blocks passed on, up to slot `until`. This is sent only
    /// in an epoch with [`sheaf_types::Feature::DeferredLanes`].
    ForwardLane {
        lane: ValidatorIndex,
        until: Slot,
    },
    /// The sender starts its slots this far ahead of the common schedule. This and the next are sent only in an epoch
    /// with [`sheaf_types::Feature::AlignedArrivals`].
    Lead(Duration),
    /// The sender has started this slot off the schedule, and its block will follow.
    Starting(Slot),
}

impl Message {
    pub(crate) fn slot(&self) -> Option<Slot> {
        match self {
            Self::Decision(certificate) => Some(certificate.position.slot),
            _ => self.sender_position().map(|position| position.slot),
        }
    }

    /// How far the sender has got in a slot that it has not decided.
    pub(crate) fn sender_position(&self) -> Option<Position> {
        match self {
            Self::Vote(vote) => Some(vote.position),
            Self::Ticket(ticket) => {
                Some(Position { slot: ticket.slot(), view: ticket.view(), round: Round::FIRST })
            }
            Self::Timeout(timeout) => Some(timeout.empty.position),
            _ => None,
        }
    }
}

#[derive(Clone, Debug)]
pub enum Event {
    /// A deadline has passed.
    Tick,
    /// A new connection, over which nothing has been sent yet.
    Connected(ValidatorIndex),
    Disconnected(ValidatorIndex),
    /// The transport's measure of a peer's distance, without queueing. It affects only the pace.
    RoundTrip {
        peer: ValidatorIndex,
        shortest: Duration,
    },
    /// The transport vouches for `from`. Nothing else is verified yet.
    Message {
        from: ValidatorIndex,
        message: Message,
    },
    /// The mempool is no longer empty, or still is not after a block was built.
    TransactionsWaiting,
    /// The first piece of a peer's block has verified.
    BlockStarted {
        lane: ValidatorIndex,
        slot: Slot,
    },
    /// A copy that another peer forwarded has completed a block before its proposer's own did.
    BlockForwarded {
        lane: ValidatorIndex,
        slot: Slot,
        by: ValidatorIndex,
    },
    /// This node has seen two signed versions of one of a validator's blocks.
    Equivocated(ValidatorIndex),
    /// A peer signed a broken block.
    BlockDead {
        lane: ValidatorIndex,
        slot: Slot,
    },
    /// A valid block is on disk, be it a peer's, a repaired one or the answer to [`Action::Propose`].
    BlockStored(BlockHeader),
    /// The answer to [`Action::Sign`].
    Signed(Signed),
    /// The answer to [`Action::SignCheckpoint`].
    CheckpointSigned(CheckpointVote),
    /// The guardian will sign for this epoch. Until then the replica only follows the chain.
    GuardianReady(SignedBefore),
    /// It will not, for now or for good. Requests that it has not answered are repeated when it is ready.
    GuardianAway,
    /// The oldest [`Action::Persist`] that was outstanding is durable.
    Persisted,
    /// The end of this slot's [`Action::Deliver`] is durable, and the application has run.
    Applied(Applied),
    /// A peer's [`Action::Announce`]. It is not verified yet.
    Announced {
        from: ValidatorIndex,
        checkpoint: Arc<CertifiedCheckpoint>,
    },
    /// The answer to [`Action::FetchDecisions`].
    DecisionsFetched {
        from: ValidatorIndex,
        decisions: Vec<Arc<Certificate>>,
    },
    /// The answer to a peer's oldest [`Action::Repair`] has come, and whatever it held is stored.
    RepairAnswered(ValidatorIndex),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Audience {
    /// Every other validator, and no guest.
    AllPeers,
    Peer(ValidatorIndex),
    Peers(Vec<ValidatorIndex>),
}

impl Audience {
    /// Who is meant, when `sender` says so.
    pub fn members(self, sender: ValidatorIndex, committee: &Committee) -> Vec<ValidatorIndex> {
        match self {
            Self::AllPeers => committee.validators().filter(|peer| *peer != sender).collect(),
            Self::Peer(peer) => vec![peer],
            Self::Peers(peers) => peers,
        }
    }

    /// What to send so that this audience gets a block: by the route it was built for if that is everyone,
    /// and otherwise directly.
    pub fn parcels(
        self,
        block: &ValidatedBlock,
        signatures: &[ProposalSignature],
        committee: &Committee,
    ) -> Vec<Parcel> {
        if self == Self::AllPeers {
            return block.dispatch(signatures, committee);
        }
        let to = self.members(block.header().block.lane, committee);
        block.pieces(signatures).map(|piece| Parcel { to: to.clone(), piece }).collect()
    }
}

/// To be performed in order. Writes must become durable in the order of the actions that cause them.
#[derive(Clone, Debug)]
pub enum Action {
    Send {
        to: Audience,
        message: Message,
    },
    Persist(Record),
    /// Ask the guardian. All that must be on disk first already is.
    Sign(SignRequest),
    SignCheckpoint(Executed),
    Announce {
        to: Audience,
        checkpoint: Arc<CertifiedCheckpoint>,
    },
    /// Forward a batch from the mempool. These validators are fit to take over the job, should it need a new one.
    Forward(Vec<ValidatorIndex>),
    /// This is only for operators to see.
    Timed(SlotTiming),
    /// This is for operators too: a peer's block names a parent other than the one that it sent.
    WrongParent {
        lane: ValidatorIndex,
        slot: Slot,
    },
    /// Pass `lane`'s blocks on to `peer` as they come, up to slot `until`.
    ForwardLane {
        peer: ValidatorIndex,
        lane: ValidatorIndex,
        until: Slot,
    },
    /// Show every peer what `lane`'s validator signed for this node in `slot`, as the slot decided something else.
    ShowRoots {
        lane: ValidatorIndex,
        slot: Slot,
    },
    /// This replica is done. Start the next epoch's from the rest of this.
    EnterEpoch {
        end: Arc<CertifiedCheckpoint>,
        probations: Probations,
        carryover: Carryover,
    },
    /// Stop the node.
    Halt(Halt),
    /// Build a block from the mempool, and store it.
    Propose(Proposal),
    /// Have the guardian sign one of this node's stored blocks, and send it.
    Publish {
        to: Audience,
        block: BlockRef,
    },
    /// These blocks will never commit, so their transactions need another.
    Requeue(Vec<BlockRef>),
    Deliver(Delivery),
    /// Keep this verified proof that a validator voted twice.
    Accuse(Box<Evidence>),
    /// Stop listening to this peer for a while. One that is no validator sent the event that is being handled.
    Distrust {
        peer: ValidatorIndex,
        offence: Offence,
    },
    /// Ask for the decisions that follow `after`.
    FetchDecisions {
        peer: ValidatorIndex,
        after: Slot,
    },
    /// Look for these blocks on disk, and ask for the rest in this order.
    Repair {
        peer: ValidatorIndex,
        wishes: Vec<BlockRequest>,
    },
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Record {
    /// Replaces the slot's earlier progress.
    Progress(ViewProgress),
    /// Kept for peers that catch up. It makes the slot's progress obsolete.
    Decision(Arc<Certificate>),
    /// It matches this node's own result. It replaces the last, and is kept for good if it ends the epoch.
    Checkpoint(Arc<CertifiedCheckpoint>),
}

/// What a node knew of an epoch when it stopped. At the epoch's start it is all empty.
#[derive(Debug, Default)]
pub struct Recovered {
    /// The last `pipeline_depth` delivered slots, oldest first.
    pub delivered: Vec<SlotEnd>,
    /// The decisions for later slots.
    pub decisions: Vec<Arc<Certificate>>,
    pub progress: Vec<ViewProgress>,
    /// Each lane's blocks after its tip in the oldest of `delivered`, oldest first.
    pub headers: Vec<BlockHeader>,
    /// The last of `delivered`, reported again.
    pub applied: Option<Applied>,
    pub checkpoint: Option<Arc<CertifiedCheckpoint>>,
    /// This is `None` if the epoch has had no slot, and has inherited no probation.
    pub deferral: Option<Deferral>,
    pub carryover: Carryover,
}

/// What the guardian has signed in this epoch.
#[derive(Clone, Debug)]
pub struct SignedBefore {
    /// No later slot has a signed block.
    pub last_proposal: Slot,
    /// The last vote and timeout in each open slot.
    pub messages: Vec<Signed>,
    pub last_checkpoint: Option<CheckpointVote>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ReplicaStatus {
    /// Every slot up to this one is decided.
    pub decided: Slot,
    /// The network has decided at least this far.
    pub network_slot: Slot,
    pub can_sign: bool,
    /// Whether it has given up on proposing for now, and so takes no transactions that others forward.
    pub is_forwarding: bool,
    pub open_slots: usize,
    /// To a quorum, so that no faulty validator can raise it.
    pub round_trip: Duration,
    pub blocks_awaiting_repair: usize,
    /// Whether this node is more than a pipeline behind the network.
    pub is_syncing: bool,
    /// Whether the network has certified the end of this epoch.
    pub is_epoch_over: bool,
}

/// How many of each kind of thing a replica holds. None of them may grow with the length of the log.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Footprint {
    pub open_slots: usize,
    pub decisions: usize,
    pub rankings: usize,
    pub own_blocks: usize,
    pub wanted_blocks: usize,
    pub attested_blocks: usize,
    /// For each lane.
    pub headers: Vec<usize>,
}
