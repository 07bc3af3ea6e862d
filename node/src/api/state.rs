//! How the node stands.

use actix_web::HttpResponse;
use actix_web::web::Data;
use prometheus::{TEXT_FORMAT, TextEncoder};
use serde::Serialize;
use sheaf_client::wire::EvidenceList;
use sheaf_client::{Deferral, Evidence, Problem, SnapshotProgress, Status};
use sheaf_ledger::Probation;
use sheaf_node_core::Seat;
use sheaf_storage::{Accusation, Store};
use sheaf_types::{Epoch, Genesis};
use utoipa::ToSchema;

use super::error::{ApiError, shown_problem, variant_name};
use super::lobby::Lobby;
use super::{Answer, Api, names, role};

/// What kind of server this is.
#[derive(Serialize, ToSchema)]
struct About {
    /// The version of Sheaf that it runs.
    sheaf: &'static str,
    /// The path of its OpenAPI document.
    routes: &'static str,
}

/// The answer to a probe.
#[derive(Serialize, ToSchema)]
struct Health {
    /// `alive` or `ready`.
    status: &'static str,
    /// A problem that leaves the node ready.
    #[serde(skip_serializing_if = "Option::is_none")]
    problem: Option<Problem>,
}

/// Read the node's version
#[utoipa::path(get, path = "/", operation_id = "about", tag = "node",
    responses((status = 200, description = "The version.", body = About)))]
pub(super) async fn index() -> HttpResponse {
    HttpResponse::Ok().json(About { sheaf: env!("CARGO_PKG_VERSION"), routes: "/openapi.json" })
}

/// Read the node's position, connections and diagnosis
#[utoipa::path(get, path = "/v1/status", operation_id = "status", tag = "node",
    responses((status = 200, description = "The status as of the last applied slot.", body = Status)))]
pub(super) async fn status(api: Data<Api>, lobby: Data<Lobby>) -> HttpResponse {
    let (head, restore) = (api.node.head(), api.node.restore_progress());
    let (opening, (slot, log_size), (peers, guests)) =
        (head.committee.opening(), head.position(), api.node.connections());
    let listed = head.committee.members().get(head.me.as_usize());
    let ranking = head.applied.as_ref().map_or(&opening.state.ranking[..], |record| &record.end.ranking);
    let seat = if api.seat == Seat::Active { "active" } else { "standby" };
    let status = Status::builder()
        .name(api.name(&head).into())
        .role(role(&head).into())
        .identity_key(listed.map_or(api.identity_key, |listed| listed.identity_key).to_string())
        .version(Some(env!("CARGO_PKG_VERSION").into()))
        .problem(lobby.monitor.problem().as_ref().map(shown_problem))
        .failover(api.config.failover.then(|| seat.into()))
        .chain_id(api.node.store().genesis().chain_id.clone())
        .epoch(opening.state.epoch.0)
        .slot(slot.0)
        .network_slot(api.node.network_slot().0)
        .log_size(log_size)
        .first_index(api.node.store().first_index())
        .ranking(names(opening, ranking))
        .deferred(head.deferred.keys().cloned().collect())
        .deferrals(head.deferred.iter().map(deferral).collect())
        .peers(peers as u64)
        .guests(guests as u64)
        .syncing(api.is_syncing())
        .snapshot(restore.download.map(snapshot_progress))
        .not_signing(api.node.not_signing())
        .waypoint(opening.waypoint().to_string())
        .mempool_bytes(api.node.mempool_bytes() as u64);
    HttpResponse::Ok().json(status.build())
}

fn deferral((validator, probation): (&String, &Probation)) -> Deferral {
    Deferral::builder()
        .validator(validator.clone())
        .code(variant_name(probation.cause))
        .message(probation.cause.description().into())
        .returns_after_ms(probation.remaining_ms)
        .build()
}

fn snapshot_progress((epoch, fetched, chunks): (Epoch, usize, usize)) -> SnapshotProgress {
    SnapshotProgress::builder().epoch(epoch.0).fetched(fetched as u64).chunks(chunks as u64).build()
}

/// List the equivocations that the node has seen
#[utoipa::path(get, path = "/v1/evidence", operation_id = "evidence", tag = "validators",
    responses((status = 200, description = "The evidence.", body = EvidenceList)))]
pub(super) async fn evidence(api: Data<Api>) -> Answer {
    let report = |Accusation { epoch, validator, evidence }| {
        Evidence::builder()
            .validator(validator)
            .kind(evidence.kind().into())
            .epoch(epoch.0)
            .slot(evidence.slot().0)
            .proof(serde_json::json!(evidence))
            .build()
    };
    let evidence = api.read(Store::evidence).await?.into_iter().map(report).collect();
    Ok(HttpResponse::Ok().json(EvidenceList { evidence }))
}

/// Read the network's genesis
#[utoipa::path(get, path = "/v1/genesis", operation_id = "genesis", tag = "validators",
    responses((status = 200, description = "The genesis.", body = Genesis)))]
pub(super) async fn genesis(api: Data<Api>) -> HttpResponse {
    HttpResponse::Ok().json(api.node.store().genesis())
}

/// Read the node's metrics
#[utoipa::path(get, path = "/metrics", operation_id = "metrics", tag = "node",
    responses((status = 200, description = "Prometheus text.", body = String, content_type = "text/plain")))]
pub(super) async fn metrics(lobby: Data<Lobby>) -> Answer {
    let (mut families, api) =
        (lobby.monitor.gather().map_err(ApiError::internal)?, lobby.api.borrow().clone());
    families.extend(api.iter().flat_map(|api| api.registry.gather()));
    let text = TextEncoder::new().encode_to_string(&families).map_err(ApiError::internal)?;
    Ok(HttpResponse::Ok().content_type(TEXT_FORMAT).body(text))
}

/// Ask whether the process runs
#[utoipa::path(get, path = "/healthz", operation_id = "health", tag = "node",
    responses((status = 200, description = "It runs.", body = Health)))]
pub(super) async fn alive() -> HttpResponse {
    HttpResponse::Ok().json(Health { status: "alive", problem: None })
}

/// Ask whether the node is caught up, and commits, certifies and signs
///
/// Readiness follows the diagnosis, so a node that is up but stuck answers 503.
#[utoipa::path(get, path = "/readyz", operation_id = "readiness", tag = "node",
    responses((status = 200, description = "It is ready.", body = Health)))]
pub(super) async fn ready(lobby: Data<Lobby>) -> Answer {
    match lobby.monitor.problem() {
        Some(problem) if !problem.leaves_node_ready() => Err(ApiError::not_ready(Some(problem))),
        minor => {
            Ok(HttpResponse::Ok()
                .json(Health { status: "ready", problem: minor.as_ref().map(shown_problem) }))
        }
    }
}
