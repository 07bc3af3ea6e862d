//! CometBFT's JSON-RPC: by POST, by URL and over a WebSocket.

mod blocks;
mod events;
mod genesis;
mod methods;
pub(super) mod openapi;
mod search;
mod shapes;
mod state;
mod transactions;
mod websocket;

use std::sync::Arc;

use actix_web::web::{Data, Path, Payload};
use actix_web::{HttpRequest, HttpResponse};
use serde::{Deserialize, Serialize};
use serde_json::value::{RawValue, to_raw_value};
use serde_json::{Value, json};
use sheaf_abci::SearchError;
use sheaf_comet::arguments::{self, Arguments, BadArgument};
use sheaf_storage::StoreError;
use utoipa::ToSchema;

use self::methods::METHODS;
pub(super) use self::websocket::open as websocket;
use super::access::Visitor;
use super::error::{ApiError, Code};
use super::{Answer, Api, log};

/// This leaves room for the largest transaction in base64.
const MAX_BODY_BYTES: usize = 2 << 20;
const MAX_BATCH: usize = 10;
/// An answer may show about this much of the chain, and so may a batch's answers together.
const MAX_ANSWER_BYTES: usize = 64 << 20;

/// Results are kept as text, as a tree of values is many times the size.
type Reply = Result<Box<RawValue>, Failure>;

/// Parts stay unparsed until they are known to be small.
#[derive(Deserialize)]
#[serde(expecting = "a JSON-RPC request")]
struct RpcCall<'a> {
    #[serde(borrow)]
    id: Option<&'a RawValue>,
    method: String,
    #[serde(borrow)]
    params: Option<&'a RawValue>,
}

/// The answer to a JSON-RPC call.
#[derive(Serialize, ToSchema)]
#[schema(as = RpcAnswer)]
pub(super) struct Envelope {
    jsonrpc: &'static str,
    id: Value,
    /// It has the shape that CometBFT 0.38 gives it.
    #[schema(value_type = Option<Object>)]
    #[serde(skip_serializing_if = "Option::is_none")]
    result: Option<Box<RawValue>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<Failure>,
}

/// Why a JSON-RPC call failed.
#[derive(Serialize, ToSchema)]
#[schema(as = RpcError)]
struct Failure {
    code: i32,
    message: &'static str,
    data: String,
}

impl Failure {
    fn unparsed(cause: impl ToString) -> Self {
        Self { code: -32700, message: "Parse error", data: cause.to_string() }
    }

    fn invalid_request(cause: impl ToString) -> Self {
        Self { code: -32600, message: "Invalid Request", data: cause.to_string() }
    }

    fn invalid_params(cause: impl ToString) -> Self {
        Self { code: -32602, message: "Invalid params", data: cause.to_string() }
    }

    /// CometBFT gives this code to whatever a method itself refuses.
    fn refused(cause: impl ToString) -> Self {
        Self { code: -32603, message: "Internal error", data: cause.to_string() }
    }

    fn too_large() -> Self {
        Self::refused("the answer would have over 64 MiB; ask for less at once, or page through `tx_search`")
    }
}

impl From<ApiError> for Failure {
    /// Clients look for CometBFT's words, so those come first.
    fn from(error: ApiError) -> Self {
        let words = match error.code {
            Code::BadRequest => return Self::invalid_params(error),
            Code::MempoolFull => "mempool is full",
            Code::TransactionTooLarge => "Tx too large",
            Code::Timeout => "timed out waiting for tx to be included in a block",
            _ => "",
        };
        let message = error.to_string();
        Self::refused(if message.starts_with(words) { message } else { format!("{words}: {message}") })
    }
}

impl From<BadArgument> for Failure {
    fn from(error: BadArgument) -> Self {
        Self::invalid_params(error)
    }
}

impl From<BadArgument> for ApiError {
    fn from(error: BadArgument) -> Self {
        Self::new(Code::BadRequest, error)
    }
}

impl From<StoreError> for Failure {
    fn from(error: StoreError) -> Self {
        ApiError::from(error).into()
    }
}

impl From<SearchError> for Failure {
    fn from(error: SearchError) -> Self {
        match error {
            SearchError::Store(error) => error.into(),
            too_wide => Self::refused(too_wide),
        }
    }
}

