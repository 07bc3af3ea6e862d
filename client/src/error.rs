use std::time::Duration;

use serde::Deserialize;

use crate::ProofError;

/// Why a call failed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The node's address is not a URL that the client can use.
    #[error("`{url}` is not a node's URL: {reason}; write it like http://127.0.0.1:7100")]
    #[non_exhaustive]
    InvalidUrl {
        /// What was given.
        url: String,
        /// What is wrong with it.
        reason: String,
    },
    /// No connection was made, so the node saw nothing of the request.
    #[error("cannot reach {url}: {reason}; check that a node is running there")]
    #[non_exhaustive]
    Unreachable {
        /// The node.
        url: String,
        /// The operating system's reason.
        reason: String,
    },
    /// No TLS session could be set up, so the node saw nothing of the request.
    #[error("cannot set up TLS with {url}: {reason}")]
    #[non_exhaustive]
    Tls {
        /// The node.
        url: String,
        /// What is wrong, and what to do about it.
        reason: String,
    },
    /// A token or a list of certificates cannot be used. The error never quotes it.
    #[error("{reason}")]
    #[non_exhaustive]
    InvalidCredential {
        /// What is wrong with it.
        reason: String,
    },
    /// The connection broke or fell silent. A transaction sent on it may still commit.
    #[error("no answer from {url}: {reason}")]
    #[non_exhaustive]
    NoAnswer {
        /// The node.
        url: String,
        /// What became of the connection.
        reason: String,
    },
    /// The node answered with an error.
    #[error(transparent)]
    Api(ApiError),
    /// The answer is not one that a Sheaf node gives.
    #[error("unexpected answer from {url}: {reason}; check that this is a Sheaf node's API address")]
    #[non_exhaustive]
    UnexpectedAnswer {
        /// The server.
        url: String,
        /// What is wrong with the answer.
        reason: String,
    },
    /// The node did not prove what it was asked to.
    #[error("{url} gave no valid proof: {cause}")]
    #[non_exhaustive]
    Unproved {
        /// The node.
        url: String,
        /// What is wrong with the proof.
        cause: ProofError,
    },
    /// Every one of several nodes failed, or none was given.
    #[error("no node succeeded{}", listed(causes))]
    #[non_exhaustive]
    AllFailed {
        /// Each node's last error.
        causes: Vec<Error>,
    },
    /// The validators that answered hold no more than a third of the stake.
    #[error(
        "the validators that answered hold {stake} stake, and a witness set needs {needed}; \
         give the URLs of more validators{}",
        listed(causes)
    )]
    #[non_exhaustive]
    NoWitnessSet {
        /// What they hold.
        stake: u64,
        /// Over a third of the total.
        needed: u64,
        /// The errors of the nodes that failed.
        causes: Vec<Error>,
    },
}

fn listed(causes: &[Error]) -> String {
    causes.iter().map(|cause| format!("\n  {cause}")).collect()
}

impl Error {
    /// One node's failure stays as it is, so that a caller can match on it.
    pub(crate) fn of_all(causes: Vec<Self>) -> Self {
        <[Self; 1]>::try_from(causes).map_or_else(|causes| Self::AllFailed { causes }, |[only]| only)
    }

    /// The node's reason, if the error is the node's answer.
    pub fn code(&self) -> Option<ErrorCode> {
        match self {
            Self::Api(error) => Some(error.code),
            _ => None,
        }
    }
}

/// An error that the node reported.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{message} (HTTP {status})")]
#[non_exhaustive]
pub struct ApiError {
    /// The HTTP status.
    pub status: u16,
    /// The cause, for programs.
    pub code: ErrorCode,
    /// The cause, for people.
    pub message: String,
    /// How long the node asks the caller to wait before trying again.
    pub retry_after: Option<Duration>,
}

/// The cause of an [`ApiError`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum ErrorCode {
    /// A transaction has no bytes.
    EmptyTransaction,
    /// A transaction is over the node's size limit.
    TransactionTooLarge,
    /// A batch has too many bytes or too many transactions.
    BatchTooLarge,
    /// The request is malformed.
    BadRequest,
    /// The node has no room now. It keeps no trace of the request, which can be sent again.
    MempoolFull,
    /// The transaction was accepted and has not committed yet. It still may.
    Timeout,
    /// There is no such route or thing.
    NotFound,
    /// The node keeps no index of transaction hashes.
    IndexDisabled,
    /// The node has deleted that part of the log.
    Pruned,
    /// A system transaction is not valid.
    ChangeRefused,
    /// The application turned a transaction or a query down.
    Rejected,
    /// The node asks for a token, and the request had none or a wrong one.
    Unauthorized,
    /// This client is over its limit at the node. Nothing was accepted, and the request can be sent again.
    RateLimited,
    /// A cause newer than this client; see [`ApiError::message`].
    #[serde(other)]
    Other,
}
