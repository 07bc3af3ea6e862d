//! The protocol settings on which every validator must agree.

use std::ops::RangeInclusive;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::MAX_TRANSACTION_BYTES;

const MIB: u64 = 1 << 20;
/// A network that runs a chain from a CometBFT genesis has these among its features, each as `comet.KEY=VALUE`.
const COMET_SETTINGS: [&str; 8] = [
    "time",
    "initial_height",
    "params",
    "validators",
    "app_hash",
    "app_state",
    "height_interval_ms",
    "empty_heights",
];

/// A change to the protocol that a network switches on by naming it in [`Parameters::features`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Feature {
    /// A node may have several forwarded batches on their way, as each names the one before.
    ChainedForwarding,
    /// A leap of ledger time does not empty the deduplication window.
    SteadyDedupWindow,
    /// Slots do not wait for a lane that is late. Its blocks are delivered once other blocks attest them.
    DeferredLanes,
    /// No validator can choose its rank in the next epoch, or rotate its keys so as to make a motion fail.
    GuardedHandover,
    /// A slot is decided by one round of votes, if every validator casts the same one.
    UnanimousRound,
    /// A validator that is far from the others starts its slots earlier, so that all blocks arrive together.
    AlignedArrivals,
}

impl Feature {
    /// This build implements these.
    pub const ALL: &[Self] = &[
        Self::ChainedForwarding,
        Self::SteadyDedupWindow,
        Self::DeferredLanes,
        Self::GuardedHandover,
        Self::UnanimousRound,
        Self::AlignedArrivals,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::ChainedForwarding => "chained_forwarding",
            Self::SteadyDedupWindow => "steady_dedup_window",
            Self::DeferredLanes => "deferred_lanes",
            Self::GuardedHandover => "guarded_handover",
            Self::UnanimousRound => "unanimous_round",
            Self::AlignedArrivals => "aligned_arrivals",
        }
    }
}

/// Which prefix consensus runs in a slot's first view.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "lowercase")]
pub enum Variant {
    /// Three rounds.
    Basic,
    /// Four rounds, with an early result after two.
    Fast,
}

/// How a block's id is derived from its FEC sets.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "lowercase")]
pub enum BlockIds {
    /// Each set names the root of the one before, and the last root is the id.
    Chained,
    /// A second tree over the sets' roots is signed and sent last, with the parent's id. Its root is the id.
    Double,
}

/// How each epoch's opening ranking is chosen.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "lowercase")]
pub enum RankingPolicy {
    /// The order in which the validators are listed.
    Fixed,
    /// That order, starting one further along in each epoch.
    Rotating,
    /// A shuffle that favours stake, and validators that have lately delivered.
    Reputation,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(deny_unknown_fields)]
pub struct Parameters {
    pub variant: Variant,
    /// How many slots may be open at once.
    pub pipeline_depth: u64,
    /// The time within which a block reaches everyone once the network has settled.
    #[serde(with = "crate::duration")]
    #[cfg_attr(feature = "openapi", schema(value_type = String, example = "250ms"))]
    pub delta: Duration,
    pub block_ids: BlockIds,
    /// To how many validators each one forwards a relayed shred.
    pub relay_fan_out: u64,
    /// The most transaction bytes in one block.
    pub max_block_bytes: u64,
    /// The most transaction bytes that a lane may hold undelivered.
    pub max_lane_bytes: u64,
    /// For how much ledger time a delivered transaction is remembered, so that a copy is skipped.
    #[serde(with = "crate::duration")]
    #[cfg_attr(feature = "openapi", schema(value_type = String, example = "250ms"))]
    pub dedup_window: Duration,
    /// The most transactions that are so remembered.
    pub dedup_max_ids: u64,
    pub ranking: RankingPolicy,
    /// In ledger time.
    #[serde(with = "crate::duration")]
    #[cfg_attr(feature = "openapi", schema(value_type = String, example = "250ms"))]
    pub epoch_duration: Duration,
    /// The ledger time between checkpoints.
    #[serde(with = "crate::duration")]
    #[cfg_attr(feature = "openapi", schema(value_type = String, example = "250ms"))]
    pub checkpoint_interval: Duration,
    /// Changes to the protocol that are switched on. A node that does not know one stops.
    pub features: Vec<String>,
}