impl Envelope {
    fn new(id: Value, reply: Reply) -> Self {
        let (result, error) =
            reply.map_or_else(|failure| (None, Some(failure)), |result| (Some(result), None));
        Self { jsonrpc: "2.0", id, result, error }
    }

    fn size(&self) -> usize {
        self.result.as_ref().map_or(0, |result| result.get().len())
    }
}

impl RpcCall<'_> {
    fn id(&self) -> Value {
        self.id.and_then(arguments::scalar).unwrap_or_default()
    }

    async fn answer(&self, api: &Api) -> Reply {
        let arguments = Arguments::of_json(&self.method, methods::arguments_of(&self.method)?, self.params)?;
        methods::call(api, &self.method, arguments).await
    }
}

fn reply(result: impl Serialize) -> Reply {
    to_raw_value(&result).map_err(Failure::refused)
}

/// Returns the pattern of the routes that are methods' names.
pub(super) fn route() -> String {
    format!("/{{method:{}}}", METHODS.map(|(name, _)| name).join("|"))
}

/// The arguments are in the query, or in a form that is the body.
pub(super) async fn by_url(
    api: Data<Api>,
    method: Path<String>,
    request: HttpRequest,
    form: Payload,
) -> Answer {
    let form = api.bodies.read_and_hold(form, MAX_BODY_BYTES + (MAX_BODY_BYTES >> 1)).await?;
    let reply = async {
        let (form, _held) = form.ok_or_else(|| Failure::invalid_request("a form may have at most 3 MiB"))?;
        let sources = [request.query_string().as_bytes(), form.trim_ascii()];
        methods::call(&api, &method, Arguments::of_url(&method, methods::arguments_of(&method)?, sources)?)
            .await
    };
    match Envelope::new((-1).into(), reply.await) {
        refusal if refusal.error.is_some() => Ok(HttpResponse::InternalServerError().json(refusal)),
        answer => send(&api, answer.size(), &answer),
    }
}

pub(super) async fn by_post(api: Data<Api>, http: HttpRequest, payload: Payload) -> Answer {
    let refuse = |failure| Ok(HttpResponse::Ok().json(Envelope::new(Value::Null, Err(failure))));
    let Some((body, _held)) = api.bodies.read_and_hold(payload, MAX_BODY_BYTES).await? else {
        return refuse(Failure::invalid_request("a request may have at most 2 MiB"));
    };
    let whole: &RawValue = match serde_json::from_slice(&body) {
        Ok(whole) => whole,
        Err(error) => return refuse(Failure::unparsed(error)),
    };
    match arguments::items::<MAX_BATCH>(whole) {
        None => {
            let answer = answer(&api, whole, true).await;
            send(&api, answer.size(), &answer)
        }
        Some(Ok(batch)) if !batch.is_empty() => {
            // Each call counts as a request, and the first has been counted.
            if let Some(visitor) = http.conn_data::<Arc<Visitor>>() {
                visitor.charge_requests(batch.len() - 1);
            }
            let (mut answers, mut size) = (Vec::new(), 0);
            for request in batch {
                let answer = answer(&api, request, size < MAX_ANSWER_BYTES).await;
                size += answer.size();
                answers.push(answer);
            }
            send(&api, size, &answers)
        }
        Some(_) => refuse(Failure::invalid_request(format!("a batch has 1 to {MAX_BATCH} requests"))),
    }
}

async fn answer(api: &Api, request: &RawValue, has_room: bool) -> Envelope {
    match serde_json::from_str::<RpcCall>(request.get()) {
        Ok(call) if has_room => Envelope::new(call.id(), call.answer(api).await),
        Ok(call) => Envelope::new(call.id(), Err(Failure::too_large())),
        Err(error) => Envelope::new(Value::Null, Err(Failure::invalid_request(error))),
    }
}

fn send(api: &Api, size: usize, answer: &impl Serialize) -> Answer {
    match size <= log::SMALL_ANSWER_BYTES {
        true => Ok(HttpResponse::Ok().json(answer)),
        false => log::paced_json(api.page_turn_now()?, answer),
    }
}

fn done() -> Reply {
    reply(json!({}))
}
