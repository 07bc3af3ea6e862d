//! `/websocket`: every method, and subscriptions to events.
//!
//! A connection reads each height from the disk when its client is ready for it. So a slow client falls behind and
//! misses nothing, and no queue grows for it.

use std::sync::Arc;
use std::time::Duration;

use actix_web::HttpRequest;
use actix_web::web::{Data, Payload};
use actix_ws::{AggregatedMessage, AggregatedMessageStream, CloseCode, CloseReason, Closed, Item, Session};
use bytes::Bytes;
use serde_json::Value;
use sheaf_comet::EventQuery;
use sheaf_comet::arguments::Arguments;
use tokio::sync::OwnedSemaphorePermit;

use super::events::Happenings;
use super::{Envelope, Failure, MAX_BODY_BYTES, Reply, RpcCall, done};
use crate::api::access::Visitor;
use crate::api::error::{ApiError, Code};
use crate::api::lobby::Lobby;
use crate::api::log::SMALL_ANSWER_BYTES;
use crate::api::{Answer, Api};

const MAX_SUBSCRIPTIONS: usize = 16;
/// Every event repeats its subscription's id.
const MAX_ID_BYTES: usize = 256;
/// Writing is how a client that has vanished is noticed.
const PING_INTERVAL: Duration = Duration::from_secs(27);

struct Subscription {
    /// Each event bears the id of the request that subscribed.
    id: Value,
    text: String,
    query: EventQuery,
    /// It hears of the heights after this one.
    since: u64,
}

/// The sending half of a connection.
struct Outlet {
    session: Session,
    turn: Option<OwnedSemaphorePermit>,
}

struct Client {
    api: Data<Api>,
    visitor: Option<Arc<Visitor>>,
    outlet: Outlet,
    subscriptions: Vec<Subscription>,
    /// Subscribers have heard of every height up to this one.
    told: u64,
}

pub(in crate::api) async fn open(
    api: Data<Api>,
    lobby: Data<Lobby>,
    request: HttpRequest,
    body: Payload,
) -> Answer {
    lobby.access.check_origin(&request)?;
    let visitor = request.conn_data::<Arc<Visitor>>().cloned();
    let seat = api.sockets.clone().try_acquire_owned().map_err(|_| {
        ApiError::new(Code::Busy, format!("max_subscription_clients {} reached", crate::api::MAX_SOCKETS))
    })?;
    let (response, session, messages) = actix_ws::handle(&request, body)
        .map_err(|error| ApiError::new(Code::BadRequest, format!("this route is a WebSocket: {error}")))?;
    let messages = messages
        .max_frame_size(MAX_BODY_BYTES)
        .aggregate_continuations()
        .max_continuation_size(MAX_BODY_BYTES);
    actix_web::rt::spawn(async move {
        let (_seat, mut client) = (
            seat,
            Client {
                api,
                visitor,
                outlet: Outlet { session, turn: None },
                subscriptions: Vec::new(),
                told: 0,
            },
        );
        if let Ok(reason) = client.serve(messages).await {
            let _ = client.outlet.session.close(reason).await;
        }
    });
    Ok(response)
}

impl Client {
    /// Returns the reason to close with, which is the client's own if it has given one.
    async fn serve(&mut self, mut messages: AggregatedMessageStream) -> Result<Option<CloseReason>, Closed> {
        let (api, start) = (self.api.clone(), tokio::time::Instant::now() + PING_INTERVAL);
        let mut pings = tokio::time::interval_at(start, PING_INTERVAL);
        loop {
            self.outlet.rest();
            tokio::select! {
                message = messages.recv() => match message {
                    Some(Ok(AggregatedMessage::Text(text))) => self.on_request(text.as_bytes()).await?,
                    Some(Ok(AggregatedMessage::Binary(bytes))) => self.on_request(&bytes).await?,
                    Some(Ok(AggregatedMessage::Ping(bytes))) => self.outlet.session.pong(&bytes).await?,
                    Some(Ok(AggregatedMessage::Pong(_))) => {}
                    Some(Ok(AggregatedMessage::Close(reason))) => return Ok(reason),
                    Some(Err(error)) => return Ok(Some((CloseCode::Protocol, error.to_string()).into())),
                    None => return Ok(None),
                },
                () = api.until_height_after(self.told), if !self.subscriptions.is_empty() => self.tell_next().await?,
                _ = pings.tick() => self.outlet.session.ping(b"").await?,
            }
        }
    }

