//! What a node answers. Each type serialises back to the JSON that it was read from.

use serde::{Deserialize, Serialize};

use crate::{TxHash, base64_bytes};

/// A transaction that has committed and been applied on the node that was asked.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(typed_builder::TypedBuilder, utoipa::ToSchema))]
#[non_exhaustive]
pub struct Committed {
    /// The transaction's id.
    pub hash: TxHash,
    /// The slot that committed it.
    pub slot: u64,
    /// Its place in the log.
    pub index: u64,
    /// Whether another copy of the same bytes took that place.
    pub duplicate: bool,
    /// What an ABCI application made of it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub result: Option<Box<TxResult>>,
}

/// Where a transaction is in the log.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(typed_builder::TypedBuilder, utoipa::ToSchema))]
#[non_exhaustive]
pub struct Position {
    /// The transaction's id.
    pub hash: TxHash,
    /// The slot that committed it.
    pub slot: u64,
    /// Its place in the log.
    pub index: u64,
    /// What an ABCI application made of it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub result: Option<Box<TxResult>>,
}

/// An ABCI application's answer for one transaction.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(typed_builder::TypedBuilder, utoipa::ToSchema))]
#[non_exhaustive]
pub struct TxResult {
    /// 0 for success. A transaction that fails is in the log all the same.
    pub code: u32,
    /// What the application returned.
    #[serde(with = "base64_bytes")]
    #[cfg_attr(feature = "server", schema(value_type = String, content_encoding = "base64"))]
    pub data: Vec<u8>,
    /// Its explanation, which may differ from node to node.
    pub log: String,
    /// More such text.
    pub info: String,
    /// The gas that the transaction asked for.
    pub gas_wanted: i64,
    /// The gas that it used.
    pub gas_used: i64,
    /// What happened, in the application's terms.
    pub events: Vec<Event>,
    /// The namespace of `code`.
    pub codespace: String,
}

/// One thing that a transaction did.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(typed_builder::TypedBuilder, utoipa::ToSchema))]
#[non_exhaustive]
pub struct Event {
    /// Its type.
    #[serde(rename = "type")]
    pub kind: String,
    /// Its details.
    pub attributes: Vec<EventAttribute>,
}

/// One detail of an event.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(typed_builder::TypedBuilder, utoipa::ToSchema))]
#[non_exhaustive]
pub struct EventAttribute {
    /// Its name.
    pub key: String,
    /// Its value.
    pub value: String,
    /// Whether the application asks for it to be indexed, for `tx_search`.
    pub index: bool,
}

/// One transaction of the log.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Entry {
    /// Its place in the log. Indexes count from 0 with no gaps.
    pub index: u64,
    /// The slot that committed it.
    pub slot: u64,
    /// The name of the validator whose block carried it.
    pub proposer: String,
    /// The transaction's id.
    pub hash: TxHash,
    /// Its bytes. Empty only from [`Client::log_hashes`](crate::Client::log_hashes).
    #[serde(default, with = "base64_bytes", skip_serializing_if = "Vec::is_empty")]
    pub tx: Vec<u8>,
    /// What an ABCI application made of it, if results were asked for.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub result: Option<Box<TxResult>>,
}

/// What a node says of itself.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(typed_builder::TypedBuilder, utoipa::ToSchema))]
#[non_exhaustive]
pub struct Status {
    /// The node's name.
    pub name: String,
    /// `validator` if it is in the current epoch's set, and else `observer`.
    #[serde(default)]
    #[cfg_attr(feature = "server", schema(required))]
    pub role: String,
    /// The public key, in hex, that authenticates its connections.
    #[serde(default)]
    #[cfg_attr(feature = "server", schema(required))]
    pub identity_key: String,
    /// The network's name.
    pub chain_id: String,
    /// The current epoch.
    pub epoch: u64,
    /// The last slot applied.
    pub slot: u64,
    /// The newest slot that it knows the network to have reached.
    #[serde(default)]
    #[cfg_attr(feature = "server", schema(required))]
    pub network_slot: u64,
    /// The oldest entry of the log that it has not pruned.
    #[serde(default)]
    #[cfg_attr(feature = "server", schema(required))]
    pub first_index: u64,
    /// The number of transactions in the log.
    pub log_size: u64,
    /// The validators' names, in the order in which their blocks commit.
    pub ranking: Vec<String>,
    /// The number of validators that are connected.
    pub peers: u64,
    /// The number of other nodes that are connected.
    #[serde(default)]
    #[cfg_attr(feature = "server", schema(required))]
    pub guests: u64,
    /// How far it has got with a snapshot, while it fetches one.
    #[serde(default)]
    #[cfg_attr(feature = "server", schema(required))]
    pub snapshot: Option<SnapshotProgress>,
    /// Whether the node is behind and catching up.
    pub syncing: bool,
    /// Why it signs nothing although it is a validator, if that is so.
    #[serde(default)]
    #[cfg_attr(feature = "server", schema(required))]
    pub not_signing: Option<String>,
    /// The point from which a new node can verify the chain, as `LOG_SIZE:HASH`.
    pub waypoint: String,
    /// The size of the transactions that are accepted and not yet committed.
    pub mempool_bytes: u64,
    /// The version of Sheaf that it runs. The first release does not say.
    #[serde(default)]
    #[cfg_attr(feature = "server", schema(required))]
    pub version: Option<String>,
    /// Why it is not committing, certifying or signing as it should, if it is not.
    #[serde(default)]
    #[cfg_attr(feature = "server", schema(required))]
    pub problem: Option<Problem>,
    /// `active` or `standby`, on a node that shares its validator with another.
    #[serde(default)]
    #[cfg_attr(feature = "server", schema(required))]
    pub failover: Option<String>,
    /// The names of the validators for whose blocks slots do not wait.
    #[serde(default)]
    #[cfg_attr(feature = "server", schema(required))]
    pub deferred: Vec<String>,
    /// Why each of those is deferred.
    #[serde(default)]
    #[cfg_attr(feature = "server", schema(required))]
    pub deferrals: Vec<Deferral>,
}

