//! What a run is made from. The same scenario always gives the same trace.

use std::fmt;
use std::time::Duration;

use sheaf_consensus::Pacing;
use sheaf_types::{GenesisError, MAX_TRANSACTION_BYTES, Parameters, Stake};

use crate::Signatures;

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
    Suspend,
    Partition,
    Restart,
    Compromised,
    Mixed,
}

impl Adversary {
    pub const ALL: [Self; 11] = [
        Self::None,
        Self::Crash,
        Self::Equivocate,
        Self::Withhold,
        Self::Censor,
        Self::Spoil,
        Self::Suspend,
        Self::Partition,
        Self::Restart,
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
            Self::Suspend => "suspend",
            Self::Partition => "partition",
            Self::Restart => "restart",
            Self::Compromised => "compromised",
            Self::Mixed => "mixed",
        }
    }
}

#[derive(Clone, Debug)]
pub struct Scenario {
    pub seed: u64,
    /// In the order of the opening ranking.
    pub stakes: Vec<Stake>,
    pub parameters: Parameters,
    pub pacing: Pacing,
    pub mempool_bytes: usize,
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
    #[error("there must be 1 to {MAX_VALIDATORS} validators, each with a stake of 1 to {MAX_STAKE}")]
    Stakes,
    #[error("{faulty} faulty validators of {validators} leave no honest one")]
    NobodyHonest { faulty: usize, validators: usize },
    #[error("the latency must be at least {MIN_LATENCY:?}, and no less than the jitter")]
    Latency,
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
            parameters: Parameters::default(),
            pacing: Pacing::default(),
            mempool_bytes: 128 << 20,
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
        if !(1..=MAX_VALIDATORS).contains(&validators)
            || self.stakes.iter().any(|stake| !(1..=MAX_STAKE).contains(stake))
        {
            return Err(ScenarioError::Stakes);
        }
        if let Some(faulty) = self.faulty.filter(|faulty| *faulty >= validators) {
            return Err(ScenarioError::NobodyHonest { faulty, validators });
        }
        if self.latency < self.jitter.max(MIN_LATENCY) {
            return Err(ScenarioError::Latency);
        }
        if !(MIN_TRANSACTION_BYTES..=MAX_TRANSACTION_BYTES).contains(&self.transaction_bytes) {
            return Err(ScenarioError::TransactionSize);
        }
        self.parameters.validate().map_err(GenesisError::from)?;
        let durations =
            [self.latency, self.disk_delay, self.settles_after(), self.duration, self.pacing.idle_interval];
        durations.iter().all(|duration| *duration <= MAX_DURATION).then_some(()).ok_or(ScenarioError::TooLong)
    }

    /// What Δ leaves to spare. `None` if messages may take longer: then only safety is promised.
    pub fn slack(&self) -> Option<Duration> {
        self.parameters.delta.checked_sub(self.latency + self.jitter + WRITES_IN_A_DELAY * self.disk_delay)
    }

    pub(crate) fn settles_after(&self) -> Duration {
        let disrupts = matches!(self.adversary, Adversary::Partition | Adversary::Restart | Adversary::Mixed);
        self.unsettled.unwrap_or(if disrupts { 8 * self.parameters.delta } else { Duration::ZERO })
    }
}

impl fmt::Display for Scenario {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Parameters { variant, pipeline_depth, delta, .. } = self.parameters;
        write!(f, "seed {}: {}, stakes {:?}, ", self.seed, self.adversary.name(), self.stakes)?;
        write!(f, "{variant:?}, depth {pipeline_depth}, delta {delta:?}, ")?;
        write!(f, "latency {:?} ± {:?}, settles after {:?}", self.latency, self.jitter, self.settles_after())
    }
}
