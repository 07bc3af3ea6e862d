//! Logs what happens to connections. Others decide how often there is cause, so lines are rationed.

use std::{
    collections::HashMap,
    net::SocketAddr,
    time::{Duration, Instant},
};

use parking_lot::Mutex;
use prometheus::IntCounterVec;
use tracing::{info, warn};

use crate::{
    peer_state::{PeerReport, PeerState},
    refusal::{Cause, Failure},
};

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

    /// Takes a peer's profile, which also shows that it has accepted this node.
    pub fn profile(&self, peer: &PeerState, profile: String) {
        let report = PeerReport { profile: Some(profile.clone()), ..PeerReport::default() };
        let is_news = std::mem::replace(&mut *peer.report.lock(), report).profile.as_ref() != Some(&profile);
        if let Some(name) = listed_name(peer).filter(|_| is_news && peer.refusals.allows("profile")) {
            let version: String = profile.chars().take_while(|letter| *letter != ' ').take(32).collect();
            info!(peer = %name, "it runs {}", if version.is_empty() { "the first release" } else { &version });
        }
    }

    /// Counts and logs that a second node with a peer's key has been turned away.
    pub fn twin(&self, peer: &PeerState, kept: SocketAddr, refused: SocketAddr) {
        match listed_name(peer) {
            Some(name) if peer.refusals.allows("twin") => {
                warn!(peer = %name, %kept, %refused, "two running nodes have this peer's identity key; the later one is refused");
            }
            None if self.guest_refusals.allows("twin") => {
                info!(%kept, %refused, "two guests have one identity key")
            }
            _ => {}
        }
        self.refusals.with_label_values(&["duplicate"]).inc();
    }

    /// Counts and logs a failure if it is a refusal, by either end.
    pub fn refusal(&self, peer: Option<&PeerState>, address: impl std::fmt::Display, failure: &Failure) {
        let Some(reason) = failure.cause.refusal_label() else { return };
        if let Some(mut report) = peer.map(|peer| peer.report.lock()) {
            report.refusal = Some(failure.detail.clone());
            report.preferred_twin_at = (failure.cause == Cause::Duplicate).then(Instant::now);
        }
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
