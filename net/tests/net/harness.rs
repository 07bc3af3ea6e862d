use std::{
    net::{SocketAddr, UdpSocket},
    sync::{Arc, mpsc},
    thread,
    time::{Duration, Instant},
};

use prometheus::{Registry, TextEncoder};
use sheaf_net::{Frame, FrameLimits, Inbox, Network, Peer, PeerId, Settings};
use tokio::sync::oneshot;

const PATIENCE: Duration = Duration::from_secs(30);
pub const LIMITS: FrameLimits = FrameLimits { votes: 64 << 10, shreds: 1 << 20, sync: 2 << 20 };

#[derive(Debug, PartialEq)]
pub enum Event {
    Connected(PeerId),
    Disconnected(PeerId),
}

struct Recorder {
    events: mpsc::Sender<Event>,
    frames: mpsc::Sender<Frame>,
}

impl Inbox for Recorder {
    fn connected(&self, peer: PeerId) {
        let _ = self.events.send(Event::Connected(peer));
    }

    fn disconnected(&self, peer: PeerId) {
        let _ = self.events.send(Event::Disconnected(peer));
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

    pub fn address(&self, id: PeerId) -> SocketAddr {
        self.sockets[usize::from(id)].local_addr().expect("a bound socket")
    }

    pub fn socket(&self, id: PeerId) -> UdpSocket {
        self.sockets[usize::from(id)].try_clone().expect("a second handle")
    }

    pub fn settings(&self, me: PeerId) -> Settings {
        let seed = |id: PeerId| [id as u8 + 1; 32];
        let peer = |id| Peer {
            id,
            name: format!("node{id}"),
            identity_key: ed25519_dalek::SigningKey::from_bytes(&seed(id)).verifying_key().to_bytes(),
            address: self.address(id).to_string(),
        };
        let peers = (0..self.sockets.len() as PeerId).filter(|id| *id != me).map(peer).collect();
        Settings {
            me,
            identity_seed: seed(me),
            genesis_hash: [7; 32],
            protocol_version: 1,
            peers,
            limits: LIMITS,
        }
    }

    pub fn start(&self, id: PeerId) -> Node {
        self.start_with(id, |_| {})
    }

    pub fn start_with(&self, id: PeerId, change: impl FnOnce(&mut Settings)) -> Node {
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
    registry: Registry,
    running: Option<(oneshot::Sender<()>, thread::JoinHandle<()>)>,
}

impl Node {
    fn start(socket: UdpSocket, settings: Settings) -> Self {
        let registry = Registry::new();
        let (network, driver) = Network::new(socket, settings, &registry).expect("valid settings");
        let ((event_sender, events), (frame_sender, frames)) = (mpsc::channel(), mpsc::channel());
        let inbox = Arc::new(Recorder { events: event_sender, frames: frame_sender });
        let (kill, killed) = oneshot::channel();
        let thread = thread::spawn(move || {
            let runtime =
                tokio::runtime::Builder::new_current_thread().enable_all().build().expect("a runtime");
            runtime.block_on(async {
                tokio::select! {
                    outcome = driver.run(inbox) => outcome.expect("a clean stop"),
                    _ = killed => {}
                }
            });
        });
        Self { network, events, frames, registry, running: Some((kill, thread)) }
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

    /// The value of a series, named as on the metrics page but without `sheaf_net_`.
    pub fn metric(&self, series: &str) -> u64 {
        let page = TextEncoder::new().encode_to_string(&self.registry.gather()).expect("encodable metrics");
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

#[track_caller]
pub fn wait_until(condition: impl Fn() -> bool) {
    let deadline = Instant::now() + PATIENCE;
    while !condition() {
        assert!(Instant::now() < deadline, "the condition never held");
        thread::sleep(Duration::from_millis(2));
    }
}
