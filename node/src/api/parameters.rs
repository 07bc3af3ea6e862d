//! The methods and query parameters that each route takes, as the OpenAPI document has them. A parameter that was
//! ignored would pass for one that was obeyed, so any other is refused.

use actix_web::dev::ServiceRequest;
use actix_web::web::Query;
use utoipa::openapi::path::{Parameter, ParameterIn};
use utoipa::openapi::{PathItem, RefOr};

use super::error::{ApiError, Code};
use super::lobby::PROBES;
use super::openapi::DOCUMENT;

/// Returns the value of a route's `Allow` header.
pub(super) fn methods(pattern: &str) -> &'static str {
    // Only CometBFT's methods share a pattern, and each takes both.
    match documented(pattern).map(|item| (&item.get, &item.post)) {
        _ if PROBES.contains(&pattern) => "GET, HEAD",
        Some((Some(_), None)) => "GET",
        Some((None, Some(_))) => "POST",
        _ => "GET, POST",
    }
}

fn documented(pattern: &str) -> Option<&'static PathItem> {
    DOCUMENT.paths.paths.get(&pattern.replace(":.*", ""))
}

fn names(pattern: &str) -> Vec<&'static str> {
    let operation = documented(pattern).and_then(|item| item.get.as_ref().or(item.post.as_ref()));
    let parameters = operation.into_iter().flat_map(|operation| operation.parameters.iter().flatten());
    let name = |parameter: &'static RefOr<Parameter>| match parameter {
        RefOr::T(parameter) if parameter.parameter_in == ParameterIn::Query => Some(parameter.name.as_str()),
        _ => None,
    };
    parameters.filter_map(name).collect()
}

/// CometBFT's calls check their own.
pub(super) fn check(request: &ServiceRequest) -> Result<(), ApiError> {
    let has_any = !request.query_string().is_empty() && request.path().starts_with("/v1/");
    let Some(pattern) = has_any.then(|| request.match_pattern()).flatten() else { return Ok(()) };
    let given = Query::<Vec<(String, String)>>::from_query(request.query_string());
    let (given, known) = (given.map_err(|error| ApiError::new(Code::BadRequest, error))?, names(&pattern));
    // Browsers' scripts add `_` to get past a cache.
    let Some((unknown, _)) = given.iter().find(|(name, _)| name != "_" && !known.contains(&name.as_str()))
    else {
        return Ok(());
    };
    let takes = if known.is_empty() { "none".to_owned() } else { format!("`{}`", known.join("`, `")) };
    Err(ApiError::new(
        Code::BadRequest,
        format!("unknown parameter `{}`; this route takes {takes}", unknown.escape_debug()),
    ))
}
