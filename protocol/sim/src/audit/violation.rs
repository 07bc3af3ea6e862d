//! The promises, each named by how it is broken.

use std::time::Duration;

use sheaf_consensus::{Halt, Offence};
use sheaf_ledger::Rejection;
use sheaf_safety::{Contradiction, Refusal};
use sheaf_shred::BlockError;
use sheaf_types::{Invalid, Slot, TxId, View};

use crate::{BrokenProperty, Host};

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Violation {
    #[error("fork: valid certificates commit slot {slot} to both {first} and {second}")]
    ForkedValue { slot: Slot, first: String, second: String },
    #[error("fork: node{validator} differs from another node in slot {slot}, in {what}")]
    ForkedLog { validator: Host, slot: Slot, what: &'static str },
    #[error("prefix consensus in slot {slot}, view {view}: {broken}")]
    Property { slot: Slot, view: View, broken: BrokenProperty },
    #[error("contradiction: node{validator}'s guardian signed {what} in slot {slot}")]
    Contradiction { validator: Host, slot: Slot, what: &'static str },
    #[error("node{validator} acted in slot {slot} without having {what} on disk")]
    NotOnDisk { validator: Host, slot: Slot, what: &'static str },
    #[error("node{validator} was refused by its guardian in slot {slot}: {refusal}")]
    Refused { validator: Host, slot: Slot, refusal: Refusal },
    #[error("node{validator}'s block for slot {slot} is invalid: {cause}")]
    BadBlock { validator: Host, slot: Slot, cause: BlockError },
    #[error("evidence: node{accuser}'s {kind} evidence for slot {slot} does not verify: {cause}")]
    BadEvidence { accuser: Host, slot: Slot, kind: &'static str, cause: Invalid },
    #[error("evidence: node{validator} is honest, and is convicted of a second {kind} in slot {slot}")]
    HonestAccused { validator: Host, slot: Slot, kind: &'static str },
    #[error("distrust: node{validator} is honest, and node{accuser} takes it to have sent {offence}")]
    HonestDistrusted { validator: Host, accuser: Host, offence: Offence },
    #[error("node{validator} sent {what}, which is too large or does not decode")]
    Unreadable { validator: Host, what: String },
    #[error("node{validator} cannot start or go on: {cause}")]
    Unrecoverable { validator: Host, cause: String },
    #[error("node{validator} halts: {cause}")]
    Halted { validator: Host, cause: Halt },
    #[error("node{validator}'s application has diverged, and {waited:?} later it has not halted")]
    NeverHalted { validator: Host, waited: Duration },
    #[error("node{validator} stops signing, though its guardian has forgotten nothing: {contradiction}")]
    FalseAlarm { validator: Host, contradiction: Contradiction },
    #[error("an amendment of the scenario is refused: {0}")]
    BadAmendment(Rejection),
    #[error("duplicate: transaction {id:?} enters the log again in slot {slot}")]
    CommittedTwice { id: TxId, slot: Slot },
    #[error(
        "order: transaction {id:?} enters the log in slot {slot}, before one that node{node} accepted earlier"
    )]
    Overtook { node: Host, id: TxId, slot: Slot },
    #[error("no checkpoint: after {waited:?}, none is certified from slot {slot} on")]
    NoCheckpoint { slot: Slot, waited: Duration },
    #[error("duplicate: node{validator}'s lane delivers transaction {id:?} again in slot {slot}")]
    ProposedTwice { validator: Host, id: TxId, slot: Slot },
    #[error(
        "receipt: node{validator} places transaction {id:?} in slot {slot}, where its disk does not have it"
    )]
    FalseReceipt { validator: Host, id: TxId, slot: Slot },
    #[error("node{validator}'s lane delivers in slot {slot} a transaction that the application refuses")]
    Unchecked { validator: Host, slot: Slot },
    #[error("demotion: slot {slot} demotes node{validator}, which is honest, after the network settled")]
    HonestDemoted { validator: Host, slot: Slot },
    #[error("censorship: slot {slot} omits node{validator}'s block, and at most {limit} slots may omit one")]
    Censored { validator: Host, slot: Slot, limit: u64 },
    #[error("deferral: slot {slot} defers over a third of the stake")]
    TooManyDeferred { slot: Slot },
    #[error(
        "delay: a transaction of node{validator} waits {waited:?} for slot {slot}, and the bound is {limit:?}"
    )]
    WaitedTooLong { validator: Host, slot: Slot, waited: Duration, limit: Duration },
    #[error(
        "no recovery: {waited:?} after the network settled, a node or lane still lags; slot {slot} is next"
    )]
    NoRecovery { slot: Slot, waited: Duration },
    #[error("no progress: after {waited:?}, an honest node has not delivered slot {slot}")]
    NoProgress { slot: Slot, waited: Duration },
    #[error("loss: {waited:?} after the last, {count} of node{validator}'s transactions are not committed")]
    NeverCommitted { validator: Host, count: usize, slot: Slot, waited: Duration },
    #[error("memory: node{validator} holds {held} {what}, and the limit is {limit}")]
    Memory { validator: Host, what: &'static str, held: usize, limit: usize },
    #[error("the nodes keep acting, and no time passes")]
    Spinning,
}

impl Violation {
    /// The slot whose history explains it.
    pub(crate) fn slot(&self) -> Option<Slot> {
        match self {
            Self::ForkedValue { slot, .. }
            | Self::ForkedLog { slot, .. }
            | Self::Property { slot, .. }
            | Self::Contradiction { slot, .. }
            | Self::NotOnDisk { slot, .. }
            | Self::Refused { slot, .. }
            | Self::BadBlock { slot, .. }
            | Self::BadEvidence { slot, .. }
            | Self::HonestAccused { slot, .. }
            | Self::CommittedTwice { slot, .. }
            | Self::ProposedTwice { slot, .. }
            | Self::Overtook { slot, .. }
            | Self::NoCheckpoint { slot, .. }
            | Self::FalseReceipt { slot, .. }
            | Self::Unchecked { slot, .. }
            | Self::HonestDemoted { slot, .. }
            | Self::Censored { slot, .. }
            | Self::TooManyDeferred { slot }
            | Self::WaitedTooLong { slot, .. }
            | Self::NoRecovery { slot, .. }
            | Self::NoProgress { slot, .. }
            | Self::NeverCommitted { slot, .. } => Some(*slot),
            Self::Unreadable { .. }
            | Self::HonestDistrusted { .. }
            | Self::Unrecoverable { .. }
            | Self::Halted { .. }
            | Self::NeverHalted { .. }
            | Self::FalseAlarm { .. }
            | Self::BadAmendment(_)
            | Self::Memory { .. }
            | Self::Spinning => None,
        }
    }
}
