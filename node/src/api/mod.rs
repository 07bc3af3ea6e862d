//! The HTTP API.

mod access;
mod admission;
mod application;
mod batch;
mod body;
mod comet;
mod connection;
mod epochs;
mod error;
mod heights;
mod lobby;
mod log;
mod openapi;
mod parameters;
mod porch;
mod results;
mod server;
mod slots;
mod state;
mod submit;
mod system;

use std::sync::Arc;

use actix_web::http::header::{ALLOW, HeaderValue};
use actix_web::web::{self, PathConfig, QueryConfig, ServiceConfig};
use actix_web::{HttpRequest, HttpResponse, Resource, ResponseError};
use prometheus::Registry;
use sheaf_actors::{Handle, Head};
use sheaf_comet::CometGenesis;
use sheaf_config::NodeConfig;
use sheaf_node_core::Seat;
use sheaf_storage::{Store, StoreError};
use sheaf_types::{Ed25519Key, Opening, ValidatorIndex};
use tokio::sync::Semaphore;

use self::application::Abci;
use self::body::BodyBudget;
use self::error::{ApiError, Code};
use crate::apps::Source;

pub use self::access::Access;
pub(crate) use self::server::Front;

const MAX_PAGES: usize = 32;
const MAX_STREAMS: usize = 512;
const MAX_SOCKETS: usize = 100;
const MAX_WAITING_CHANGES: usize = 16;

type Answer = Result<HttpResponse, ApiError>;

/// Who a node is, whatever the epoch says.
pub(crate) struct Nameplate {
    pub name: Option<String>,
    pub identity_key: Ed25519Key,
    pub seat: Seat,
}

pub(crate) struct Api {
    node: Handle,
    /// What the node goes by while it is outside the set.
    name: Option<String>,
    identity_key: Ed25519Key,
    seat: Seat,
    config: NodeConfig,
    abci: Option<Abci>,
    comet_genesis: Arc<CometGenesis>,
    registry: Registry,
    bodies: BodyBudget,
    /// A client that does not read holds its page or its stream's last events in memory.
    pages: Arc<Semaphore>,
    streams: Arc<Semaphore>,
    sockets: Arc<Semaphore>,
    changes: Semaphore,
}

impl Api {
    pub fn new(
        node: Handle,
        Nameplate { name, identity_key, seat }: Nameplate,
        config: &NodeConfig,
        app: &Source,
        registry: Registry,
    ) -> Self {
        Self {
            comet_genesis: app.comet_genesis(node.store().genesis()),
            node,
            name,
            identity_key,
            seat,
            config: config.clone(),
            abci: app.gateway().map(Abci::new),
            registry,
            bodies: BodyBudget::default(),
            pages: Arc::new(Semaphore::new(MAX_PAGES)),
            streams: Arc::new(Semaphore::new(MAX_STREAMS)),
            sockets: Arc::new(Semaphore::new(MAX_SOCKETS)),
            changes: Semaphore::new(MAX_WAITING_CHANGES),
        }
    }

    pub fn name<'a>(&'a self, head: &'a Head) -> &'a str {
        if head.is_validator() {
            head.committee.name(head.me)
        } else {
            self.name.as_deref().unwrap_or("observer")
        }
    }

    fn is_syncing(&self) -> bool {
        let restore = self.node.restore_progress();
        self.node.status().is_syncing || !restore.is_anchored || restore.download.is_some()
    }

    /// Reads the database off the thread that serves connections.
    async fn read<T: Send + 'static>(
        &self,
        read: impl FnOnce(&Store) -> Result<T, StoreError> + Send + 'static,
    ) -> Result<T, ApiError> {
        let node = self.node.clone();
        web::block(move || read(node.store())).await.map_err(ApiError::internal)?.map_err(ApiError::from)
    }
}

pub(crate) fn role(head: &Head) -> &'static str {
    if head.is_validator() { "validator" } else { "observer" }
}

fn names(opening: &Opening, validators: &[ValidatorIndex]) -> Vec<String> {
    let listed = validators.iter().filter_map(|index| opening.state.charter.validators.get(index.as_usize()));
    listed.map(|validator| validator.name.clone()).collect()
}

fn routes(app: &mut ServiceConfig) {
    app.app_data(
        QueryConfig::default().error_handler(|error, _| ApiError::new(Code::BadRequest, error).into()),
    )
    .app_data(PathConfig::default().error_handler(|error, _| ApiError::new(Code::BadRequest, error).into()))
    .service(route("/v1/tx").post(submit::one))
    .service(route("/v1/txs").post(submit::batch))
    .service(route("/v1/tx/{hash}").get(log::find))
    .service(route("/v1/tx/{hash}/proof").get(epochs::transaction_proof))
    .service(route("/v1/system-tx").post(system::submit))
    .service(route("/v1/charter").get(system::charter))
    .service(route("/v1/checkpoint/latest").get(epochs::latest_checkpoint))
    .service(route("/v1/epoch/{epoch}").get(epochs::epoch))
    .service(route("/v1/epoch-proof").get(epochs::epoch_proof))
    .service(route("/v1/log").get(log::page))
    .service(route("/v1/stream").get(log::stream))
    .service(route("/v1/kv/{key:.*}").get(application::kv))
    .service(route("/v1/status").get(state::status))
    .service(route("/v1/slot/{slot}").get(slots::slot))
    .service(route("/v1/slots").get(slots::newest))
    .service(route("/v1/evidence").get(state::evidence))
    .service(route("/v1/genesis").get(state::genesis))
    .service(route("/v1/validators").get(system::validators))
    .service(route("/metrics").get(state::metrics))
    .service(route("/healthz").get(state::alive).route(web::head().to(state::alive)))
    .service(route("/readyz").get(state::ready).route(web::head().to(state::ready)))
    .service(route("/openapi.json").get(openapi::serve))
    .service(route("/").post(comet::by_post).get(state::index))
    .service(route("/websocket").get(comet::websocket))
    .service(route(&comet::route()).get(comet::by_url).post(comet::by_url))
    .default_service(web::to(no_such_route));
}

fn route(path: &str) -> Resource {
    let allowed = parameters::methods(path);
    web::resource(path).default_service(web::to(move |request| wrong_method(request, allowed)))
}

async fn no_such_route(request: HttpRequest) -> Answer {
    Err(ApiError::new(Code::NotFound, format!("there is no route {}", request.path())))
}

async fn wrong_method(request: HttpRequest, allowed: &'static str) -> HttpResponse {
    let message = format!("{} does not take {}; use {allowed}", request.path(), request.method());
    let mut response = ApiError::new(Code::MethodNotAllowed, message).error_response();
    response.headers_mut().insert(ALLOW, HeaderValue::from_static(allowed));
    response
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    #[test]
    fn the_openapi_document_has_every_route_and_no_other() {
        let routed =
            include_str!("mod.rs").split("(route(\"").skip(1).filter_map(|rest| rest.split('"').next());
        let mut routed: BTreeSet<String> = routed.map(|path| path.replace(":.*", "")).collect();
        let methods = super::comet::route().replace("/{method:", "").replace('}', "");
        routed.extend(methods.split('|').map(|method| format!("/{method}")));
        assert_eq!(routed, super::openapi::DOCUMENT.paths.paths.keys().cloned().collect());
    }
}