/// A snapshot that a node is fetching.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(typed_builder::TypedBuilder, utoipa::ToSchema))]
#[non_exhaustive]
pub struct SnapshotProgress {
    /// The epoch that begins with the snapshot's state.
    pub epoch: u64,
    /// The number of chunks that have arrived.
    pub fetched: u64,
    /// The number of chunks in all.
    pub chunks: u64,
}

/// Why slots do not wait for a validator. Its transactions still commit, a little later.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(typed_builder::TypedBuilder, utoipa::ToSchema))]
#[non_exhaustive]
pub struct Deferral {
    /// The validator's name.
    pub validator: String,
    /// What it has done, for programs: `late`, `missing` or `split`.
    pub code: String,
    /// The same, for people.
    pub message: String,
    /// For how much longer it must be prompt before it is awaited again, in milliseconds.
    pub returns_after_ms: u64,
}

impl std::fmt::Display for Deferral {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let (Self { validator, message, .. }, seconds) = (self, self.returns_after_ms.div_ceil(1000));
        write!(f, "{validator}, as {message}; it returns once it has been prompt for {seconds} s")
    }
}

/// A node's diagnosis of itself.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(typed_builder::TypedBuilder, utoipa::ToSchema))]
#[non_exhaustive]
pub struct Problem {
    /// The kind of trouble, for programs, such as `no_quorum`.
    pub code: String,
    /// The cause and the remedy, for people.
    pub message: String,
}

/// What a slot decided, and how.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(typed_builder::TypedBuilder, utoipa::ToSchema))]
#[non_exhaustive]
pub struct Slot {
    /// The slot's number.
    pub slot: u64,
    /// The epoch that it belongs to.
    #[serde(default)]
    #[cfg_attr(feature = "server", schema(required))]
    pub epoch: u64,
    /// The validators' names, in this slot's order.
    pub ranking: Vec<String>,
    /// The view that decided it, from 1.
    pub view: u64,
    /// How this node saw it decided: `unanimous`, `early`, `low` or `later_view`.
    pub path: String,
    /// The decided value: a prefix of the ranking, with each validator's block.
    pub entries: Vec<SlotEntry>,
    /// What became of each validator's block, by name: `committed`, `late`, `missing` or `dead`.
    #[serde(default)]
    #[cfg_attr(feature = "server", schema(required))]
    pub lanes: std::collections::BTreeMap<String, String>,
    /// The validator at which the value was cut short, if it was.
    #[cfg_attr(feature = "server", schema(required))]
    pub demoted: Option<String>,
    /// The validators for whose blocks this slot did not wait.
    #[serde(default)]
    #[cfg_attr(feature = "server", schema(required))]
    pub deferred: Vec<String>,
    /// The number of transactions in the log after this slot.
    pub log_size: u64,
    /// Ledger time, in milliseconds since the Unix epoch.
    pub time_ms: u64,
}

/// One validator's part in a slot.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(typed_builder::TypedBuilder, utoipa::ToSchema))]
#[non_exhaustive]
pub struct SlotEntry {
    /// The validator's name.
    pub validator: String,
    /// Its block's id in hex, if the slot committed one.
    #[cfg_attr(feature = "server", schema(required))]
    pub block: Option<String>,
}

/// A node's report that a validator signed two things where it may sign one.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(typed_builder::TypedBuilder, utoipa::ToSchema))]
#[non_exhaustive]
pub struct Evidence {
    /// The validator's name.
    pub validator: String,
    /// What it signed twice: `block` or `vote`.
    pub kind: String,
    /// The epoch whose keys it signed with.
    pub epoch: u64,
    /// The slot in which it did.
    pub slot: u64,
    /// The signatures. This client does not check them; `sheaf evidence` does.
    #[cfg_attr(feature = "server", schema(value_type = sheaf_types::Evidence))]
    pub proof: serde_json::Value,
}