impl Default for Parameters {
    fn default() -> Self {
        Self {
            variant: Variant::Fast,
            pipeline_depth: 16,
            delta: Duration::from_millis(250),
            block_ids: BlockIds::Chained,
            relay_fan_out: 200,
            max_block_bytes: 4 * MIB,
            max_lane_bytes: 64 * MIB,
            dedup_window: Duration::from_secs(60),
            dedup_max_ids: 1 << 21,
            ranking: RankingPolicy::Reputation,
            epoch_duration: Duration::from_secs(600),
            checkpoint_interval: Duration::from_millis(250),
            features: Vec::new(),
        }
    }
}

/// A parameter outside the range in which the protocol works.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("`{name}` must be from {} to {}{unit}", allowed.start(), allowed.end())]
pub struct ParameterError {
    name: &'static str,
    allowed: RangeInclusive<u64>,
    unit: &'static str,
}

impl Parameters {
    /// Returns the defaults, with every feature that this build knows switched on.
    pub fn for_new_network() -> Self {
        Self {
            features: Feature::ALL.iter().map(|feature| feature.name().into()).collect(),
            ..Self::default()
        }
    }

    pub fn has(&self, feature: Feature) -> bool {
        self.features.iter().any(|name| name == feature.name())
    }

    /// Returns the value of the feature `comet.KEY=VALUE`.
    pub fn comet_setting(&self, key: &str) -> Option<&str> {
        let mut settings = self.features.iter().filter_map(|name| Self::as_comet_setting(name));
        settings.find(|(found, _)| *found == key).map(|(_, value)| value)
    }

    pub fn set_comet_setting(&mut self, key: &str, value: &str) {
        self.features.retain(|name| Self::as_comet_setting(name).is_none_or(|(found, _)| found != key));
        self.features.push(format!("comet.{key}={value}"));
    }

    /// Splits a feature's name into a key that this build knows and its value, if it is such a setting.
    pub fn as_comet_setting(name: &str) -> Option<(&str, &str)> {
        name.strip_prefix("comet.")?.split_once('=').filter(|(key, _)| COMET_SETTINGS.contains(key))
    }

    /// The most undelivered blocks in a lane, unless a large committee raises it with [`Feature::DeferredLanes`].
    pub fn max_lane_depth(&self) -> u64 {
        4 * self.pipeline_depth
    }

    /// How far past its last decided slot a node keeps what peers send.
    pub fn lookahead(&self) -> u64 {
        (4 * self.pipeline_depth).max(64)
    }

    /// Returns for how long a transaction or a block is too young to repeat anything that has left the
    /// deduplication window, whatever its node has missed.
    pub fn shelf_life(&self) -> Duration {
        (self.dedup_window / 4).max(8 * self.delta)
    }

    /// Returns by how many slots a node may trail, and still count as having seen all that has committed.
    pub fn tolerated_lag(&self) -> u64 {
        self.pipeline_depth + 2
    }

    /// A feature that is switched on, and that this build cannot follow.
    pub fn unknown_feature(&self) -> Option<&str> {
        let is_known = |name: &str| {
            Feature::ALL.iter().any(|feature| feature.name() == name)
                || Self::as_comet_setting(name).is_some()
        };
        self.features.iter().map(String::as_str).find(|name| !is_known(name))
    }

    pub fn validate(&self) -> Result<(), ParameterError> {
        let check = |name, value: u128, allowed: RangeInclusive<u64>, unit| match u64::try_from(value) {
            Ok(value) if allowed.contains(&value) => Ok(()),
            _ => Err(ParameterError { name, allowed, unit }),
        };
        let largest_transaction = MAX_TRANSACTION_BYTES as u64;
        check("pipeline_depth", self.pipeline_depth.into(), 1..=256, "")?;
        check("delta", self.delta.as_millis(), 1..=60_000, " ms")?;
        check("relay_fan_out", self.relay_fan_out.into(), 2..=1024, "")?;
        check("max_block_bytes", self.max_block_bytes.into(), largest_transaction..=16 * MIB, " bytes")?;
        check("max_lane_bytes", self.max_lane_bytes.into(), self.max_block_bytes..=4096 * MIB, " bytes")?;
        check("dedup_window", self.dedup_window.as_millis(), 1..=86_400_000, " ms")?;
        check("dedup_max_ids", self.dedup_max_ids.into(), 1..=1 << 26, "")?;
        check("epoch_duration", self.epoch_duration.as_millis(), 1..=31 * 86_400_000, " ms")?;
        check("checkpoint_interval", self.checkpoint_interval.as_millis(), 1..=3_600_000, " ms")?;
        check("features", self.features.len() as u128, 0..=64, " names")?;
        self.features
            .iter()
            .try_for_each(|name| check("features", name.len() as u128, 1..=64, " bytes a name"))
    }
}
