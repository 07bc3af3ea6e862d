use std::{
    net::{SocketAddr, UdpSocket},
    sync::{Arc, mpsc},
    thread,
    time::{Duration, Instant},
};

use bytes::Bytes;
use prometheus::{Registry, TextEncoder};
use sheaf_net::{Channel, Driver, Frame, FrameLimits, Inbox, Network, Peer, PeerKey, Settings};
use tokio::sync::oneshot;

use crate::logs::Log;

const PATIENCE: Duration = Duration::from_secs(30);
pub const LIMITS: FrameLimits = FrameLimits { votes: 64 << 10, shreds: 1 << 20, sync: 2 << 20 };

/// Stands for a key, and for a socket of a cluster.
pub type NodeId = u8;

pub fn seed(id: NodeId) -> [u8; 32] {
    [id; 32]
}

pub fn key(id: NodeId) -> PeerKey {
    ed25519_dalek::SigningKey::from_bytes(&seed(id)).verifying_key().to_bytes()
}

fn id_of(peer: PeerKey) -> NodeId {
    (0..=NodeId::MAX).find(|id| key(*id) == peer).expect("a test's key")
}

#[derive(Debug, PartialEq)]
pub enum Event {
    Connected(NodeId),
    Disconnected(NodeId),
}

struct Recorder {
    events: mpsc::Sender<Event>,
    frames: mpsc::Sender<Frame>,
}

impl Inbox for Recorder {
    fn connected(&self, peer: PeerKey) {
        let _ = self.events.send(Event::Connected(id_of(peer)));
    }

    fn disconnected(&self, peer: PeerKey) {
        let _ = self.events.send(Event::Disconnected(id_of(peer)));
    }

    fn frame(&self, frame: Frame) {
        let _ = self.frames.send(frame);
    }
}

/// Holds every node's port for the whole test, so that a restarted node gets its own back.
pub struct Cluster {
    sockets: Vec<UdpSocket>,
}

impl Cluster {
    pub fn new(nodes: usize) -> Self {
        Self::on("127.0.0.1:0", nodes).expect("free ports")
    }

    pub fn on(address: &str, nodes: usize) -> std::io::Result<Self> {
        Ok(Self { sockets: (0..nodes).map(|_| UdpSocket::bind(address)).collect::<Result<_, _>>()? })
    }

    pub fn address(&self, id: NodeId) -> SocketAddr {
        self.sockets[usize::from(id)].local_addr().expect("a bound socket")
    }

    pub fn socket(&self, id: NodeId) -> UdpSocket {
        self.sockets[usize::from(id)].try_clone().expect("a second handle")
    }

    /// Waits until someone calls a node that has not started, and discards the call.
    pub fn lose_a_datagram_for(&self, id: NodeId) {
        let socket = self.socket(id);
        socket.set_read_timeout(Some(PATIENCE)).expect("a timeout");
        socket.recv(&mut [0; 2048]).expect("a datagram");
    }

    pub fn peer(&self, id: NodeId) -> Peer {
        Peer { name: format!("node{id}"), identity_key: key(id), address: self.address(id).to_string() }
    }

    pub fn settings(&self, me: NodeId) -> Settings {
        let others = (0..self.sockets.len() as NodeId).filter(|id| *id != me);
        Settings {
            identity_seed: seed(me),
            genesis_hash: [7; 32],
            protocol_version: 1,
            peers: others.map(|id| self.peer(id)).collect(),
            limits: LIMITS,
            max_guests: 0,
        }
    }

    /// A node that lists nobody.
    pub fn start_host(&self, id: NodeId, max_guests: usize) -> Node {
        self.start_with(id, |settings| (settings.peers, settings.max_guests) = (Vec::new(), max_guests))
    }

    /// A node that lists only `host`.
    pub fn start_caller(&self, id: NodeId, host: NodeId) -> Node {
        self.start_with(id, |settings| settings.peers = vec![self.peer(host)])
    }

    /// Starts a caller, and waits until both ends report the connection.
    pub fn join(&self, id: NodeId, (host_id, host): (NodeId, &Node)) -> Node {
        let caller = self.start_caller(id, host_id);
        assert_eq!(caller.next_event(), Event::Connected(host_id));
        assert_eq!(host.next_event(), Event::Connected(id));
        caller
    }

