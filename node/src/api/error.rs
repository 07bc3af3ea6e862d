//! Errors as `{"error": {"code", "message"}}`.

use std::fmt;
use std::time::Duration;

use actix_web::http::{StatusCode, header};
use actix_web::{HttpResponse, ResponseError};
use serde::Serialize;
use sheaf_abci::proto::ExecTxResult;
use sheaf_client::wire::{ErrorBody, ErrorDetail};
use sheaf_comet::Oversized;
use sheaf_ledger::Refused;
use sheaf_node_core::diagnosis::Problem;
use sheaf_storage::StoreError;

use super::results::shown_result;

#[derive(Clone, Copy, Debug, Serialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Code {
    BadRequest,
    EmptyTransaction,
    ChangeRefused,
    Rejected,
    Unauthorized,
    Forbidden,
    NotFound,
    MethodNotAllowed,
    Pruned,
    TransactionTooLarge,
    BatchTooLarge,
    MempoolFull,
    RateLimited,
    Internal,
    ApplicationFailed,
    IndexDisabled,
    NotReady,
    Busy,
    Timeout,
}

#[derive(Debug)]
pub(super) struct ApiError {
    pub code: Code,
    message: String,
    first_index: Option<u64>,
    problem: Option<Box<sheaf_client::Problem>>,
    /// The application's own answer.
    pub result: Option<Box<ExecTxResult>>,
    /// This goes in `Retry-After`, for the codes that pass with time.
    retry_seconds: u64,
}

/// Returns the name that JSON has for a variant without fields.
pub(super) fn variant_name(variant: impl Serialize) -> String {
    serde_json::to_value(variant).ok().and_then(|name| name.as_str().map(str::to_owned)).unwrap_or_default()
}

impl ApiError {
    pub fn new(code: Code, message: impl fmt::Display) -> Self {
        Self {
            code,
            message: message.to_string(),
            first_index: None,
            problem: None,
            result: None,
            retry_seconds: 1,
        }
    }

    pub fn retry_after(self, wait: Duration) -> Self {
        Self { retry_seconds: wait.as_secs() + u64::from(wait.subsec_nanos() > 0), ..self }
    }

    pub fn body(&self) -> ErrorBody {
        let error = ErrorDetail {
            code: variant_name(self.code),
            message: self.message.clone(),
            first_index: self.first_index,
            result: self.result.as_deref().map(shown_result),
        };
        ErrorBody { error, problem: self.problem.as_deref().cloned() }
    }

    /// `position` is that of the transaction at fault in its batch.
    pub fn rejected(result: ExecTxResult, position: Option<usize>) -> Self {
        let what = position.map_or("it".into(), |position| format!("transaction {position} of the batch"));
        let message = format!("the application rejected {what} with code {}: {}", result.code, result.log);
        Self { result: Some(result.into()), ..Self::new(Code::Rejected, message) }
    }

    pub fn not_ready(problem: Option<Problem>) -> Self {
        let cause = problem.as_ref().map_or_else(|| "it has only just started".into(), Problem::to_string);
        let problem = problem.as_ref().map(shown_problem).map(Box::new);
        Self { problem, ..Self::new(Code::NotReady, format!("the node is not ready: {cause}")) }
    }

    pub fn internal(error: impl fmt::Display) -> Self {
        tracing::error!("a request failed: {error}");
        Self::new(Code::Internal, error)
    }
}

pub(super) fn shown_problem(problem: &Problem) -> sheaf_client::Problem {
    sheaf_client::Problem::builder().code(problem.code().into()).message(problem.to_string()).build()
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
            Code::Unauthorized => StatusCode::UNAUTHORIZED,
            Code::Forbidden => StatusCode::FORBIDDEN,
            Code::NotFound => StatusCode::NOT_FOUND,
            Code::Pruned => StatusCode::GONE,
            Code::MethodNotAllowed => StatusCode::METHOD_NOT_ALLOWED,
            Code::TransactionTooLarge | Code::BatchTooLarge => StatusCode::PAYLOAD_TOO_LARGE,
            Code::MempoolFull | Code::RateLimited => StatusCode::TOO_MANY_REQUESTS,
            Code::Internal => StatusCode::INTERNAL_SERVER_ERROR,
            Code::ApplicationFailed => StatusCode::BAD_GATEWAY,
            Code::IndexDisabled => StatusCode::NOT_IMPLEMENTED,
            Code::NotReady | Code::Busy => StatusCode::SERVICE_UNAVAILABLE,
            Code::Timeout => StatusCode::GATEWAY_TIMEOUT,
        }
    }

    fn error_response(&self) -> HttpResponse {
        let mut response = HttpResponse::build(self.status_code());
        match self.code {
            Code::MempoolFull | Code::RateLimited | Code::Busy => {
                response.insert_header((header::RETRY_AFTER, self.retry_seconds));
            }
            Code::Unauthorized => _ = response.insert_header((header::WWW_AUTHENTICATE, "Bearer")),
            _ => {}
        }
        response.json(self.body())
    }
}
