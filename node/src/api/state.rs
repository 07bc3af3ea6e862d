//! What the node and its application hold now.

use actix_web::web::{Data, Path};
use actix_web::{HttpRequest, HttpResponse};
use percent_encoding::percent_decode_str;
use prometheus::{TEXT_FORMAT, TextEncoder};
use serde_json::json;
use sheaf_actors::decision_path;
use sheaf_storage::Store;
use sheaf_types::{Evidence, Slot, ValidatorIndex};

use super::error::{ApiError, Code};
use super::{Answer, Api};

impl Api {
    fn names(&self, validators: &[ValidatorIndex]) -> Vec<&str> {
        validators.iter().map(|validator| self.name(*validator)).collect()
    }
}

pub(super) async fn kv(api: Data<Api>, request: HttpRequest) -> Answer {
    // Taken from the raw path, as a key is bytes and need not be UTF-8.
    let key = percent_decode_str(request.uri().path().splitn(4, '/').nth(3).unwrap_or_default()).collect();
    let value = api.node.query(key).await.map_err(ApiError::internal)?;
    let value =
        value.ok_or_else(|| ApiError::new(Code::NotFound, "the application has no value for this key"))?;
    // A browser must never take a stored value for a page.
    let no_sniffing = ("x-content-type-options", "nosniff");
    Ok(HttpResponse::Ok().content_type("application/octet-stream").insert_header(no_sniffing).body(value))
}

pub(super) async fn status(api: Data<Api>) -> HttpResponse {
    let applied = api.head.borrow().applied.clone();
    let opening = || api.genesis.validators.iter().map(|validator| validator.name.as_str()).collect();
    HttpResponse::Ok().json(json!({
        "name": api.name(api.me),
        "chain_id": api.genesis.chain_id,
        "epoch": 0,
        "slot": applied.as_ref().map_or(Slot::GENESIS, |record| record.end.slot()),
        "log_size": applied.as_ref().map_or(0, |record| record.log_size),
        "ranking": applied.as_ref().map_or_else(opening, |record| api.names(&record.end.ranking)),
        "peers": api.node.connected_peers(),
        "syncing": api.node.is_syncing(),
        "waypoint": api.waypoint,
        "mempool_bytes": api.node.mempool_bytes(),
    }))
}

pub(super) async fn slot(api: Data<Api>, slot: Path<u64>) -> Answer {
    let slot = Slot(*slot);
    let record = api.read(move |store| store.slot(slot)).await?;
    let record = record
        .ok_or_else(|| ApiError::new(Code::NotFound, format!("this node has not delivered slot {slot}")))?;
    let end = &record.end;
    let ranking = api.names(&end.ranking);
    let entries = ranking
        .iter()
        .zip(end.value.iter())
        .map(|(name, block)| json!({ "validator": name, "block": block }));
    Ok(HttpResponse::Ok().json(json!({
        "slot": slot,
        "ranking": ranking,
        "view": end.decided_at.view,
        "path": decision_path(end.decided_at),
        "entries": entries.collect::<Vec<_>>(),
        "demoted": end.demoted().map(|validator| api.name(validator)),
        "log_size": record.log_size,
        "time_ms": record.time_ms,
    })))
}

pub(super) async fn evidence(api: Data<Api>) -> Answer {
    let report = |proof: Evidence| json!({ "validator": api.name(proof.validator()), "kind": proof.kind(), "slot": proof.slot(), "proof": proof });
    let reports: Vec<_> = api.read(Store::evidence).await?.into_iter().map(report).collect();
    Ok(HttpResponse::Ok().json(json!({ "evidence": reports })))
}

pub(super) async fn genesis(api: Data<Api>) -> HttpResponse {
    HttpResponse::Ok().json(&api.genesis)
}

pub(super) async fn validators(api: Data<Api>) -> HttpResponse {
    HttpResponse::Ok().json(json!({ "validators": api.genesis.validators }))
}

pub(super) async fn metrics(api: Data<Api>) -> Answer {
    let text = TextEncoder::new().encode_to_string(&api.registry.gather()).map_err(ApiError::internal)?;
    Ok(HttpResponse::Ok().content_type(TEXT_FORMAT).body(text))
}

pub(super) async fn alive() -> HttpResponse {
    HttpResponse::Ok().json(json!({ "status": "alive" }))
}

/// Readiness follows commits, so a node that is up but stuck is not ready.
pub(super) async fn ready(api: Data<Api>) -> Answer {
    let problem = match api.head.borrow().applied_at {
        _ if api.node.is_syncing() => "it is catching up",
        None => "it has committed nothing since it started",
        Some(at) if at.elapsed() > api.stall_limit => "it has stopped committing",
        Some(_) => return Ok(HttpResponse::Ok().json(json!({ "status": "ready" }))),
    };
    let peers =
        format!("{} of {} peers are connected", api.node.connected_peers(), api.genesis.validators.len() - 1);
    Err(ApiError::new(Code::NotReady, format!("the node is not ready: {problem}; {peers}")))
}
