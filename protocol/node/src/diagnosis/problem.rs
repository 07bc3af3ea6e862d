//! Every state in which a node waits, with its cause and its remedy. docs/operations.md lists them.

use std::fmt;
use std::time::Duration;

use sheaf_types::{Epoch, Slot, Stake};

/// A length of time, shown to a tenth of a second.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Seconds(pub Duration);

impl fmt::Display for Seconds {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:.1} s", self.0.as_secs_f64())
    }
}

/// Validators who fall short of a quorum.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Shortfall {
    pub present: Stake,
    pub needed: Stake,
    /// Each of the others, with what is known of it.
    pub absent: Vec<String>,
}

impl fmt::Display for Shortfall {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const MOST_NAMED: usize = 12;
        let Self { present, needed, absent } = self;
        let (lacking, named) = (needed.saturating_sub(*present), &absent[..absent.len().min(MOST_NAMED)]);
        write!(
            f,
            "hold {present} stake, and a quorum is {needed}, so {lacking} more is needed from {}",
            named.join(", ")
        )?;
        match absent.len() - named.len() {
            0 => Ok(()),
            more => write!(f, " and {more} others"),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Problem {
    #[error("it is starting, and has been {doing} for {since}; wait for that to finish")]
    Starting { doing: String, since: Seconds },
    #[error(
        "it is stopping, and is waiting for {bytes} bytes of accepted transactions to commit; use another node"
    )]
    Draining { bytes: usize },
    #[error(
        "it has reached slot {0}, at which it was told to stop; remove `stop_at_slot` before the next start"
    )]
    StopSlotReached(Slot),
    #[error(
        "another running node has the identity key of {name}, so this one has yielded and only follows the log; stop \
         one of the two and restart the other, or set `failover` on both"
    )]
    DuplicateIdentity { name: String },
    #[error("a write to the database has not returned for {0}; check the disk that holds db/")]
    DiskStalled(Seconds),
    #[error(
        "the application {application} has not answered {call} for {since}; check it, and restart it if it hangs"
    )]
    ApplicationStalled { application: String, call: &'static str, since: Seconds },
    #[error("it has waited {since} to call {call} on the application {application}: {cause}")]
    ApplicationAway { application: String, call: &'static str, since: Seconds, cause: String },
    #[error(
        "its guardian has not answered for {0}; check the guardian, and the disk or Vault that holds its record"
    )]
    GuardianStalled(Seconds),
    #[error(
        "its {thread} thread has been busy with one step for {since}; check the host's load and disk, or restart the node"
    )]
    ThreadStalled { thread: &'static str, since: Seconds },
    #[error(
        "it has fetched {fetched} of the {chunks} chunks of the snapshot of epoch {epoch}; wait for the rest"
    )]
    Restoring { epoch: Epoch, fetched: usize, chunks: usize },
    #[error(
        "no peer serves epoch {0}, and this node may not skip it; add an archive node to `p2p.peers`, or restore a \
         snapshot: that takes `retain_epochs` above 0, or `abci.state_sync` with an ABCI application"
    )]
    Stranded(Epoch),
    #[error(
        "it is connected to no other node; check `p2p.listen`, `p2p.peers` and the firewall (UDP). It dials {0}"
    )]
    NoPeers(String),
    #[error(
        "there is no quorum: the validators that it reaches {0}; start them, or restore the network between them"
    )]
    NoQuorumConnected(Shortfall),
    #[error(
        "there is no quorum in slot {0}: the validators that have voted {1}; their own status says why they do not"
    )]
    NoQuorumVoting(Slot, Shortfall),
    #[error(
        "it waits for a snapshot that over a third of the stake offers; have the validators' applications make one, \
         or turn `abci.state_sync` off"
    )]
    AwaitingSnapshot,
    #[error(
        "it has not reached the waypoint in node.toml; wait for it to catch up, or check `waypoint` and `p2p.peers`"
    )]
    WaypointNotReached,
    #[error(
        "{count} decided blocks are not here, and for {since} no peer has supplied the next; add an archive node to `p2p.peers`"
    )]
    BlocksMissing { count: usize, since: Seconds },
    #[error(
        "it is catching up, at slot {applied} of at least {network}; wait, and if the gap grows check its CPU, disk and application"
    )]
    CatchingUp { applied: Slot, network: Slot },
    #[error("this validator follows the log without signing: {0}; see `sheaf guardian state`")]
    NotSigning(String),
    #[error(
        "the checkpoint of slot {0} is not certified: the validators that have signed the same {1}; check their \
         guardians, and that all run the same application"
    )]
    NotCertifying(Slot, Shortfall),
    #[error("no checkpoint has been certified for {0}; a validator's status says who has not signed")]
    NoCheckpoint(Seconds),
    #[error(
        "ledger time has stood still for {0}, and checkpoints and epochs with it; upgrade the validators, or set \
         their clocks"
    )]
    LedgerTimeStalled(Seconds),
    #[error("it has committed nothing since it started; wait for its first slot")]
    NothingCommitted,
    #[error(
        "it has committed nothing for {0}, though it reaches a quorum; a validator's status says who does not vote"
    )]
    NotCommitting(Seconds),
    #[error(
        "no block of this validator's has committed for {0}, as they reach the others too late; check its uplink, CPU \
         and disk, and send transactions to another node"
    )]
    BlocksOmitted(Seconds),
    #[error(
        "a transaction that it accepted has waited {0} while slots commit; send less, or check that the validators' \
         applications accept it"
    )]
    TransactionsWaiting(Seconds),
    #[error(
        "validator {name} keeps each slot waiting {} ms, where the rest of a slot takes {} ms; have its operator check \
         its CPU, disk and network, or stop it",
        wait.as_millis(), rest.as_millis()
    )]
    SlowValidator { name: String, wait: Duration, rest: Duration },
}

