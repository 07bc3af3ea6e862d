//! What every request passes first. Probes go straight through, and the rest need a seat and a running engine.

use std::rc::Rc;
use std::time::Duration;

use actix_web::body::MessageBody;
use actix_web::dev::{Extensions, ServiceRequest, ServiceResponse};
use actix_web::http::ConnectionType;
use actix_web::middleware::Next;
use actix_web::web::Data;
use tokio::sync::watch;

use super::error::{ApiError, Code};
use super::{Api, parameters};
use crate::monitor::Monitor;

const PROBES: [&str; 3] = ["/healthz", "/readyz", "/metrics"];
/// Most starts take less than this, and their first clients then see no error.
const START_PATIENCE: Duration = Duration::from_secs(3);

pub(super) struct Lobby {
    pub monitor: Monitor,
    /// This is `None` until an engine has started.
    pub api: watch::Sender<Option<Data<Api>>>,
    /// How many requests have yet to get the head of their answer.
    pub under_way: watch::Sender<usize>,
}

/// Marks a connection that came when clients had all the places.
pub(super) struct Overflow;

struct UnderWay<'a>(&'a watch::Sender<usize>);

impl Lobby {
    pub fn new(monitor: Monitor) -> Self {
        Self { monitor, api: watch::Sender::default(), under_way: watch::Sender::default() }
    }

    async fn enter(&self, request: &ServiceRequest) -> Result<Data<Api>, ApiError> {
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
            .ok_or_else(|| ApiError::not_ready(self.monitor.problem()))
    }
}

pub(super) async fn admit(
    lobby: Data<Lobby>,
    mut request: ServiceRequest,
    next: Next<impl MessageBody + 'static>,
) -> actix_web::Result<ServiceResponse> {
    let is_overflow = request.conn_data::<Overflow>().is_some();
    lobby.under_way.send_modify(|count| *count += 1);
    let _under_way = UnderWay(&lobby.under_way);
    let entered =
        if PROBES.contains(&request.path()) { Ok(None) } else { lobby.enter(&request).await.map(Some) };
    let mut response = match entered {
        Err(refusal) => request.error_response(refusal),
        Ok(api) => {
            let mut data = Extensions::new();
            api.map(|api| data.insert(api));
            request.add_data_container(Rc::new(data));
            next.call(request).await?.map_into_boxed_body()
        }
    };
    if is_overflow {
        response.response_mut().head_mut().set_connection_type(ConnectionType::Close);
    }
    Ok(response)
}

impl Drop for UnderWay<'_> {
    fn drop(&mut self) {
        self.0.send_modify(|count| *count -= 1);
    }
}
