//! Each route's query parameters.

use serde::{Deserialize, Serialize};

use crate::Waypoint;

/// For `POST /v1/tx` and `POST /v1/txs`.
#[derive(Debug, Default, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(utoipa::IntoParams), into_params(parameter_in = Query))]
pub struct SubmitQuery {
    /// With `commit`, the answer comes once the node has committed and applied what was sent.
    #[cfg_attr(feature = "server", param(pattern = "^commit$"))]
    pub wait: Option<String>,
    /// How long to wait for the commit, such as `250ms` or `10s`. It is 30s by default, and 1h at most.
    pub timeout: Option<String>,
}

/// For `GET /v1/log`.
#[derive(Debug, Default, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(utoipa::IntoParams), into_params(parameter_in = Query))]
pub struct LogQuery {
    /// The index of the first entry. By default it is the oldest that the node keeps.
    pub from: Option<u64>,
    /// The most entries to give. It is 100 by default, and a page never has over 10,000.
    pub limit: Option<u64>,
    /// With `false`, entries have no `tx`.
    pub payloads: Option<bool>,
    /// With `true`, each entry has an ABCI application's `result`.
    pub results: Option<bool>,
}

/// For `GET /v1/stream`.
#[derive(Debug, Default, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(utoipa::IntoParams), into_params(parameter_in = Query))]
pub struct StreamQuery {
    /// The index of the first entry. By default it is the oldest that the node keeps.
    pub from: Option<u64>,
    /// With `false`, entries have no `tx`.
    pub payloads: Option<bool>,
    /// With `true`, each entry has an ABCI application's `result`.
    pub results: Option<bool>,
}

/// For `GET /v1/kv/{key}`.
#[derive(Debug, Default, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(utoipa::IntoParams), into_params(parameter_in = Query))]
pub struct KeyQuery {
    /// The path of an ABCI query.
    pub path: Option<String>,
    /// The height of an ABCI query. By default it is the latest.
    pub height: Option<i64>,
}

/// For `GET /v1/slots`.
#[derive(Debug, Default, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(utoipa::IntoParams), into_params(parameter_in = Query))]
pub struct SlotsQuery {
    /// The most slots to give. It is 20 by default, and an answer never has over 100.
    pub limit: Option<u64>,
}

/// For `GET /v1/epoch-proof`.
#[derive(Debug, Default, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(utoipa::IntoParams), into_params(parameter_in = Query))]
pub struct EpochProofQuery {
    /// The first epoch. It is 0 by default.
    pub from: Option<u64>,
    /// The waypoint of the first epoch, in place of `from`.
    pub waypoint: Option<Waypoint>,
}

/// For `GET /v1/validators`.
#[derive(Debug, Default, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(utoipa::IntoParams), into_params(parameter_in = Query))]
pub struct ValidatorsQuery {
    /// Whether each validator has `connected`, `version`, `features` and `wait_ms`. It is true by default, except for
    /// a request with no header but `Host`.
    pub status: Option<bool>,
}
