//! Errors as `{"error": {"code", "message"}}`.

use std::fmt;

use actix_web::http::{StatusCode, header};
use actix_web::{HttpResponse, ResponseError};
use serde::Serialize;
use serde_json::{Value, json};
use sheaf_abci::proto::ExecTxResult;
use sheaf_comet::Oversized;
use sheaf_ledger::Refused;
use sheaf_node_core::diagnosis::Problem;
use sheaf_storage::StoreError;

use super::application::result_json;

#[derive(Clone, Copy, Debug, Serialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Code {
    BadRequest,
    EmptyTransaction,
    ChangeRefused,
    Rejected,
    NotFound,
    MethodNotAllowed,
    Pruned,
    TransactionTooLarge,
    BatchTooLarge,
    MempoolFull,
    Internal,
    ApplicationFailed,
    IndexDisabled,
    NotReady,
    Busy,
    Timeout,
}

#[derive(Debug, Serialize)]
pub(super) struct ApiError {
    pub code: Code,
    message: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    first_index: Option<u64>,
    #[serde(skip)]
    problem: Option<Box<Value>>,
    /// The application's own answer.
    #[serde(skip)]
    pub result: Option<Box<ExecTxResult>>,
}

impl ApiError {
    pub fn new(code: Code, message: impl fmt::Display) -> Self {
        Self { code, message: message.to_string(), first_index: None, problem: None, result: None }
    }

    /// `position` is that of the transaction at fault in its batch.
    pub fn rejected(result: ExecTxResult, position: Option<usize>) -> Self {
        let what = position.map_or("it".into(), |position| format!("transaction {position} of the batch"));
        let message = format!("the application rejected {what} with code {}: {}", result.code, result.log);
        Self { result: Some(result.into()), ..Self::new(Code::Rejected, message) }
    }

    pub fn not_ready(problem: Option<Problem>) -> Self {
        let cause = problem.as_ref().map_or_else(|| "it has only just started".into(), Problem::to_string);
        let problem = problem.as_ref().map(problem_json).map(Box::new);
        Self { problem, ..Self::new(Code::NotReady, format!("the node is not ready: {cause}")) }
    }

    pub fn internal(error: impl fmt::Display) -> Self {
        tracing::error!("a request failed: {error}");
        Self::new(Code::Internal, error)
    }
}

pub(super) fn problem_json(problem: &Problem) -> Value {
    json!({ "code": problem.code(), "message": problem.to_string() })
}

impl From<StoreError> for ApiError {
    fn from(error: StoreError) -> Self {
        match error {
            StoreError::Pruned { first_index } => {
                Self { first_index: Some(first_index), ..Self::new(Code::Pruned, error) }
            }
            StoreError::Indexing { .. } => Self::new(Code::Busy, error),
            _ => Self::internal(error),
        }
    }
}

impl From<sheaf_abci::Error> for ApiError {
    fn from(error: sheaf_abci::Error) -> Self {
        match error {
            sheaf_abci::Error::Away(_) => Self::new(Code::Busy, format!("the application is away: {error}")),
            // A client may have provoked it, so it does not stop the node.
            sheaf_abci::Error::Wrong(_) | sheaf_abci::Error::Exception { .. } => {
                Self::new(Code::ApplicationFailed, format!("the application failed: {error}"))
            }
            sheaf_abci::Error::Full { .. } => Self::new(Code::MempoolFull, error),
            sheaf_abci::Error::Store(error) => error.into(),
        }
    }
}

impl From<Oversized> for ApiError {
    fn from(oversized: Oversized) -> Self {
        let code = if matches!(oversized, Oversized::Bytes { .. }) {
            Code::TransactionTooLarge
        } else {
            Code::Rejected
        };
        Self::new(code, oversized)
    }
}

impl From<Refused> for ApiError {
    fn from(refused: Refused) -> Self {
        let code = match refused {
            Refused::Empty => Code::EmptyTransaction,
            Refused::TooLarge(_) => Code::TransactionTooLarge,
            Refused::NeverFits { .. } => Code::BatchTooLarge,
            Refused::Full { .. } => Code::MempoolFull,
            Refused::Closed => Code::Busy,
        };
        Self::new(code, refused)
    }
}

impl fmt::Display for ApiError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl ResponseError for ApiError {
    fn status_code(&self) -> StatusCode {
        match self.code {
            Code::BadRequest | Code::EmptyTransaction | Code::ChangeRefused | Code::Rejected => {
                StatusCode::BAD_REQUEST
            }
            Code::NotFound => StatusCode::NOT_FOUND,
            Code::Pruned => StatusCode::GONE,
            Code::MethodNotAllowed => StatusCode::METHOD_NOT_ALLOWED,
            Code::TransactionTooLarge | Code::BatchTooLarge => StatusCode::PAYLOAD_TOO_LARGE,
            Code::MempoolFull => StatusCode::TOO_MANY_REQUESTS,
            Code::Internal => StatusCode::INTERNAL_SERVER_ERROR,
            Code::ApplicationFailed => StatusCode::BAD_GATEWAY,
            Code::IndexDisabled => StatusCode::NOT_IMPLEMENTED,
            Code::NotReady | Code::Busy => StatusCode::SERVICE_UNAVAILABLE,
            Code::Timeout => StatusCode::GATEWAY_TIMEOUT,
        }
    }

    fn error_response(&self) -> HttpResponse {
        let mut response = HttpResponse::build(self.status_code());
        if matches!(self.code, Code::MempoolFull | Code::Busy) {
            response.insert_header((header::RETRY_AFTER, 1));
        }
        let mut body = json!({ "error": self });
        self.result.iter().for_each(|result| body["error"]["result"] = result_json(result));
        self.problem.iter().for_each(|problem| body["problem"] = Value::clone(problem));
        response.json(body)
    }
}
