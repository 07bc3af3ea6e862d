//! The calls of CometBFT's JSON-RPC that scripts use most, by POST and by URL.

mod params;
mod state;
mod transactions;

use actix_web::web::{Data, Path, Payload};
use actix_web::{HttpRequest, HttpResponse};
use serde::Deserialize;
use serde_json::{Value, json, value::RawValue};

use self::params::Params;
use self::transactions::Wait;
use super::error::{ApiError, Code};
use super::{Answer, Api, log};

pub(super) const ROUTE: &str = "/{method:broadcast_tx_async|broadcast_tx_sync|broadcast_tx_commit|abci_query|abci_info|tx|status|health}";
/// This leaves room for the largest transaction in base64.
const MAX_BODY_BYTES: usize = 2 << 20;
const MAX_BATCH: usize = 10;

/// Parts stay unparsed until they are known to be small, as a tree of values is many times the size of its text.
#[derive(Deserialize)]
#[serde(expecting = "a JSON-RPC request")]
struct RpcCall<'a> {
    #[serde(borrow)]
    id: Option<&'a RawValue>,
    method: String,
    #[serde(borrow)]
    params: Option<&'a RawValue>,
}

struct Failure {
    code: i32,
    message: &'static str,
    data: String,
}

impl Failure {
    fn invalid_request(cause: impl ToString) -> Self {
        Self { code: -32600, message: "Invalid Request", data: cause.to_string() }
    }

    fn invalid_params(cause: impl ToString) -> Self {
        Self { code: -32602, message: "Invalid params", data: cause.to_string() }
    }
}

impl From<ApiError> for Failure {
    fn from(error: ApiError) -> Self {
        match error.code {
            Code::BadRequest => Self::invalid_params(error),
            _ => Self { code: -32603, message: "Internal error", data: error.to_string() },
        }
    }
}

pub(super) async fn by_url(api: Data<Api>, method: Path<String>, request: HttpRequest) -> Answer {
    let outcome = async { call(&api, &method, Params::of_query(request.query_string())?).await }.await;
    match outcome.is_ok() {
        true => send(&api, envelope((-1).into(), outcome)),
        false => Ok(HttpResponse::InternalServerError().json(envelope((-1).into(), outcome))),
    }
}

pub(super) async fn by_post(api: Data<Api>, payload: Payload) -> Answer {
    let refuse = |failure| Ok(HttpResponse::Ok().json(envelope(Value::Null, Err(failure))));
    let Some((body, _held)) = api.bodies.read_and_hold(payload, MAX_BODY_BYTES).await? else {
        return refuse(Failure::invalid_request("a request may have at most 2 MiB"));
    };
    let whole: &RawValue = match serde_json::from_slice(&body) {
        Ok(whole) => whole,
        Err(error) => {
            return refuse(Failure { code: -32700, message: "Parse error", data: error.to_string() });
        }
    };
    let answer = match params::items::<MAX_BATCH>(whole) {
        None => answer(&api, whole).await,
        Some(Ok(batch)) if !batch.is_empty() => {
            let mut answers = Vec::new();
            for request in batch {
                answers.push(answer(&api, request).await);
            }
            answers.into()
        }
        Some(_) => return refuse(Failure::invalid_request(format!("a batch has 1 to {MAX_BATCH} requests"))),
    };
    send(&api, answer)
}

async fn answer(api: &Api, request: &RawValue) -> Value {
    let RpcCall { id, method, params } = match serde_json::from_str(request.get()) {
        Ok(request) => request,
        Err(error) => return envelope(Value::Null, Err(Failure::invalid_request(error))),
    };
    let outcome = async { call(api, &method, Params::of_json(params)?).await };
    envelope(id.and_then(params::scalar).unwrap_or_default(), outcome.await)
}

async fn call(api: &Api, method: &str, params: Params) -> Result<Value, Failure> {
    arguments_of(method).map_or(Ok(()), |names| params.allow_only(method, names))?;
    Ok(match method {
        "broadcast_tx_async" => transactions::broadcast(api, &params, Wait::Nothing).await?,
        "broadcast_tx_sync" => transactions::broadcast(api, &params, Wait::Check).await?,
        "broadcast_tx_commit" => transactions::broadcast(api, &params, Wait::Commit).await?,
        "tx" => transactions::find(api, &params).await?,
        "abci_query" => state::abci_query(api, &params).await?,
        "abci_info" => state::abci_info(api).await?,
        "status" => state::status(api).await?,
        "health" => json!({}),
        _ => {
            let data = format!("Sheaf has {}", ROUTE["/{method:".len()..ROUTE.len() - 1].replace('|', ", "));
            return Err(Failure { code: -32601, message: "Method not found", data });
        }
    })
}

/// Returns the names of a method's arguments, in their order, if there is such a method.
fn arguments_of(method: &str) -> Option<&'static [&'static str]> {
    match method {
        "broadcast_tx_async" | "broadcast_tx_sync" | "broadcast_tx_commit" => Some(&["tx"]),
        "tx" => Some(&["hash", "prove"]),
        "abci_query" => Some(&["path", "data", "height", "prove"]),
        "abci_info" | "status" | "health" => Some(&[]),
        _ => None,
    }
}

fn envelope(id: Value, outcome: Result<Value, Failure>) -> Value {
    match outcome {
        Ok(result) => json!({ "jsonrpc": "2.0", "id": id, "result": result }),
        Err(Failure { code, message, data }) => {
            json!({ "jsonrpc": "2.0", "id": id, "error": { "code": code, "message": message, "data": data } })
        }
    }
}

fn send(api: &Api, answer: Value) -> Answer {
    match answer.to_string() {
        small if small.len() <= log::SMALL_ANSWER_BYTES => {
            Ok(HttpResponse::Ok().content_type("application/json").body(small))
        }
        _ => log::paced_json(api.page_turn_now()?, &answer),
    }
}
