//! Checkpoints and epochs, and the proofs that let a client trust no node.

use std::sync::Arc;
use std::time::Duration;

use actix_web::HttpResponse;
use actix_web::web::{Data, Path, Query};
use serde::{Deserialize, Serialize};
use serde_json::json;
use sheaf_types::{Checkpoint, Digest, Epoch, Opening, Signature, Signers, Waypoint};

use super::error::{ApiError, Code};
use super::{Answer, Api, names};

/// How long a proof waits for a checkpoint that covers its transaction.
const CHECKPOINT_TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Start {
    from: Option<Epoch>,
    waypoint: Option<Waypoint>,
}

#[derive(Serialize)]
struct Latest<'a> {
    #[serde(flatten)]
    checkpoint: &'a Checkpoint,
    hash: Digest,
    signers: &'a Signers,
    signature: Signature,
}

impl Api {
    pub(super) async fn opening(&self, epoch: Epoch) -> Result<Arc<Opening>, ApiError> {
        let unknown = || ApiError::new(Code::NotFound, format!("this node has not reached epoch {epoch}"));
        self.read(move |store| store.opening(epoch)).await?.ok_or_else(unknown)
    }
}

pub(super) async fn latest_checkpoint(api: Data<Api>) -> Answer {
    let latest = api.node.head().checkpoint;
    let latest = latest.ok_or_else(|| ApiError::new(Code::NotFound, "no checkpoint is certified yet"))?;
    let (checkpoint, signers, signature) = (&latest.checkpoint, &latest.signers, latest.signature);
    Ok(HttpResponse::Ok().json(Latest { checkpoint, hash: checkpoint.hash(), signers, signature }))
}

pub(super) async fn epoch(api: Data<Api>, epoch: Path<u64>) -> Answer {
    let opening = api.opening(Epoch(*epoch)).await?;
    let (state, charter) = (&opening.state, &opening.state.charter);
    Ok(HttpResponse::Ok().json(json!({
        "epoch": state.epoch,
        "first_slot": opening.slot + 1,
        "ranking": names(&opening, &state.ranking),
        "waypoint": opening.waypoint(),
        "log_size": opening.tree.size,
        "time_ms": opening.time_ms,
        "history": state.history,
        "validators": charter.validators,
        "standby": charter.standby,
        "parameters": charter.parameters,
    })))
}

pub(super) async fn epoch_proof(api: Data<Api>, start: Query<Start>) -> Answer {
    let first = match (start.from, start.waypoint) {
        (Some(_), Some(_)) => {
            return Err(ApiError::new(Code::BadRequest, "give `from` or `waypoint`, not both"));
        }
        (from, None) => api.opening(from.unwrap_or(Epoch(0))).await?.state.epoch,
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
    Ok(HttpResponse::Ok().json(
        json!({ "hash": hash, "slot": placement.slot, "index": index, "proof": proof, "checkpoint": latest }),
    ))
}
