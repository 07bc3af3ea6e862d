//! What a run is made from. The same scenario always gives the same trace.

use std::fmt;
use std::time::Duration;

use sheaf_consensus::Pacing;
use sheaf_shred::{Dissemination, MAX_SET_BYTES, Route, Uplink};
use sheaf_types::{GenesisError, MAX_TRANSACTION_BYTES, Parameters, Stake};

use crate::{Amendment, Host, Signatures};

const MAX_VALIDATORS: usize = 1024;
const MAX_STAKE: Stake = 1 << 48;
const MIN_LATENCY: Duration = Duration::from_micros(100);
const MAX_DURATION: Duration = Duration::from_secs(86_400);
/// A transaction starts with a serial number.
pub(crate) const MIN_TRANSACTION_BYTES: usize = size_of::<u64>();
/// The writes between one node's deciding a slot and another's holding its next block, with a margin.
const WRITES_IN_A_DELAY: u32 = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Adversary {
    None,
    Crash,
    Equivocate,
    Withhold,
    Censor,
    Spoil,
    BreakChain,
    BadCoding,
    DropRelay,
    CorruptRelay,
    Diverge,
    Suspend,
    Partition,
    Restart,
    GuardianOutage,
    Compromised,
    Mixed,
}

impl Adversary {
    pub const ALL: [Self; 17] = [
        Self::None,
        Self::Crash,
        Self::Equivocate,
        Self::Withhold,
        Self::Censor,
        Self::Spoil,
        Self::BreakChain,
        Self::BadCoding,
        Self::DropRelay,
        Self::CorruptRelay,
        Self::Diverge,
        Self::Suspend,
        Self::Partition,
        Self::Restart,
        Self::GuardianOutage,
        Self::Compromised,
        Self::Mixed,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::None => "none",
            Self::Crash => "crash",
            Self::Equivocate => "equivocate",
            Self::Withhold => "withhold",
            Self::Censor => "censor",
            Self::Spoil => "spoil",
            Self::BreakChain => "break-chain",
            Self::BadCoding => "bad-coding",
            Self::DropRelay => "drop-relay",
            Self::CorruptRelay => "corrupt-relay",
            Self::Diverge => "diverge",
            Self::Suspend => "suspend",
            Self::Partition => "partition",
            Self::Restart => "restart",
            Self::GuardianOutage => "guardian-outage",
            Self::Compromised => "compromised",
            Self::Mixed => "mixed",
        }
    }

    /// Whether it cuts links or stops processes, and so needs time before the network settles.
    pub(crate) fn disrupts(self) -> bool {
        matches!(self, Self::Partition | Self::Restart | Self::GuardianOutage | Self::Mixed)
    }
}

#[derive(Clone, Debug)]
pub struct Scenario {
    pub seed: u64,
    /// In the order of the opening ranking.
    pub stakes: Vec<Stake>,
    /// Nodes that follow from the genesis on, and take transactions too. They are numbered after the validators.
    pub observers: usize,
    pub parameters: Parameters,
    /// What operators change, an epoch at a time. The run lasts until all have taken effect, save any that would
    /// give the faulty validators new keys or a third of the stake.
    pub amendments: Vec<Amendment>,
    pub pacing: Pacing,
    pub mempool_bytes: usize,
    pub dissemination: Dissemination,
    /// In bytes a second. As in a real node it guides `auto`, and limits nothing.
    pub upload_rate: u64,
    /// The most bytes a second of old blocks and decisions that a node sends to one peer.
    pub serve_rate: u64,
    pub signatures: Signatures,
    pub adversary: Adversary,
    /// How many validators are faulty; by default as many as the adversary may have. With a third of the
    /// stake or more, expect violations.
    pub faulty: Option<usize>,
    /// The mean one-way delay, and the most by which a packet's differs from it.
    pub latency: Duration,
    pub jitter: Duration,
    /// The longest that a write takes to become durable, once the network has settled.
    pub disk_delay: Duration,
    /// For how long the adversary may cut links and stop machines; by default 8Δ if it does either.
    pub unsettled: Option<Duration>,
    /// For how long clients go on once the network has settled and the nodes have recovered.
    pub duration: Duration,
    /// At each validator, at random times.
    pub transactions_per_second: u32,
    pub transaction_bytes: usize,
}

#[derive(Debug, thiserror::Error)]
pub enum ScenarioError {
    #[error(
        "there must be 1 to {MAX_VALIDATORS} nodes, and each validator must have a stake of 1 to {MAX_STAKE}"
    )]
    Stakes,
    #[error("{faulty} faulty validators of {validators} leave no honest one")]
    NobodyHonest { faulty: usize, validators: usize },
    #[error("an amendment adds node{0}, and there is no such node; raise the number of observers")]
    NoSuchHost(Host),
    #[error("the latency must be at least {MIN_LATENCY:?}, and no less than the jitter")]
    Latency,
    #[error("the upload rate and the serving rate must be above zero")]
    Rate,
    #[error("no duration may be over a day")]
    TooLong,
    #[error("a transaction must have {MIN_TRANSACTION_BYTES} to {MAX_TRANSACTION_BYTES} bytes")]
    TransactionSize,
    #[error(transparent)]
    Genesis(#[from] GenesisError),
}

