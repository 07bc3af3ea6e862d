//! Every machine's inputs. They stand apart from the machines, so that no machine needs to know another.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use sheaf_consensus::{Audience, BlockRequest, Event, Manifest, Packet, PacketLimits, SyncMessage};
use sheaf_ledger::{AppError, BatchLink, Delivery, Executed, Proposal, SlotRecord};
use sheaf_safety::{ObservedSignature, Refusal, Response};
use sheaf_shred::Piece;
use sheaf_types::{
    BlockRef, Committee, Ed25519Key, Epoch, Evidence, SignRequest, SignedRoot, Slot, ValidatorIndex, decode,
};

use crate::snapshot::Body;
use crate::{EpochContext, LoggedBlock, Write};

/// A frame's share of its sender's budget in the transport. It travels with whatever the frame causes, so a peer
/// cannot fill a mailbox. A frame that was held for its epoch has none, as the router bounds those itself.
pub type Permit = Option<Box<dyn Send>>;

macro_rules! envelope {
    ($($machine:ident($input:ident),)*) => {
        /// An input, addressed to the machine that takes it.
        pub enum Envelope {
            $($machine($input),)*
        }

        $(impl From<$input> for Envelope {
            fn from(input: $input) -> Self {
                Self::$machine(input)
            }
        })*
    };
}

envelope! {
    Router(RouterInput),
    Consensus(ConsensusInput),
    Shreds(ShredInput),
    Proposer(ProposerInput),
    Checker(CheckerInput),
    Signer(SignerInput),
    Writer(WriterInput),
    Executor(ExecutorInput),
    Sync(SyncInput),
    Pruner(PrunerInput),
    Fetcher(FetcherInput),
    Server(ServerInput),
}

/// One of a connection's three ordered streams, in order of priority.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Channel {
    Votes,
    Shreds,
    Sync,
}

impl Channel {
    pub fn of(packet: &Packet) -> Self {
        match packet {
            Packet::Consensus(_) => Self::Votes,
            Packet::Piece(_) => Self::Shreds,
            Packet::Sync(_) => Self::Sync,
        }
    }

    /// Decodes what follows the epoch in a frame of this channel.
    pub fn decode(self, bytes: &Bytes, committee: &Committee) -> Option<Packet> {
        match self {
            Self::Votes => decode(bytes).ok().map(Packet::Consensus),
            Self::Shreds => Piece::decode(bytes).map(Packet::Piece),
            Self::Sync => SyncMessage::decode(bytes, &PacketLimits::new(committee)).map(Packet::Sync),
        }
    }
}

/// A peer's packet. The machine that needs it decodes it, so that the transport never waits for that.
pub struct PeerFrame {
    pub epoch: Epoch,
    pub key: Ed25519Key,
    /// The sender's number in the receiver's current epoch.
    pub from: ValidatorIndex,
    pub bytes: Bytes,
    pub permit: Permit,
}

/// A [`sheaf_consensus::RestoreMessage`] that is yet to be decoded.
pub struct RestoreFrame {
    pub from: Ed25519Key,
    pub bytes: Bytes,
    pub permit: Permit,
}

pub enum RouterInput {
    Connected(Ed25519Key),
    Disconnected(Ed25519Key),
    /// The shortest round trip that the transport has seen to a peer.
    RoundTrip(Ed25519Key, Duration),
    Frame {
        from: Ed25519Key,
        channel: Channel,
        bytes: Bytes,
        permit: Permit,
    },
    /// Consensus has opened the next epoch. The router passes this on, ahead of that epoch's first frame.
    Enter(Arc<EpochContext>),
}

pub enum ConsensusInput {
    /// An event for one epoch's replica, or with no epoch for whichever is running.
    Event {
        epoch: Option<Epoch>,
        event: Event,
        permit: Permit,
    },
    Frame(PeerFrame),
    /// A frame of the sync channel that holds decisions or a checkpoint.
    SyncFrame(PeerFrame),
    /// Keep this verified proof of equivocation.
    Accuse(Arc<EpochContext>, Box<Evidence>),
}

impl ConsensusInput {
    pub(crate) fn event(context: &EpochContext, event: Event, permit: Permit) -> Self {
        Self::Event { epoch: Some(context.epoch()), event, permit }
    }
}

pub enum ShredInput {
    Enter(Arc<EpochContext>),
    Frame(PeerFrame),
    /// A validator has passed on a piece of another's block.
    Forwarded {
        piece: Box<Piece>,
        by: ValidatorIndex,
        permit: Permit,
    },
    /// Tell every peer what a validator signed for this node in a slot.
    ShowRoots {
        lane: ValidatorIndex,
        slot: Slot,
    },
    /// A peer has done so.
    CompareRoots {
        lane: ValidatorIndex,
        slot: Slot,
        parts: Vec<(u32, SignedRoot)>,
        permit: Permit,
    },
    /// Pass `lane`'s blocks on to `peer` as they come, up to slot `until`.
    ForwardLane {
        peer: ValidatorIndex,
        lane: ValidatorIndex,
        until: Slot,
    },
}

