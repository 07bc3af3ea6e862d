//! The HTTP API.

mod body;
mod error;
mod log;
mod state;
mod submit;

use std::io;
use std::net::TcpListener;
use std::sync::Arc;
use std::time::Duration;

use actix_web::dev::Server;
use actix_web::web::{self, Data, PathConfig, QueryConfig};
use actix_web::{App, HttpRequest, HttpResponse, HttpServer, Resource};
use prometheus::Registry;
use sheaf_actors::{Handle, Head};
use sheaf_config::NodeConfig;
use sheaf_storage::{Store, StoreError};
use sheaf_types::{Genesis, ValidatorIndex};
use tokio::sync::{Semaphore, watch};

use self::body::BodyBudget;
use self::error::{ApiError, Code};

const MAX_CONNECTIONS: usize = 8192;
const MAX_PAGES: usize = 32;
const MAX_STREAMS: usize = 512;
const DISK_READERS: usize = 4;

type Answer = Result<HttpResponse, ApiError>;

pub(crate) struct Api {
    node: Handle,
    head: watch::Receiver<Head>,
    genesis: Genesis,
    waypoint: String,
    me: ValidatorIndex,
    /// A node that has applied no slot for this long is not ready.
    stall_limit: Duration,
    registry: Registry,
    bodies: BodyBudget,
    /// A client that does not read holds its page or its stream's last events in memory.
    pages: Arc<Semaphore>,
    streams: Arc<Semaphore>,
}

impl Api {
    pub fn new(
        node: Handle,
        genesis: &Genesis,
        me: ValidatorIndex,
        config: &NodeConfig,
        registry: Registry,
    ) -> Self {
        Self {
            head: node.head(),
            node,
            genesis: genesis.clone(),
            waypoint: format!("0:{}", genesis.hash()),
            me,
            stall_limit: config.idle_interval.saturating_mul(2).saturating_add(12 * genesis.parameters.delta),
            registry,
            bodies: BodyBudget::default(),
            pages: Arc::new(Semaphore::new(MAX_PAGES)),
            streams: Arc::new(Semaphore::new(MAX_STREAMS)),
        }
    }

    pub fn name(&self, validator: ValidatorIndex) -> &str {
        &self.genesis.validators[validator.as_usize()].name
    }

    /// The last applied slot, and the log's size after it.
    pub fn position(&self) -> (u64, u64) {
        self.head.borrow().applied.as_ref().map_or((0, 0), |record| (record.end.slot().0, record.log_size))
    }

    /// Reads the database off the thread that serves connections.
    async fn read<T: Send + 'static>(
        &self,
        read: impl FnOnce(&Store) -> Result<T, StoreError> + Send + 'static,
    ) -> Result<T, ApiError> {
        let node = self.node.clone();
        web::block(move || read(node.store())).await.map_err(ApiError::internal)?.map_err(ApiError::internal)
    }
}

pub(crate) fn serve(api: Api, listener: TcpListener, workers: usize) -> io::Result<Server> {
    let api = Data::new(api);
    let app = move || {
        App::new()
            .app_data(api.clone())
            .app_data(
                QueryConfig::default()
                    .error_handler(|error, _| ApiError::new(Code::BadRequest, error).into()),
            )
            .app_data(
                PathConfig::default().error_handler(|error, _| ApiError::new(Code::BadRequest, error).into()),
            )
            .service(route("/v1/tx").post(submit::one))
            .service(route("/v1/txs").post(submit::batch))
            .service(route("/v1/tx/{hash}").get(log::find))
            .service(route("/v1/log").get(log::page))
            .service(route("/v1/stream").get(log::stream))
            .service(route("/v1/kv/{key:.*}").get(state::kv))
            .service(route("/v1/status").get(state::status))
            .service(route("/v1/slot/{slot}").get(state::slot))
            .service(route("/v1/evidence").get(state::evidence))
            .service(route("/v1/genesis").get(state::genesis))
            .service(route("/v1/validators").get(state::validators))
            .service(route("/metrics").get(state::metrics))
            .service(route("/healthz").get(state::alive).route(web::head().to(state::alive)))
            .service(route("/readyz").get(state::ready).route(web::head().to(state::ready)))
            .default_service(web::to(no_such_route))
    };
    let server = HttpServer::new(app)
        .workers(workers)
        .worker_max_blocking_threads(DISK_READERS)
        .max_connections(MAX_CONNECTIONS)
        .keep_alive(Duration::from_secs(60))
        .tcp_nodelay(true)
        .disable_signals();
    Ok(server.listen(listener)?.run())
}

fn route(path: &str) -> Resource {
    web::resource(path).default_service(web::to(wrong_method))
}

async fn no_such_route(request: HttpRequest) -> Answer {
    Err(ApiError::new(Code::NotFound, format!("there is no route {}", request.path())))
}

async fn wrong_method(request: HttpRequest) -> Answer {
    Err(ApiError::new(
        Code::MethodNotAllowed,
        format!("{} does not take {}", request.path(), request.method()),
    ))
}
