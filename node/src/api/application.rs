//! Asks the application about its state.

use std::sync::Arc;
use std::time::Duration;

use actix_web::web::{self, Data, Query};
use actix_web::{HttpRequest, HttpResponse};
use percent_encoding::percent_decode_str;
use sheaf_abci::Gateway;
use sheaf_abci::proto::{ExecTxResult, RequestQuery, ResponseQuery};
use sheaf_client::wire::KeyQuery;
use sheaf_ledger::Mempool;
use tokio::sync::{Mutex, Semaphore};

use super::error::{ApiError, Code};
use super::openapi::RawBytes;
use super::{Answer, Api};

/// These bound what may wait for each of an ABCI application's connections, and for how long.
const QUEUE_BYTES: usize = 32 << 20;
const QUEUE_TIMEOUT: Duration = Duration::from_secs(10);

pub(super) struct Abci {
    pub gateway: Arc<Gateway>,
    pub checks: Turnstile,
    pub queries: Turnstile,
}

/// Lets one request at a time through to a connection, so that a slow application holds up no more threads.
pub(super) struct Turnstile {
    gateway: Arc<Gateway>,
    queue: Semaphore,
    turn: Arc<Mutex<()>>,
    refusal: Code,
}

impl Abci {
    pub fn new(gateway: Arc<Gateway>) -> Self {
        let turnstile = |refusal| Turnstile {
            gateway: gateway.clone(),
            queue: Semaphore::new(QUEUE_BYTES),
            turn: Arc::default(),
            refusal,
        };
        Self { checks: turnstile(Code::MempoolFull), queries: turnstile(Code::Busy), gateway }
    }
}

impl Turnstile {
    /// Runs `call` when its turn comes. `bytes` is the memory that it holds while it waits.
    pub async fn pass<T: Send + 'static>(
        &self,
        bytes: usize,
        call: impl FnOnce(&Gateway) -> Result<T, ApiError> + Send + 'static,
    ) -> Result<T, ApiError> {
        let busy = || ApiError::new(self.refusal, "the application is not keeping up; try again shortly");
        let _place = self.queue.try_acquire_many(bytes.min(QUEUE_BYTES) as u32).map_err(|_| busy())?;
        let turn =
            tokio::time::timeout(QUEUE_TIMEOUT, self.turn.clone().lock_owned()).await.map_err(|_| busy())?;
        let gateway = self.gateway.clone();
        let call = move || {
            let _turn = turn;
            call(&gateway)
        };
        web::block(call).await.map_err(ApiError::internal)?
    }
}

impl Api {
    /// Any other application is asked for the key `data`, and answers in the same form.
    pub(super) async fn query(&self, request: RequestQuery) -> Result<ResponseQuery, ApiError> {
        if let Some(abci) = &self.abci {
            let bytes = Mempool::room_for([&request.data]) + request.path.len();
            return abci.queries.pass(bytes, move |gateway| Ok(gateway.query(&request)?)).await;
        }
        if request.height != 0 {
            return Err(ApiError::new(
                Code::BadRequest,
                "this application answers only for the latest height",
            ));
        }
        let value = self.node.query(request.data.to_vec()).await.map_err(ApiError::internal)?;
        Ok(ResponseQuery {
            log: if value.is_some() { "exists" } else { "does not exist" }.into(),
            key: request.data,
            value: value.unwrap_or_default().into(),
            height: self.node.head().position().0.0 as i64,
            ..Default::default()
        })
    }
}

/// Read a value from the application
#[utoipa::path(get, path = "/v1/kv/{key}", operation_id = "query", tag = "application",
    params(("key" = String, Path, description = "The key's bytes, percent-encoded."), KeyQuery),
    responses((status = 200, description = "The value.", body = RawBytes, content_type = "application/octet-stream")))]
pub(super) async fn kv(api: Data<Api>, options: Query<KeyQuery>, request: HttpRequest) -> Answer {
    // Taken from the raw path, as a key is bytes and need not be UTF-8.
    let key: Vec<u8> =
        percent_decode_str(request.uri().path().splitn(4, '/').nth(3).unwrap_or_default()).collect();
    let KeyQuery { path, height } = options.into_inner();
    let (path, height) = (path.unwrap_or_default(), height.unwrap_or(0));
    let value = match api.abci {
        Some(_) => ask_abci(&api, RequestQuery { data: key.into(), path, height, prove: false }).await?,
        None if height != 0 || !path.is_empty() => {
            let message = "this application has only its latest values, and takes no `height` or `path`";
            return Err(ApiError::new(Code::BadRequest, message));
        }
        None => api.node.query(key).await.map_err(ApiError::internal)?,
    };
    let value =
        value.ok_or_else(|| ApiError::new(Code::NotFound, "the application has no value for this key"))?;
    // A browser must never take a stored value for a page.
    let no_sniffing = ("x-content-type-options", "nosniff");
    Ok(HttpResponse::Ok().content_type("application/octet-stream").insert_header(no_sniffing).body(value))
}

/// ABCI does not tell an empty value from none.
async fn ask_abci(api: &Api, request: RequestQuery) -> Result<Option<Vec<u8>>, ApiError> {
    let asked = request.height;
    let ResponseQuery { code, log, codespace, value, height, .. } = api.query(request).await?;
    match code {
        0 if asked != 0 && height != asked => Err(ApiError::new(
            Code::BadRequest,
            format!("the application does not answer for height {asked}"),
        )),
        0 => Ok((!value.is_empty()).then(|| value.into())),
        _ => Err(ApiError::rejected(ExecTxResult { code, log, codespace, ..Default::default() }, None)),
    }
}