    pub fn start(&self, id: NodeId) -> Node {
        self.start_with(id, |_| {})
    }

    pub fn start_with(&self, id: NodeId, change: impl FnOnce(&mut Settings)) -> Node {
        let mut settings = self.settings(id);
        change(&mut settings);
        Node::start(self.socket(id), settings)
    }

    pub fn connected_pair(&self) -> [Node; 2] {
        let nodes = [self.start(0), self.start(1)];
        assert_eq!(nodes[0].next_event(), Event::Connected(1));
        assert_eq!(nodes[1].next_event(), Event::Connected(0));
        nodes
    }
}

/// Dropping one is like killing its process: its peers are told nothing.
pub struct Node {
    pub network: Network,
    pub events: mpsc::Receiver<Event>,
    pub frames: mpsc::Receiver<Frame>,
    pub log: Log,
    registry: Registry,
    running: Option<(oneshot::Sender<()>, thread::JoinHandle<()>)>,
}

impl Node {
    pub fn start(socket: UdpSocket, settings: Settings) -> Self {
        let registry = Registry::new();
        let (network, driver) = Network::new(socket, settings, &registry).expect("valid settings");
        Self::run(network, driver, registry)
    }

    pub fn run(network: Network, driver: Driver, registry: Registry) -> Self {
        let ((event_sender, events), (frame_sender, frames)) = (mpsc::channel(), mpsc::channel());
        let inbox = Arc::new(Recorder { events: event_sender, frames: frame_sender });
        let (kill, killed) = oneshot::channel();
        let log = Log::default();
        let thread_log = log.clone();
        let thread = thread::spawn(move || {
            thread_log.capture_this_thread();
            let runtime =
                tokio::runtime::Builder::new_current_thread().enable_all().build().expect("a runtime");
            runtime.block_on(async {
                tokio::select! {
                    outcome = driver.run(inbox) => outcome.expect("a clean stop"),
                    _ = killed => {}
                }
            });
        });
        Self { network, events, frames, log, registry, running: Some((kill, thread)) }
    }

    pub fn next_event(&self) -> Event {
        self.events.recv_timeout(PATIENCE).expect("an event")
    }

    pub fn next_frame(&self) -> Frame {
        self.frames.recv_timeout(PATIENCE).expect("a frame")
    }

    pub fn has_stopped(&self) -> bool {
        self.running.as_ref().is_none_or(|(_, thread)| thread.is_finished())
    }

    pub fn metrics_page(&self) -> String {
        TextEncoder::new().encode_to_string(&self.registry.gather()).expect("encodable metrics")
    }

    /// The value of a series, named as on the metrics page but without `sheaf_net_`.
    pub fn metric(&self, series: &str) -> u64 {
        let page = self.metrics_page();
        let prefix = format!("sheaf_net_{series} ");
        page.lines().find_map(|line| line.strip_prefix(&prefix)?.parse().ok()).unwrap_or(0)
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        if let Some((kill, thread)) = self.running.take() {
            drop(kill);
            assert!(thread.join().is_ok() || thread::panicking(), "the driver failed");
        }
    }
}

pub fn patterned(seed: usize, length: usize) -> Bytes {
    (0..length).map(|at| ((at + seed) % 251) as u8).collect()
}

pub fn assert_frames_pass_both_ways(nodes: [(NodeId, &Node); 2]) {
    for [(from, sender), (to, receiver)] in [nodes, [nodes[1], nodes[0]]] {
        sender.network.send(key(to), Channel::Votes, Bytes::from_static(b"ping"));
        let frame = receiver.next_frame();
        assert_eq!((frame.from, &frame.bytes[..]), (key(from), &b"ping"[..]));
    }
}

/// Sends a vote after everything else and checks that it is the next frame to arrive.
pub fn assert_only_a_vote_gets_through(sender: &Node, (to, receiver): (NodeId, &Node)) {
    sender.network.send(key(to), Channel::Votes, Bytes::from_static(b"vote"));
    assert_eq!(receiver.next_frame().channel, Channel::Votes);
}

#[track_caller]
pub fn wait_until(condition: impl Fn() -> bool) {
    let deadline = Instant::now() + PATIENCE;
    while !condition() {
        assert!(Instant::now() < deadline, "the condition never held");
        thread::sleep(Duration::from_millis(2));
    }
}
