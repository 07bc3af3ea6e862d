//! Checkpoints and epochs, and the proofs that let a client trust no node.

use std::sync::Arc;
use std::time::Duration;

use actix_web::HttpResponse;
use actix_web::web::{Data, Path, Query};
use serde::Serialize;
use sheaf_client::wire::{EpochProofQuery, LatestCheckpoint};
use sheaf_client::{EpochInfo, TxHash, TxProof};
use sheaf_types::{CertifiedCheckpoint, Epoch, EpochProof, Opening};
use utoipa::ToSchema;

use super::error::{ApiError, Code};
use super::{Answer, Api, names};

/// How long a proof waits for a checkpoint that covers its transaction.
const CHECKPOINT_TIMEOUT: Duration = Duration::from_secs(10);

/// A node's claim that a transaction is in the log, with what it takes to check that.
#[derive(Serialize, ToSchema)]
struct TransactionProof {
    /// The slot that committed it. The proof does not cover this.
    slot: u64,
    #[serde(flatten)]
    proof: TxProof,
}

impl Api {
    pub(super) async fn opening(&self, epoch: Epoch) -> Result<Arc<Opening>, ApiError> {
        let unknown = || ApiError::new(Code::NotFound, format!("this node has not reached epoch {epoch}"));
        self.read(move |store| store.opening(epoch)).await?.ok_or_else(unknown)
    }
}

/// Read the newest certified checkpoint
#[utoipa::path(get, path = "/v1/checkpoint/latest", operation_id = "latest_checkpoint", tag = "proofs",
    responses((status = 200, description = "The checkpoint.", body = LatestCheckpoint)))]
pub(super) async fn latest_checkpoint(api: Data<Api>) -> Answer {
    let latest = api.node.head().checkpoint;
    let latest = latest.ok_or_else(|| ApiError::new(Code::NotFound, "no checkpoint is certified yet"))?;
    let CertifiedCheckpoint { checkpoint, signers, signature } = Arc::unwrap_or_clone(latest);
    Ok(HttpResponse::Ok().json(LatestCheckpoint { hash: checkpoint.hash(), checkpoint, signers, signature }))
}

/// Read the state that opened an epoch
#[utoipa::path(get, path = "/v1/epoch/{epoch}", operation_id = "epoch", tag = "validators",
    params(("epoch" = u64, Path, description = "The epoch's number.")),
    responses((status = 200, description = "Its validators, ranking and parameters.", body = EpochInfo)))]
pub(super) async fn epoch(api: Data<Api>, epoch: Path<u64>) -> Answer {
    let opening = api.opening(Epoch(*epoch)).await?;
    let (state, charter) = (&opening.state, &opening.state.charter);
    let info = EpochInfo::builder()
        .epoch(state.epoch.0)
        .first_slot((opening.slot + 1).0)
        .ranking(names(&opening, &state.ranking))
        .waypoint(opening.waypoint())
        .log_size(opening.tree.size)
        .time_ms(opening.time_ms)
        .history(state.history.to_string())
        .validators(charter.validators.clone())
        .standby(charter.standby.clone())
        .parameters(charter.parameters.clone());
    Ok(HttpResponse::Ok().json(info.build()))
}

/// Prove the epochs that follow one that is trusted
#[utoipa::path(get, path = "/v1/epoch-proof", operation_id = "epoch_proof", tag = "proofs",
    params(EpochProofQuery),
    responses((status = 200, description = "What opened that epoch and those after it, 64 at most.", body = EpochProof)))]
pub(super) async fn epoch_proof(api: Data<Api>, start: Query<EpochProofQuery>) -> Answer {
    let first = match (start.from, start.waypoint) {
        (Some(_), Some(_)) => {
            return Err(ApiError::new(Code::BadRequest, "give `from` or `waypoint`, not both"));
        }
        (from, None) => api.opening(Epoch(from.unwrap_or(0))).await?.state.epoch,
        (None, Some(waypoint)) => {
            api.read(move |store| store.find_waypoint(waypoint)).await?.ok_or_else(|| {
                let message =
                    format!("the waypoint {waypoint} is of another network, or this node has not reached it");
                ApiError::new(Code::NotFound, message)
            })?
        }
    };
    let turn = api.page_turn().await?;
    let proof = api.read(move |store| store.epoch_proof(first, store.current_opening()?.state.epoch)).await?;
    super::log::paced_json(turn, &proof)
}

/// Prove that a transaction is in the log
///
/// The node waits up to 10 s for a checkpoint that covers it.
#[utoipa::path(get, path = "/v1/tx/{hash}/proof", operation_id = "transaction_proof", tag = "proofs",
    params(("hash" = TxHash, Path, description = "The transaction's id.")),
    responses((status = 200, description = "The proof.", body = TransactionProof)))]
pub(super) async fn transaction_proof(api: Data<Api>, hash: Path<String>) -> Answer {
    let (hash, placement) = api.find(&hash).await?;
    let (mut head, index) = (api.node.watch_head(), placement.index);
    let covered = head
        .wait_for(|head| head.checkpoint.as_ref().is_some_and(|latest| latest.checkpoint.log_size > index));
    let latest = tokio::time::timeout(CHECKPOINT_TIMEOUT, covered).await;
    let latest = latest.ok().and_then(|head| head.ok()?.checkpoint.clone()).ok_or_else(|| {
        ApiError::new(
            Code::Timeout,
            "the transaction is committed, but no certified checkpoint covers it yet",
        )
    })?;
    let size = latest.checkpoint.log_size;
    let proof = api.read(move |store| store.inclusion_proof(index, size)).await?;
    let proof = TxProof::builder()
        .hash(hash.0.into())
        .index(index)
        .proof(proof)
        .checkpoint(Arc::unwrap_or_clone(latest));
    Ok(HttpResponse::Ok().json(TransactionProof { slot: placement.slot.0, proof: proof.build() }))
}
