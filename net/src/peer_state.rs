use std::{sync::Arc, time::Instant};

use bytes::Bytes;
use parking_lot::Mutex;
use tokio::sync::{
    mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel},
    watch,
};

use crate::{
    Channel, Peer, PeerKey, Permit,
    budget::Budget,
    host::Host,
    limits::{Limits, Role},
    metrics::Metrics,
    reporting::RefusalThrottles,
};

/// A frame that waits for its stream.
pub(crate) struct Queued {
    pub bytes: Bytes,
    _permit: Permit,
}

/// What operators may want to know of a peer.
#[derive(Clone, Debug, Default)]
pub struct PeerReport {
    pub is_connected: bool,
    /// What it last said that it runs. A node of the first release has an empty profile.
    pub profile: Option<String>,
    /// Why a connection was last refused by either end, unless one has worked since.
    pub refusal: Option<String>,
    /// When it last turned this node away, for another with the same identity key.
    pub preferred_twin_at: Option<Instant>,
}

/// What is kept about a listed peer or a guest, from one connection or role to the next.
pub(crate) struct PeerState {
    pub key: PeerKey,
    /// As a guest, the peer takes one of this host's places. It has no host until it first connects.
    pub host: Mutex<Option<Host>>,
    pub refusals: RefusalThrottles,
    pub report: Mutex<PeerReport>,
    pub received: Arc<Budget>,
    unsent: Arc<Budget>,
    /// A guest has no listing. It changes only under the lock on `queues`, which keeps the gauges exact.
    listing: watch::Sender<Option<Peer>>,
    /// A guest that has lost its place to another host's is disconnected, and then forgotten.
    pub is_displaced: watch::Sender<bool>,
    /// The queues exist while the peer is connected, and `unsent` bounds them.
    queues: Mutex<Option<[UnboundedSender<Queued>; 3]>>,
}

impl PeerState {
    /// Makes a guest that is not connected yet.
    pub fn new(key: PeerKey, host: Option<Host>, inherited: Option<Arc<Budget>>, metrics: &Metrics) -> Self {
        let fresh = || Budget::new(|channel| metrics.channel(channel).received.depth.clone());
        Self {
            key,
            host: Mutex::new(host),
            refusals: RefusalThrottles::default(),
            report: Mutex::default(),
            received: inherited.unwrap_or_else(fresh),
            unsent: Budget::new(|channel| metrics.channel(channel).sent.depth.clone()),
            listing: watch::Sender::new(None),
            is_displaced: watch::Sender::new(false),
            queues: Mutex::new(None),
        }
    }

    pub fn listing(&self) -> watch::Ref<'_, Option<Peer>> {
        self.listing.borrow()
    }

    pub fn watch_listing(&self) -> watch::Receiver<Option<Peer>> {
        self.listing.subscribe()
    }

    pub fn role(&self) -> Role {
        if self.listing().is_some() { Role::Listed } else { Role::Guest }
    }

    pub fn set_listing(&self, listing: Option<&Peer>, metrics: &Metrics) {
        let queues = self.queues.lock();
        if self.listing().as_ref() == listing {
            return;
        }
        self.is_displaced.send_replace(false);
        let former_role = self.role();
        self.listing.send_replace(listing.cloned());
        if queues.is_some() && former_role != self.role() {
            metrics.connected(former_role).dec();
            metrics.connected(self.role()).inc();
        }
        self.received.allowance_changed();
    }

    pub fn is_connected(&self) -> bool {
        self.queues.lock().is_some()
    }

    /// Marks the peer connected, with empty queues.
    pub fn open_queues(&self, metrics: &Metrics) -> [UnboundedReceiver<Queued>; 3] {
        let [votes, shreds, sync] = Channel::ALL.map(|_| unbounded_channel());
        let mut queues = self.queues.lock();
        if queues.replace([votes.0, shreds.0, sync.0]).is_none() {
            metrics.connected(self.role()).inc();
        }
        [votes.1, shreds.1, sync.1]
    }

    pub fn close_queues(&self, metrics: &Metrics) {
        let mut queues = self.queues.lock();
        if queues.take().is_some() {
            metrics.connected(self.role()).dec();
        }
    }

    pub fn enqueue(&self, channel: Channel, bytes: Bytes, limits: &Limits, metrics: &Metrics) {
        let metrics = metrics.channel(channel);
        if bytes.len() > limits.max_frame(channel) {
            return metrics.dropped_oversized.inc();
        }
        let allowance = limits.for_sending(channel, self.role());
        let Some(permit) = self.unsent.try_reserve(channel, bytes.len(), allowance) else {
            return metrics.dropped_full.inc();
        };
        // The queue is cloned so that the lock is not held while sending wakes the driver's thread.
        let queue = self.queues.lock().as_ref().map(|queues| queues[channel.index()].clone());
        if queue.is_none_or(|queue| queue.send(Queued { bytes, _permit: permit }).is_err()) {
            metrics.dropped_disconnected.inc();
        }
    }
}
