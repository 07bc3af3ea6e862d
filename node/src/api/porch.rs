//! What holds for every request, even for a browser's preflight request, which CORS answers before the lobby sees it.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use actix_web::HttpMessage;
use actix_web::body::MessageBody;
use actix_web::dev::{Payload, ServiceRequest, ServiceResponse};
use actix_web::http::ConnectionType;
use actix_web::http::header::TRANSFER_ENCODING;
use actix_web::middleware::Next;
use actix_web::web::Data;
use futures_util::{StreamExt, stream};

use super::connection::Overflow;
use super::lobby::Lobby;

/// The body of a connection's last chunked request.
///
/// If nothing holds such a body, the HTTP library waits for its end with no time limit. If something does, the library
/// closes the connection after the answer, as it does for any other body that was not read.
#[derive(Default)]
pub(super) struct ChunkedBody(Cell<Option<Rc<RefCell<Payload>>>>);

pub(super) async fn pass(
    lobby: Data<Lobby>,
    mut request: ServiceRequest,
    next: Next<impl MessageBody + 'static>,
) -> actix_web::Result<ServiceResponse> {
    if request.headers().contains_key(TRANSFER_ENCODING) {
        hold_body(&mut request);
    }
    let is_overflow = request.conn_data::<Overflow>().is_some();
    let mut response = match lobby.access.check_preflight(&request) {
        Ok(()) => next.call(request).await?.map_into_boxed_body(),
        Err(refusal) => request.error_response(refusal),
    };
    if is_overflow {
        response.response_mut().head_mut().set_connection_type(ConnectionType::Close);
    }
    Ok(response)
}

fn hold_body(request: &mut ServiceRequest) {
    let body = Rc::new(RefCell::new(request.take_payload()));
    if let Some(ChunkedBody(held)) = request.conn_data() {
        held.set(Some(body.clone()));
    }
    let chunks = stream::poll_fn(move |context| body.borrow_mut().poll_next_unpin(context));
    request.set_payload(chunks.boxed_local().into());
}