pub enum ProposerInput {
    Enter(Arc<EpochContext>),
    Propose(Proposal),
    /// These blocks, oldest first, will never commit.
    Requeue(Vec<BlockRef>),
    /// Forward a batch from the mempool, to one of these if the validator that had the last will not do.
    Forward(Vec<ValidatorIndex>),
}

/// Why transactions that some node has already accepted are checked.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Occasion {
    /// Another node has forwarded them.
    Forwarded,
    /// This node forwarded them, and they have not committed.
    Overdue,
}

/// The node that has forwarded a batch.
pub struct Forwarder {
    pub key: Ed25519Key,
    pub link: Option<BatchLink>,
}

pub enum CheckerInput {
    Forwarded {
        transactions: Vec<Bytes>,
        by: Forwarder,
        context: Arc<EpochContext>,
        permit: Permit,
    },
    /// This node forwarded these ordinary transactions, and they have not committed.
    Overdue(Vec<Bytes>),
    /// The answer to a [`crate::CheckTask`]: whether each is acceptable, or `None` if the application is away.
    Checked(Option<Vec<bool>>),
}

/// Something that needs the guardian's signature.
pub enum Sign {
    Message(SignRequest),
    /// One of this node's stored blocks, which is sent once it is signed.
    Block {
        to: Audience,
        block: BlockRef,
    },
    Checkpoint(Executed),
}

/// Why a call to the guardian got no answers.
#[derive(Clone, Debug)]
pub struct CallFailure {
    pub reason: String,
    /// A guardian in the node's own process has lost its store for good.
    pub is_fatal: bool,
}

pub enum SignerInput {
    Enter(Arc<EpochContext>),
    Sign(Sign),
    /// Something verified that may bear this validator's signature.
    Observed(ObservedSignature),
    /// The machine sends this to itself, to follow the requests that are already in its mailbox.
    Flush,
    /// The guardian's answer to each request of a call, in order.
    Answered(Result<Vec<Result<Response, Refusal>>, CallFailure>),
}

pub enum WriterInput {
    Queue {
        writes: Vec<Write>,
        then: Option<Box<Envelope>>,
    },
    /// The machine sends this to itself, to follow the writes that are already in its mailbox.
    Flush,
    /// The last batch is durable.
    Committed,
}

/// The way back to a client that has a query for the application.
pub trait QueryReply: Send {
    /// Says whether the client is still there. The query of one that has gone is not run.
    fn is_wanted(&self) -> bool;

    fn send(self: Box<Self>, value: Result<Option<Vec<u8>>, AppError>);
}

pub enum ExecutorInput {
    Enter(Arc<EpochContext>),
    Deliver(Delivery),
    /// A delivery's writes are durable. The last delivery of a slot has its record.
    Stored {
        blocks: Vec<LoggedBlock>,
        record: Option<Arc<SlotRecord>>,
    },
    Query {
        key: Vec<u8>,
        reply: Box<dyn QueryReply>,
    },
}

pub enum SyncInput {
    Enter(Arc<EpochContext>),
    Frame(PeerFrame),
    /// A peer has reported its progress in an epoch that is over, so it lacks that epoch's end.
    LeftBehind(PeerFrame),
    /// Look for these blocks on disk, and ask `peer` for the rest.
    Repair {
        peer: ValidatorIndex,
        wanted: Vec<BlockRequest>,
    },
}

pub enum PrunerInput {
    /// An epoch has opened, so an old one may be due to go.
    EpochOpened,
    /// The answer to [`crate::PruneTask::Prune`].
    Pruned,
}

pub enum FetcherInput {
    Enter(Arc<EpochContext>),
    Frame(RestoreFrame),
    /// The answer to [`crate::StagingTask::Begin`]: the chunks that an earlier try has left.
    Found {
        manifest: Arc<Manifest>,
        chunks: Vec<u32>,
    },
    /// The answer to [`crate::StagingTask::Verify`]. An error says what is wrong with the snapshot.
    Verified(Epoch, Result<(), String>),
}

pub enum ServerInput {
    Frame(RestoreFrame),
    /// The snapshot that was asked for is made, or is `None` as this node does not have it. That takes long, so
    /// unlike other answers this one waits its turn in the mailbox.
    Made(anyhow::Result<Option<(Manifest, Box<dyn Body>)>>),
}