impl Problem {
    pub const CODES: [&str; 24] = [
        "starting",
        "draining",
        "stop_slot_reached",
        "duplicate_identity",
        "disk_stalled",
        "application_stalled",
        "application_away",
        "guardian_stalled",
        "thread_stalled",
        "restoring",
        "stranded",
        "no_peers",
        "no_quorum",
        "awaiting_snapshot",
        "waypoint_not_reached",
        "blocks_missing",
        "catching_up",
        "not_signing",
        "not_certifying",
        "ledger_time_stalled",
        "not_committing",
        "blocks_omitted",
        "transactions_waiting",
        "slow_validator",
    ];

    /// Returns the name by which programs, metrics and the manual know it.
    pub fn code(&self) -> &'static str {
        match self {
            Self::Starting { .. } | Self::NothingCommitted => "starting",
            Self::Draining { .. } => "draining",
            Self::StopSlotReached(_) => "stop_slot_reached",
            Self::DuplicateIdentity { .. } => "duplicate_identity",
            Self::DiskStalled(_) => "disk_stalled",
            Self::ApplicationStalled { .. } => "application_stalled",
            Self::ApplicationAway { .. } => "application_away",
            Self::GuardianStalled(_) => "guardian_stalled",
            Self::ThreadStalled { .. } => "thread_stalled",
            Self::Restoring { .. } => "restoring",
            Self::Stranded(_) => "stranded",
            Self::NoPeers(_) => "no_peers",
            Self::NoQuorumConnected(_) | Self::NoQuorumVoting(..) => "no_quorum",
            Self::AwaitingSnapshot => "awaiting_snapshot",
            Self::WaypointNotReached => "waypoint_not_reached",
            Self::BlocksMissing { .. } => "blocks_missing",
            Self::CatchingUp { .. } => "catching_up",
            Self::NotSigning(_) => "not_signing",
            Self::NotCertifying(..) | Self::NoCheckpoint(_) => "not_certifying",
            Self::LedgerTimeStalled(_) => "ledger_time_stalled",
            Self::NotCommitting(_) => "not_committing",
            Self::BlocksOmitted(_) => "blocks_omitted",
            Self::TransactionsWaiting(_) => "transactions_waiting",
            Self::SlowValidator { .. } => "slow_validator",
        }
    }

    /// Says whether clients should still be sent here. These two strike every node at once, and one validator must
    /// not be able to take them all out of service.
    pub fn leaves_node_ready(&self) -> bool {
        matches!(self, Self::TransactionsWaiting(_) | Self::SlowValidator { .. })
    }

    /// Says whether it is a normal part of a node's life, which ends by itself.
    pub fn is_passing(&self) -> bool {
        matches!(self.code(), "starting" | "draining" | "stop_slot_reached" | "restoring" | "catching_up")
    }

    /// Says whether the node's own transactions may yet commit with nobody's help.
    pub fn lets_mempool_drain(&self) -> bool {
        self.is_passing()
            || self.leaves_node_ready()
            || matches!(self, Self::NotSigning(_) | Self::DuplicateIdentity { .. })
    }
}