    async fn on_request(&mut self, text: &[u8]) -> Result<(), Closed> {
        let (id, reply) = match serde_json::from_slice::<RpcCall>(text) {
            Ok(call) if call.id.is_some_and(|id| id.get().len() > MAX_ID_BYTES) => {
                (Value::Null, Err(Failure::invalid_request(format!("an id may have {MAX_ID_BYTES} bytes"))))
            }
            Ok(call) => (call.id(), self.answer(&call).await),
            Err(error) => (Value::Null, Err(Failure::unparsed(error))),
        };
        self.outlet.send(&self.api, id, reply).await
    }

    async fn answer(&mut self, call: &RpcCall<'_>) -> Reply {
        if let Some(visitor) = &self.visitor {
            visitor.admit_request()?;
        }
        let query = || {
            Ok::<String, Failure>(
                Arguments::of_json(&call.method, &["query"], call.params)?.parsed("query", "text")?,
            )
        };
        let before = self.subscriptions.len();
        match &call.method[..] {
            "subscribe" => return self.subscribe(call.id(), query()?),
            "unsubscribe" => query().map(|text| self.subscriptions.retain(|each| each.text != text))?,
            "unsubscribe_all" => self.subscriptions.clear(),
            _ => return call.answer(&self.api).await,
        }
        if self.subscriptions.len() < before {
            done()
        } else {
            Err(Failure::refused("subscription not found"))
        }
    }

    fn subscribe(&mut self, id: Value, text: String) -> Reply {
        if self.subscriptions.len() >= MAX_SUBSCRIPTIONS {
            return Err(Failure::refused(format!(
                "max_subscriptions_per_client {MAX_SUBSCRIPTIONS} reached"
            )));
        }
        if self.subscriptions.iter().any(|each| each.text == text) {
            return Err(Failure::refused("already subscribed"));
        }
        let (query, since) = (text.parse().map_err(Failure::refused)?, self.api.height());
        if self.subscriptions.is_empty() {
            self.told = since;
        }
        self.subscriptions.push(Subscription { id, text, query, since });
        done()
    }

    async fn tell_next(&mut self) -> Result<(), Closed> {
        // The chain's first height may be any number.
        let height = (self.told + 1).max(self.api.comet_genesis.initial_height);
        self.told = height;
        let happenings = match self.api.read_blocks(move |blocks| Happenings::at(height, blocks)).await {
            Ok(happenings) => happenings,
            Err(Failure { data, .. }) => return self.cancel_all(&data).await,
        };
        if let Err(Failure { data, .. }) = self.outlet.make_room(&self.api, happenings.size()).await {
            return self.cancel_all(&data).await;
        }
        for happening in happenings.all() {
            for Subscription { id, text, query, .. } in
                self.subscriptions.iter().filter(|each| each.since < height)
            {
                if let Some(notice) = happenings.notice(happening, query, text) {
                    self.outlet.send(&self.api, id.clone(), notice).await?;
                }
            }
        }
        Ok(())
    }

    /// A client must know that it has missed a height.
    async fn cancel_all(&mut self, reason: &str) -> Result<(), Closed> {
        for Subscription { id, .. } in std::mem::take(&mut self.subscriptions) {
            let data = format!("subscription was canceled (reason: {reason})");
            self.outlet
                .send(&self.api, id, Err(Failure { code: -32000, message: "Server error", data }))
                .await?;
        }
        Ok(())
    }
}

impl Outlet {
    /// Waits for the right to hold `size` bytes, unless they are few. It is kept until [`Outlet::rest`].
    async fn make_room(&mut self, api: &Api, size: usize) -> Result<(), Failure> {
        if size > SMALL_ANSWER_BYTES && self.turn.is_none() {
            self.turn = Some(api.page_turn().await?);
        }
        Ok(())
    }

    /// The library queues a number of frames, whatever their size, so a large message goes in small ones.
    async fn send(&mut self, api: &Api, id: Value, mut reply: Reply) -> Result<(), Closed> {
        let size = reply.as_ref().map_or(0, |result| result.get().len());
        if let Err(failure) = self.make_room(api, size).await {
            reply = Err(failure);
        }
        let text = serde_json::to_string(&Envelope::new(id, reply)).map_err(|_| Closed)?;
        let last = (text.len() - 1) / SMALL_ANSWER_BYTES;
        if last == 0 {
            return self.session.text(text).await;
        }
        for (number, part) in
            text.as_bytes().chunks(SMALL_ANSWER_BYTES).map(Bytes::copy_from_slice).enumerate()
        {
            let frame = match number {
                0 => Item::FirstText(part),
                _ if number == last => Item::Last(part),
                _ => Item::Continue(part),
            };
            self.session.continuation(frame).await?;
        }
        Ok(())
    }

    fn rest(&mut self) {
        self.turn = None;
    }
}
