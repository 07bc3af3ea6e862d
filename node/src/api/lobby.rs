//! What a request passes before its route. Probes go straight through. The rest must be within their client's limits and
//! have the token, and all but `/metrics` need a seat and a running engine too.

use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use actix_web::HttpMessage;
use actix_web::body::MessageBody;
use actix_web::dev::{Extensions, ServiceRequest, ServiceResponse};
use actix_web::http::header::CONTENT_LENGTH;
use actix_web::middleware::Next;
use actix_web::web::Data;
use tokio::sync::watch;

use super::access::Access;
use super::connection::Overflow;
use super::error::{ApiError, Code};
use super::{Api, body, parameters};
use crate::monitor::Monitor;

pub(super) const PROBES: [&str; 2] = ["/healthz", "/readyz"];
/// Most starts take less than this, and their first clients then see no error.
const START_PATIENCE: Duration = Duration::from_secs(3);

pub(super) struct Lobby {
    pub monitor: Monitor,
    pub access: Arc<Access>,
    /// This is `None` until an engine has started.
    pub api: watch::Sender<Option<Data<Api>>>,
    /// How many requests have yet to get the head of their answer.
    pub under_way: watch::Sender<usize>,
}

struct UnderWay<'a>(&'a watch::Sender<usize>);

impl Lobby {
    pub fn new(monitor: Monitor, access: Arc<Access>) -> Self {
        Self { monitor, access, api: watch::Sender::default(), under_way: watch::Sender::default() }
    }

    /// Returns `None` for a route that needs no engine.
    async fn enter(&self, request: &mut ServiceRequest) -> Result<Option<Data<Api>>, ApiError> {
        if PROBES.contains(&request.path()) {
            return Ok(None);
        }
        self.access.check(request)?;
        if request.path() == "/metrics" {
            return Ok(None);
        }
        if request.conn_data::<Overflow>().is_some() {
            return Err(ApiError::new(
                Code::Busy,
                "this node has all the connections that it takes; try again shortly",
            ));
        }
        parameters::check(request)?;
        let mut api = self.api.subscribe();
        let started = tokio::time::timeout(START_PATIENCE, api.wait_for(Option::is_some)).await;
        started
            .ok()
            .and_then(|api| api.ok()?.clone())
            .map(Some)
            .ok_or_else(|| ApiError::not_ready(self.monitor.problem()))
    }
}

pub(super) async fn admit(
    lobby: Data<Lobby>,
    mut request: ServiceRequest,
    next: Next<impl MessageBody + 'static>,
) -> actix_web::Result<ServiceResponse> {
    lobby.under_way.send_modify(|count| *count += 1);
    let _under_way = UnderWay(&lobby.under_way);
    Ok(match lobby.enter(&mut request).await {
        Err(refusal) => {
            // A body without a length may never end, and a connection without a seat must not be held for long.
            if request.headers().contains_key(CONTENT_LENGTH) && request.conn_data::<Overflow>().is_none() {
                body::discard::<0>(request.take_payload()).await;
            }
            request.error_response(refusal)
        }
        Ok(api) => {
            let mut data = Extensions::new();
            api.map(|api| data.insert(api));
            request.add_data_container(Rc::new(data));
            next.call(request).await?.map_into_boxed_body()
        }
    })
}

impl Drop for UnderWay<'_> {
    fn drop(&mut self) {
        self.0.send_modify(|count| *count -= 1);
    }
}
