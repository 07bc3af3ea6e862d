//! The routes about epochs, checkpoints and proofs. Nothing here is verified.

use serde::{Deserialize, Serialize};
use sheaf_types::Digest;

use crate::client::{if_found, with_query};
use crate::wire::{EpochProofQuery, LatestCheckpoint, ValidatorsQuery};
use crate::{
    CertifiedCheckpoint, Charter, Client, EpochProof, Error, Parameters, SystemTransaction, TxHash, TxProof,
    Validator, Waypoint,
};

/// The state that opened an epoch.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(typed_builder::TypedBuilder, utoipa::ToSchema))]
#[non_exhaustive]
pub struct EpochInfo {
    /// The epoch's number.
    pub epoch: u64,
    /// Its first slot.
    pub first_slot: u64,
    /// The validators' names, in the order of its first slots.
    pub ranking: Vec<String>,
    /// Names the checkpoint that opened it, or the genesis.
    pub waypoint: Waypoint,
    /// The number of transactions in the log before it.
    pub log_size: u64,
    /// Ledger time at its opening, in milliseconds since the Unix epoch.
    pub time_ms: u64,
    /// A hash, in hex, of the history that produced the ranking.
    pub history: String,
    /// Those who vote in it.
    pub validators: Vec<Validator>,
    /// The candidates, which are registered and have no stake.
    pub standby: Vec<Validator>,
    /// The protocol's settings.
    pub parameters: Parameters,
}

/// The current epoch's validators.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ValidatorSet {
    /// The epoch's number.
    pub epoch: u64,
    /// Those who vote in it.
    pub validators: Vec<Validator>,
}

/// How a validator looks from the node that was asked.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ValidatorStatus {
    /// The validator's name.
    pub name: String,
    /// Its stake in the current epoch.
    pub stake: u64,
    /// Whether it is connected to the node, or is that node.
    #[serde(default)]
    pub connected: bool,
    /// The version that it ran when it was last connected.
    #[serde(default)]
    pub version: Option<String>,
    /// The features that it and its guardian could run then.
    #[serde(default)]
    pub features: Vec<String>,
    /// For how many milliseconds it has lately kept each slot waiting.
    #[serde(default)]
    pub wait_ms: u64,
}

/// All that a system transaction is built from.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(typed_builder::TypedBuilder, utoipa::ToSchema))]
#[non_exhaustive]
pub struct Charters {
    /// The hash that names the network.
    pub genesis: Digest,
    /// The current epoch.
    pub epoch: u64,
    /// What is in force. Its operators approve motions.
    pub current: Charter,
    /// With the changes committed so far in this epoch. It has the sequence numbers to use.
    pub next: Charter,
}

/// A system transaction that has committed.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(typed_builder::TypedBuilder, utoipa::ToSchema))]
#[non_exhaustive]
pub struct Scheduled {
    /// The slot that committed it.
    pub slot: u64,
    /// The first epoch in which it holds.
    pub effective_epoch: u64,
}

impl Client {
    /// The newest certified checkpoint, or `None` before the first. Unverified.
    pub async fn latest_checkpoint(&self) -> Result<Option<CertifiedCheckpoint>, Error> {
        let answer = if_found(self.get_json("/v1/checkpoint/latest").await)?;
        Ok(answer.map(|LatestCheckpoint { checkpoint, signers, signature, .. }| CertifiedCheckpoint {
            checkpoint,
            signers,
            signature,
        }))
    }

    /// What opened `epoch` and some of those after it. Ask again from the last for more. Unverified.
    pub async fn epoch_proof(&self, epoch: u64) -> Result<EpochProof, Error> {
        self.get_json(&with_query("/v1/epoch-proof", EpochProofQuery { from: Some(epoch), waypoint: None }))
            .await
    }

    /// [`epoch_proof`](Self::epoch_proof) from a waypoint, or `None` if the node does not know it.
    pub async fn epoch_proof_from(&self, waypoint: Waypoint) -> Result<Option<EpochProof>, Error> {
        let query = EpochProofQuery { from: None, waypoint: Some(waypoint) };
        if_found(self.get_json(&with_query("/v1/epoch-proof", query)).await)
    }

    /// A transaction's place under the newest checkpoint, or `None` if it has not committed on this node.
    /// A [`LightClient`](crate::LightClient) fetches and verifies it.
    pub async fn tx_proof(&self, hash: &TxHash) -> Result<Option<TxProof>, Error> {
        if_found(self.get_json(&format!("/v1/tx/{hash}/proof")).await)
    }

    /// The state that opened an epoch, or `None` if this node has not reached it.
    pub async fn epoch(&self, epoch: u64) -> Result<Option<EpochInfo>, Error> {
        if_found(self.get_json(&format!("/v1/epoch/{epoch}")).await)
    }

    /// The current epoch's validators.
    pub async fn validators(&self) -> Result<ValidatorSet, Error> {
        self.get_json(&with_query("/v1/validators", ValidatorsQuery { status: Some(false) })).await
    }

    /// How each of the current epoch's validators looks from this node.
    pub async fn validator_statuses(&self) -> Result<Vec<ValidatorStatus>, Error> {
        #[derive(Deserialize)]
        struct Listed {
            validators: Vec<ValidatorStatus>,
        }
        let route = with_query("/v1/validators", ValidatorsQuery { status: Some(true) });
        self.get_json(&route).await.map(|listed: Listed| listed.validators)
    }

    /// The validators and parameters, as they are and as they will be.
    pub async fn charters(&self) -> Result<Charters, Error> {
        self.get_json("/v1/charter").await
    }

    /// Submits a system transaction and waits until it commits, or fails with
    /// [`ErrorCode::ChangeRefused`](crate::ErrorCode::ChangeRefused).
    pub async fn submit_system(&self, transaction: &SystemTransaction) -> Result<Scheduled, Error> {
        let body = serde_json::to_vec(transaction).expect("its maps have only strings as keys");
        // The node waits for the commit for as long as a client waits for an answer by default.
        let patient =
            self.clone().with_timeout(self.timeout().saturating_add(crate::client::DEFAULT_TIMEOUT));
        patient.post("/v1/system-tx", body.into(), None).await
    }
}
