use std::{collections::BTreeMap, net::UdpSocket, sync::Arc};

use bytes::Bytes;
use parking_lot::Mutex;
use prometheus::Registry;
use tokio::sync::{
    Notify,
    mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel},
};

use crate::{
    Channel, Driver, FrameLimits, NetError, Peer, PeerId, Permit, Settings, budget::Budget,
    handshake::Greeting, metrics::Metrics, quic, refusal::Throttle, tls::Identity,
};

/// The sending side of the transport. Clones share one set of connections.
#[derive(Clone)]
pub struct Network {
    shared: Arc<Shared>,
}

pub(crate) struct Shared {
    pub peers: BTreeMap<PeerId, Arc<PeerState>>,
    pub greeting: Greeting,
    pub metrics: Metrics,
    pub closing: Notify,
}

impl Network {
    /// Prepares the transport on a bound socket. Nothing is sent or received until the driver runs.
    pub fn new(
        socket: UdpSocket,
        settings: Settings,
        registry: &Registry,
    ) -> Result<(Self, Driver), NetError> {
        let identity = Identity::from_seed(&settings.identity_seed)?;
        settings.validate(identity.public_key)?;
        quic::enlarge_buffers(&socket).map_err(NetError::Socket)?;

        let metrics = Metrics::register(registry).map_err(NetError::Metrics)?;
        let state =
            |peer: &Peer| Arc::new(PeerState::new(peer.clone(), &identity, &settings.limits, &metrics));
        let peers = settings.peers.iter().map(|peer| (peer.id, state(peer))).collect();
        let greeting = Greeting {
            protocol_version: settings.protocol_version,
            genesis_hash: settings.genesis_hash,
            incarnation: identity.random()?,
        };
        let shared = Arc::new(Shared { peers, greeting, metrics, closing: Notify::new() });
        let server = quic::server_config(&identity, &settings.peers)?;
        Ok((Self { shared: shared.clone() }, Driver { socket, wrapper: None, identity, server, shared }))
    }

    /// Queues a frame without blocking. It is dropped, and counted, if the peer is not connected,
    /// its queue is full or the frame is over the channel's limit.
    pub fn send(&self, to: PeerId, channel: Channel, bytes: Bytes) {
        match self.shared.peers.get(&to) {
            Some(peer) => peer.enqueue(channel, bytes, &self.shared.metrics),
            None => self.shared.metrics.channel(channel).dropped_disconnected.inc(),
        }
    }

    /// Sends a frame to every peer. They share the bytes.
    pub fn broadcast(&self, channel: Channel, bytes: Bytes) {
        for peer in self.shared.peers.values() {
            peer.enqueue(channel, bytes.clone(), &self.shared.metrics);
        }
    }

    /// The peers connected now, in ascending order.
    pub fn connected_peers(&self) -> Vec<PeerId> {
        self.shared.peers.iter().filter(|(_, peer)| peer.queues.lock().is_some()).map(|(id, _)| *id).collect()
    }

    /// Tells the peers that this node is leaving, and makes [`Driver::run`] return. Queued frames are lost.
    pub fn close(&self) {
        self.shared.closing.notify_one();
    }
}

/// A frame that waits for its stream.
pub(crate) struct Queued {
    pub bytes: Bytes,
    _permit: Permit,
}

/// What is kept about a peer from one connection to the next.
pub(crate) struct PeerState {
    pub info: Peer,
    /// Whether this end is the pair's chooser.
    pub we_choose: bool,
    pub refusals: Throttle,
    pub receive_budgets: [Budget; 3],
    send_budgets: [Budget; 3],
    /// Present while connected. The send budgets are what bounds these.
    queues: Mutex<Option<[UnboundedSender<Queued>; 3]>>,
}

impl PeerState {
    fn new(info: Peer, identity: &Identity, limits: &FrameLimits, metrics: &Metrics) -> Self {
        let receiving =
            |channel| Budget::for_receiving(channel, limits, metrics.channel(channel).received.depth.clone());
        let sending =
            |channel| Budget::for_sending(channel, limits, metrics.channel(channel).sent.depth.clone());
        Self {
            we_choose: identity.public_key < info.identity_key,
            info,
            refusals: Throttle::default(),
            receive_budgets: Channel::ALL.map(receiving),
            send_budgets: Channel::ALL.map(sending),
            queues: Mutex::new(None),
        }
    }

    /// Marks the peer connected, with empty queues.
    pub fn open_queues(&self, metrics: &Metrics) -> [UnboundedReceiver<Queued>; 3] {
        let [votes, shreds, sync] = Channel::ALL.map(|_| unbounded_channel());
        if self.queues.lock().replace([votes.0, shreds.0, sync.0]).is_none() {
            metrics.peers.inc();
        }
        [votes.1, shreds.1, sync.1]
    }

    pub fn close_queues(&self, metrics: &Metrics) {
        if self.queues.lock().take().is_some() {
            metrics.peers.dec();
        }
    }

    fn enqueue(&self, channel: Channel, bytes: Bytes, metrics: &Metrics) {
        let (metrics, budget) = (metrics.channel(channel), &self.send_budgets[channel.index()]);
        if bytes.len() > budget.max_frame() {
            return metrics.dropped_oversized.inc();
        }
        let Some(permit) = budget.try_reserve(bytes.len()) else {
            return metrics.dropped_full.inc();
        };
        // Cloned so that the lock is not held while sending wakes the driver's thread.
        let queue = self.queues.lock().as_ref().map(|queues| queues[channel.index()].clone());
        if queue.is_none_or(|queue| queue.send(Queued { bytes, _permit: permit }).is_err()) {
            metrics.dropped_disconnected.inc();
        }
    }
}
