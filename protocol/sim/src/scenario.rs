//! What a run is made from. The same scenario always gives the same trace.

use std::collections::BTreeMap;
use std::fmt;
use std::num::NonZero;
use std::time::Duration;

use sheaf_consensus::Pacing;
use sheaf_shred::Dissemination;
use sheaf_types::{GenesisError, MAX_TRANSACTION_BYTES, Parameters, Stake};

use crate::{Amendment, Host, Regions, Signatures};

const MAX_VALIDATORS: usize = 1024;
const MAX_STAKE: Stake = 1 << 48;
pub(crate) const MIN_LATENCY: Duration = Duration::from_micros(100);
const MIN_BANDWIDTH: u64 = 1_000;
const MAX_CORES: usize = 4096;
const MAX_DURATION: Duration = Duration::from_secs(86_400);
/// A transaction starts with a serial number.
pub(crate) const MIN_TRANSACTION_BYTES: usize = size_of::<u64>();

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
    Forge,
    Lag,
    Starve,
    Split,
    Alternate,
    Diverge,
    Suspend,
    Partition,
    Restart,
    GuardianOutage,
    Compromised,
    Mixed,
}

impl Adversary {
    pub const ALL: [Self; 22] = [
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
        Self::Forge,
        Self::Lag,
        Self::Starve,
        Self::Split,
        Self::Alternate,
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
            Self::Forge => "forge",
            Self::Lag => "lag",
            Self::Starve => "starve",
            Self::Split => "split",
            Self::Alternate => "alternate",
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
    /// How many past epochs each node keeps. With `None` they keep all, and never restore a snapshot.
    pub retained_epochs: Option<u64>,
    /// The size of the application's state, which only its snapshots show.
    pub application_bytes: u64,
    pub signatures: Signatures,
    pub adversary: Adversary,
    /// How many validators are faulty; by default as many as the adversary may have. With a third of the
    /// stake or more, expect violations.
    pub faulty: Option<usize>,
    /// The mean one-way delay, and the most by which a packet's differs from it.
    pub latency: Duration,
    pub jitter: Duration,
    /// These give each link its own mean delay, in place of `latency`. Nodes take the regions in turn.
    pub regions: Option<Regions>,
    /// All that these nodes send arrives this much later. They are honest, and their latency is counted apart.
    pub slow: BTreeMap<Host, Duration>,
    /// Each node's uplink carries this many bytes a second, votes first. With `None` it has no limit.
    pub bandwidth: Option<u64>,
    /// Signatures, hashing and coding take the time that they take on a real processor.
    pub charges_cpu: bool,
    /// All nodes share this many cores, as on one machine. With `None` each thread has a core to itself.
    pub cores: Option<NonZero<usize>>,
    /// Wall clocks are set a day forward or back, on some nodes or on all, until the network settles.
    pub has_wrong_clocks: bool,
    /// The longest that a write takes to become durable, once the network has settled.
    pub disk_delay: Duration,
    /// For how long the adversary may cut links and stop machines; by default 8Δ if it does either.
    pub unsettled: Option<Duration>,
    /// Transactions from this first part of the run are left out of the latencies. It is added to `duration`.
    pub warm_up: Duration,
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
    #[error("node{0} is to be slow, and there is no such node")]
    NoSlowHost(Host),
    #[error("the bandwidth must be at least {MIN_BANDWIDTH} bytes a second")]
    Bandwidth,
    #[error("there may be at most {MAX_CORES} cores")]
    Cores,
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
            parameters: Parameters::for_new_network(),
            amendments: Vec::new(),
            pacing: Pacing::default(),
            mempool_bytes: 128 << 20,
            dissemination: Dissemination::Auto,
            upload_rate: 120 << 20,
            serve_rate: 128 << 20,
            retained_epochs: None,
            application_bytes: 0,
            signatures: Signatures::StandIn,
            adversary,
            faulty: None,
            latency: Duration::from_millis(73),
            jitter: Duration::ZERO,
            regions: None,
            slow: BTreeMap::new(),
            bandwidth: None,
            charges_cpu: false,
            cores: None,
            has_wrong_clocks: false,
            disk_delay: Duration::from_micros(250),
            unsettled: None,
            warm_up: Duration::ZERO,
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
        if let Some(host) = self.slow.keys().find(|host| host.as_usize() >= self.hosts()) {
            return Err(ScenarioError::NoSlowHost(*host));
        }
        if self.bandwidth.is_some_and(|rate| rate < MIN_BANDWIDTH) {
            return Err(ScenarioError::Bandwidth);
        }
        if self.cores.is_some_and(|cores| cores.get() > MAX_CORES) {
            return Err(ScenarioError::Cores);
        }
        self.parameters.validate().map_err(GenesisError::from)?;
        let durations = [
            self.latency,
            self.disk_delay,
            self.settles_after(),
            self.warm_up,
            self.duration,
            self.pacing.idle_interval,
        ];
        durations
            .iter()
            .chain(self.slow.values())
            .all(|duration| *duration <= MAX_DURATION)
            .then_some(())
            .ok_or(ScenarioError::TooLong)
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

    /// Says whether a transaction can be forgotten while a node is away.
    pub(crate) fn outlasts_window(&self) -> bool {
        self.parameters.dedup_window < self.settles_after()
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
        if let Some(epochs) = self.retained_epochs {
            write!(f, "keeping {epochs} epochs, ")?;
        }
        if let Some(regions) = &self.regions {
            write!(f, "{} regions, ", regions.count())?;
        }
        self.slow.iter().try_for_each(|(host, delay)| write!(f, "node{host} slow by {delay:?}, "))?;
        self.bandwidth.iter().try_for_each(|rate| write!(f, "uplinks of {rate} bytes a second, "))?;
        write!(
            f,
            "features {:?}, a window of {:?}, ",
            self.parameters.features, self.parameters.dedup_window
        )?;
        f.write_str(if self.has_wrong_clocks { "wrong clocks, " } else { "" })?;
        f.write_str(if self.charges_cpu { "paying for CPU, " } else { "" })?;
        write!(
            f,
            "latency {:?} ± {:?}, settles after {:?}",
            self.message_delay(),
            self.jitter,
            self.settles_after()
        )
    }
}