impl Scenario {
    /// Equal stakes, a real node's default settings, and a network that spans continents.
    pub fn new(validators: usize, adversary: Adversary) -> Self {
        Self {
            seed: 0,
            stakes: vec![1; validators],
            observers: 0,
            parameters: Parameters::default(),
            amendments: Vec::new(),
            pacing: Pacing::default(),
            mempool_bytes: 128 << 20,
            dissemination: Dissemination::Auto,
            upload_rate: 120 << 20,
            serve_rate: 128 << 20,
            signatures: Signatures::StandIn,
            adversary,
            faulty: None,
            latency: Duration::from_millis(73),
            jitter: Duration::ZERO,
            disk_delay: Duration::from_micros(250),
            unsettled: None,
            duration: Duration::from_secs(2),
            transactions_per_second: 100,
            transaction_bytes: 32,
        }
    }

    pub fn validate(&self) -> Result<(), ScenarioError> {
        let validators = self.stakes.len();
        if validators == 0
            || self.hosts() > MAX_VALIDATORS
            || self.stakes.iter().any(|stake| !(1..=MAX_STAKE).contains(stake))
        {
            return Err(ScenarioError::Stakes);
        }
        if let Some(faulty) = self.faulty.filter(|faulty| *faulty >= validators) {
            return Err(ScenarioError::NobodyHonest { faulty, validators });
        }
        let mut added = self.amendments.iter().flat_map(|amendment| match amendment {
            Amendment::Add(hosts) => &hosts[..],
            _ => &[],
        });
        if let Some(host) = added.find(|host| host.as_usize() >= self.hosts()) {
            return Err(ScenarioError::NoSuchHost(*host));
        }
        if self.latency < self.jitter.max(MIN_LATENCY) {
            return Err(ScenarioError::Latency);
        }
        if !(MIN_TRANSACTION_BYTES..=MAX_TRANSACTION_BYTES).contains(&self.transaction_bytes) {
            return Err(ScenarioError::TransactionSize);
        }
        if self.upload_rate == 0 || self.serve_rate == 0 {
            return Err(ScenarioError::Rate);
        }
        self.parameters.validate().map_err(GenesisError::from)?;
        let durations =
            [self.latency, self.disk_delay, self.settles_after(), self.duration, self.pacing.idle_interval];
        durations.iter().all(|duration| *duration <= MAX_DURATION).then_some(()).ok_or(ScenarioError::TooLong)
    }

    /// What Δ leaves to spare. `None` if blocks may take longer: then only safety is promised.
    pub fn slack(&self) -> Option<Duration> {
        let travel = self.hops() * (self.latency + self.jitter);
        self.parameters.delta.checked_sub(travel + WRITES_IN_A_DELAY * self.disk_delay)
    }

    pub(crate) fn hosts(&self) -> usize {
        self.stakes.len().saturating_add(self.observers)
    }

    /// Those of the keys that a host's guardian holds.
    pub(crate) fn generations(&self, owner: Host) -> impl Iterator<Item = u8> {
        let rotations = self.amendments.iter().filter_map(move |amendment| match amendment {
            Amendment::Rotate { host, generation } if *host == owner => Some(*generation),
            _ => None,
        });
        std::iter::once(0).chain(rotations)
    }

    /// The most links that a block crosses on its way to a validator.
    pub(crate) fn hops(&self) -> u32 {
        if !self.may_relay() {
            return 1;
        }
        // The proposer and the first hop have it, and each level below is wider by the fan-out.
        let (mut hops, mut level, mut reached) = (1, 1, 2);
        while reached < self.hosts() as u64 {
            level *= self.parameters.relay_fan_out.max(1);
            (hops, reached) = (hops + 1, reached + level);
        }
        hops
    }

    /// `auto` is judged by a block of twice what a validator's clients submit in the whole run. Judging it
    /// by `max_block_bytes` would waive liveness in runs that never relay.
    fn may_relay(&self) -> bool {
        let seconds = (self.settles_after() + self.duration).as_secs() + 1;
        let transactions = (2 * seconds).saturating_mul(self.transactions_per_second.into());
        let bytes = transactions.saturating_mul(self.transaction_bytes as u64);
        let largest = bytes.min(self.parameters.max_block_bytes) as usize;
        let uplink = self.uplink(self.round_trip());
        // A block that fills its last set may relay where a slightly larger one does not.
        [largest, largest - largest % MAX_SET_BYTES]
            .into_iter()
            .any(|bytes| self.dissemination.route(bytes, uplink) == Route::Relay)
    }

    /// The shortest, which is what the transport reports.
    pub(crate) fn round_trip(&self) -> Duration {
        2 * self.latency.saturating_sub(self.jitter)
    }

    pub(crate) fn uplink(&self, round_trip: Duration) -> Uplink {
        Uplink { peers: self.stakes.len().saturating_sub(1), bytes_per_second: self.upload_rate, round_trip }
    }

    pub(crate) fn settles_after(&self) -> Duration {
        self.unsettled.unwrap_or(if self.adversary.disrupts() {
            8 * self.parameters.delta
        } else {
            Duration::ZERO
        })
    }
}

impl fmt::Display for Scenario {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Parameters { variant, pipeline_depth, delta, block_ids, relay_fan_out, .. } = self.parameters;
        write!(f, "seed {}: {}, stakes {:?}, ", self.seed, self.adversary.name(), self.stakes)?;
        write!(f, "{variant:?}, depth {pipeline_depth}, delta {delta:?}, ")?;
        write!(f, "{block_ids:?} ids, {:?} with fan-out {relay_fan_out}, ", self.dissemination)?;
        write!(f, "epochs of {:?}, {:?} ranking, ", self.parameters.epoch_duration, self.parameters.ranking)?;
        if self.observers > 0 || !self.amendments.is_empty() {
            write!(f, "{} observers, amendments {:?}, ", self.observers, self.amendments)?;
        }
        write!(f, "latency {:?} ± {:?}, settles after {:?}", self.latency, self.jitter, self.settles_after())
    }
}
