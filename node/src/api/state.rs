//! How the node stands.

use actix_web::HttpResponse;
use actix_web::web::Data;
use prometheus::{TEXT_FORMAT, TextEncoder};
use serde_json::{Value, json};
use sheaf_ledger::Probation;
use sheaf_node_core::Seat;
use sheaf_storage::{Accusation, Store};

use super::error::{ApiError, problem_json};
use super::lobby::Lobby;
use super::{Answer, Api, names, role};

pub(super) const OPENAPI: &str = include_str!("openapi.json");

pub(super) async fn index() -> HttpResponse {
    HttpResponse::Ok().json(json!({ "sheaf": env!("CARGO_PKG_VERSION"), "routes": "/openapi.json" }))
}

pub(super) async fn openapi() -> HttpResponse {
    HttpResponse::Ok().content_type("application/json").body(OPENAPI)
}

pub(super) async fn status(api: Data<Api>, lobby: Data<Lobby>) -> HttpResponse {
    let (head, restore) = (api.node.head(), api.node.restore_progress());
    let (opening, (slot, log_size), (peers, guests)) =
        (head.committee.opening(), head.position(), api.node.connections());
    let listed = head.committee.members().get(head.me.as_usize());
    HttpResponse::Ok().json(json!({
        "name": api.name(&head),
        "role": role(&head),
        "identity_key": listed.map_or(api.identity_key, |listed| listed.identity_key),
        "version": env!("CARGO_PKG_VERSION"),
        "problem": lobby.monitor.problem().as_ref().map(problem_json),
        "failover": api.config.failover.then_some(if api.seat == Seat::Active { "active" } else { "standby" }),
        "chain_id": api.node.store().genesis().chain_id,
        "epoch": opening.state.epoch,
        "slot": slot,
        "network_slot": api.node.network_slot(),
        "log_size": log_size,
        "first_index": api.node.store().first_index(),
        "ranking": names(opening, head.applied.as_ref().map_or(&opening.state.ranking, |record| &record.end.ranking)),
        "deferred": Vec::from_iter(head.deferred.keys()),
        "deferrals": Vec::from_iter(head.deferred.iter().map(deferral_json)),
        "peers": peers,
        "guests": guests,
        "syncing": api.is_syncing(),
        "snapshot": restore.download.map(|(epoch, fetched, chunks)| json!({ "epoch": epoch, "fetched": fetched, "chunks": chunks })),
        "not_signing": api.node.not_signing(),
        "waypoint": opening.waypoint(),
        "mempool_bytes": api.node.mempool_bytes(),
    }))
}

fn deferral_json((validator, probation): (&String, &Probation)) -> Value {
    json!({
        "validator": validator,
        "code": probation.cause,
        "message": probation.cause.description(),
        "returns_after_ms": probation.remaining_ms,
    })
}

pub(super) async fn evidence(api: Data<Api>) -> Answer {
    let report = |Accusation { epoch, validator, evidence }| json!({ "validator": validator, "kind": evidence.kind(), "epoch": epoch, "slot": evidence.slot(), "proof": evidence });
    let reports: Vec<_> = api.read(Store::evidence).await?.into_iter().map(report).collect();
    Ok(HttpResponse::Ok().json(json!({ "evidence": reports })))
}

pub(super) async fn genesis(api: Data<Api>) -> HttpResponse {
    HttpResponse::Ok().json(api.node.store().genesis())
}

pub(super) async fn metrics(lobby: Data<Lobby>) -> Answer {
    let (mut families, api) =
        (lobby.monitor.gather().map_err(ApiError::internal)?, lobby.api.borrow().clone());
    families.extend(api.iter().flat_map(|api| api.registry.gather()));
    let text = TextEncoder::new().encode_to_string(&families).map_err(ApiError::internal)?;
    Ok(HttpResponse::Ok().content_type(TEXT_FORMAT).body(text))
}

pub(super) async fn alive() -> HttpResponse {
    HttpResponse::Ok().json(json!({ "status": "alive" }))
}

/// Readiness follows the diagnosis, so a node that is up but stuck is not ready.
pub(super) async fn ready(lobby: Data<Lobby>) -> Answer {
    match lobby.monitor.problem() {
        None => Ok(HttpResponse::Ok().json(json!({ "status": "ready" }))),
        Some(problem) if problem.leaves_node_ready() => {
            Ok(HttpResponse::Ok().json(json!({ "status": "ready", "problem": problem_json(&problem) })))
        }
        problem => Err(ApiError::not_ready(problem)),
    }
}
