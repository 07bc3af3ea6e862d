//! Keeps other web pages out. A browser lets any page send requests to loopback.

use std::net::SocketAddr;

use actix_web::body::MessageBody;
use actix_web::dev::{ServiceRequest, ServiceResponse};
use actix_web::error::ErrorForbidden;
use actix_web::http::{Method, header};
use actix_web::middleware::Next;

/// Another origin may send it only after a preflight, which is never granted.
const PROOF_HEADER: &str = "x-sheaf-dashboard";

pub async fn own_page_only(
    request: ServiceRequest,
    next: Next<impl MessageBody>,
) -> actix_web::Result<ServiceResponse<impl MessageBody>> {
    let value = |name| request.headers().get(name).map(|value| value.to_str().unwrap_or_default());
    let host = value(header::HOST).unwrap_or_default();
    // A page can point a name of its own at loopback. Any port will do, so that a tunnel works.
    let name = host.rsplit_once(':').map_or(host, |(name, _)| name);
    if name != "localhost" && !host.parse().is_ok_and(|address: SocketAddr| address.ip().is_loopback()) {
        return Err(ErrorForbidden("the dashboard answers only as localhost"));
    }
    let is_own = value(header::ORIGIN).is_none_or(|origin| origin == format!("http://{host}"));
    if !is_own || request.method() != Method::GET && !request.headers().contains_key(PROOF_HEADER) {
        return Err(ErrorForbidden("only the dashboard's own page may do this"));
    }
    next.call(request).await
}
