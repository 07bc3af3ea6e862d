//! Logs what happens to connections. Others decide how often there is cause, so lines are rationed.

use std::{
    collections::HashMap,
    net::SocketAddr,
    time::{Duration, Instant},
};

use parking_lot::Mutex;
use prometheus::IntCounterVec;
use tracing::{info, warn};

use crate::{peer_state::PeerState, refusal::Failure};

const LOG_INTERVAL: Duration = Duration::from_secs(10);

/// Lets one log line through in each interval.
#[derive(Default)]
pub(crate) struct Throttle(Mutex<Option<Instant>>);

impl Throttle {
    pub fn allows(&self) -> bool {
        let mut last = self.0.lock();
        let due = last.is_none_or(|at| at.elapsed() >= LOG_INTERVAL);
        if due {
            *last = Some(Instant::now());
        }
        due
    }
}

/// One throttle for each reason, so that a frequent reason does not hide a rare one.
#[derive(Default)]
pub(crate) struct RefusalThrottles(Mutex<HashMap<&'static str, Throttle>>);

impl RefusalThrottles {
    fn allows(&self, reason: &'static str) -> bool {
        self.0.lock().entry(reason).or_default().allows()
    }
}

/// Guests share their throttles, as keys and addresses are countless.
pub(crate) struct Reporter {
    refusals: IntCounterVec,
    guest_refusals: RefusalThrottles,
    guest_arrivals: Throttle,
    guest_departures: Throttle,
}

impl Reporter {
    pub fn new(refusals: IntCounterVec) -> Self {
        Self {
            refusals,
            guest_refusals: RefusalThrottles::default(),
            guest_arrivals: Throttle::default(),
            guest_departures: Throttle::default(),
        }
    }

    pub fn connected(&self, peer: &PeerState, address: SocketAddr) {
        if let Some(name) = listed_name(peer) {
            info!(peer = %name, %address, "connected");
        } else if self.guest_arrivals.allows() {
            info!(key = %hex::encode(peer.key), %address, "guest connected");
        }
    }

    pub fn disconnected(&self, peer: &PeerState, failure: &Failure) {
        if let Some(name) = listed_name(peer) {
            info!(peer = %name, "disconnected: {}", failure.detail);
        } else if self.guest_departures.allows() {
            info!(key = %hex::encode(peer.key), "guest disconnected: {}", failure.detail);
        }
    }

    /// Counts and logs a failure if it is a refusal, by either end.
    pub fn refusal(&self, peer: Option<&PeerState>, address: impl std::fmt::Display, failure: &Failure) {
        let Some(reason) = failure.cause.refusal_label() else { return };
        match peer.and_then(|peer| Some((peer, listed_name(peer)?))) {
            Some((peer, name)) if peer.refusals.allows(reason) => {
                warn!(peer = %name, %address, "connection refused: {}", failure.detail);
            }
            None if self.guest_refusals.allows(reason) => {
                info!(%address, "guest connection refused: {}", failure.detail);
            }
            _ => {}
        }
        self.refusals.with_label_values(&[reason]).inc();
    }
}

fn listed_name(peer: &PeerState) -> Option<String> {
    peer.listing().as_ref().map(|listed| listed.name.clone())
}
