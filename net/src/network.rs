use std::{net::UdpSocket, sync::Arc};

use bytes::Bytes;
use parking_lot::RwLock;
use prometheus::Registry;
use tokio::sync::{Notify, watch};

use crate::{
    Channel, Driver, FrameLimits, NetError, Peer, PeerKey, PeerReport, Settings, credentials::Credentials,
    limits::Limits, metrics::Metrics, quic, reporting::Reporter, roster::Roster, shared::Shared,
};

/// The sending side of the transport. Clones share one set of connections.
///
/// Every method may be called from any thread, before or while the driver runs, and none waits for I/O.
#[derive(Clone)]
pub struct Network {
    shared: Arc<Shared>,
}

impl Network {
    /// Prepares the transport on a bound socket. Nothing is sent or received until the driver runs.
    pub fn new(
        socket: UdpSocket,
        settings: Settings,
        registry: &Registry,
    ) -> Result<(Self, Driver), NetError> {
        let credentials =
            Credentials::new(&settings.identity_seed, settings.protocol_version, settings.genesis_hash)?;
        let limits = Limits::new(settings.limits)?;
        quic::enlarge_buffers(&socket).map_err(NetError::Socket)?;

        let metrics = Metrics::register(registry).map_err(NetError::Metrics)?;
        let shared = Arc::new(Shared {
            roster: RwLock::new(Roster::new(credentials.identity.public_key, settings.max_guests)),
            roster_grew: Notify::new(),
            credentials: watch::Sender::new(credentials),
            profile: watch::Sender::default(),
            limits,
            reporter: Reporter::new(metrics.refusals.clone()),
            metrics,
            closing: Notify::new(),
        });
        let network = Self { shared: shared.clone() };
        network.set_peers(settings.peers);
        Ok((network, Driver { socket, wrapper: None, shared }))
    }

    /// Queues a frame without blocking. It is dropped, and counted, if the peer is not connected,
    /// its queue is full or the frame is over the channel's limit.
    pub fn send(&self, to: PeerKey, channel: Channel, bytes: Bytes) {
        let peer = self.shared.roster.read().get(&to);
        match peer {
            Some(peer) => peer.enqueue(channel, bytes, &self.shared.limits, &self.shared.metrics),
            None => self.shared.metrics.channel(channel).dropped_disconnected.inc(),
        }
    }

    /// Returns the listed peers and guests that are connected now, in ascending order.
    pub fn connected_peers(&self) -> Vec<PeerKey> {
        self.shared.roster.read().peers().filter(|peer| peer.is_connected()).map(|peer| peer.key).collect()
    }

    /// Returns what is known of a listed peer or a guest.
    pub fn report_on(&self, key: &PeerKey) -> PeerReport {
        let peer = self.shared.roster.read().get(key);
        peer.map(|peer| PeerReport { is_connected: peer.is_connected(), ..peer.report.lock().clone() })
            .unwrap_or_default()
    }

    /// Sets the line of printable ASCII in which this node tells its peers what it runs.
    pub fn set_profile(&self, profile: String) {
        self.shared
            .profile
            .send_if_modified(|current| std::mem::replace(current, profile.clone()) != profile);
    }

    /// Replaces the list. This node's own key is skipped, and of two entries for a key the first counts.
    ///
    /// No connection ends and no frame is lost: a guest that is now listed is promoted, and a peer
    /// that no longer is becomes a guest, even if there is no room for one.
    pub fn set_peers(&self, peers: Vec<Peer>) {
        self.shared.roster.write().set_list(peers, &self.shared.metrics);
        self.shared.roster_grew.notify_one();
    }

    /// Raises each channel's limit to the one given, up to 1 GiB, on every connection. None is lowered.
    pub fn raise_limits(&self, limits: FrameLimits) {
        self.shared.limits.raise(limits);
        self.shared.roster.read().peers().for_each(|peer| peer.received.allowance_changed());
    }

    /// Takes a new identity key: closes every connection and dials the listed peers again.
    /// Does nothing if the key is the current one.
    pub fn set_identity(&self, seed: [u8; 32]) -> Result<(), NetError> {
        let credentials = self.shared.credentials().with_seed(&seed)?;
        let key = credentials.identity.public_key;
        let mut roster = self.shared.roster.write();
        if key != roster.own_key() {
            self.shared.credentials.send_replace(credentials);
            roster.set_own_key(key, &self.shared.metrics);
            self.shared.roster_grew.notify_one();
        }
        Ok(())
    }

    /// Tells the peers that this node is leaving, and makes [`Driver::run`] return. Queued frames are lost.
    pub fn close(&self) {
        self.shared.closing.notify_one();
    }
}
