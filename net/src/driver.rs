use std::{collections::HashMap, net::UdpSocket, sync::Arc, time::Duration};

use quinn::{AsyncUdpSocket, Endpoint, Incoming, Runtime, ServerConfig, TokioRuntime, VarInt};
use tokio::{sync::mpsc, task::JoinSet, time::timeout};

use crate::{
    Inbox, NetError,
    handshake::{Greeted, HANDSHAKE_TIMEOUT},
    link::Link,
    network::{PeerState, Shared},
    quic,
    refusal::Throttle,
    tls::{self, Identity},
};

/// Strangers who take every place cannot shut a peer out, as this node dials it too.
const MAX_HANDSHAKES: usize = 128;
/// Beyond this many, a caller must first show that it receives at the address it claims.
const MAX_UNPROVEN_HANDSHAKES: usize = 16;
const MAX_CONNECTIONS_AWAITING_LINK: usize = 4;
const FAREWELL_TIMEOUT: Duration = Duration::from_millis(100);

/// Puts something between QUIC and the UDP socket, as a test bed does to delay or lose packets.
pub type SocketWrapper = Box<dyn FnOnce(Arc<dyn AsyncUdpSocket>) -> Arc<dyn AsyncUdpSocket> + Send>;

/// The transport's I/O: listens, dials and moves frames.
pub struct Driver {
    pub(crate) socket: UdpSocket,
    pub(crate) wrapper: Option<SocketWrapper>,
    pub(crate) identity: Identity,
    pub(crate) server: ServerConfig,
    pub(crate) shared: Arc<Shared>,
}

impl Driver {
    /// Has `wrapper` called on the socket before anything is sent.
    pub fn wrap_socket(&mut self, wrapper: SocketWrapper) {
        self.wrapper = Some(wrapper);
    }

    /// Runs until [`Network::close`](crate::Network::close), on a tokio runtime with I/O and timers.
    pub async fn run(self, inbox: Arc<dyn Inbox>) -> Result<(), NetError> {
        let Self { socket, wrapper, identity, server, shared } = self;
        let (config, runtime) = (quic::endpoint_config()?, Arc::new(TokioRuntime));
        let mut socket = runtime.wrap_udp_socket(socket).map_err(NetError::Socket)?;
        if let Some(wrap) = wrapper {
            socket = wrap(socket);
        }
        let endpoint = Endpoint::new_with_abstract_socket(config, Some(server), socket, runtime)
            .map_err(NetError::Socket)?;

        let mut links = JoinSet::new();
        let mut routes = HashMap::new();
        for peer in shared.peers.values() {
            let (route, accepted) = mpsc::channel(MAX_CONNECTIONS_AWAITING_LINK);
            routes.insert(peer.info.identity_key, (peer.clone(), route));
            let link = Link {
                shared: shared.clone(),
                peer: peer.clone(),
                endpoint: endpoint.clone(),
                client: quic::client_config(&identity, &peer.info)?,
                inbox: inbox.clone(),
            };
            links.spawn(link.run(accepted));
        }
        let listener = Arc::new(Listener { shared: shared.clone(), routes, strangers: Throttle::default() });

        let outcome = tokio::select! {
            () = shared.closing.notified() => Ok(()),
            () = listener.run(&endpoint) => Err(NetError::Stopped("the UDP socket failed".into())),
            Some(Err(panic)) = links.join_next() => Err(NetError::Stopped(panic.to_string())),
        };
        links.abort_all();
        endpoint.close(VarInt::from_u32(0), b"the node is shutting down");
        links.shutdown().await;
        for peer in shared.peers.values() {
            peer.close_queues(&shared.metrics);
        }
        // The notice leaves at once; a peer that misses it times out.
        let _ = timeout(FAREWELL_TIMEOUT, endpoint.wait_idle()).await;
        outcome
    }
}

/// Authenticates incoming connections and hands each to its peer's link.
struct Listener {
    shared: Arc<Shared>,
    routes: HashMap<[u8; 32], (Arc<PeerState>, mpsc::Sender<Greeted>)>,
    /// One for all, as addresses are countless.
    strangers: Throttle,
}

impl Listener {
    async fn run(self: Arc<Self>, endpoint: &Endpoint) {
        let mut handshakes = JoinSet::new();
        while let Some(incoming) = endpoint.accept().await {
            while handshakes.try_join_next().is_some() {}
            if handshakes.len() >= MAX_HANDSHAKES {
                self.shared.metrics.refusals.with_label_values(&["busy"]).inc();
                incoming.ignore();
            } else if handshakes.len() >= MAX_UNPROVEN_HANDSHAKES && !incoming.remote_address_validated() {
                // Fails only for an attempt that was already retried, which dropping refuses.
                let _ = incoming.retry();
            } else {
                handshakes.spawn(timeout(HANDSHAKE_TIMEOUT, self.clone().admit(incoming)));
            }
        }
    }

    async fn admit(self: Arc<Self>, incoming: Incoming) {
        let (address, metrics) = (incoming.remote_address(), &self.shared.metrics);
        let connection = match incoming.await {
            Ok(connection) => connection,
            Err(error) => return self.strangers.report_refusal(&address.to_string(), &error.into(), metrics),
        };
        let Some((peer, route)) = tls::authenticated_key(&connection).and_then(|key| self.routes.get(&key))
        else {
            return;
        };
        match Greeted::exchange(connection, &self.shared.greeting, peer.we_choose).await {
            // A connection that finds no room closes, and the peer dials again.
            Ok(greeted) => drop(route.try_send(greeted)),
            Err(failure) => peer.refusals.report_refusal(&peer.info.name, &failure, metrics),
        }
    }
}
