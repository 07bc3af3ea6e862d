//! The methods and query parameters that each route takes. A parameter that was ignored would pass for one that was
//! obeyed, so any other is refused.

use actix_web::dev::ServiceRequest;
use actix_web::web::Query;

use super::error::{ApiError, Code};

/// Returns the value of a route's `Allow` header.
pub(super) fn methods(pattern: &str) -> &'static str {
    match pattern {
        "/v1/tx" | "/v1/txs" | "/v1/system-tx" => "POST",
        "/healthz" | "/readyz" => "GET, HEAD",
        "/" => "GET, POST",
        _ if pattern.starts_with("/{method:") => "GET, POST",
        _ => "GET",
    }
}

fn names(pattern: &str) -> &'static [&'static str] {
    match pattern {
        "/v1/tx" | "/v1/txs" => &["wait", "timeout"],
        "/v1/log" => &["from", "limit", "payloads"],
        "/v1/stream" => &["from", "payloads"],
        "/v1/kv/{key:.*}" => &["path", "height"],
        "/v1/slots" => &["limit"],
        "/v1/epoch-proof" => &["from", "waypoint"],
        "/v1/validators" => &["status"],
        _ => &[],
    }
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
